"""Linear algebra on stacks of Gaussian models."""

from collections.abc import Iterator

import numpy as np


def cholesky(matrices: np.ndarray) -> np.ndarray:
    """Lower factors of a stack; NaN for any matrix that is not positive definite."""
    try:
        return np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        if len(matrices) == 1:
            return np.full_like(matrices, np.nan)
        return np.concatenate([cholesky(half) for half in np.array_split(matrices, 2)])


def blocks(count: int, entries_each: int) -> Iterator[slice]:
    """Slices of a stack, small enough for the processor's cache."""
    size = max(1, 60_000 // entries_each)
    return (slice(start, start + size) for start in range(0, count, size))
