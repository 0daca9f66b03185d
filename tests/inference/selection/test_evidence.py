"""The twin is the normal density of the data, with the coefficients integrated out by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from credibly.inference.selection.additive import AdditiveFit, AdditiveTerm, Responses
from credibly.inference.selection.evidence import Marginal, best_scales

RNG = np.random.default_rng(3)
X = RNG.normal(size=(60, 9))
Y = X @ RNG.normal(0, 0.4, 9) + RNG.normal(size=60)
WALK = np.minimum.outer(*[np.arange(4.0)] * 2)  # singular, as a curve's is
FIRST, SECOND = slice(0, 4), slice(4, 9)


def log_density(first, second):
    covariance = X[:, FIRST] @ first @ X[:, FIRST].T + X[:, SECOND] @ second @ X[:, SECOND].T
    return stats.multivariate_normal(cov=np.eye(60) + covariance).logpdf(Y)


def seen_by_first(second):
    marginal = Marginal(X.T @ X, X.T @ Y)
    marginal.add_prior(FIRST, 0.7 * WALK)
    marginal.add_prior(SECOND, second)
    return marginal.without(FIRST, 0.7 * WALK)


def test_a_gain_is_the_log_ratio_of_marginal_likelihoods_beside_the_other_terms():
    second = 0.2 * np.eye(5)
    gain = best_scales(*seen_by_first(second), [WALK, np.eye(4)], np.array([0.3, 0.1]))[1]
    expected = log_density(0.09 * WALK + 0.01 * np.eye(4), second) - log_density(0 * WALK, second)
    assert gain == pytest.approx(expected)


def test_the_scale_is_the_mode_under_a_prior_that_keeps_it_from_zero():
    second = 0.2 * np.eye(5)
    expected = optimize.minimize_scalar(
        lambda s: -log_density(s**2 * np.eye(4), second) - 0.5 * np.log(s), bounds=(0.01, 3)
    )
    assert_allclose(best_scales(*seen_by_first(second), [np.eye(4)])[0], expected.x, rtol=0.01)


def test_a_term_that_repeats_the_intercept_gains_nothing_short_of_the_mode():
    """The climb stops near the mode. The slope that it leaves is no evidence for a new term."""
    rows, one = 100_000, np.ones((1, 1))
    fit = AdditiveFit(Responses(np.ones(rows), np.ones(rows), power=1))
    fit.refresh(Responses(np.full(rows, 1.0005), np.ones(rows), power=1))
    assert fit.scores.sum() > 10
    constant = AdditiveTerm("constant", np.zeros(rows, np.uint16), one, [one], np.zeros(1))
    assert fit.trial(constant).block.gain < 0.01
