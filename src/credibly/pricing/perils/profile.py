"""The spread of the policies over the rating factors of all perils, from each peril's own."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from credibly.errors import InputError
from credibly.formula.axes import Classes
from credibly.io.base.keys import fold, match_keys
from credibly.pricing.data.profile import Profile, Tally, added_tallies, tally
from credibly.pricing.tariff.points import levels_of, numbers_of


def merged(profiles: Sequence[Profile]) -> Profile:
    """Exposure is averaged over the perils that know it. There are `cells` only if one peril rates
    by every column, as no other knows how the columns go together."""
    columns = dict.fromkeys(column for profile in profiles for column in profile.classes)
    classes = {c: _classes(c, [p.classes[c] for p in profiles if c in p.classes]) for c in columns}
    alike: dict[frozenset[str], list[Tally]] = {}
    cells = None
    for profile in profiles:
        places = {column: _places(own, classes[column]) for column, own in profile.classes.items()}

        def recoded(
            codes: dict[str, np.ndarray], places: dict[str, np.ndarray] = places
        ) -> dict[str, np.ndarray]:
            return {column: places[column][own] for column, own in codes.items()}

        singles = [
            tally({c: m.codes[c]}, m.totals) for c in profile.classes if (m := profile.margin([c]))
        ]
        for margin in (*singles, *(m for m in profile.margins if len(m.codes) > 1)):
            own = Tally(recoded(margin.codes), {"exposure": margin.totals["exposure"]})
            alike.setdefault(frozenset(margin.codes), []).append(own)
        if cells is None and profile.cells is not None and len(profile.classes) == len(classes):
            cells = replace(profile.cells, codes=recoded(profile.cells.codes))
    sums = [(added_tallies(own), len(own)) for own in alike.values()]
    margins = [
        replace(one, totals={"exposure": one.totals["exposure"] / count}) for one, count in sums
    ]
    totals = [profile.margins[0].totals for profile in profiles]
    whole = {
        "exposure": np.mean([own["exposure"] for own in totals], axis=0),
        "cost": np.sum([own["cost"] for own in totals], axis=0),
    }
    return Profile(classes, [Tally({}, whole), *margins], cells)


def _classes(column: str, each: list[Classes]) -> Classes:
    if all(own.levels is None for own in each):
        values = np.unique(np.concatenate([np.asarray(own.values) for own in each]))
        return Classes(None, values, each[0].digits)
    levels = {fold(level): level for own in reversed(each) for level in levels_of(own)}
    result = Classes(
        [levels[key] for key in dict.fromkeys(fold(v) for own in each for v in levels_of(own))],
        None,
    )
    if all(own.values is None for own in each):
        return result
    if (numbers := numbers_of(result)) is None:
        raise InputError(
            f"{column} is a number for one peril and has levels for another. Use it alike."
        )
    return replace(result, values=numbers)


def _places(own: Classes, every: Classes) -> np.ndarray:
    if every.levels is not None:
        return match_keys(levels_of(own), every.levels)
    return np.searchsorted(np.asarray(every.values), np.asarray(own.values))
