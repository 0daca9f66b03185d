"""The fast conditioning, against the textbook formulas on the whole covariance."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

from credibly.facade import record_of
from credibly.reserving.methods.gp import amplitudes, runs
from credibly.reserving.methods.gp.model import GpModel
from credibly.reserving.methods.gp.runs import PAID, Runs
from tests.triangles import with_case


@pytest.fixture(scope="module")
def fit():
    losses = record_of(with_case()).losses()
    holed = losses.cumulative.copy()
    holed[2, 3] = np.nan
    return GpModel.of(replace(losses, cumulative=holed)).fit(amplitudes.learnt("both"))


def test_means_and_draws_are_those_of_the_conditional_normal(fit):
    model = fit.model
    rows, columns = np.nonzero(model.losses.future)
    cells, count = Runs.of(rows, PAID, columns - 1, columns), len(model.observed)
    whole = sum(
        fit.amplitudes[term.name] ** 2 * term.covariance(model.observed + cells)
        for term in model.terms
    )
    gains = np.linalg.solve(whole[:count, :count], whole[:count, count:]).T
    mean = model.expected(cells) + gains @ model.departures
    covariance = whole[count:, count:] - gains @ whole[:count, count:]

    means, errors = fit.future_increments(20_000, np.random.default_rng(1))
    sds = np.sqrt(covariance.diagonal())
    assert (means - mean) / sds == pytest.approx(0, abs=1e-3)
    assert fit.moments(cells)[1] / np.outer(sds, sds) == pytest.approx(
        covariance / np.outer(sds, sds), abs=1e-3
    )
    # A sample correlation's standard error is at most root(2 / 20,000) = 0.01.
    assert (np.cov(errors) - covariance) / np.outer(sds, sds) == pytest.approx(0, abs=0.045)


def test_the_amplitudes_are_the_mode_that_a_general_optimiser_finds():
    rng = np.random.default_rng(1)
    roots = rng.standard_normal((3, 20, 20))
    kernels, data = roots @ roots.transpose(0, 2, 1), 3 * roots[0] @ rng.standard_normal(20)
    prior = multivariate_normal(np.zeros(3), np.linalg.inv(amplitudes.prior_precision(3)))

    def cost(logs):
        covariance = np.eye(20) + np.tensordot(np.exp(2 * logs), kernels, 1)
        return -multivariate_normal(cov=covariance).logpdf(data) - prior.logpdf(logs)

    found = amplitudes.most_probable(np.eye(20), kernels, data, [1, 1, 1])
    assert found.logs == pytest.approx(minimize(cost, np.zeros(3)).x, abs=0.02)


def test_ages_taken_together_lose_no_amount(fit, monkeypatch):
    monkeypatch.setattr(runs, "MOST_OBSERVED", 70)
    model = fit.model
    fewer, amounts = runs.observed(model.losses, model.steps)
    paid = fewer.series == PAID
    assert len(fewer) <= 70 < len(model.observed)
    assert np.bincount(fewer.origins[paid], amounts[paid]) == pytest.approx(model.losses.latest)
