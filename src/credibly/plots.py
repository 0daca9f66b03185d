"""Plots of results. Each returns a Matplotlib figure, to show or to save with `savefig`."""

from credibly.reporting.reserve_plots import (
    backtest_percentiles,
    development,
    loss_surface,
    reserve_distribution,
    reserve_residuals,
    semivariogram,
    warping,
)

__all__ = [
    "backtest_percentiles",
    "development",
    "loss_surface",
    "reserve_distribution",
    "reserve_residuals",
    "semivariogram",
    "warping",
]
