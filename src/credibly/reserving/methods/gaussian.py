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


def revealed(covariance: np.ndarray, count: int) -> np.ndarray:
    """The covariance of the first `count` quantities' best linear estimates from the others."""
    sds = np.sqrt(np.maximum(covariance.diagonal()[count:], 0))
    news = count + np.flatnonzero(sds > 1e-9 * sds.max(initial=0))
    sds = sds[news - count]
    cross = covariance[:count, news] / sds
    correlation = covariance[np.ix_(news, news)] / np.outer(sds, sds)
    return cross @ np.linalg.solve(correlation + 1e-9 * np.eye(len(news)), cross.T)
