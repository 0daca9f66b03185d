"""Groups areas, or any levels, into rating zones of like premium."""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from credibly.errors import InputError
from credibly.pricing.tariff.axes import Axis, Levels

_MOST_STEPS = 1_500


def zoned(axis: Axis, logs: np.ndarray, count: Any) -> Levels:
    """`axis` in `count` zones, the cheapest first, given the log relativity of each level."""
    if not isinstance(axis, Levels):
        raise InputError(f"{axis.column} is a number in this model: group it by bands, not zones.")
    distinct, steps = np.unique(logs.round(10), return_inverse=True)
    if (most := min(len(distinct), 200)) < 2:
        raise InputError(f"Every level of {axis.column} has the same relativity: it has no zones.")
    if not isinstance(count, Integral) or not 2 <= int(count) <= most:
        raise InputError(
            f"The number of zones of {axis.column} must be a whole number from 2 to {most}, "
            f"not {count!r}."
        )
    steps = steps * min(len(distinct), _MOST_STEPS) // len(distinct)
    weights = np.bincount(steps, axis.weights)
    zones = partition(np.bincount(steps, axis.weights * logs) / weights, weights, int(count))[steps]
    return replace(
        axis,
        zones=int(count),
        row_of_point=zones,
        row_of_class=zones[axis.row_of_class],
        inexact=f"the zones of {axis.column}",
    )


def partition(values: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """The group of each of some rising values, for the least weighted variance within groups.

    The exact optimum, by dynamic programming.
    """
    values = values - np.average(values, weights=weights)
    mass, moment = (np.append(0, np.cumsum(terms)) for terms in (weights, weights * values))
    # gain[i, j] is what a group of the values from i to before j adds to the variance between.
    spans = mass - mass[:, None]
    gain = np.full(spans.shape, -np.inf)
    np.divide((moment - moment[:, None]) ** 2, spans, out=gain, where=spans > 0)
    best, starts = gain[0], []
    for _ in range(count - 1):
        totals = best[:, None] + gain
        starts.append(totals.argmax(axis=0))
        best = totals.max(axis=0)
    groups, end = np.zeros(len(values), int), len(values)
    for start in reversed(starts):
        end = start[end]
        groups[end:] += 1
    return groups
