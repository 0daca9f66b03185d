"""Numbers as people write them.

Every text is read twice, with a decimal point and with a decimal comma. A text that only one
reading fits is evidence for that mark; a text whose two readings differ (1,234) needs evidence.
"""

import math
import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from credibly.io.base.options import flag
from credibly.io.base.text import tidy

MISSING_MARKS = frozenset(["", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", "."])
MARK_NAMES = {".": "point", ",": "comma"}
DECIMAL_REMEDY = (
    f"If the decimal mark is a point, pass {flag('decimal', '.')}; if a comma, --decimal ','."
)

_DASHES = str.maketrans(dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-"))
_SIGNS = "(?:US|AU?|CA?|NZ|HK|S|R)?[$]|[£¥€₹₩₪₺₽₴₦฿]"
_CODES = (
    "EUR|USD|GBP|CHF|JPY|CNY|CAD|AUD|NZD|SEK|NOK|DKK|ISK|PLN|CZK|HUF|RON|TRY|ZAR|INR|BRL|MXN|"
    r"SGD|HKD|BEF|[Ee]uros?|[Kk]r\.?|zł|Kč|Ft|S?Fr\.?"
)
# A code in front needs its space, since EUR5 is an emission class.
_DRESSED = re.compile(
    rf"(?P<open>[(+-]?) ?(?P<before>{_SIGNS}|(?:{_CODES}) )? ?(?P<inner>[(+-]?) ?"
    r"(?P<digits>[\d.,][\d.,' ]*?(?:[eE][+-]?\d{1,3})?)(?:(?<=\d)[.,]--?)?"
    rf" ?(?P<close>[)-]?) ?(?P<after>{_SIGNS}|{_CODES}|%)? ?(?P<last>[)-]?)",
    re.ASCII,
)
_ACCOUNTING_ZERO = re.compile(rf"({_SIGNS}) ?-|- ?({_SIGNS})")
_SAME_UNIT = {"EUR": "€", "EURO": "€", "EUROS": "€", "GBP": "£", "USD": "$", "US$": "$"}


def _digits_pattern(mark: str, group: str) -> re.Pattern[str]:
    plain = rf"(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?"
    thousands = rf"[1-9]\d{{0,2}}([{group}' ])\d{{3}}(?:\1\d{{3}})*"
    lakhs = r"[1-9]\d?(?:,\d\d)+,\d{3}" if group == "," else "(?!)"
    return re.compile(rf"{plain}|(?:{thousands}|{lakhs})(?:[{mark}]\d*)?", re.ASCII)


_PATTERNS = {".": _digits_pattern(".", ","), ",": _digits_pattern(",", ".")}
_TO_PLAIN = {".": str.maketrans("", "", ",' "), ",": str.maketrans(",", ".", ".' ")}
_LONGEST = 100


class ParsedNumber(NamedTuple):
    """A text's value under each decimal mark (NaN where it does not fit), and its unit."""

    point: float
    comma: float
    unit: str = ""


def plain_digits(text: str, decimal: str) -> str | None:
    """Unsigned digits without thousands marks and with a decimal point, if they fit `decimal`."""
    return text.translate(_TO_PLAIN[decimal]) if _PATTERNS[decimal].fullmatch(text) else None


def _value(digits: str, decimal: str) -> float:
    value = float(plain_digits(digits, decimal) or "nan")
    return value if math.isfinite(value) else math.nan


def _unit(text: str | None) -> str:
    unit = (text or "").strip(" .").upper()
    return _SAME_UNIT.get(unit, unit)


def parse_number(text: str) -> ParsedNumber | None:
    """Both readings of a text, or None if it is no number under either."""
    if text.isascii() and text.isdigit() and len(text) <= _LONGEST:
        return ParsedNumber(float(text), float(text))
    text = " ".join(tidy(text).split())
    if len(text) > _LONGEST:
        return None
    if not text.isascii():
        text = text.translate(_DASHES).replace("\u2019", "'")
    found = _DRESSED.fullmatch(text)
    if found is None:
        zero = _ACCOUNTING_ZERO.fullmatch(text)
        return ParsedNumber(0.0, 0.0, _unit(zero[1] or zero[2])) if zero else None
    signs = found["open"] + found["inner"] + found["close"] + found["last"]
    if signs not in ("", "+", "-", "()") or (found["before"] and found["after"]):
        return None
    point, comma = _value(found["digits"], "."), _value(found["digits"], ",")
    if math.isnan(point) and math.isnan(comma):
        return None
    unit = _unit(found["before"] or found["after"])
    scale = (-1 if signs in ("-", "()") else 1) * (100 if unit == "%" else 1)
    return ParsedNumber(point / scale, comma / scale, unit)


def is_missing(text: str) -> bool:
    """Whether the text stands for no value where a number or a date is expected."""
    return tidy(text).lower() in MISSING_MARKS


def is_dash(cell: object) -> bool:
    """A lone dash, which is zero to an accountant and "no value" to others."""
    return isinstance(cell, str) and tidy(cell).translate(_DASHES) in ("-", "--")


def looks_numeric(cell: object) -> bool:
    if isinstance(cell, str):
        return parse_number(cell) is not None
    return isinstance(cell, int | float) and not isinstance(cell, bool) and math.isfinite(cell)


@dataclass(frozen=True)
class Numbers:
    """`parse_number` for many texts. `units` holds only the texts that have one, by position."""

    point: np.ndarray
    comma: np.ndarray
    missing: np.ndarray
    units: dict[int, str]

    @property
    def valid(self) -> np.ndarray:
        return ~(np.isnan(self.point) & np.isnan(self.comma))

    @property
    def ambiguous(self) -> np.ndarray:
        return (self.point < self.comma) | (self.point > self.comma)

    def under(self, decimal: str) -> np.ndarray:
        return self.point if decimal == "." else self.comma

    def evidence(self) -> dict[str, int]:
        """For each decimal mark, how many texts fit no other; marks with none are left out."""
        no_point, no_comma = np.isnan(self.point), np.isnan(self.comma)
        counts = {".": int((no_comma & ~no_point).sum()), ",": int((no_point & ~no_comma).sum())}
        return {mark: count for mark, count in counts.items() if count}


def is_thin(evidence: int, numbers: Numbers) -> bool:
    """Whether so few texts settle so many that a slip of the keyboard could have done it."""
    return 0 < 5 * evidence <= numbers.ambiguous.sum()


def matches(texts: pa.Array, pattern: str) -> np.ndarray:
    return pc.match_substring_regex(texts, pattern).to_numpy(zero_copy_only=False)


def _parse_plain(texts: pa.Array, point: np.ndarray, comma: np.ndarray) -> np.ndarray:
    """Fills in the undressed numbers at Arrow's speed, and returns the positions of the rest."""
    left = np.arange(len(texts))
    for mark, own, other in ((".", point, comma), (",", comma, point)):
        fits = matches(texts, rf"^-?\d{{1,40}}([{mark}]\d{{1,40}})?([eE][+-]?\d\d?)?$")
        plain, at = (texts, left) if fits.all() else (texts.filter(fits), left[fits])
        texts, left = texts.filter(~fits), left[~fits]
        pointed = plain if mark == "." else pc.replace_substring(plain, ",", ".")
        own[at] = values = pointed.cast(pa.float64()).to_numpy()
        place = pc.find_substring(plain, mark).to_numpy()
        other[at] = np.where(place < 0, values, np.nan)
        three = np.flatnonzero((place > 0) & (pc.binary_length(plain).to_numpy() - place == 4))
        grouped = three[matches(plain.take(three), r"^-?[1-9]\d{0,2}[.,]\d{3}$")]
        other[at[grouped]] = np.rint(values[grouped] * 1000)
    return left


def parse_numbers(texts: pa.Array, *, vectorise_from: int = 200) -> Numbers:
    point, comma = np.full(len(texts), np.nan), np.full(len(texts), np.nan)
    missing = np.zeros(len(texts), dtype=bool)
    units = {}
    left = np.arange(len(texts))
    if len(texts) >= vectorise_from:
        left = _parse_plain(texts, point, comma)
        texts = texts.take(left)
    for at, text in zip(left.tolist(), texts.to_pylist(), strict=True):
        number = parse_number(text)
        if number is None:
            missing[at] = is_missing(text)
            continue
        point[at], comma[at], unit = number
        if unit:
            units[at] = unit
    return Numbers(point, comma, missing, units)
