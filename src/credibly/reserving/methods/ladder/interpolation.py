"""How far development has come at the ages of a close that falls within the year."""

from collections.abc import Callable
from typing import Any

import numpy as np

from credibly.reserving.data.losses import Losses

NOTE = (
    "The latest valuation falls within a period. The pattern is interpolated, and the latest link "
    "ratios are grossed up by it. The error of that interpolation is not in the interval."
)


def monotone_curve(x: Any, y: Any) -> Callable[[Any], Any]:
    """A smooth curve through the points that never overshoots them."""
    from scipy.interpolate import PchipInterpolator  # slow to import, and seldom needed

    return PchipInterpolator(x, y)


def spreading(losses: Losses, growth: np.ndarray) -> np.ndarray:
    """The matrix that takes amounts at the regular ages to amounts at all ages.

    `growth` is the volume-weighted pattern at the regular ages. It alone shapes the curve between
    them, so that a selected factor changes no step but its own.
    """
    ends = np.flatnonzero(~losses.interim)
    matrix = np.eye(len(losses.ages))[ends]
    if not losses.interim.any():
        return matrix
    # While an origin is being earned, its claims are on average half as old as it is.
    earned = np.minimum(losses.ages / losses.origin_length, 1)
    mean_age = losses.ages - earned * losses.origin_length / 2
    curve = monotone_curve(np.r_[0, mean_age[ends]], np.r_[0, growth / earned[ends]])
    amounts = earned * curve(mean_age)
    if len(ends) > 2 and 1 < growth[1] < growth[-1]:
        early = losses.ages[: ends[1] + 1] / losses.origin_length
        amounts[: ends[1] + 1] = growth[-1] * _weibull(early, ends[:2], growth[:2] / growth[-1])
    for column in np.flatnonzero(losses.interim):
        amount, later = amounts[column], np.searchsorted(ends, column)
        start = growth[later - 1] if later else 0.0
        if abs(growth[later] - start) > 1e-12 * growth[later]:
            share = np.clip((amount - start) / (growth[later] - start), 0, 1)
        else:
            ages = losses.ages[[ends[later - 1], column, ends[later]]]
            share = (ages[1] - ages[0]) / (ages[2] - ages[0])
        matrix[later, column] = share
        if later:
            matrix[later - 1, column] = 1 - share
    return matrix


def _weibull(ages: np.ndarray, known: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The shares developed, if accidents come evenly and each is paid after a Weibull delay.

    It passes through the `shares` at the `known` ages. Early on, a pattern bends too fast for a
    curve that knows nothing of accidents.
    """
    from scipy.optimize import least_squares

    delays = np.maximum(ages[:, None] - (np.arange(240) + 0.5) / 240, 0)

    def developed(logs: np.ndarray) -> np.ndarray:
        return -np.expm1(-((delays / np.exp(logs[0])) ** np.exp(logs[1]))).mean(axis=1)

    bounds = [-6, -2], [6, 2]
    return developed(
        least_squares(lambda x: developed(x)[known] / shares - 1, [0, 0], bounds=bounds).x
    )
