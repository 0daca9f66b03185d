"""Uncertainty for the chain ladder and Bornhuetter-Ferguson: the over-dispersed Poisson model.

Increments have variance proportional to their mean. The model's estimates of the factors and of
each origin's level are asymptotically independent, so they are drawn directly, with no refitting
of resampled triangles, which breaks down where amounts are small.
"""

import numpy as np

from credibly.errors import InputError
from credibly.reserving.data.losses import Losses
from credibly.reserving.methods.ladder.development import Development, signed_gamma

ASSUMPTION = (
    "Over-dispersed Poisson: increments are Gamma with variance proportional to their mean, and "
    "the estimation error of the factors and levels is included."
)


def dispersion(
    losses: Losses, plain: Development, fitted: np.ndarray, parameters: int
) -> tuple[float, np.ndarray]:
    """Pearson's estimate of the variance-to-mean ratio, and the standardised residuals.

    It is taken about the plain chain ladder: a selection does not make the past more erratic.
    """
    expected = np.diff(fitted[:, plain.ends], axis=1, prepend=0.0)
    increments, residuals = plain.increments(losses), np.full(losses.known.shape, np.nan)
    usable = ~np.isnan(increments)
    if usable.sum() <= parameters:
        raise InputError(
            f"The triangle is too small for this method: {usable.sum()} usable increments cannot "
            f"fix {parameters} parameters and a variance. Supply more history."
        )
    usable &= np.abs(expected) > 1e-12 * np.abs(expected).max()
    pearson = (increments - expected) / np.sqrt(np.where(usable, np.abs(expected), np.nan))
    ratio = float(np.nansum(pearson**2) / ((~np.isnan(increments)).sum() - parameters))
    residuals[:, plain.ends] = pearson / np.sqrt(ratio or 1.0)
    return ratio, residuals


def draw_growth(
    development: Development, ratio: float, draws: int, rng: np.random.Generator
) -> np.ndarray:
    """Draws of each column's amount relative to the first regular column's."""
    factors = development.factors
    volume = np.abs(development.weights.sum(axis=0))
    if not development.power:  # an even average is as precise as its harmonic mean amount allows
        inverse = np.nansum(development.portions / np.abs(development.before), axis=0)
        volume = development.weights.sum(axis=0) ** 2 / np.where(inverse > 0, inverse, 1)
    volume = np.where(development.estimated, volume, np.inf)
    variance = ratio * np.abs(factors - 1) * factors / volume
    # A factor stays on its side of 1, and above 0.
    centre = np.tile(np.where(factors > 1, factors - 1, factors), (draws, 1))
    drawn = np.maximum(signed_gamma(centre, variance, rng) + (factors > 1), 0.01 * factors)
    return development.growth_by(drawn)


def draw_cells(
    losses: Losses, levels: np.ndarray, growth: np.ndarray, ratio: float, rng: np.random.Generator
) -> np.ndarray:
    """Future cumulative amounts, where origin i expects levels[:, i] * growth."""
    steps = np.diff(growth, axis=1)
    paths = []
    for row, column in enumerate(losses.latest_column):
        expected = levels[:, row, None] * steps[:, column:]
        increments = signed_gamma(expected, ratio * np.abs(expected), rng)
        paths.append(losses.latest[row] + increments.cumsum(axis=1))
    return np.hstack(paths)
