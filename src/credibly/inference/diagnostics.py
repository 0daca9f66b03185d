"""Convergence measures of draws shaped (chains, draws, quantities)."""

import numpy as np
from arviz_stats.base import array_stats


def ess_bulk(draws: np.ndarray) -> np.ndarray:
    """Rank-normalised effective sample size of each quantity."""
    return np.asarray(array_stats.ess(draws, chain_axis=0, draw_axis=1, method="bulk"))


def r_hat(draws: np.ndarray) -> np.ndarray:
    """Rank-normalised split R-hat of each quantity."""
    return np.asarray(array_stats.rhat(draws, chain_axis=0, draw_axis=1))


def mcse_mean(draws: np.ndarray) -> np.ndarray:
    """Monte Carlo standard error of each quantity's mean."""
    return np.asarray(array_stats.mcse(draws, chain_axis=0, draw_axis=1))
