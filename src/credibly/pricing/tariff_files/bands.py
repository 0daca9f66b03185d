"""Bands as people write them, such as 18-25, <25, 65+ and [25, 35), and the edges between them."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from credibly.io.base.text import quoted
from credibly.io.tables.dates import plain_letters
from credibly.pricing.tariff_files.pages import TariffCell

_NUMBER = r"-?(?:\d+(?:[.,' ]\d+)*(?:e[+-]?\d+)?|inf)"
_LOW, _HIGH = rf"(?P<low>{_NUMBER})", rf"(?P<high>\+?{_NUMBER})"
_FORMS = [
    re.compile(form)
    for form in (
        rf"(?:from |>= ?|(?P<above>> ?))?{_LOW} ?(?:-|to|\.\.) ?"
        rf"(?:<= ?|(?P<under>< ?|under ))?{_HIGH}",
        rf"(?:\[|(?P<above>[(\]])) ?{_LOW} ?(?:;|, ) ?{_HIGH} ?(?:\]|(?P<under>[)\[]))",
        r"(?:\[|(?P<above>[(\]]))(?P<low>[^,]+),(?P<high>[^,]+?)(?:\]|(?P<under>[)\[]))",
        rf"(?:<=|up to|to|(?P<under><|under|below|less than)) ?{_HIGH}",
        rf"{_HIGH} (?:and|or|&) (?:under|below|less|younger)",
        rf"(?:>=|from|(?P<above>>|over|above|more than)) ?{_LOW}",
        rf"{_LOW} ?(?:\+|plus|(?:and|or|&) (?:over|above|more|older|up))",
    )
]


@dataclass(frozen=True)
class WrittenBand:
    """`step` is the last decimal place that its ends were written to."""

    low: float
    high: float
    has_low: bool
    has_high: bool
    step: float

    @property
    def is_one_number(self) -> bool:
        return self.low == self.high


def band_of(text: str, read: Callable[[str], float | None]) -> WrittenBand | None:
    """`read` gives a text's number."""
    text = plain_letters(text).replace("\u2264", "<=").replace("\u2265", ">=")
    found = next(filter(None, (form.fullmatch(text) for form in _FORMS)), None)
    parts = found.groupdict() if found else {"low": text, "high": text}
    ends, places = [], 0
    for end in (parts.get("low", "-inf"), parts.get("high", "inf")):
        end = end.removeprefix("+")
        if not re.fullmatch(_NUMBER, end):
            return None
        if (number := float(end) if end.endswith("inf") else read(end)) is None:
            return None
        digits = re.search(r"[.,](\d+)$", end)
        if digits and not (len(digits[1]) == 3 and abs(number) >= 1000 and number.is_integer()):
            places = max(places, len(digits[1]))
        ends.append(number)
    low, high = ends
    is_sound = low < high or (low == high and math.isfinite(low))
    return (
        WrittenBand(low, high, not parts.get("above"), not parts.get("under"), 10.0**-places)
        if is_sound
        else None
    )


def ends_of(bands: Sequence[WrittenBand], cells: Sequence[TariffCell]) -> np.ndarray:
    """Of bands in rising order: the lowest number, each later band's own, and the first beyond.

    18-25 and 26-35 meet, as ages do at a birthday: 25.5 is in the first.
    """
    steps = [_step_between(first, second) for first, second in pairwise(bands)]
    unit = min(filter(None, steps), default=0.0)
    ends = [bands[0].low if bands[0].has_low else _after(bands[0].low, unit)]
    for (first, second), (earlier, cell), step in zip(
        pairwise(bands), pairwise(cells), steps, strict=True
    ):
        other = f"{quoted(earlier.text)} in {earlier.place}"
        meets = first.high == second.low
        if first.high > second.low or (meets and first.has_high and second.has_low):
            remedy = (
                "Each number must be in one band: write 18 to <25 and 25 to <35, or 18-24 and "
                "25-34."
            )
            cell.refuse(f"overlaps {other}", remedy)
        if not step and not (meets and (first.has_high or second.has_low)):
            cell.refuse(
                f"leaves a gap after {other}", "Add the band that is missing, or widen one."
            )
        ends.append(second.low if second.has_low else _after(second.low, unit))
    return np.array([*ends, _after(bands[-1].high, unit) if bands[-1].has_high else bands[-1].high])


def _step_between(first: WrittenBand, second: WrittenBand) -> float:
    step = min(first.step, second.step)
    is_next = (
        first.has_high
        and second.has_low
        and math.isclose(second.low - first.high, step, rel_tol=1e-6)
    )
    return step if is_next else 0.0


def _after(number: float, unit: float) -> float:
    """The next number, in the table's own steps or else in the eleventh digit."""
    if math.isinf(number):
        return number
    return float(f"{number + (unit or 10 ** (math.floor(math.log10(abs(number) or 1)) - 10)):.12g}")
