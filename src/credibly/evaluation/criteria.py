"""Criteria of model choice. Each part has a value for each row: add them up. Lower is better."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from credibly.errors import InputError
from credibly.evaluation.arrays import log_mean_exp, matrix, vectors

LEAST_LOO_DRAWS = 25
_LOO_ROWS = 32


class Criterion(NamedTuple):
    """`value` is on the scale of a deviance; `parameters` is their effective number."""

    value: np.ndarray
    parameters: np.ndarray


class Loo(NamedTuple):
    """A row whose `pareto_k` exceeds 0.7 is too influential for its value to be trusted."""

    value: np.ndarray
    parameters: np.ndarray
    pareto_k: np.ndarray


class Pmcc(NamedTuple):
    value: np.ndarray
    fit: np.ndarray
    penalty: np.ndarray


def dic(log_likelihood: ArrayLike, at_mean: ArrayLike) -> Criterion:
    """The deviance information criterion, and its effective number of parameters.

    Args:
        log_likelihood: each row's log likelihood in each draw, shaped (rows, draws).
        at_mean: each row's log likelihood at the posterior mean.
    """
    (plug_in,) = vectors(at_mean=at_mean)
    mean = -2 * matrix("log_likelihood", log_likelihood, len(plug_in)).mean(axis=1)
    return Criterion(2 * (mean + plug_in), mean + 2 * plug_in)


def waic(log_likelihood: ArrayLike) -> Criterion:
    """The widely applicable information criterion, and its effective number of parameters.

    Args:
        log_likelihood: each row's log likelihood in each draw, shaped (rows, draws).
    """
    values = matrix("log_likelihood", log_likelihood)
    parameters = values.var(axis=1)
    return Criterion(2 * (parameters - log_mean_exp(values)), parameters)


def pmcc(observed: ArrayLike, mean: ArrayLike, variance: ArrayLike) -> Pmcc:
    """Squared error plus predictive variance (Gschloessl and Czado, 3.5). Not a proper score.

    Args:
        observed: each row's outcome.
        mean: each row's predictive mean.
        variance: each row's predictive variance.
    """
    y, m, penalty = vectors(observed=observed, mean=mean, variance=variance)
    return Pmcc((y - m) ** 2 + penalty, (y - m) ** 2, penalty)


def log_partial_bayes_factor(log_scores: ArrayLike, reference: ArrayLike) -> float:
    """How much likelier held-out rows are under one model than another (Eliasson, 6.8).

    Args:
        log_scores: the first model's `log_score`. A positive result favours it.
        reference: the other model's.
    """
    own, other = vectors(log_scores=log_scores, reference=reference)
    return float(np.sum(other - own))


def psis_loo(log_likelihood: ArrayLike) -> Loo:
    """Leave-one-out by Pareto-smoothed importance sampling, for nearly independent draws.

    ArviZ's algorithm (Vehtari and others, 2024), on many rows at once instead of one at a time.

    Args:
        log_likelihood: each row's log likelihood in each draw, shaped (rows, draws).
    """
    values = matrix("log_likelihood", log_likelihood)
    draws = values.shape[1]
    if draws < LEAST_LOO_DRAWS:
        raise InputError(f"PSIS-LOO needs at least {LEAST_LOO_DRAWS} draws, not {draws}.")
    size = int(min(draws / 5, 3 * math.sqrt(draws)))
    ratios = np.sort(-values, axis=1)
    top = ratios[:, -1].copy()
    ratios = np.exp(ratios - top[:, None])
    tail, cutoff = ratios[:, -size:], ratios[:, -size - 1, None]
    with np.errstate(all="ignore"):
        excess = tail - cutoff
        fits = [_fit_pareto(excess[at : at + _LOO_ROWS]) for at in range(0, len(top), _LOO_ROWS)]
        k, scale = (np.concatenate(parts)[:, None] for parts in zip(*fits, strict=True))
        log_survival = np.log1p(-(np.arange(size) + 0.5) / size)
        smooth = np.minimum(cutoff + scale * np.expm1(-k * log_survival) / k, 1.0)
        is_fitted = np.isfinite(k) & (tail[:, :1] > 0)
        smooth = np.where(is_fitted, smooth, tail)
        # A weight times its likelihood is constant, but for the smoothing.
        weighted = draws - size + np.where(is_fitted, smooth / tail, 1.0).sum(axis=1)
    elpd = np.log(weighted / (ratios[:, :-size].sum(axis=1) + smooth.sum(axis=1))) - top
    # Where no tail can be fitted, the ratios either tie or span more than a float can.
    k = np.where(is_fitted, k, np.where(cutoff > 0.5, 0.0, np.inf))
    return Loo(-2 * elpd, log_mean_exp(values) - elpd, k[:, 0])


def _fit_pareto(excess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Zhang and Stephens's shape and scale for each sorted row, the shape drawn towards 0.5."""
    size = excess.shape[1]
    points = 30 + int(math.sqrt(size))
    spread = 1 - np.sqrt(points / (np.arange(points) + 0.5))
    grid = 1 / excess[:, -1:] + spread / (3 * excess[:, int(size / 4 + 0.5) - 1, None])
    # Nearly all the time goes here, and single precision is ample for weighing the grid.
    slopes, shares = (
        a.astype(np.float32) for a in (-grid * excess[:, -1:], excess / excess[:, -1:])
    )
    terms = slopes[:, :, None] * shares[:, None, :]
    shapes = np.log1p(terms, out=terms) @ np.full(size, 1 / size, np.float32)
    heights = size * (np.log(-grid / shapes) - shapes - 1)
    weights = np.exp(heights - heights.max(axis=1, keepdims=True))
    rate = (grid * weights).sum(axis=1) / weights.sum(axis=1)
    shape = np.log1p(-rate[:, None] * excess).mean(axis=1)
    return (size * shape + 5) / (size + 10), -shape / rate
