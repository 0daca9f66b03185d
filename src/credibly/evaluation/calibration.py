"""Whether the outcomes look like draws from their predictive distributions."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from credibly.errors import InputError
from credibly.evaluation.arrays import matrix, require, vectors
from credibly.evaluation.scores import counts_and_chances

Seed = int | np.random.Generator | None


def standardised_residuals(observed: ArrayLike, mean: ArrayLike, variance: ArrayLike) -> np.ndarray:
    """From the predictive mean and variance (Eliasson, equation 2.6).

    Args:
        observed: each row's outcome.
        mean: each row's predictive mean.
        variance: each row's predictive variance.
    """
    y, m, v = vectors(observed=observed, mean=mean, variance=variance)
    require(v > 0, "variance is not positive")
    return (y - m) / np.sqrt(v)


def discrepancy(outcomes: ArrayLike, mean: ArrayLike, variance: ArrayLike) -> np.ndarray:
    """For each draw, the sum over rows of (outcome - mean)^2 / variance (Eliasson, 2.7).

    Each argument is shaped (rows, draws), or (rows,) if it is the same in every draw.

    Args:
        outcomes: observed or simulated outcomes.
        mean: the mean given each draw.
        variance: the variance given each draw.
    """
    y, m, v = (np.asarray(a, float).reshape(np.shape(a)[0], -1) for a in (outcomes, mean, variance))
    errors = y - m
    return np.einsum("ij,ij->j", errors / v, errors)


def bayesian_p_value(
    observed: ArrayLike, replicates: ArrayLike, mean: ArrayLike, variance: ArrayLike
) -> float:
    """The share of replicated data sets with a larger `discrepancy` than the observed one.

    Near 0, the outcomes vary more than the model allows; near 1, less.

    Args:
        observed: each row's outcome.
        replicates: simulated outcomes, shaped (rows, draws).
        mean: the mean given each draw.
        variance: the variance given each draw.
    """
    (y,) = vectors(observed=observed)
    replicated = discrepancy(matrix("replicates", replicates, len(y)), mean, variance)
    actual = discrepancy(y, mean, variance)
    require(np.isfinite(replicated + actual), "a draw has a missing value or no variance")
    return float(np.mean(replicated > actual))


def exceedance_rate(observed: ArrayLike, quantile: ArrayLike) -> float:
    """The share of outcomes above their predicted quantile.

    Args:
        observed: each row's outcome.
        quantile: each row's predicted quantile.
    """
    y, q = vectors(observed=observed, quantile=quantile)
    return float(np.mean(y > q))


def randomised_pit(
    observed: ArrayLike, probabilities: ArrayLike, *, seed: Seed = None
) -> np.ndarray:
    """A point drawn evenly between F(y - 1) and F(y), for counts. Uniform if calibrated.

    Args:
        observed: each row's outcome.
        probabilities: `probabilities[i, k]` is the chance that row i has k claims.
        seed: makes the random part repeatable.
    """
    counts, chances = counts_and_chances(observed, probabilities)
    at = np.arange(len(counts)), counts
    return (
        chances.cumsum(axis=1)[at] - np.random.default_rng(seed).random(len(counts)) * chances[at]
    )


def sample_pit(observed: ArrayLike, sample: ArrayLike, *, seed: Seed = None) -> np.ndarray:
    """The outcome's rank in a sample shaped (rows, draws), ties broken at random, from 0 to 1.

    Args:
        observed: each row's outcome.
        sample: simulated outcomes, shaped (rows, draws).
        seed: makes the random part repeatable.
    """
    (y,) = vectors(observed=observed)
    draws = matrix("sample", sample, len(y))
    require(~np.isnan(draws).any(axis=1), "sample is missing")
    below, tied = (
        np.count_nonzero(test(draws, y[:, None]), axis=1) for test in (np.less, np.equal)
    )
    return (below + np.random.default_rng(seed).random(len(y)) * (tied + 1)) / (draws.shape[1] + 1)


def uniform_distance(values: ArrayLike) -> float:
    """Kolmogorov's distance from uniform. Its 5% critical value is 1.36 / sqrt(rows).

    Args:
        values: between 0 and 1, such as those of `randomised_pit`.
    """
    ordered = np.sort(vectors(values=values)[0])
    middles = (np.arange(len(ordered)) + 0.5) / len(ordered)
    return float(np.abs(ordered - middles).max() + 0.5 / len(ordered))


class Moran(NamedTuple):
    """`expected`, `sd` and the one-sided `p_value` hold if the values are shuffled at random."""

    value: float
    expected: float
    sd: float
    p_value: float


def morans_i(values: ArrayLike, pairs: ArrayLike) -> Moran:
    """Whether neighbouring areas have like values.

    Args:
        values: one for each area.
        pairs: the positions of neighbours, listed one way or both.
    """
    (x,) = vectors(values=values)
    links, n = np.asarray(pairs, np.intp).reshape(-1, 2), len(x)
    require((links >= 0) & (links < n), "pairs names an area without a value")
    require(links[:, 0] != links[:, 1], "pairs makes an area its own neighbour")
    links = np.unique(np.sort(links, axis=1), axis=0)
    if n < 4 or not len(links) or np.ptp(x) == 0:
        raise InputError("Moran's I needs four areas, a pair of neighbours and values that differ.")
    z = x - x.mean()
    value = n / len(links) * (z[links[:, 0]] @ z[links[:, 1]]) / (z @ z)
    # Cliff and Ord's moments under randomisation, for weights of 0 and 1.
    s0, s1 = 2.0 * len(links), 4.0 * len(links)
    s2 = 4.0 * np.sum(np.bincount(links.ravel()) ** 2)
    kurtosis, expected = n * np.sum(z**4) / (z @ z) ** 2, -1 / (n - 1)
    second = n * ((n * n - 3 * n + 3) * s1 - n * s2 + 3 * s0**2)
    second -= kurtosis * ((n * n - n) * s1 - 2 * n * s2 + 6 * s0**2)
    variance = second / ((n - 1) * (n - 2) * (n - 3) * s0**2) - expected**2
    sd = float(np.sqrt(max(variance, 0.0)))
    p_value = float(ndtr((expected - value) / sd)) if sd > 1e-7 else 1.0
    return Moran(float(value), expected, sd, p_value)
