"""Tail measures of simulated losses, whose draws run along the last axis."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from credibly.checks import check_share
from credibly.evaluation.arrays import require


def value_at_risk(draws: ArrayLike, level: float) -> Any:
    """The least loss that is not exceeded with probability `level`.

    Args:
        draws: simulated losses, along the last axis.
        level: a probability, such as 0.995.
    """
    return quantile_of_sorted(_sorted(draws), level)


def tail_value_at_risk(draws: ArrayLike, level: float) -> Any:
    """The mean of the worst 1 - level of the outcomes, also where many tie at the boundary.

    Args:
        draws: simulated losses, along the last axis.
        level: a probability, such as 0.995.
    """
    return tail_mean_of_sorted(_sorted(draws), level)


def quantile_of_sorted(ordered: np.ndarray, level: float) -> Any:
    return ordered.take(quantile_place(ordered.shape[-1], level), axis=-1)


def quantile_place(count: int, level: float) -> int:
    """Among so many sorted values, from 0."""
    return max(int(np.ceil(check_share("level", level) * count - 1e-9)), 1) - 1


def tail_mean_of_sorted(ordered: np.ndarray, level: float) -> Any:
    count = ordered.shape[-1]
    first = int(check_share("level", level) * count)
    weights = np.minimum(np.arange(first + 1, count + 1) - level * count, 1)
    return (ordered[..., first:] * weights).sum(axis=-1) / weights.sum()


def _sorted(draws: ArrayLike) -> np.ndarray:
    values = np.asarray(draws, float)
    require(np.isfinite(values), "draws is missing or infinite")
    return np.sort(values)
