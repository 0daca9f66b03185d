"""Intervals of draws, which run down the first axis; and risk measures' Monte Carlo errors."""

import numpy as np

from credibly.checks import check_share
from credibly.errors import InputError

# Runs of consecutive draws, each long enough to be nearly independent of the next.
_BATCHES = 40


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


def percentiles(draws: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The share of each column's draws below its value; NaN where the draws do not vary."""
    varies = np.ptp(draws, axis=0) > 1e-9 * np.abs(draws).max()
    return np.where(
        varies, ((draws < values).mean(axis=0) + (draws <= values).mean(axis=0)) / 2, np.nan
    )


def quantile_error(
    draws: np.ndarray, level: float, order: np.ndarray | None = None, *, less_mean: bool = False
) -> float:
    """The standard error of a quantile, or of its distance from the mean."""
    reach = 2 * np.sqrt(level * (1 - level) / len(draws))
    levels = np.clip([level - reach, level, level + reach], 0, 1)
    low, quantile, high = np.quantile(draws, levels)
    slope = (high - low) / np.ptp(levels)
    return _error_of_mean(slope * (draws > quantile) - less_mean * draws, order)


def tvar_error(draws: np.ndarray, level: float, order: np.ndarray | None = None) -> float:
    return _error_of_mean((draws - np.quantile(draws, level)).clip(0) / (1 - level), order)


def _error_of_mean(influences: np.ndarray, order: np.ndarray | None) -> float:
    """By batch means, since a chain's draws are not independent.

    Draws that are evenly spread along some `order` err only as far as neighbours in it differ.
    """
    if order is not None:
        return float(np.sqrt((np.diff(influences[order]) ** 2).sum() / 2) / len(order))
    batches = np.array_split(influences - influences[0], min(_BATCHES, len(influences)))
    return float(np.std([batch.mean() for batch in batches], ddof=1) / np.sqrt(len(batches)))
