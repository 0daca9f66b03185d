"""How well premiums sort the risks: Lorenz curves, lift, and actual against expected.

Rows that tie are taken together, so no result depends on the order of the rows.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from credibly.errors import InputError
from credibly.evaluation.arrays import require, vectors
from credibly.evaluation.point import codes_of

# Rates that were equal before they were multiplied by an exposure still tie.
_TIE = 1e-11


class Gini(NamedTuple):
    """`standard_error(influence)` is that of `value`; subtract two for that of a difference."""

    value: float
    influence: np.ndarray


class Lift(NamedTuple):
    """Totals by class of predicted over reference, from the lowest ratio to the highest."""

    weights: np.ndarray
    observed: np.ndarray
    predicted: np.ndarray
    reference: np.ndarray


class ByLevel(NamedTuple):
    """`ratio` is observed over predicted; `normalised` is that over the same for all rows."""

    levels: np.ndarray
    observed: np.ndarray
    predicted: np.ndarray
    ratio: np.ndarray
    normalised: np.ndarray


def lorenz_curve(
    observed: ArrayLike,
    predicted: ArrayLike,
    base: ArrayLike = 1,
    *,
    order: ArrayLike | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Cumulative shares of `base` and of `observed`, in rising order of predicted / base.

    With exposure as `base` this is the usual curve. With a reference premium it is Eliasson's
    ordered curve. Hoiback's has the premium as both `base` and `order`.

    Args:
        observed: each row's outcome.
        predicted: each row's predicted total.
        base: each row's exposure, or a reference premium.
        order: what to sort the rows by, in place of predicted / base.
    """
    return _curve(observed, predicted, base, order)[:2]


def gini(
    observed: ArrayLike,
    predicted: ArrayLike,
    base: ArrayLike = 1,
    *,
    order: ArrayLike | None = None,
) -> Gini:
    """Twice the area between the diagonal and the `lorenz_curve` below it.

    Args:
        observed: each row's outcome.
        predicted: each row's predicted total.
        base: each row's exposure, or a reference premium.
        order: what to sort the rows by, in place of predicted / base.
    """
    x, y, ranks = _curve(observed, predicted, base, order)
    losses, bases = (a / a.mean() for a in vectors(observed=observed, base=base))
    x_sums, y_sums = x[1:] + x[:-1], y[1:] + y[:-1]
    value = float(1 - np.diff(x) @ y_sums)
    influence = bases * (1 - y_sums[ranks] - value) + losses * (x_sums[ranks] - 1 - value)
    return Gini(value, influence)


def double_lift(
    observed: ArrayLike,
    predicted: ArrayLike,
    reference: ArrayLike,
    weights: ArrayLike = 1,
    *,
    bins: int = 10,
) -> Lift:
    """Totals in at most `bins` classes of about equal weight.

    Args:
        observed: each row's outcome.
        predicted: each row's predicted total.
        reference: each row's total under the premium to measure against.
        weights: each row's exposure, or for claim sizes its number of claims.
        bins: the most classes to make.
    """
    y, mean, other, w = _two_premiums(observed, predicted, reference, weights)
    if not (isinstance(bins, int | np.integer) and bins >= 1):
        raise InputError(f"bins must be a whole number, at least 1, not {bins!r}.")
    classes = equal_classes(mean / other, w, bins)
    return Lift(*(np.bincount(classes, values) for values in (w, y, mean, other)))


def quotient_test(
    observed: ArrayLike, predicted: ArrayLike, reference: ArrayLike, weights: ArrayLike = 1
) -> Lift:
    """Totals of the rows whose premium falls or stays, and of those where it rises.

    In each, the better premium has the total nearer to the observed one (Eliasson, 5.2).

    Args:
        observed: each row's outcome.
        predicted: each row's predicted total.
        reference: each row's total under the premium to measure against.
        weights: each row's exposure, or for claim sizes its number of claims.
    """
    y, mean, other, w = _two_premiums(observed, predicted, reference, weights)
    rises = mean > other * (1 + _TIE)
    return Lift(*(np.bincount(rises, values, 2) for values in (w, y, mean, other)))


def actual_against_expected(
    observed: ArrayLike, predicted: ArrayLike, levels: ArrayLike
) -> ByLevel:
    """Observed and predicted totals by level. `normalised` is Hoiback's normalised risk ratio.

    Args:
        observed: each row's outcome.
        predicted: each row's predicted total.
        levels: each row's level of some column.
    """
    y, mean = vectors(observed=observed, predicted=predicted)
    require(mean > 0, "predicted is not positive")
    names, codes = codes_of("levels", levels, len(y))
    actual, expected = np.bincount(codes, y), np.bincount(codes, mean)
    with np.errstate(invalid="ignore"):
        ratio = actual / expected
        return ByLevel(names, actual, expected, ratio, ratio * mean.sum() / y.sum())


def risk_ratio_errors(normalised: ArrayLike) -> tuple[float, float]:
    """The mean absolute and mean squared distance from 1, each level counting alike.

    Args:
        normalised: each level's normalised risk ratio.
    """
    distances = vectors(normalised=normalised)[0] - 1
    return float(np.abs(distances).mean()), float((distances**2).mean())


def equal_classes(values: np.ndarray, weights: np.ndarray, most: int) -> np.ndarray:
    """Each row's class, numbered from 0 by rising value, with about equal weight in each."""
    ranks = _ranks(values)
    sizes = np.bincount(ranks, weights)
    middles = (sizes.cumsum() - sizes / 2) / sizes.sum()
    classes = np.minimum((middles * most + 1e-9).astype(int), most - 1)
    return np.unique(classes, return_inverse=True)[1][ranks]


def _two_premiums(
    observed: ArrayLike, predicted: ArrayLike, reference: ArrayLike, weights: ArrayLike
) -> list[np.ndarray]:
    arrays = vectors(observed=observed, predicted=predicted, reference=reference, weights=weights)
    require(arrays[2] > 0, "reference is not positive")
    require(arrays[3] > 0, "weights is not positive")
    return arrays


def _curve(
    observed: ArrayLike, predicted: ArrayLike, base: ArrayLike, order: ArrayLike | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    y, mean, bases = vectors(observed=observed, predicted=predicted, base=base)
    require(bases > 0, "base is not positive")
    if not y.sum() > 0:
        raise InputError("A Lorenz curve needs a positive observed total.")
    ranks = _ranks(mean / bases if order is None else vectors(observed=y, order=order)[1])
    across, up = (np.append(0.0, np.bincount(ranks, values).cumsum()) for values in (bases, y))
    return across / across[-1], up / up[-1], ranks


def _ranks(values: np.ndarray) -> np.ndarray:
    order = np.argsort(values)
    ordered, ranks = values[order], np.empty(len(values), np.intp)
    ranks[order] = np.append(0, np.cumsum(np.diff(ordered) > _TIE * np.abs(ordered[1:])))
    return ranks
