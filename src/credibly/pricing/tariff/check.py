"""Multiplies a tariff out over a portfolio, and measures how far that lies from the model."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from credibly.errors import InputError
from credibly.formula.source import Source
from credibly.io.base.options import ReadOptions
from credibly.io.base.text import listed
from credibly.io.readers.read import read_table
from credibly.io.tables.blanks import with_blanks
from credibly.pricing.tariff.points import Points
from credibly.pricing.tariff.rating_tables import RatingTables

_COMBINATIONS = 100_000
# Means are averaged in single precision.
_EXACT = {"plug-in": 1e-9, "mean": 1e-6}


class _Policies(Source):
    @property
    def remedy_for_unseen(self) -> str:
        return "Correct them, or leave those rows out."


@dataclass(frozen=True)
class Book:
    """Each row stands for `exposure` years in all, of policies that have `each` apiece."""

    name: str
    source: Source
    exposure: np.ndarray
    each: np.ndarray
    is_portfolio: bool = True

    @property
    def notes(self) -> list[str]:
        if isinstance(self.source, Points):
            return []
        return [*self.source.table.notes, *self.source.notes]


def book_of(tariff: RatingTables, policies: Any, options: ReadOptions | None) -> Book:
    """The user's policies; else the fitted ones; else combinations of the fitted levels."""
    if policies is not None:
        table = read_table(policies, columns=tariff.columns, options=options)
        source = _Policies(with_blanks(table, tariff.blanks))
        exposure = tariff.exposure(source)
        if not exposure.sum() > 0:
            raise InputError(f"{source.table.name} has no exposure to try the tariff on.")
        return Book(f"the policies of {source.table.name}", source, exposure, exposure)
    profile = tariff.profile
    assert profile is not None
    if (cells := profile.cells) is not None:
        exposure, rows = cells.totals["exposure"], cells.totals["rows"]
        points = Points(profile.classes, cells.codes)
        merged = [f"{c} to {k.digits} digits" for c, k in profile.classes.items() if k.digits]
        name = "the fitted policies" + f" ({', '.join(merged)})" * bool(merged)
        return Book(name, points, exposure, exposure / rows)
    rng, codes = np.random.default_rng(0), {}
    for column in profile.classes:
        # Half follow the exposure and half do not, so that thin levels are tried too.
        shares = profile.exposure(column) / profile.exposure(column).sum()
        codes[column] = rng.choice(len(shares), _COMBINATIONS, p=(shares + 1 / len(shares)) / 2)
    points = Points(profile.classes, codes)
    years = np.ones(len(points.table))
    return Book(f"{len(years):,} random combinations of levels", points, years, years, False)


def compared_with_model(
    tariff: RatingTables, book: Book, rates: Mapping[str, np.ndarray], inexact: list[str]
) -> RatingTables:
    """The tariff with its total, its largest difference, and that comparison in words."""
    name, exact = tariff.headline, np.prod(list(rates.values()), axis=0)
    charged = tariff.multiply(book.source, [name])[name]
    causes = [axis.inexact for axis in tariff.axes.values() if axis.inexact] + inexact
    if tariff.estimate == "mean":
        causes.append("the averaging over uncertain parameters")
    if tariff.decimals is not None:
        causes.insert(0, f"rounding to {tariff.decimals} decimals")
    gaps, total = np.abs(charged / exact - 1), float(charged @ book.exposure)
    largest, models = float(gaps[book.exposure > 0].max()), f"the model's {tariff.estimate} {name}"
    if book.is_portfolio and name != "severity":
        tariff = replace(tariff, total=total, portfolio=book.name)
    if largest < _EXACT[tariff.estimate]:
        text = f"Multiplied out over {book.name}, the tables give {models} exactly."
        return replace(tariff, largest_difference=0.0, notes=[text])
    text = (
        f"Multiplied out over {book.name}, the tables differ from {models} by at most "
        f"{percentage(largest)}, and by {percentage(np.average(gaps, weights=book.exposure))} on "
        "average"
    )
    if tariff.total is not None:
        excess = total / (exact @ book.exposure) - 1
        text += f"; their total is {percentage(abs(excess))} {'above' if excess > 0 else 'below'}"
        text += " the model's"
    reasons = listed(causes or ["numbers between or beyond the tables' values"], most=20)
    return replace(
        tariff, largest_difference=largest, notes=[f"{text}. This comes from {reasons}."]
    )


def percentage(share: float) -> str:
    return f"{share:.1%}" if share >= 0.01 else f"{share:.2%}" if share >= 1e-4 else "under 0.01%"
