"""The yardstick by which samplers are judged."""

from arviz_stats.base import array_stats


def mcse_mean(draws):
    """Monte Carlo standard error of each mean, for draws shaped (chains, draws, quantities)."""
    return array_stats.mcse(draws, chain_axis=0, draw_axis=1)
