"""Dates as people write them. Like numbers, each text is read both ways: day or month first."""

import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from datetime import date
from typing import NamedTuple

from credibly.io.base.options import flag
from credibly.io.base.text import tidy

DATE_ORDER_REMEDY = (
    f"If the day comes first, pass {flag('date_order', 'dmy')}; if the month, --date-order mdy."
)

# English, French, German, Dutch, Spanish and Italian, without accents.
_MONTH_NAMES = (
    "january janvier januar januari enero gennaio",
    "february fevrier februar februari febrero febbraio",
    "march mars marz maart marzo mrt mrz",
    "april avril abril aprile",
    "may mai mei mayo maggio",
    "june juin juni junio giugno",
    "july juillet juli julio luglio",
    "august aout augustus agosto",
    "september septembre septiembre settembre",
    "october octobre oktober octubre ottobre",
    "november novembre noviembre",
    "december decembre dezember diciembre dicembre",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, None)
    if name[:length] != "jui"
}
_TIME = re.compile(
    r"(?:[t :]|, )\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)? ?(?:z|utc|[+-]\d\d(?::?\d\d)?)?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ")
_YEAR_FIRST = re.compile(r"(\d{4})(?:([-/.])(\d\d?)\2(\d\d?)|(\d\d)(\d\d)(?:\.0+)?)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|er)?"
_NAMED = [
    re.compile(rf"{_DAY}[-/. ]*(?P<month>[a-z]+)[-/., ]*(?P<year>\d{{4}}|\d\d)"),
    re.compile(rf"(?P<month>[a-z]+)[-/. ]*{_DAY}[-/., ]+(?P<year>\d{{4}}|\d\d)"),
    re.compile(rf"(?P<year>\d{{4}})[-/. ]*(?P<month>[a-z]+)[-/. ]*{_DAY}"),
]


class Date(NamedTuple):
    """A text's date under each order (None where it does not fit)."""

    dmy: date | None
    mdy: date | None
    dotted: bool = False  # 03.04.2020, which by custom has the day first
    maybe_year_first: bool = False  # 20-01-15

    @property
    def ambiguous(self) -> bool:
        return None not in (self.dmy, self.mdy) and self.dmy != self.mdy

    def under(self, order: str | None) -> date | None:
        return self.mdy if order == "mdy" else self.dmy


def plain_letters(text: str) -> str:
    """In lower case, without accents, with single spaces and ordinary dashes."""
    text = " ".join(tidy(text).lower().split())
    if text.isascii():
        return text
    text = re.sub("[\u2010-\u2014\u2212]", "-", unicodedata.normalize("NFD", text))
    return re.sub("[\u0300-\u036f]", "", text)


def month_number(name: str) -> int | None:
    return _MONTHS.get(name)


def full_year(digits: str) -> int:
    year = int(digits)
    return year if len(digits) > 2 else year + (2000 if year < 50 else 1900)


def _date(year: str, month: str | int, day: str) -> date | None:
    with suppress(ValueError):
        if full_year(year) >= 1800:
            return date(full_year(year), int(month), int(day))
    return None


def parse_date(text: str) -> Date | None:
    """Both readings of a text, or None if it is no date. A time of day is ignored."""
    if len(text) > 100:
        return None
    text = _WEEKDAY.sub("", _TIME.sub("", plain_letters(text)))
    if found := _YEAR_LAST.fullmatch(text):
        first, mark, second, year = found.groups()
        dmy, mdy = _date(year, second, first), _date(year, first, second)
        short = mark == "-" and len(year) == 2 and _date(first, second, year) is not None
        return Date(dmy, mdy, mark == ".", short) if dmy or mdy else None
    day = None
    if found := _YEAR_FIRST.fullmatch(text):
        day = _date(found[1], found[3] or found[5], found[4] or found[6])
    for pattern in _NAMED:
        if found := pattern.fullmatch(text):
            day = _date(found["year"], _MONTHS.get(found["month"], 0), found["day"])
    return Date(day, day) if day else None


def order_evidence(dates: Iterable[Date | None]) -> dict[str, int]:
    """For each order, how many dates fit no other; orders with none are left out."""
    counts = {"dmy": 0, "mdy": 0}
    dotted = 0
    for reading in filter(None, dates):
        counts["dmy"] += reading.mdy is None
        counts["mdy"] += reading.dmy is None
        dotted += reading.dotted
    return {order: n for order, n in counts.items() if n} or ({"dmy": dotted} if dotted else {})
