"""Quantiles of many rows of draws, which are most of the work of pricing."""

from collections.abc import Sequence

import numpy as np

from credibly.inference.numerics.compiled import compiled


def row_quantiles(draws: np.ndarray, chances: Sequence[float]) -> np.ndarray:
    """NumPy's quantiles along each row, shaped (rows, chances)."""
    result = np.empty((len(draws), len(chances)))
    rows, last = np.ascontiguousarray(draws, dtype=float), draws.shape[1] - 1
    for position, chance in enumerate(chances):
        below = min(int(chance * last), last - 1)
        if chance < 0.5:
            low, high = _neighbours(rows, 1.0, below).T
        else:
            high, low = -_neighbours(rows, -1.0, last - 1 - below).T
        with np.errstate(invalid="ignore"):
            result[:, position] = low + (chance * last - below) * (high - low)
    result[np.isnan(rows.min(axis=1))] = np.nan
    return result


@compiled
def _neighbours(rows: np.ndarray, sign: float, rank: int) -> np.ndarray:
    """In each row times `sign`, the values of this rank from 0 and of the next.

    Among the minima of some groups, the next rank's is a bound, and few draws lie below it.
    """
    count = rows.shape[1]
    groups = min(2 * (rank + 2), count)
    result, minima, kept = np.empty((len(rows), 2)), np.empty(groups), np.empty(count)
    spare = np.empty((2, count))
    for i in range(len(rows)):
        row = rows[i]
        for g in range(groups):
            minima[g] = np.inf
        for start in range(0, count, groups):
            some = row[start : start + groups]
            for g in range(len(some)):
                value, least = sign * some[g], minima[g]
                minima[g] = value if value < least else least
        bound, size = _select(minima, rank + 1, spare), np.uint64(0)
        for s in range(count):
            kept[size] = sign * row[s]
            size += np.uint64(sign * row[s] < bound)
        # Fewer than rank + 2 lie below the bound only if it is one of the two values itself.
        for step in range(2):
            is_below = rank + step < size
            result[i, step] = _select(kept[:size], rank + step, spare) if is_below else bound
    return result


@compiled
def _select(values: np.ndarray, rank: int, spare: np.ndarray) -> float:
    """Quickselect with no branch on the values, which a processor could not foresee."""
    while True:
        a, b, c = values[0], values[len(values) // 2], values[-1]
        pivot = max(min(a, b), min(max(a, b), c))
        smaller, larger, below, above = spare[0], spare[1], np.uint64(0), np.uint64(0)
        # One of the two may be `values` itself, but is written no faster than it is read.
        for s in range(len(values)):
            value = values[s]
            smaller[below] = larger[above] = value
            below += np.uint64(value < pivot)
            above += np.uint64(value > pivot)
        others = len(values) - int(np.int64(above))
        if rank < np.int64(below):
            values = smaller[:below]
        elif rank >= others:
            values, rank = larger[:above], rank - others
        else:
            return pivot
