"""A triangle's origin periods and development ages, from their labels.

Times are whole months counted from year 0. A valuation is the month at whose start it is made.
"""

import calendar
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from credibly.errors import InputError
from credibly.io.base.text import listed, quoted
from credibly.io.tables.periods import Period, parse_periods

GRAINS = {"year": 12, "half-year": 6, "quarter": 3, "month": 1}
LAG_UNIT_REMEDY = (
    "Say what the lags count with --lag-unit year, half-year, quarter or month "
    "(in Python, lag_unit=)."
)

_UNITS = {
    12: "years?|yrs?|y|dy",
    6: "half(?:[- ]?years?)?|h",
    3: "quarters?|qtrs?|q|dq",
    1: "months?|mths?|mos?|m|dm",
}
_UNIT = "|".join(_UNITS.values())
_LAG = re.compile(
    rf"(?:(?:development|dev|lag|age|delay|period|d|x|v)[ ._:-]{{0,2}}){{0,2}}(?P<before>{_UNIT})?"
    rf"[ ._:]{{0,2}}(?:n? ?\+ ?)?(?P<number>\d{{1,4}}(?:[.,]\d{{1,2}})?)"
    rf"[ -]?(?P<after>{_UNIT})?\.?",
    re.ASCII,
)
_SPLIT_YEAR = re.compile(r"\d\d ?[-/_] ?\d\d")


def grain_months(name: str | None) -> int:
    """The months in a named period; 0 for None."""
    if name is not None and name not in GRAINS:
        raise InputError(f"A period is one of {', '.join(GRAINS)}, not {name!r}.")
    return GRAINS.get(name or "", 0)


def month_label(month: int) -> str:
    return f"{month // 12}-{month % 12 + 1:02}"


def _split_label(year: int) -> str:
    return f"{year}/{(year + 1) % 100:02}"


@dataclass(frozen=True, eq=False)
class Origins:
    labels: tuple[str, ...]
    starts: np.ndarray
    months: int
    dated: bool = True  # otherwise they are only numbered
    year_end_known: bool = True

    @classmethod
    def regular(cls, starts: np.ndarray, months: int, dated: bool) -> "Origins":
        def label(start: int) -> str:
            year, month = divmod(start, 12)
            if not dated:
                return str(start // months + (starts[0] % months > 0))
            if months == 12:
                return _split_label(year) if month else str(year)
            if months == 1 or month % months:
                return month_label(start)
            return f"{year}{'Q' if months == 3 else 'H'}{month // months + 1}"

        return cls(tuple(map(label, starts.tolist())), starts, months, dated)

    def take(self, rows: np.ndarray) -> "Origins":
        labels = tuple(np.array(self.labels, dtype=object)[rows])
        return replace(self, labels=labels, starts=self.starts[rows])

    def name_of(self, valuation: int) -> str:
        """The last month before a valuation, or failing dates, the period that it ends."""
        if not self.dated:
            return f"{(valuation - self.starts[0] % self.months) / self.months - 1:.6g}"
        if self.year_end_known:
            return month_label(valuation - 1)
        year, month = divmod(int(valuation) - 1, 12)
        return _split_label(year) + f" month {month + 1}" * (month < 11)

    def end_of(self, label: Any, date_order: str | None = None) -> int:
        """The valuation that a user means by a date, a period or an origin."""
        if str(label) in self.labels:
            return int(self.starts[self.labels.index(str(label))]) + self.months
        if self.dated:
            year_end = int(self.starts[0]) % 12 if self.months == 12 else 0
            return valuation_month(label, year_end, date_order)
        if str(label).isdecimal():
            return (int(str(label)[:9]) + 1) * self.months
        raise InputError(f"The origins have no dates, so a valuation is a number, not {label!r}.")

    def first_name(self, month: int) -> str:
        """As `name_of`, for what starts at `month`."""
        return self.name_of(month + (1 if self.dated and self.year_end_known else self.months))

    def start_of(self, label: Any, year_end: int | None, date_order: str | None) -> int:
        """The first month that a user means by a date, a period or an origin."""
        if str(label) in self.labels and (self.months == 12 or not self.dated):
            return int(self.starts[self.labels.index(str(label))])
        if not self.dated and str(label).isdecimal():
            return int(str(label)[:9]) * self.months
        if not self.dated:
            raise InputError(f"The origins have no dates, so records begin at one, not {label!r}.")
        if not self.year_end_known:
            raise InputError(unknown_year_end(self.labels[0]))
        own_year_end = int(self.starts[0]) % 12 if self.months == 12 else 0
        return first_month(label, year_end or own_year_end, date_order)


def first_month(label: Any, year_end: int, date_order: str | None) -> int:
    """The first whole month from a date or a period's start."""
    period = parse_periods([label], date_order=date_order)[0]
    if period is None:
        raise InputError(
            "--recorded-from (in Python, recorded_from=) must be a date or a period, such as "
            f"2019, 2019Q3 or 2019-07, not {quoted(label)}."
        )
    if is_split_year(period) and year_end % 12 == 0:
        raise InputError(unknown_year_end(period.label))
    return start_of(period, year_end) + (period.day > 1)


def valuation_month(label: Any, year_end: int, date_order: str | None) -> int:
    period = parse_periods([label], date_order=date_order)[0]
    if period is None or not (period.months or period.day == 1 or is_month_end(period)):
        raise InputError(
            f"The valuation must be a period or the end of a month, such as 2019, 2019Q3 or "
            f"2019-09-30, not {quoted(label)}."
        )
    return _end(period, year_end)


def is_month_end(day: Period) -> bool:
    return day.day == calendar.monthrange(day.start // 12, day.start % 12 + 1)[1]


def is_split_year(period: Period) -> bool:
    """Such as 2019/20."""
    return period.months == 12 and bool(_SPLIT_YEAR.search(period.label))


def unknown_year_end(label: str) -> str:
    return (
        f"It is not known when the year {label} ends. Give the month with --year-end "
        "(in Python, year_end=)."
    )


def start_of(period: Period, year_end: int) -> int:
    """A financial year that is named by one year is the one that ends in it."""
    if period.months != 12 or year_end % 12 == 0:
        return period.start
    return period.start + year_end - (0 if is_split_year(period) else 12)


def _end(period: Period, year_end: int) -> int:
    return start_of(period, year_end) + (period.months or period.day > 1)


def parse_lag(cell: object) -> tuple[float, int] | None:
    """A label such as 3, "Dev 3" or "24 months": its number, and its unit in months or else 0."""
    text = f"{cell:g}" if isinstance(cell, float) else str(cell).lower()
    found = _LAG.fullmatch(text) if len(text) < 40 else None
    if not found or (number := float(found["number"].replace(",", "."))) > 1800:
        return None
    return number, unit_named(found["before"] or found["after"] or "")


def unit_named(text: str) -> int:
    words = [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+", text)]
    units = (months for months, names in _UNITS.items() for w in words if re.fullmatch(names, w))
    return next(units, 0)


def parse_origins(
    labels: Sequence[str], year_end: int | None, date_order: str | None
) -> Origins | None:
    """In the order given. Numbered origins get periods of one month until the ages are known."""
    numbers = [parse_lag(label) for label in labels]
    if all(number and number[0].is_integer() for number in numbers):
        places = np.array([int(number[0]) for number in numbers if number])
        if np.diff(np.sort(places)).max(initial=0) > 20:
            raise InputError(
                f"The origins run from {places.min()} to {places.max()} with a wide gap. If they "
                "are years, write them with four digits."
            )
        return Origins(tuple(labels), places, 1, dated=False)
    periods = [period for period in parse_periods(labels, date_order=date_order) if period]
    if len(periods) < len(labels):
        return None
    if len({period.months for period in periods}) > 1:
        other = next(period for period in periods if period.months != periods[0].months)
        raise InputError(
            f"The origins {quoted(periods[0].label)} and {quoted(other.label)} are periods of "
            "different kinds. Use one kind."
        )
    starts = np.array([start_of(period, year_end or 0) for period in periods])
    months = periods[0].months
    if months > 1:
        split = any(map(is_split_year, periods))
        return Origins(tuple(labels), starts, months, True, year_end is not None or not split)

    # Dates, or months, stand for the periods between them, by their first or last day.
    spacing = int(np.gcd.reduce(starts - starts.min())) or (months or 12)
    length = max(grain for grain in GRAINS.values() if spacing % grain == 0)
    at_end = all(map(is_month_end, periods)) if months == 0 else (starts % 3 == 2).all()
    if months == 0 and not at_end and len({period.day for period in periods}) > 1:
        raise InputError(
            "The origins are dates of single claims, not periods. If the rows are payments, "
            "add them up with --transactions (in Python, transactions=True)."
        )
    starts += (1 - length) * at_end
    if months == 0:
        return Origins.regular(starts, length, dated=True)
    return Origins(tuple(labels), starts, length)


def ages_from_lags(
    lags: Sequence[tuple[float, int]], origins: Origins, slope: float | None, stated: int, hint: int
) -> tuple[np.ndarray, Origins, list[str]]:
    """Each lag's age in months, the origins with their length settled, and notes.

    `slope` is how far the latest lag falls from one origin to the next. `stated` is the unit that
    the user gave, and `hint` the one in the column's name.
    """
    numbers = np.array([number for number, _ in lags])
    units = {unit for _, unit in lags} - {0}
    if len(units) > 1:
        raise InputError("The development labels mix units. Use one, such as months.")
    whole = bool((numbers % 1 == 0).all())
    spacing = int(np.gcd.reduce((numbers - numbers.min()).astype(int))) or int(numbers[0])
    unit, notes = stated or next(iter(units), 0), []
    if not unit and not whole:
        unit = 12
    elif not unit and spacing >= 3 and spacing % 3 == 0:
        unit = 1
    elif not unit:
        length = origins.months if origins.dated else 12
        unit = _unit_from_shape(length, slope, hint, origins.dated)
        if unit != length:
            notes.append(f"Each lag is taken as {unit} month{'s' * (unit > 1)}.")

    ages = numbers * unit
    if np.abs(ages - ages.round()).max() > 0.1 or ages.max() > 1800:
        raise InputError(
            f"The lags {listed([f'{n:g}' for n in np.unique(numbers)], most=4)} do not give ages "
            f"in whole months, up to 150 years. {LAG_UNIT_REMEDY}"
        )
    ages = ages.round().astype(int)
    if ages.min() == 0:
        ages += int(np.gcd.reduce(ages)) or unit
    if not origins.dated:
        length = round(unit * (slope or spacing or 1))
        length = length if length in GRAINS.values() else 12
        origins = replace(origins, starts=origins.starts * length, months=length)
    return ages, origins, notes


def _unit_from_shape(length: int, slope: float | None, hint: int, dated: bool) -> int:
    if hint and (not dated or not slope or length / slope not in GRAINS.values()):
        return hint
    if slope is None:
        return length
    if slope > 0 and length / slope in GRAINS.values():
        return int(length / slope)
    raise InputError(f"The triangle's shape does not show how long a lag is. {LAG_UNIT_REMEDY}")


def ages_from_valuations(
    periods: Sequence[Period],
    at: np.ndarray,
    origins: Origins,
    of: np.ndarray,
    filled: np.ndarray,
    year_end: int,
) -> tuple[np.ndarray, Origins]:
    """The age of each record, valued `at` a period and `of` an origin; some are `filled`."""
    if not origins.dated:
        raise InputError("Development is given by date, so the origins need years or dates too.")
    days = [period for period in periods if period.months == 0]
    if odd := [day.label for day in days if 1 < day.day < 25]:
        raise InputError(
            f"The valuation date {quoted(odd[0])} is not the end of a month. If the rows are "
            "payments, add them up with --transactions (in Python, transactions=True)."
        )
    year_end = year_end or (int(origins.starts[0]) % 12 if origins.months == 12 else 0)
    ends = np.array([_end(period, year_end) for period in periods])
    if not origins.year_end_known and any(period.months != 12 for period in periods):
        if len(set(ends % 12)) > 1:
            raise InputError(unknown_year_end(origins.labels[0]))
        origins = replace(origins, starts=origins.starts + ends[0] % 12, year_end_known=True)
    ages = ends[at] - origins.starts[of]
    if days and all(day.day == 1 for day in days):
        # A first of the month may be the moment of valuation, or name the period that it starts.
        step = int(np.gcd.reduce(ends - ends.min())) or origins.months
        if (ages[filled] == 0).any():
            ages += step
        elif step % 3 == 0 and ages[0] % 3 == 2:
            ages += 1
    return ages, origins
