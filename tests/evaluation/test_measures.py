import itertools
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from credibly import InputError
from credibly import evaluation as ev
from credibly.evaluation.splits import latest_holdout, random_folds, random_holdout
from tests.evaluation import peers
from tests.evaluation.peers import CHANCES, COUNTS, LOG_LIKELIHOOD, MEANS, OBSERVED, WEIGHTS

ANSWERS = json.loads(peers.ANSWERS.read_text())


def test_scores_equal_scoringrules():
    ours = {
        "crps": ev.crps(OBSERVED, peers.SAMPLE),
        "interval": ev.interval_score(OBSERVED, peers.LOWER, peers.UPPER, level=0.9),
        "quantile": ev.quantile_score(OBSERVED, peers.UPPER, level=0.95),
        "ranked": ev.ranked_probability_score(COUNTS, CHANCES),
        "log": ev.log_score(stats.poisson.logpmf(COUNTS, MEANS)[:, None]),
    }
    for name, values in ours.items():
        assert_allclose(values, ANSWERS[name], rtol=1e-9, atol=1e-12, err_msg=name)


def test_criteria_equal_arviz():
    loo, waic = ev.psis_loo(LOG_LIKELIHOOD), ev.waic(LOG_LIKELIHOOD)
    assert_allclose(loo.value, ANSWERS["loo"], rtol=1e-6)
    assert_allclose(loo.pareto_k, ANSWERS["pareto_k"], atol=1e-5)
    assert_allclose(waic.value, ANSWERS["waic"], rtol=1e-9)
    totals = loo.parameters.sum(), waic.parameters.sum()
    assert_allclose(totals, [ANSWERS["p_loo"], ANSWERS["p_waic"]], rtol=1e-6)


def test_loo_of_a_constant_likelihood_is_that_likelihood():
    loo = ev.psis_loo(np.full((1, 100), -2.0))
    assert_allclose([loo.value[0], loo.pareto_k[0]], [4, 0])


def test_deviance_equals_scikit_learn():
    for power, expected in zip((1, 1.3, 2), ANSWERS["deviance"], strict=True):
        total = ev.deviance(OBSERVED + (power == 2), MEANS, WEIGHTS, power=power).sum()
        assert total == pytest.approx(expected)


def test_quadratic_and_spherical_scores_by_hand():
    chances = [[0.6, 0.3, 0.1]]
    assert ev.quadratic_score([1], chances) == pytest.approx(0.36 + 0.49 + 0.01)
    assert ev.spherical_score([1], chances) == pytest.approx(-0.3 / np.sqrt(0.46))


def test_dic_of_a_normal_mean_has_one_parameter():
    y = np.array([0.5, -1.0, 2.0, 0.1])
    draws = y.mean() + stats.norm.ppf((np.arange(9999) + 0.5) / 9999) / 2
    at_mean = stats.norm.logpdf(y, y.mean())
    found = ev.dic(stats.norm.logpdf(y[:, None], draws), at_mean)
    assert found.parameters.sum() == pytest.approx(1, abs=1e-3)
    assert found.value.sum() == pytest.approx(2 - 2 * at_mean.sum(), abs=2e-3)


def test_point_measures_by_hand():
    y, mean = [0, 3, 1], [1, 1, 1.5]
    assert_allclose(ev.total_error(y, mean, [1, 2, 2]), [0.1, 0.4, -0.3])
    assert_allclose(ev.total_error(y, np.outer(mean, [1, 2])).under, [2 / 3, 1 / 3])
    assert ev.mean_squared_error(y, mean) == pytest.approx(5.25 / 3)
    assert ev.mean_absolute_error(y, mean) == pytest.approx(3.5 / 3)
    assert_allclose(ev.rebalance(y, mean), np.array(mean) * 8 / 7)
    assert_allclose(np.sum(ev.pmcc(y, mean, 2), axis=1), [11.25, 5.25, 6])
    assert_allclose(ev.standardised_residuals(y, mean, 4), [-0.5, 1, -0.25])
    assert ev.exceedance_rate(y, 1) == pytest.approx(1 / 3)
    assert ev.log_partial_bayes_factor([1, 2], [2, 2.5]) == 1.5


def test_standard_error_is_not_shrunk_by_repeating_rows():
    x = np.array([1.0, 4, 2, 8])
    assert ev.standard_error(x) == pytest.approx(stats.sem(x))
    assert ev.standard_error(np.tile(x, 3), clusters=list("abcd") * 3) == pytest.approx(
        stats.sem(x)
    )


def test_gini_is_the_mean_over_all_pairs():
    rng = np.random.default_rng(1)
    y, base, ratio = rng.poisson(1, 40), rng.random(40) + 0.1, rng.integers(1, 5, 40)
    pairs = base[:, None] * y * np.sign(ratio - ratio[:, None])
    assert ev.gini(y, ratio * base, base).value == pytest.approx(pairs.sum() / y.sum() / base.sum())
    assert ev.gini(y, 0.1 * base, base).value == 0


def test_lorenz_curves_by_hand():
    y, premium = [1, 0, 3], [2, 1, 7]
    assert_allclose(ev.lorenz_curve(y, premium), [[0, 1 / 3, 2 / 3, 1], [0, 0, 0.25, 1]])
    assert_allclose(ev.lorenz_curve(y, premium, premium, order=premium)[0], [0, 0.1, 0.3, 1])


@given(st.permutations(range(12)))
def test_ties_make_no_result_depend_on_the_order_of_rows(order):
    y, exposure = np.arange(12) % 5, np.arange(1, 13) / 7
    arrays = np.array([y, exposure * (0.1 + np.arange(12) % 3), exposure])
    shuffled = arrays[:, order]
    assert len(ev.lorenz_curve(*shuffled)[0]) == 4
    assert ev.gini(*shuffled).value == pytest.approx(ev.gini(*arrays).value)
    assert_allclose(ev.double_lift(*shuffled, bins=5), ev.double_lift(*arrays, bins=5))


def test_standard_error_of_a_gini_matches_its_spread_over_samples():
    rng, values, errors = np.random.default_rng(2), [], []
    for _ in range(400):
        rate, exposure = rng.integers(1, 6, 1000) / 10, rng.random(1000) + 0.1
        found = ev.gini(rng.poisson(rate * exposure), rate * exposure, exposure)
        values.append(found.value)
        errors.append(ev.standard_error(found.influence))
    assert np.mean(errors) == pytest.approx(np.std(values), rel=4 / np.sqrt(800))


def test_lift_and_risk_ratios_by_hand():
    y, new, old = [0, 1, 2, 5], [1, 1, 3, 4], [2, 1, 2, 2]
    assert_allclose(ev.quotient_test(y, new, old), [[2, 2], [1, 7], [2, 7], [3, 4]])
    assert_allclose(ev.double_lift(y, new, old, bins=4).observed, y)
    found = ev.actual_against_expected(y, new, ["b", "b", "a", "a"])
    assert found.levels.tolist() == ["a", "b"]
    assert_allclose([found.ratio, found.normalised], [[1, 0.5], [9 / 8, 9 / 16]])
    assert_allclose(ev.risk_ratio_errors([1.1, 0.7]), [0.2, 0.05])


def test_morans_i_has_the_moments_of_all_permutations():
    x, pairs = np.array([1.0, 2, 4, 9, 3, 0]), [[0, 1], [1, 2], [2, 3], [1, 3], [4, 5]]
    weights, z = np.zeros((6, 6)), x - x.mean()
    weights[tuple(np.transpose(pairs))] = 1
    shuffles = np.array(list(itertools.permutations(z)))
    every = 6 / 5 * ((shuffles @ weights) * shuffles).sum(axis=1) / (z @ z)
    assert_allclose(ev.morans_i(x, pairs)[:3], [every[0], every.mean(), every.std()])
    assert ev.morans_i(x, pairs + [pair[::-1] for pair in pairs]) == ev.morans_i(x, pairs)


def test_a_missing_draw_is_not_counted_as_a_large_or_a_small_one():
    with pytest.raises(InputError, match="sample is missing at position 1"):
        ev.sample_pit([5, 5], [[1, 2], [1, np.nan]])
    with pytest.raises(InputError, match="missing value"):
        ev.bayesian_p_value([1, 2], [[5, 6], [5, 6]], [1, np.nan], [1, 1])


def test_pit_is_uniform_only_for_the_right_model():
    rng = np.random.default_rng(3)
    y, sample = rng.poisson(0.7, 4000), rng.poisson(0.7, (4000, 30))
    right, wrong = (np.tile(stats.poisson.pmf(range(15), m), (4000, 1)) for m in (0.7, 0.9))
    for pit in (ev.randomised_pit(y, right, seed=1), ev.sample_pit(y, sample, seed=1)):
        test = stats.kstest(pit, "uniform")
        assert test.pvalue > 1e-3
        assert ev.uniform_distance(pit) == pytest.approx(test.statistic)
    assert stats.kstest(ev.randomised_pit(y, wrong, seed=1), "uniform").pvalue < 1e-6


def test_bayesian_p_value_of_normal_outcomes_is_a_chi_squared_tail():
    y, replicates = np.array([1.0, -3, 2]), np.random.default_rng(4).normal(0, 2, (3, 40_000))
    found = ev.bayesian_p_value(y, replicates, np.zeros(3), np.full(3, 4))
    assert found == pytest.approx(stats.chi2.sf(3.5, 3), abs=0.01)


def test_tail_measures_with_an_atom_at_zero():
    draws = [0] * 8 + [10, 30]
    assert [ev.value_at_risk(draws, level) for level in (0.5, 0.8, 0.85, 0.95)] == [0, 0, 10, 30]
    assert_allclose([ev.tail_value_at_risk(draws, p) for p in (0.5, 0.85)], [8, 3.5 / 0.15])


def test_splits_keep_groups_whole():
    groups, rng = np.arange(1000) // 4, np.random.default_rng(5)
    held, folds = random_holdout(groups, 0.2, rng), random_folds(groups, 5, rng)
    assert held.sum() == 200
    assert not set(groups[held]) & set(groups[~held])
    assert np.bincount(folds).tolist() == [200] * 5
    assert not np.ptp(folds.reshape(-1, 4), axis=1).any()
    latest = latest_holdout(np.array([0, 0, 0, 0, 1, 1, 2]), np.array([3, 1, 2, 3, 8, 9, 5]), 2)
    assert latest.tolist() == [True, False, True, True, False, True, False]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ev.gini([1, 2], [1, 2, 3]), "one value for each row"),
        (lambda: ev.gini([0, 0], [1, 2]), "positive observed total"),
        (lambda: ev.deviance([1, np.nan], [1, 1]), "observed is missing or infinite at position 1"),
        (lambda: ev.deviance([1, 1], [1, 0]), "predicted is not positive"),
        (lambda: ev.crps([1, 2], np.ones((5, 2))), r"shaped \(2, draws"),
        (lambda: ev.quadratic_score([2], [[0.5, 0.5]]), "not a count from 0 to 1"),
        (lambda: ev.spherical_score([0], [[0.5, 0.2]]), "add up to 1"),
        (lambda: ev.value_at_risk([1, 2], 99), "between 0 and 1"),
        (lambda: ev.value_at_risk([1, np.nan], 0.5), "draws is missing"),
        (lambda: ev.actual_against_expected([1, 1], [1, 1], ["a", None]), "levels is missing"),
    ],
)
def test_bad_arrays_are_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
