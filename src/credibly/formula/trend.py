"""`trend(date)`: a yearly rate of change, from a column of dates or years."""

import calendar
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from credibly.errors import InputError
from credibly.formula.column_statistics import ColumnStatistics
from credibly.formula.numbers import Number, Reading
from credibly.formula.parse import Call
from credibly.formula.source import Source, given_numbers
from credibly.inference.model.lookup import Lookup
from credibly.io.base.text import quoted
from credibly.io.tables.columns import Typed
from credibly.io.tables.periods import Period, parse_periods
from credibly.io.tables.table import Table

_FIRST_YEAR, _LAST_YEAR = 1900, 2100
_FORMS = "such as 2011-07-01, 2011Q3 or 2011"
# A trend is carried so many years beyond its data without a word.
_FAR = 5


@dataclass(frozen=True)
class Dates(Reading):
    """A column's dates, in years after `origin`. A year or other period stands for its middle,
    unless the column `has_fractions` such as 2011.25, beside which 2011 is New Year's Day."""

    origin: float = 0.0
    has_fractions: bool = False

    def __str__(self) -> str:
        return f"trend({self.column})"

    def values(self, source: Source) -> np.ndarray:
        if not source.table.has(self.column):
            raise InputError(
                f"{source.table.name} has no column {quoted(self.column)}, which {self} reads. "
                "Add it or, to price every row at one date, give --date (date=)."
            )
        return years_in(source.table, self.column, self.has_fractions) - self.origin


@dataclass(frozen=True)
class TrendTerm(Number):
    """Its coefficient is the log of a year's change. The origin is the latest fitted date."""

    reading: Dates
    span: float

    @classmethod
    def learn(cls, call: Call, data: ColumnStatistics) -> "TrendTerm":
        call.bind("date")
        has_fractions = any(data.partitions.ask(partial(_has_fractions, call.column())))
        dates = Dates(call.column(), has_fractions=has_fractions)
        found = dates.counted(data)
        first, last = found.keys[[0, -1]].tolist()
        mean = np.array([np.average(found.keys - last, weights=found.weights)])
        return cls(replace(dates, origin=last), mean, np.ones(1), last - first)

    @property
    def column(self) -> str:
        """None, as a tariff has no table for it: it is in the base rate."""
        return ""

    @property
    def average_date(self) -> float:
        return self.reading.origin + float(self.mean[0])

    def encode(self, source: Source) -> Lookup:
        if source.date is None:
            found = super().encode(source)
        else:
            years = np.array([[source.date - self.reading.origin]])
            found = Lookup.dense(np.zeros(len(source.table), np.int32), years)
        if (
            beyond := max(found.values.max(initial=0), -found.values.min(initial=0) - self.span)
        ) > _FAR:
            source.note(
                f"{self.label} is carried on for {beyond:.0f} years beyond the fitted dates, which "
                f"end at {date_text(self.reading.origin)}. Check the date."
            )
        return found


def years_in(table: Table, column: str, has_fractions: bool = False) -> np.ndarray:
    """Each row's date as a year and its fraction."""
    stored = table.stored(table.position(column))
    if isinstance(stored, Typed) and stored.values.dtype.kind == "M":
        if (is_blank := stored.blank()).any():
            raise InputError(table.problem(column, is_blank, "is missing", "Fill them in."))
        days, years = (stored.values.astype(f"datetime64[{unit}]") for unit in "DY")
        lengths = (years + 1).astype(days.dtype) - years
        return 1970 + years.astype(int) + (days - years) / lengths
    if (numbers := _plain_years(table, column)) is not None:
        return numbers + 0.5 * (not has_fractions and not (numbers % 1).any())
    labels = table.labels(column)
    try:
        periods = parse_periods(labels.levels, date_order=table.options.date_order)
    except InputError as error:
        raise InputError(f"{table.name}, column {quoted(column)}: {error}") from None
    found = np.array([*map(_middle, periods), np.nan])[labels.codes]
    if (bad := np.isnan(found)).any():
        raise InputError(table.problem(column, bad, "is no date or year", f"Write dates {_FORMS}."))
    return found


def _plain_years(table: Table, column: str) -> np.ndarray | None:
    if not table.is_numeric(column):
        return None
    numbers = given_numbers(table, column)
    is_year = (numbers >= _FIRST_YEAR) & (numbers < _LAST_YEAR)
    return numbers if is_year.all() else None


def _has_fractions(column: str, rows: Source) -> bool:
    stored = rows.table.stored(rows.table.position(column))
    if isinstance(stored, Typed) and stored.values.dtype.kind == "M":
        return False
    numbers = _plain_years(rows.table, column)
    return numbers is not None and bool((numbers % 1).any())


def _middle(period: Period | None) -> float:
    if period is None:
        return np.nan
    if period.months:
        return (period.start + period.months / 2) / 12
    day = date(period.start // 12, period.start % 12 + 1, period.day)
    return day.year + (day.timetuple().tm_yday - 1) / (365 + calendar.isleap(day.year))


def read_date(given: Any) -> float | None:
    """The argument `date`, as a year and its fraction."""
    if given is None:
        return None
    try:
        number = float(given) if isinstance(given, Real | str) else np.nan
    except ValueError:
        number = np.nan
    if _FIRST_YEAR <= number < _LAST_YEAR:
        return number + 0.5 * number.is_integer()
    if np.isnan(found := _middle(parse_periods([given])[0])):
        raise InputError(f"The date must be one {_FORMS}, not {given!r}.")
    return found


def date_text(years: float) -> str:
    year = int(years)
    days = int((years - year) * (365 + calendar.isleap(year)) + 1e-6)
    return (date(year, 1, 1) + timedelta(days)).isoformat()
