"""Errors of point predictions, and the standard error of a sum over rows."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import xlogy

from credibly.errors import InputError
from credibly.evaluation.arrays import matrix, require, vectors


class TotalError(NamedTuple):
    """`total` is `under` plus `over`, which is negative."""

    total: Any
    under: Any
    over: Any


def total_error(observed: ArrayLike, predicted: ArrayLike, weights: ArrayLike = 1) -> TotalError:
    """Observed less predicted, per unit of weight (Dimakos and Frigessi, equation 9).

    For `predicted` shaped (rows, draws) each part has a value for each draw, whose quantiles are
    its credible interval.

    Args:
        observed: each row's outcome.
        predicted: each row's predicted total.
        weights: each row's exposure, or for claim sizes its number of claims.
    """
    y, w = vectors(observed=observed, weights=weights)
    if np.ndim(predicted) == 2:
        errors = y[:, None] - matrix("predicted", predicted, len(y))
    else:
        errors = np.subtract(*vectors(observed=y, predicted=predicted))
    total = errors.sum(axis=0) / w.sum()
    under = np.maximum(errors, 0, out=errors).sum(axis=0) / w.sum()
    return TotalError(total, under, total - under)


def mean_squared_error(observed: ArrayLike, predicted: ArrayLike) -> float:
    """The mean of the squared differences, which a few large claims can dominate.

    Args:
        observed: each row's outcome.
        predicted: each row's predicted total.
    """
    y, mean = vectors(observed=observed, predicted=predicted)
    return float(np.mean((y - mean) ** 2))


def mean_absolute_error(observed: ArrayLike, predicted: ArrayLike) -> float:
    """It is least at the median, which for most policies is zero: it rewards a low premium.

    Args:
        observed: each row's outcome.
        predicted: each row's predicted total.
    """
    y, mean = vectors(observed=observed, predicted=predicted)
    return float(np.mean(np.abs(y - mean)))


def deviance(
    observed: ArrayLike, predicted: ArrayLike, weights: ArrayLike = 1, *, power: float = 1
) -> np.ndarray:
    """Each row's deviance.

    Args:
        observed: each row's outcome.
        predicted: each row's predicted total.
        weights: each row's exposure, or for claim sizes its number of claims.
        power: 1 for the Poisson, 2 for the Gamma, and between them for the Tweedie.
    """
    y, mean, w = vectors(observed=observed, predicted=predicted, weights=weights)
    if not 1 <= power <= 2:
        raise InputError(f"The deviance's power must lie from 1 to 2, not {power!r}.")
    require(mean > 0, "predicted is not positive")
    require(w > 0, "weights is not positive")
    require(y > 0 if power == 2 else y >= 0, "observed is too low for this power")
    ratio = y / mean
    if power == 1:
        half = xlogy(ratio, ratio) - ratio + 1
    elif power == 2:
        half = ratio - 1 - np.log(ratio)
    else:
        half = (ratio ** (2 - power) - (2 - power) * ratio + 1 - power) / (1 - power) / (2 - power)
    return 2 * w * (mean / w) ** (2 - power) * half


def rebalance(observed: ArrayLike, predicted: ArrayLike) -> np.ndarray:
    """The predictions, scaled so that they add up to what was observed.

    Args:
        observed: each row's outcome.
        predicted: each row's predicted total.
    """
    y, mean = vectors(observed=observed, predicted=predicted)
    if not mean.sum() > 0:
        raise InputError("The predictions must have a positive total to be rebalanced.")
    return mean * (y.sum() / mean.sum())


def standard_error(
    values: ArrayLike, weights: ArrayLike = 1, *, clusters: ArrayLike | None = None
) -> float:
    """The standard error of `sum(values) / sum(weights)`, by default the mean.

    Args:
        values: one for each row. To compare two models, give the differences of their scores.
        weights: each row's share of the denominator.
        clusters: each row's label. Rows with the same label may be dependent.
    """
    x, w = vectors(values=values, weights=weights)
    influence = (x - w * (x.sum() / w.sum())) / w.sum()
    if clusters is not None:
        codes = codes_of("clusters", clusters, len(x))[1]
        influence = np.bincount(codes, influence)
    count = len(influence)
    return float(np.sqrt(influence @ influence * count / (count - 1))) if count > 1 else np.nan


def codes_of(name: str, labels: ArrayLike, rows: int) -> tuple[np.ndarray, np.ndarray]:
    """The distinct labels in order, and each row's position among them."""
    labels = np.asarray(labels)
    if labels.shape != (rows,):
        raise InputError(f"{name} must have a label for each of {rows:,} rows, not {labels.shape}.")
    is_known = labels == labels
    if labels.dtype == object:
        is_known &= labels != np.array(None)
    require(is_known, f"{name} is missing")
    if labels.dtype.kind in "iu" and labels.min() >= 0 and labels.max() < 8 * rows:
        present = np.bincount(labels.astype(np.intp)) > 0
        return np.flatnonzero(present), (np.cumsum(present) - 1)[labels]
    return np.unique(labels, return_inverse=True)
