"""Names that users' scripts depend on. Add to them; never take one away."""

import inspect

import pytest

import credibly as cr

SCORING = (
    "seed draws level quantiles power estimate rebalance annual policy unseen claims id options"
)


@pytest.mark.parametrize(
    ("function", "names"),
    [
        (cr.compare, f"models data {SCORING} in_sample history observed exposure"),
        (cr.cross_validate, f"models data {SCORING} folds by period latest chains client"),
        (cr.split, "data share by period latest seed options"),
        (cr.kappa_sweep, "model kappas"),
        (
            cr.PricingFit.simulate,
            "self policies by per_row draws seed level quantiles unseen history options client",
        ),
    ],
)
def test_arguments(function, names):
    assert set(inspect.signature(function).parameters) == set(names.split())


def test_methods_and_measures():
    def public(kind):
        return {name for name in [*vars(kind), *kind.__annotations__] if name[0] != "_"}

    comparison = """seed notes warnings models targets verdict summary rows lorenz double_lift
        quotient_test actual_against_expected risk_ratios morans_i to_dict"""
    simulation = """total_draws group_draws groups unit rows exposure seed level quantiles notes
        warnings total summary risk_measures to_dict"""
    measures = """actual_against_expected bayesian_p_value crps deviance dic discrepancy double_lift
        exceedance_rate gini interval_score log_partial_bayes_factor log_score lorenz_curve
        mean_absolute_error mean_squared_error morans_i pmcc psis_loo quadratic_score quantile_score
        quotient_test randomised_pit ranked_probability_score rebalance risk_ratio_errors sample_pit
        spherical_score standard_error standardised_residuals tail_value_at_risk total_error
        uniform_distance value_at_risk waic"""
    assert public(cr.Comparison) == set(comparison.split())
    assert public(cr.Simulation) == set(simulation.split())
    assert cr.evaluation.__all__ == measures.split()
