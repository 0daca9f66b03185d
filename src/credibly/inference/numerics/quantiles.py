"""Quantiles of many rows of draws, which are much of the work of pricing."""

from collections.abc import Sequence

import numpy as np

from credibly.inference.numerics.compiled import compiled

# So many groups of draws for each rank that is sought: few groups then hold two of the least.
_GROUPS_A_RANK = 5
# Loops whose length is a multiple of this leave no slow remainder.
_ROUND = 32


def row_quantiles(draws: np.ndarray, chances: Sequence[float]) -> np.ndarray:
    """NumPy's quantiles along each row, shaped (rows, chances)."""
    return _each_row(np.ascontiguousarray(draws, dtype=float), np.array(chances, float))


@compiled
def _each_row(rows: np.ndarray, chances: np.ndarray) -> np.ndarray:
    result, spare = np.empty((len(rows), len(chances))), spare_for(rows.shape[1])
    for i in range(len(rows)):
        fill_quantiles(rows[i], chances, spare, result[i])
    return result


@compiled
def spare_for(count: int) -> np.ndarray:
    """The room that `fill_quantiles` needs for a row of this length."""
    return np.empty((2, count + _ROUND))


@compiled
def fill_quantiles(
    row: np.ndarray, chances: np.ndarray, spare: np.ndarray, result: np.ndarray
) -> None:
    last, gaps = len(row) - 1, 0
    for s in range(len(row)):
        gaps += row[s] != row[s]
    for c in range(len(chances)):
        place = chances[c] * last
        below, sign = min(int(place), last - 1), 1.0 if chances[c] < 0.5 else -1.0
        if gaps or not last:
            result[c] = np.nan if gaps else row[0]
            continue
        low, high = _neighbours(row, sign, below if sign > 0 else last - 1 - below, spare)
        if sign < 0:
            low, high = -high, -low
        result[c] = low + (place - below) * (high - low)


@compiled
def _neighbours(row: np.ndarray, sign: float, rank: int, spare: np.ndarray) -> tuple[float, float]:
    """In the row times `sign`, the values of this rank from 0 and of the next.

    Among the minima of some groups, the next rank's is a bound. Only the groups that reach it are
    read again, and with no branch on the values, which a processor could not foresee.
    """
    wanted, count = rank + 2, len(row)
    groups = min((_GROUPS_A_RANK * wanted // _ROUND + 1) * _ROUND, count)
    minima, kept = spare[0][:groups], spare[1]
    for start in range(0, count, groups):
        some = row[start : start + groups]
        for g in range(len(some)):
            value, least = sign * some[g], minima[g]
            minima[g] = least if (least < value) & (start > 0) else value
    bound, reaching, size = _bracket(minima, wanted, wanted // 8)[1], np.uint64(0), np.uint64(0)
    # Their numbers overwrite the minima, no faster than those are read.
    places = minima.view(np.uint64)
    for g in range(groups):
        reaches = minima[g] <= bound
        places[reaching] = g
        reaching += np.uint64(reaches)
    for start in range(0, count, groups):
        some = row[start : start + groups]
        while reaching and places[reaching - np.uint64(1)] >= np.uint64(len(some)):
            reaching -= np.uint64(1)
        for k in range(reaching):
            kept[size] = value = sign * some[places[k]]
            size += np.uint64(value <= bound)
    padded = (np.int64(size) // _ROUND + 1) * _ROUND
    for k in range(np.int64(size), padded):
        kept[k] = np.inf
    return _bracket(kept[:padded], wanted, np.int64(-1))


@compiled
def _bracket(values: np.ndarray, wanted: int, slack: int) -> tuple[float, float]:
    """The last two of the `wanted` least values; or a second that is up to `slack` ranks higher.

    This is quickselect by counting, which vectorises as moving the values would not.
    """
    low, high, below, span = np.nan, np.inf, 0, 1
    while span < len(values):
        span *= 2
    # An odd step visits every value, in an order that suits sorted ones too.
    step = int(0.618 * span) | 1
    for visit in range(span):
        pivot = values[np.uint64(min(visit * step & (span - 1), len(values) - 1))]
        if (pivot <= low) | (pivot >= high):
            continue
        count = 0
        for s in range(len(values)):
            count += values[s] <= pivot
        if count < wanted:
            low, below = pivot, count
        else:
            high = pivot
            if count <= wanted + slack:
                break
    return low if below == wanted - 1 else high, high
