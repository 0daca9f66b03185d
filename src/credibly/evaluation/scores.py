"""Proper scoring rules, one value a row. They are the negatives of the papers': lower is better."""

import numpy as np
from numpy.typing import ArrayLike

from credibly.checks import check_share
from credibly.evaluation.arrays import log_mean_exp, matrix, require, vectors


def log_score(log_likelihood: ArrayLike) -> np.ndarray:
    """Minus the log of the predictive density of each row.

    Args:
        log_likelihood: each row's log likelihood in each draw, shaped (rows, draws).
    """
    return -log_mean_exp(matrix("log_likelihood", log_likelihood))


def crps(observed: ArrayLike, sample: ArrayLike) -> np.ndarray:
    """The continuous ranked probability score, E|X - y| - E|X - X'| / 2, without bias.

    Args:
        observed: each row's outcome.
        sample: simulated outcomes, shaped (rows, draws).
    """
    (y,) = vectors(observed=observed)
    ordered = np.sort(matrix("sample", sample, len(y)), axis=1)
    count = ordered.shape[1]
    ranks = (2 * np.arange(count) - count + 1) / (count * max(count - 1, 1))
    distances = ordered - y[:, None]
    return np.abs(distances, out=distances).mean(axis=1) - ordered @ ranks


def interval_score(
    observed: ArrayLike, lower: ArrayLike, upper: ArrayLike, *, level: float = 0.95
) -> np.ndarray:
    """The width of a central interval, plus 2 / (1 - level) times the distance outside it.

    Args:
        observed: each row's outcome.
        lower: each row's lower end.
        upper: each row's upper end.
        level: the interval's probability.
    """
    y, low, high = vectors(observed=observed, lower=lower, upper=upper)
    require(low <= high, "lower exceeds upper")
    outside = np.maximum(low - y, 0) + np.maximum(y - high, 0)
    return high - low + 2 / (1 - check_share("level", level)) * outside


def quantile_score(observed: ArrayLike, quantile: ArrayLike, *, level: float) -> np.ndarray:
    """The pinball loss of the predictive quantile at `level`.

    Args:
        observed: each row's outcome.
        quantile: each row's predicted quantile.
        level: the quantile's probability.
    """
    y, q = vectors(observed=observed, quantile=quantile)
    return (q - y) * ((y <= q) - check_share("level", level))


def quadratic_score(observed: ArrayLike, probabilities: ArrayLike) -> np.ndarray:
    """Brier's score of counts.

    Args:
        observed: each row's outcome.
        probabilities: `probabilities[i, k]` is the chance that row i has k claims.
    """
    counts, chances = counts_and_chances(observed, probabilities)
    return 1 - 2 * chances[np.arange(len(counts)), counts] + (chances**2).sum(axis=1)


def spherical_score(observed: ArrayLike, probabilities: ArrayLike) -> np.ndarray:
    """Minus the observed count's chance over the length of the vector of chances.

    Args:
        observed: each row's outcome.
        probabilities: `probabilities[i, k]` is the chance that row i has k claims.
    """
    counts, chances = counts_and_chances(observed, probabilities)
    return -chances[np.arange(len(counts)), counts] / np.linalg.norm(chances, axis=1)


def ranked_probability_score(observed: ArrayLike, probabilities: ArrayLike) -> np.ndarray:
    """The squared distance between the predicted and observed distribution functions of counts.

    Args:
        observed: each row's outcome.
        probabilities: `probabilities[i, k]` is the chance that row i has k claims.
    """
    counts, chances = counts_and_chances(observed, probabilities)
    reached = np.arange(chances.shape[1]) >= counts[:, None]
    return ((chances.cumsum(axis=1) - reached) ** 2).sum(axis=1)


def counts_and_chances(
    observed: ArrayLike, probabilities: ArrayLike
) -> tuple[np.ndarray, np.ndarray]:
    (y,) = vectors(observed=observed)
    chances = matrix("probabilities", probabilities, len(y))
    last = chances.shape[1] - 1
    require((y >= 0) & (y <= last) & (y % 1 == 0), f"observed is not a count from 0 to {last}")
    is_law = (np.abs(chances.sum(axis=1) - 1) < 1e-3) & (chances.min(axis=1) >= 0)
    require(is_law, "probabilities are negative or do not add up to 1")
    return y.astype(np.intp), chances
