"""Totals by the codes of two terms, from which a Hessian is made without a design matrix."""

import numpy as np

from credibly.inference.numerics.compiled import compiled


@compiled
def cross_totals(
    first: np.ndarray, second: np.ndarray, weights: np.ndarray, rows: int, columns: int
) -> np.ndarray:
    totals = np.zeros((rows, columns))
    for i in range(len(weights)):
        totals[first[i], second[i]] += weights[i]
    return totals


@compiled
def add_at_codes(sums: np.ndarray, values: np.ndarray, codes: np.ndarray) -> None:
    for i in range(len(sums)):
        sums[i] += values[codes[i]]


@compiled
def code_totals(codes: np.ndarray, weights: np.ndarray, size: int) -> np.ndarray:
    """As `np.bincount`, which would first copy the codes, and holds the interpreter's lock."""
    totals = np.zeros(size)
    for i in range(len(weights)):
        totals[codes[i]] += weights[i]
    return totals
