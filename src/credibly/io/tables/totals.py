"""Rows of totals. A file's layout leaves out the plain ones; any that remain are refused."""

import math
import re
from collections.abc import Iterator, Sequence

import numpy as np

from credibly.io.base.options import flag
from credibly.io.tables.columns import Column, Typed

_TOTALS = "totals?|totaal|totale|totaux|totalt|sum|summe|summa|somme|gesamt|gesamtergebnis"
TOTAL_WORDS = rf"(?i)^\W*(?:(?:grand |sub-?)?(?:{_TOTALS})(?:[ :].*|\W*)|.* total)$"
TOTAL_LABEL = re.compile(TOTAL_WORDS)
BARE_TOTAL = re.compile(rf"(?i)\W*(?:{_TOTALS})\W*")
KEEP_TOTALS = f"If these are data, pass {flag('totals', 'keep')}."

_PIVOT_MARGIN = re.compile(r"(?i)\(?all\)?")
_LEAST_TERMS = 2
_LEAST_TERMS_UNLABELLED = 5
_MOST_LEVELS = 8  # a pivot table of three factors holds each amount eight times
_MOST_AT_AN_END = 1000
_BLOCK = 4096
_SMALL_COUNT = 20
_LARGEST_TOTAL = 1e300
_TOLERANCE = 1e-4  # totals are often rounded


def suspected_totals(values: np.ndarray) -> Iterator[np.ndarray]:
    """Sets of rows that hold sums of the others, perhaps by chance. Cheap where there are none."""
    if len(values) <= _LEAST_TERMS:
        return
    with np.errstate(all="ignore"):
        if np.isnan(total := values.sum()):
            total = (values := np.nan_to_num(values)).sum()
    if not 0 < total < _LARGEST_TOTAL:
        return
    for rows in _arrangements(values, total):
        sums = values[rows]
        # A few claims add up by chance all the time.
        is_small = sums.max() < _SMALL_COUNT and not (values[:_MOST_AT_AN_END] % 1).any()
        is_last = rows[0] == len(values) - 1 and _are_close(2 * sums[0], total)
        if (is_last or not is_small) and _terms(values, rows) >= _LEAST_TERMS * len(rows):
            yield rows


def _are_close(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=_TOLERANCE)


def _terms(values: np.ndarray, rows: np.ndarray) -> int:
    return int(np.count_nonzero(values) - np.count_nonzero(values[rows]))


def _arrangements(values: np.ndarray, total: float) -> Iterator[np.ndarray]:
    """A grand total anywhere, and subtotals: at one end, or each below or above its group."""
    top = int(values.argmax())
    most, last = float(values[top]), len(values) - 1
    levels = round(total / most)
    is_whole = 2 <= levels <= min(_MOST_LEVELS, len(values) / 2) and _are_close(
        levels * most, total
    )
    if is_whole and np.count_nonzero(values == most) == 1:
        yield np.array([top])
    is_signed = values.min() < 0  # then no running sum is too large, and the search would not end
    for step in (1, -1):
        ordered = values[::step]
        sums = ordered[: min(len(values) // 3, _MOST_AT_AN_END)].cumsum()
        end = int(np.abs(2 * sums - total).argmin())
        block = range(end + 1) if _are_close(2 * sums[end], total) else []
        for rows in filter(None, (block, [] if is_signed else _subtotals(ordered, most))):
            yield np.array(rows) if step == 1 else last - np.array(rows[::-1])


def _subtotals(values: np.ndarray, most: float) -> list[int]:
    """Rows that each hold the sum since the one before, if they account for half of the table."""
    rows, running, terms, twins = list[int](), 0.0, 0, 0
    for at, value in _filled(values):
        # One full year after another is no subtotal.
        if value != 1 and _are_close(value, running):
            rows.append(at)
            twins += terms == 1  # a group of one row, or merely two rows alike
            running, terms = 0.0, 0
        else:
            running, terms = running + value, terms + 1
        if running > most * (1 + _TOLERANCE) or twins > len(rows) / 2 + _MOST_AT_AN_END:
            break
    return rows if len(rows) > max(1, 2 * twins - 1) and 2 * rows[-1] >= len(values) else []


def _filled(values: np.ndarray) -> Iterator[tuple[int, float]]:
    for start in range(0, len(values), _BLOCK):
        rows = start + np.flatnonzero(values[start : start + _BLOCK])
        yield from zip(rows.tolist(), values[rows].tolist(), strict=True)


def are_totals(
    rows: np.ndarray, values: np.ndarray, columns: Sequence[Column], row_names: Sequence[object]
) -> bool:
    """Whether rows that hold sums of `values` are called totals, or hold another column's too."""
    names = (name if isinstance(name, tuple) else (name,) for name in row_names)
    cells = zip(*(column.take(rows).shown() for column in columns), strict=True)
    if all(any(map(_is_label, (*name, *row))) for name, row in zip(names, cells, strict=True)):
        return True
    shares = _shares(values)
    return any(
        min(_terms(shares, rows), _terms(other, rows)) >= _LEAST_TERMS_UNLABELLED
        and _are_close(other[rows].sum(), shares[rows].sum())
        and not np.allclose(other, shares, rtol=10 * _TOLERANCE, atol=0)
        for other in map(_shares, map(_numbers, columns))
    )


def _is_label(cell: object) -> bool:
    text = str(cell).strip()
    return bool(_PIVOT_MARGIN.fullmatch(text) or TOTAL_LABEL.match(text))


def _numbers(column: Column) -> np.ndarray:
    if not isinstance(column, Typed):
        numbers = column.texts.numbers
        return np.where(np.isnan(numbers.point), numbers.comma, numbers.point)[column.codes]
    return column.values if column.values.dtype.kind in "iuf" else np.zeros(len(column))


def _shares(values: np.ndarray) -> np.ndarray:
    values = np.nan_to_num(values.astype(float), posinf=0.0, neginf=0.0)
    return values / (values.sum() or math.inf)
