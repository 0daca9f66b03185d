"""Plots of results. Each returns a Matplotlib figure, to show or to save with `savefig`."""

from credibly.reporting.comparison_plots import double_lift, lorenz, pit_histogram, risk_ratios
from credibly.reporting.fit_plots import claim_sizes, premium_density, traces
from credibly.reporting.impact_report import premium_changes
from credibly.reporting.map_plots import rating_zones, regional_effect
from credibly.reporting.reserve_plots import (
    backtest_percentiles,
    development,
    loss_surface,
    reserve_distribution,
    reserve_residuals,
    semivariogram,
    warping,
)
from credibly.reporting.simulation_report import loss_distribution
from credibly.reporting.tariff_plots import relativities

__all__ = [
    "backtest_percentiles",
    "claim_sizes",
    "development",
    "double_lift",
    "lorenz",
    "loss_distribution",
    "loss_surface",
    "pit_histogram",
    "premium_changes",
    "premium_density",
    "rating_zones",
    "regional_effect",
    "relativities",
    "reserve_distribution",
    "reserve_residuals",
    "risk_ratios",
    "semivariogram",
    "traces",
    "warping",
]
