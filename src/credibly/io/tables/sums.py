"""Tests whether rows that look like totals do hold the sums of other rows."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from credibly.io.tables.columns import Column, Typed

_TOLERANCE = 1e-3  # a file may show every amount rounded
_MOST_ROUNDS = 5

# The numbers of some consecutive rows in the file, and their columns of amounts.
Block = tuple[Sequence[int] | np.ndarray, Sequence[Column]]


@dataclass(frozen=True)
class Suspect:
    """Rows that are equal suspects stand or fall together, as one may add up by chance."""

    label: str
    is_like_data: bool
    # In how many columns it must hold sums, if not in all. Others may hold averages or ratios.
    least_sums: int


def borne_out(blocks: Iterable[Block], suspects: Mapping[int, Suspect]) -> set[int]:
    """The suspects that are sums of rows that stay. `suspects` may grow as blocks are read."""
    numbers, own, above = _running_sums(blocks, suspects)
    kinds: dict[Suspect, int] = {}
    kind = np.array([kinds.setdefault(suspects[n], len(kinds)) for n in numbers], dtype=int)
    rows = [suspects[number] for number in numbers]
    # What a total must add up depends on which other suspects are data.
    is_total = np.ones(len(rows), bool)
    for _ in range(_MOST_ROUNDS):
        terms = _terms_summed(rows, own, above, is_total)
        found = ~np.isin(kind, kind[terms == 0])
        # A row that equals its neighbour is a subtotal only among clearer totals.
        found &= (terms[found] > 1).any()
        if (found == is_total).all():
            return {number for number, total in zip(numbers, found, strict=True) if total}
        is_total = found
    return set()


def _readings(column: Column) -> np.ndarray:
    """For each row, its value with a decimal point and with a decimal comma."""
    if isinstance(column, Typed):
        return np.repeat(column.values[:, None].astype(float), 2, axis=1)
    numbers = column.texts.numbers
    return np.stack([numbers.point, numbers.comma], axis=1)[column.codes]


def _running_sums(
    blocks: Iterable[Block], suspects: Mapping[int, Suspect]
) -> tuple[list[int], np.ndarray, np.ndarray]:
    """The suspects in order, their values, and the sums of all rows above each and above the end.

    Values go by row, column and decimal mark. An added first column counts the rows.
    """
    numbers: list[int] = []
    own, above, so_far = [], [], np.zeros(1)
    for names, columns in blocks:
        new = sorted(islice(suspects, len(numbers), None))
        at = np.searchsorted(names, new)
        values = np.stack([np.ones((len(names), 2)), *map(_readings, columns)], axis=1)
        sums = np.nancumsum(np.concatenate([np.zeros((1, *values.shape[1:])), values]), axis=0)
        numbers += new
        own.append(values[at])
        above.append(so_far + sums[at])
        so_far = so_far + sums[-1]
    return numbers, np.concatenate(own), np.concatenate([*above, so_far[None]])


def _terms_summed(
    rows: Sequence[Suspect], own: np.ndarray, above: np.ndarray, is_total: np.ndarray
) -> np.ndarray:
    """How many data rows each suspect adds up, if those in `is_total` are not data; else 0."""
    amounts, start = np.nan_to_num(own), np.zeros_like(above[:1])
    left_out = np.concatenate([start, amounts * is_total[:, None, None]]).cumsum(axis=0)
    before = above - left_out
    edges = np.concatenate([start, before[:-1][is_total], before[-1:]])
    places = np.cumsum(is_total) - is_total
    terms, failed = np.zeros(len(rows), int), set[Suspect]()
    for at, row in enumerate(rows):
        if row in failed:
            continue
        itself = amounts[at] * (not is_total[at])
        up = before[at] - edges[places[at] :: -1][:1]
        down = edges[places[at] + 1 + is_total[at] :][:1] - before[at] - itself
        if not (up[0, 0, 0] and down[0, 0, 0]):  # beside another total, it may span several groups
            up = before[at] - edges[: places[at] + 1]
            down = edges[places[at] + 1 + is_total[at] :] - before[at] - itself
        terms[at] = _most_terms(row, own[at], np.concatenate([up, down, edges[-1:] - itself]))
        if not terms[at]:
            failed.add(row)
    # Subtotals that stand together at one end add up to the whole table between them.
    if (rest := is_total & (terms == 0)).sum() > 1 and np.ptp(before[:-1][rest, 0, 0]) == 0:
        terms[rest] = _most_terms(rows[rest.argmax()], own[rest].sum(axis=0), edges[-1:])
    return terms


def _most_terms(row: Suspect, values: np.ndarray, spans: np.ndarray) -> int:
    """The rows in the longest of these spans whose sums the values are."""
    values, sums = values[1:], spans[:, 1:]
    agree = np.abs(sums - values) <= _TOLERANCE * np.abs(values) + 1e-6
    holds = (agree & (values != 0)).any(axis=2).sum(axis=1) >= row.least_sums
    if row.label and (is_given := ~np.isnan(values).all(axis=1)).any():
        holds |= agree.any(axis=2)[:, is_given].all(axis=1)
    return int(spans[holds, 0, 0].max(initial=0))
