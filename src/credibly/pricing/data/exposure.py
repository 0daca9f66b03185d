"""Time on cover: its unit, and the signs that it is not in years."""

import re
from dataclasses import dataclass

import numpy as np

from credibly.errors import InputError
from credibly.formula.source import given_numbers
from credibly.io.tables.table import Table

PER_YEAR = {"years": 1.0, "months": 12.0, "weeks": 365.25 / 7, "days": 365.25}
# Full terms of cover, at which many policies stop: a year, half a year and a month.
_FULL_TERMS = [("days", 360.0, 367.0), ("days", 180, 184), ("days", 28, 31)]
_FULL_TERMS += [("weeks", 52, 53), ("months", 11.8, 12.1), ("months", 6, 6)]
_NAMES = {"days": r"days?$|^days|jours|tage$", "months": r"months?$|^months|mois$|monate$"}
_REMEDY = "--exposure-unit {0} (exposure_unit=)"


@dataclass(frozen=True)
class Exposure:
    """A model's column of exposure. Without a `unit`, it is taken to be in years."""

    column: str
    unit: str | None = None

    def years(self, table: Table) -> np.ndarray:
        exposure = given_numbers(table, self.column)
        if (negative := exposure < 0).any():
            remedy = "Net reversals against the rows that they correct, or remove them."
            raise InputError(table.problem(self.column, negative, "is negative", remedy))
        return exposure / PER_YEAR[self.unit or "years"]

    def unit_notes(self, name: str, tally: np.ndarray) -> list[str]:
        """From `tally_terms` of the years of all rows."""
        (rows, over_a_year), at_terms = tally[0], tally[1:]
        units = [
            unit
            for (unit, *_), (at, above) in zip(_FULL_TERMS, at_terms, strict=True)
            if at >= max(5, 0.1 * rows) and above <= 0.05 * rows
        ]
        units += [u for u, words in _NAMES.items() if re.search(words, self.column, re.IGNORECASE)]
        if self.unit is not None or not units or not over_a_year:
            return []
        return [
            f"{name}: column {self.column!r} is taken as years, but looks like {units[0]}. If it "
            f"is, every yearly rate is {PER_YEAR[units[0]]:.0f} times too low: give "
            f"{_REMEDY.format(units[0])}. If it is years, give {_REMEDY.format('years')}."
        ]

    def change_notes(self, name: str, years: np.ndarray, fitted: float) -> list[str]:
        """Where the `fitted` rows, of so many years each, were policies in another unit."""
        start = f"{name}: column {self.column!r} is read as {self.unit or 'years'}, as in the fit"
        if fitted < 1.1 and (years >= 6).any():
            return [f"{start}, so some rows are priced for six years or more. Check its unit."]
        per_year = PER_YEAR[self.unit or "years"]
        if per_year > 1 and fitted * per_year > 3 and 0 < years.max(initial=0) * per_year <= 1.01:
            return [f"{start}, and is never above 1. If it is years, convert it."]
        return []


def tally_terms(years: np.ndarray) -> np.ndarray:
    """The rows, with those over a year; and for each full term, the rows at it and above it."""
    at_terms = [
        (np.sum((years >= low) & (years <= high)), np.sum(years > high))
        for _, low, high in _FULL_TERMS
    ]
    return np.array([(len(years), np.sum(years > 1.1)), *at_terms])
