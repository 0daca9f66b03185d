"""Groups areas, or any levels, into rating zones of like premium."""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from credibly.errors import InputError
from credibly.formula.axes import Axis, Levels

_MOST_STEPS = 1_500


def zoned(axis: Axis, logs: np.ndarray, count: Any) -> Levels:
    """`axis` in `count` zones, the cheapest first, given the log relativity of each level."""
    if not isinstance(axis, Levels):
        raise InputError(f"{axis.column} is a number in this model: group it by bands, not zones.")
    steps = steps_of(logs)
    if (most := min(steps.max() + 1, 200)) < 2:
        raise InputError(f"Every level of {axis.column} has the same relativity: it has no zones.")
    if not isinstance(count, Integral) or not 2 <= int(count) <= most:
        raise InputError(
            f"The number of zones of {axis.column} must be a whole number from 2 to {most}, "
            f"not {count!r}."
        )
    weights = np.bincount(steps, axis.weights)
    means = np.bincount(steps, axis.weights * logs) / weights
    zones = partitions(means, weights, int(count))[-1][steps]
    return replace(
        axis,
        zones=int(count),
        row_of_point=zones,
        row_of_class=zones[axis.row_of_class],
        inexact=f"the zones of {axis.column}",
    )


def steps_of(logs: np.ndarray) -> np.ndarray:
    """Each level's rank, equal where levels are, and among few enough for `partitions`."""
    distinct, steps = np.unique(logs.round(10), return_inverse=True)
    return steps * min(len(distinct), _MOST_STEPS) // len(distinct)


def partitions(values: np.ndarray, weights: np.ndarray, most: int) -> list[np.ndarray]:
    """For 1 to `most` runs of neighbouring values, the run of each value, for the least weighted
    variance within runs. A value may be a row of several. Exact, by dynamic programming."""
    from scipy.spatial.distance import cdist  # slow to import

    values = values.reshape(len(values), -1)
    values = values - np.average(values, axis=0, weights=weights)
    mass = np.append(0, np.cumsum(weights))
    moments = np.cumsum(np.pad(weights[:, None] * values, ((1, 0), (0, 0))), axis=0)
    # gain[i, j] is what a run of the values from i to before j adds to the variance between.
    spans = mass - mass[:, None]
    gain = np.full(spans.shape, -np.inf)
    np.divide(cdist(moments, moments, "sqeuclidean"), spans, out=gain, where=spans > 0)
    best, starts, found = gain[0], list[np.ndarray](), []
    for _ in range(min(most, len(values))):
        groups, end = np.zeros(len(values), int), len(values)
        for start in reversed(starts):
            end = start[end]
            groups[end:] += 1
        found.append(groups)
        totals = best[:, None] + gain
        starts.append(totals.argmax(axis=0))
        best = totals.max(axis=0)
    return found
