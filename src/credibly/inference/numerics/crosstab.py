"""Totals by the codes of two terms, from which a Hessian is made without a design matrix."""

import numpy as np

from credibly.inference.numerics.compiled import compiled

# On fewer rows, NumPy loses less time than a kernel for each type of code takes to compile.
_FEW_ROWS = 2**16


def cross_totals(
    first: np.ndarray, second: np.ndarray, weights: np.ndarray, rows: int, columns: int
) -> np.ndarray:
    if len(weights) >= _FEW_ROWS:
        return _cross_totals(first, second, weights, rows, columns)
    cells = first.astype(np.intp) * columns + second
    return code_totals(cells, weights, rows * columns).reshape(rows, columns)


def add_at_codes(sums: np.ndarray, values: np.ndarray, codes: np.ndarray) -> None:
    if len(sums) >= _FEW_ROWS:
        _add_at_codes(sums, values, codes)
    else:
        sums += values.take(codes)


def code_totals(codes: np.ndarray, weights: np.ndarray, size: int) -> np.ndarray:
    if len(weights) >= _FEW_ROWS:
        return _code_totals(codes, weights, size)
    return np.bincount(codes, weights, size).astype(float, copy=False)


def ranked_codes(codes: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Each code's rank among those that occur, and for each of those the last row that has it."""
    last = np.full(size, -1)
    if len(codes) >= _FEW_ROWS:
        _last_rows(codes, last)
    else:
        last[codes] = np.arange(len(codes))
    if (occurs := last >= 0).all():
        return codes.astype(np.int32, copy=False), last
    return (np.cumsum(occurs, dtype=np.int32) - 1).take(codes), last[occurs]


@compiled
def _last_rows(codes: np.ndarray, last: np.ndarray) -> None:
    for i in range(len(codes)):
        last[codes[i]] = i


@compiled
def _cross_totals(
    first: np.ndarray, second: np.ndarray, weights: np.ndarray, rows: int, columns: int
) -> np.ndarray:
    totals = np.zeros((rows, columns))
    for i in range(len(weights)):
        totals[first[i], second[i]] += weights[i]
    return totals


@compiled
def _add_at_codes(sums: np.ndarray, values: np.ndarray, codes: np.ndarray) -> None:
    for i in range(len(sums)):
        sums[i] += values[codes[i]]


@compiled
def _code_totals(codes: np.ndarray, weights: np.ndarray, size: int) -> np.ndarray:
    """As `np.bincount`, which would first copy the codes, and holds the interpreter's lock."""
    totals = np.zeros(size)
    for i in range(len(weights)):
        totals[codes[i]] += weights[i]
    return totals
