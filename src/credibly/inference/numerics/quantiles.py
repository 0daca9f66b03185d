"""Quantiles of many rows of draws, which are much of the work of pricing."""

from collections.abc import Sequence

import numpy as np

from credibly.inference.numerics.compiled import compiled
from credibly.inference.numerics.lines import borrowing, places_up_to

# A bound is tried so many standard deviations beyond where the row before had its quantile.
_MARGINS = (0.12, 0.6, np.inf)
# Its mean and standard deviation are those of so many draws.
_SURVEYED = 1024


def row_quantiles(draws: np.ndarray, chances: Sequence[float]) -> np.ndarray:
    """NumPy's quantiles along each row, shaped (rows, chances)."""
    return _each_row(np.ascontiguousarray(draws, dtype=float), np.array(chances, float))


@compiled
def _each_row(rows: np.ndarray, chances: np.ndarray) -> np.ndarray:
    result, spare = np.empty((len(rows), len(chances))), spare_for(rows.shape[1], len(chances))
    for i in range(len(rows)):
        fill_quantiles(rows[i], chances, spare, result[i])
    return result


@compiled
def spare_for(count: int, chances: int) -> np.ndarray:
    """What `fill_quantiles` needs: room for a row this long, and a line for its guesses."""
    return np.zeros((3, max(count, chances)))


@borrowing
def fill_quantiles(
    row: np.ndarray, chances: np.ndarray, spare: np.ndarray, result: np.ndarray
) -> None:
    """Only the values beyond a guessed bound are searched. A bad guess costs time, and no more."""
    last, some, total, squares = len(row) - 1, min(len(row), _SURVEYED), 0.0, 0.0
    for s in range(some):
        total, squares = total + row[s], squares + row[s] ** 2
    mean, room = total / some, spare.view(np.uint64)
    spread = np.sqrt(squares / some - mean**2)
    places, kept, guesses = room[0], spare[1], spare[2]
    for c in range(len(chances)):
        place = chances[c] * last
        below, sign = min(int(place), last - 1), 1.0 if chances[c] < 0.5 else -1.0
        wanted, found = 2 + (below if sign > 0 else last - 1 - below), np.uint64(0)
        for margin in _MARGINS:
            if found < wanted:
                bound = sign * mean + spread * (guesses[c] + margin)
                found = places_up_to(row, sign, bound if margin < np.inf else margin, room)
        gaps = 0
        for k in range(found):
            kept[k] = value = sign * row[places[k]]
            gaps += value != value
        if gaps or not last:
            result[c] = np.nan if gaps else row[0]
            continue
        low, high = _last_two(kept[:found], wanted)
        guesses[c] = (high - sign * mean) / spread
        if sign < 0:
            low, high = -high, -low
        result[c] = low + (place - below) * (high - low)


@borrowing
def _last_two(values: np.ndarray, wanted: int) -> tuple[float, float]:
    """Of the `wanted` least values, by a quickselect that moves them without a branch."""
    low, high, left = np.nan, np.inf, np.uint64(len(values))
    while left:
        pivot, count, kept = values[np.uint64(0.382 * left)], 0, np.uint64(0)
        for s in range(left):
            count += values[s] <= pivot
        if count < wanted:
            low, wanted, side = pivot, wanted - count, 1.0
        else:
            high, side = pivot, -1.0
        for s in range(left):
            values[kept] = value = values[s]
            kept += np.uint64(side * value > side * pivot)
        left = kept
    return low if wanted == 1 else high, high
