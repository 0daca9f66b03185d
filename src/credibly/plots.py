"""Plots of results. Each returns a Matplotlib figure, to show or to save with `savefig`."""

from credibly.reporting.pricing.comparison_plots import (
    double_lift,
    lorenz,
    pit_histogram,
    risk_ratios,
)
from credibly.reporting.pricing.fit_plots import claim_sizes, premium_density, traces
from credibly.reporting.pricing.impact_report import premium_changes
from credibly.reporting.pricing.map_plots import rating_zones, regional_effect
from credibly.reporting.pricing.observed_plots import importance, observed_and_fitted
from credibly.reporting.pricing.simulation_report import loss_distribution
from credibly.reporting.pricing.stability_plots import stability
from credibly.reporting.pricing.tariff_plots import relativities
from credibly.reporting.reserving.reserve_plots import (
    backtest_percentiles,
    development,
    loss_surface,
    reserve_distribution,
    reserve_movement,
    reserve_residuals,
    semivariogram,
    warping,
)

__all__ = [
    "backtest_percentiles",
    "claim_sizes",
    "development",
    "double_lift",
    "importance",
    "lorenz",
    "loss_distribution",
    "loss_surface",
    "observed_and_fitted",
    "pit_histogram",
    "premium_changes",
    "premium_density",
    "rating_zones",
    "regional_effect",
    "relativities",
    "reserve_distribution",
    "reserve_movement",
    "reserve_residuals",
    "risk_ratios",
    "semivariogram",
    "stability",
    "traces",
    "warping",
]
