"""Each year's claims against the fit's, by rating factor, from which a tariff shows stability."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from credibly.formula.axes import Classes
from credibly.formula.trend import years_in
from credibly.io.partitions.partitions import Partitions
from credibly.pricing.data.policies import Policies, outcomes
from credibly.pricing.data.profile import YEAR, Profile, Tally, added_tallies, class_codes, tally
from credibly.pricing.model.families import FAMILIES
from credibly.pricing.model.part import Part


def with_years(
    profile: Profile, column: str, parts: Mapping[str, Part], policies: Partitions[Policies]
) -> Profile:
    """Unchanged if there is only one year."""
    found = policies.ask(partial(_tallies, column, profile.classes, parts))
    tallies = [added_tallies(alike) for alike in zip(*found, strict=True)]
    if not tallies or len(np.unique(tallies[0].codes[YEAR])) < 2:
        return profile
    return replace(profile, by_year=dict(zip(profile.classes, tallies, strict=True)))


def _tallies(
    year: str, classes: Mapping[str, Classes], parts: Mapping[str, Part], rows: Policies
) -> list[Tally]:
    """`actual` over `expected` is the likeliest factor on a group's fitted rates. The `squares` of
    their differences, over `expected`, are the dispersion."""
    amounts, years = {"exposure": rows.weights}, years_in(rows.table, year).astype(np.int32)
    for name, part in parts.items():
        response, weights = outcomes(name, rows.portfolio)
        rates = np.exp(part.design.encode(rows).times(part.centre))
        scale = rates ** (1 - FAMILIES[part.family].power(list(part.hyper_centres.values())))
        actual, expected = response * scale, weights * rates * scale
        sums = {"actual": actual, "expected": expected, "squares": (actual - expected) ** 2}
        amounts |= {f"{name.removeprefix('pure_')} {key}": value for key, value in sums.items()}
    return [
        tally({column: class_codes(rows, column, own), YEAR: years}, amounts)
        for column, own in classes.items()
    ]
