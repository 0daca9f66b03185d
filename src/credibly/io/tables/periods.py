"""Years, half-years, quarters and months as they label a triangle."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from credibly.errors import InputError
from credibly.io.base.text import quoted, tidy
from credibly.io.tables.dates import (
    DATE_ORDER_REMEDY,
    full_year,
    month_number,
    order_evidence,
    parse_date,
    plain_letters,
)

_YEAR = r"(?P<year>(?:19|20)\d\d)"
_ANY_YEAR = r"'?(?P<year>(?:19|20)?\d\d)"
_GAP = "[-/._: ]{0,3}"
_KIND = r"(?P<kind>q|qtr|quarter|t|k|kw|h|hy|s|m)"
_PREFIX = re.compile(
    r"^(?:(?:ay|uy|uwy|uw|yoa|py|cy|fy|ry|oy|aq|am|y)|"
    r"(?:(?:accident|underwriting|policy|calendar|origin|report|loss|acc\.?) ?)?"
    rf"(?:year|yr|quarter|month|period)|origin){_GAP}(?=(?:19|20)\d\d|'?\d\d$|\d\d/\d\d$|[qh]\d)"
)
_SUFFIX = re.compile(r"(?: ?(?:ay|uy|uwy|yoa)| ?\*+|(?<=\d{4})[.,]0)$")
_PARTS = [
    re.compile(rf"{_ANY_YEAR}{_GAP}{_KIND} ?(?P<part>\d\d?)"),
    re.compile(rf"{_KIND} ?(?P<part>\d\d?)[-/._:' ]{{1,3}}{_ANY_YEAR}"),
    re.compile(rf"{_KIND}(?P<part>\d){_YEAR}"),
    re.compile(rf"(?P<part>\d)(?:st|nd|rd|th)?\.? ?{_KIND}{_GAP}{_ANY_YEAR}"),
    re.compile(rf"{_YEAR}[-/ ](?P<part>\d){_KIND}"),
]
_LENGTHS = {"q": 3, "t": 3, "k": 3, "h": 6, "s": 6, "m": 1}
_NAMED_MONTHS = [
    re.compile(rf"(?P<name>[a-z]+){_GAP}{_ANY_YEAR}"),
    re.compile(rf"{_YEAR}{_GAP}(?P<name>[a-z]+)\.?"),
]
_YEAR_AND_NUMBER = re.compile(rf"{_YEAR} ?(?P<mark>[-/_]) ?(?P<part>\d\d?|\d{{4}})")
_NUMBERED_MONTHS = [
    re.compile(rf"{_YEAR}(?P<part>\d\d)"),
    re.compile(rf"(?P<part>\d\d?)[-/]{_YEAR}"),
    re.compile(rf"(?P<part>\d\d)\.{_YEAR}"),
]


@dataclass(frozen=True)
class Period:
    """`start` counts months from year 0. `months` is 12, 6, 3 or 1, or 0 for a single day."""

    start: int
    months: int
    label: str
    day: int = 1


def label_of(cell: object) -> str:
    """A cell as the label of an origin or an age. A time of day is left out."""
    if isinstance(cell, date):
        return cell.isoformat()[:10]
    if isinstance(cell, float) and cell.is_integer():
        return f"{cell:.0f}"
    return "" if cell is None else tidy(str(cell))


def _bare(label: str) -> str:
    """The label without words such as AY, which also vouch for a year of two digits."""
    text = _SUFFIX.sub("", plain_letters(label[:100]))
    bare = _PREFIX.sub("", text)
    if bare != text and (short := re.fullmatch(r"'?(\d\d)(/\d\d)?", bare)):
        return f"{full_year(short[1])}{short[2] or ''}"
    return bare


def _part_of_year(year: str, part: int | None, months: int, label: str) -> Period | None:
    if part is None or not 1 <= part <= 12 // months:
        return None
    return Period(full_year(year) * 12 + (part - 1) * months, months, label)


def _spans_two_years(found: re.Match[str]) -> bool:
    following = str(int(found["year"]) + 1)
    return found["part"] in (following, following[2:])


def _are_split_years(pairs: list[re.Match[str]], alone: bool) -> bool:
    """Whether 2011/12 is a year or December, going by the labels beside it."""
    if not pairs or not all(map(_spans_two_years, pairs)):
        return False
    if len({found["year"] for found in pairs}) > 1 or not 1 <= int(pairs[0]["part"]) <= 12:
        return True
    if alone and pairs[0]["mark"] == "/":
        year = int(pairs[0]["year"])
        raise InputError(
            f"{quoted(pairs[0][0])} can be a year or a month. "
            f"Write it as {year}/{year + 1} or as {year}M{pairs[0]['part']}."
        )
    return pairs[0]["mark"] == "/"


def _period(text: str, label: str, split_years: bool) -> Period | None:
    if re.fullmatch(_YEAR, text):
        return _part_of_year(text, 1, 12, label)
    if found := _YEAR_AND_NUMBER.fullmatch(text):
        part = int(found["part"])
        if _spans_two_years(found) and (split_years or not 1 <= part <= 12):
            return _part_of_year(found["year"], 1, 12, label)
        return _part_of_year(found["year"], part, 1, label)
    for pattern in _PARTS:
        if found := pattern.fullmatch(text):
            months = _LENGTHS[found["kind"][0]]
            return _part_of_year(found["year"], int(found["part"]), months, label)
    for pattern in _NUMBERED_MONTHS:
        if found := pattern.fullmatch(text):
            return _part_of_year(found["year"], int(found["part"]), 1, label)
    for pattern in _NAMED_MONTHS:
        if found := pattern.fullmatch(text):
            return _part_of_year(found["year"], month_number(found["name"]), 1, label)
    return None


def _days(labels: list[str], order: str | None) -> list[Period | None]:
    readings = [parse_date(label) for label in labels]
    if order is None:
        evidence = order_evidence(readings)
        order = max(evidence, key=evidence.__getitem__, default=None)
        for label, reading in zip(labels, readings, strict=True):
            unsettled = reading and reading.ambiguous and len(evidence) != 1
            if reading and (unsettled or reading.maybe_year_first):
                raise InputError(
                    f"The date {quoted(label)} can be read in two ways. {DATE_ORDER_REMEDY}"
                )
    days = [reading and reading.under(order) for reading in readings]
    return [
        Period(day.year * 12 + day.month - 1, 0, label, day.day) if day else None
        for day, label in zip(days, labels, strict=True)
    ]


def parse_periods(cells: Sequence[object], *, date_order: str | None = None) -> list[Period | None]:
    """The period that each cell names, or None.

    Pass a whole row or column: what one label leaves open, its neighbours settle.
    """
    labels = [label_of(cell) for cell in cells]
    texts = [_bare(label) for label in labels]
    pairs = [found for text in texts if (found := _YEAR_AND_NUMBER.fullmatch(text))]
    split_years = _are_split_years(pairs, alone=len(set(texts) - {""}) == 1)
    return [
        day or _period(text, label, split_years)
        for day, text, label in zip(_days(labels, date_order), texts, labels, strict=True)
    ]
