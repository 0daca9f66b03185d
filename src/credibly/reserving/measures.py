"""Intervals and tail measures of draws, which run down the first axis."""

import numpy as np

from credibly.errors import InputError


def check_level(level: float) -> float:
    if not 0 < level < 1:
        raise InputError(f"A level is a fraction between 0 and 1, such as 0.95, not {level!r}.")
    return level


def interval(draws: np.ndarray, level: float, kind: str) -> np.ndarray:
    """Lower and upper ends: equal tails, or the shortest interval (highest density)."""
    check_level(level)
    if kind == "central":
        return np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)
    if kind != "hpd":
        raise InputError(f"An interval is 'central' or 'hpd', not {kind!r}.")
    ordered = np.sort(draws, axis=0)
    span = int(level * len(draws))
    first = (ordered[span:] - ordered[: len(draws) - span]).argmin(axis=0)
    return np.take_along_axis(ordered, np.array([first, first + span]), axis=0)


def tail_value_at_risk(draws: np.ndarray, level: float) -> np.ndarray:
    """The mean of the worst 1 - level of the outcomes."""
    weights = np.clip(np.arange(1, len(draws) + 1) - check_level(level) * len(draws), 0, 1)
    return weights @ np.sort(draws, axis=0) / weights.sum()
