"""Intervals of draws, which run down the first axis."""

import numpy as np

from credibly.checks import check_share
from credibly.errors import InputError


def interval(draws: np.ndarray, level: float, kind: str) -> np.ndarray:
    """Lower and upper ends: equal tails, or the shortest interval (highest density)."""
    check_share("level", level)
    if kind == "central":
        return np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)
    if kind != "hpd":
        raise InputError(f"An interval is 'central' or 'hpd', not {kind!r}.")
    ordered = np.sort(draws, axis=0)
    span = int(level * len(draws))
    first = (ordered[span:] - ordered[: len(draws) - span]).argmin(axis=0)
    return np.take_along_axis(ordered, np.array([first, first + span]), axis=0)
