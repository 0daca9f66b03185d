"""The chains against importance sampling from the prior, with a density written in SciPy."""

import numpy as np
import pytest
from scipy import special, stats

from credibly.reserving.methods.gp import sampler
from credibly.reserving.methods.gp.likelihood import GpCells, GpObservations
from credibly.reserving.methods.gp.moves import GpPrior
from tests.monte_carlo import mcse_mean

AMOUNTS = np.array([0.09, 0.0, -0.01, 0.05, 0.16])
GROUP, LOG_AGE = np.array([0, 1, 1, 0, 0]), np.array([-1.0, 1.0, 0.5, 0.0, -0.5])
MEAN = np.array([-0.8, 0.1, 0.4, -4.0, 0.3, 0.3, -0.7, -1.0])
COVARIANCE = np.outer(*[[0.5, 0.3, 0.1, 1.0, 0.4, 0.6, 0.5, 0.5]] * 2) * (0.2 + 0.8 * np.eye(8))
UPPER = np.array([np.inf] * 6 + [0.0, np.inf])
SPECTRA = np.array([[0.05, 0.0, 0.0], [1.0, 1.0, 0.0], [0.0, 0.3, 1.0]])


def plain_likelihood(coefficients, hyper):
    noise, by_age, by_size, lone, skew, tail = hyper.T[:6, :, None]
    size, direction = 0.05 * np.exp(coefficients[:, GROUP]), 1 + coefficients[:, 2:]
    paid = np.hypot(size, np.exp(lone))
    scale = np.exp(noise + by_age * LOG_AGE) * (paid / 0.05) ** -by_size
    skew, freedom = 0.9 * np.tanh(skew) * scale / (scale + 0.2), 2.5 + np.exp(tail)
    mean_absolute = 2 * np.sqrt(freedom) / (freedom - 1) / special.beta(freedom / 2, 0.5)
    t = (AMOUNTS / paid - direction) / scale + 2 * skew * mean_absolute
    not_nil = size / paid * stats.t.pdf(t / (1 + np.sign(t) * skew), freedom) / (paid * scale)
    return np.where(AMOUNTS == 0, 1 - size / paid, not_nil).prod(axis=1)


def moments(coefficients, hyper):
    values = np.concatenate([coefficients, hyper - MEAN], axis=-1)
    return np.concatenate([values, values**2], axis=-1)


@pytest.mark.parametrize("many", [500, 0], ids=["as for small triangles", "as for large ones"])
def test_the_chains_reach_the_exact_posterior(many, monkeypatch):
    monkeypatch.setattr(sampler, "MANY_INCREMENTS", many)
    rng = np.random.default_rng(1)
    hyper = rng.multivariate_normal(MEAN, COVARIANCE, 300_000)
    hyper = hyper[(hyper <= UPPER).all(axis=1)]
    coefficients = rng.normal(0, np.sqrt(SPECTRA[0] + np.exp(2 * hyper[:, 6:]) @ SPECTRA[1:]))
    weights = plain_likelihood(coefficients, hyper)
    weights /= weights.sum()
    expected = weights @ moments(coefficients, hyper)
    its_error = np.sqrt(weights**2 @ (moments(coefficients, hyper) - expected) ** 2)

    effect = np.column_stack([GROUP, np.full(5, 2)]).astype(np.uint32)
    cells = GpCells(np.full(5, np.log(0.05)), effect, np.ones((5, 2)), LOG_AGE)
    prior = GpPrior(MEAN, np.linalg.inv(COVARIANCE), UPPER, SPECTRA)
    chains = sampler.GpChains(
        GpObservations(cells, np.arange(6), AMOUNTS, np.eye(3)), prior, 4, rng
    )
    chains.warm_up()
    draws = moments(*chains.draw(4000))

    errors = np.hypot(mcse_mean(draws), its_error)
    assert errors[:11].max() < 0.02
    assert np.abs((draws.mean(axis=(0, 1)) - expected) / errors).max() < 4
