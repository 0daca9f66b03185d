"""Measures of predictions, as plain functions on arrays.

Rows run down the first axis, and draws or classes along the last. Every score is a loss: lower is
better. `observed` and `predicted` are a row's totals, not rates, and `weights` its exposure or,
for claim sizes, its number of claims.
"""

from credibly.evaluation.calibration import (
    bayesian_p_value,
    discrepancy,
    exceedance_rate,
    morans_i,
    randomised_pit,
    sample_pit,
    standardised_residuals,
    uniform_distance,
)
from credibly.evaluation.criteria import dic, log_partial_bayes_factor, pmcc, psis_loo, waic
from credibly.evaluation.lift import (
    actual_against_expected,
    double_lift,
    gini,
    lorenz_curve,
    quotient_test,
    risk_ratio_errors,
)
from credibly.evaluation.point import (
    deviance,
    mean_absolute_error,
    mean_squared_error,
    rebalance,
    standard_error,
    total_error,
)
from credibly.evaluation.risk import tail_value_at_risk, value_at_risk
from credibly.evaluation.scores import (
    crps,
    interval_score,
    log_score,
    quadratic_score,
    quantile_score,
    ranked_probability_score,
    spherical_score,
)

__all__ = [
    "actual_against_expected",
    "bayesian_p_value",
    "crps",
    "deviance",
    "dic",
    "discrepancy",
    "double_lift",
    "exceedance_rate",
    "gini",
    "interval_score",
    "log_partial_bayes_factor",
    "log_score",
    "lorenz_curve",
    "mean_absolute_error",
    "mean_squared_error",
    "morans_i",
    "pmcc",
    "psis_loo",
    "quadratic_score",
    "quantile_score",
    "quotient_test",
    "randomised_pit",
    "ranked_probability_score",
    "rebalance",
    "risk_ratio_errors",
    "sample_pit",
    "spherical_score",
    "standard_error",
    "standardised_residuals",
    "tail_value_at_risk",
    "total_error",
    "uniform_distance",
    "value_at_risk",
    "waic",
]
