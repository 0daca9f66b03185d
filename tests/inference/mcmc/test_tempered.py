import numpy as np
import pytest
from scipy import special

from credibly.inference.mcmc.tempered import sample
from tests.monte_carlo import mcse_mean


def assert_means(draws, expected):
    assert (np.abs(draws.mean(axis=(0, 1)) - expected) < 4 * mcse_mean(draws)).all()


def test_a_skewed_and_curved_density_far_from_the_start():
    """exp(x) ~ Gamma(1.5), and y ~ N(10 + x^2 / 4, 0.5^2): the moments are closed forms."""

    def log_density(points):
        x, y = points.T
        return 1.5 * x - np.exp(x) - 2 * (y - 10 - x**2 / 4) ** 2

    rng = np.random.default_rng(1)
    chains = sample(log_density, 3 * rng.standard_normal((200, 2)), draws=8000, rng=rng)
    x, y = np.moveaxis(chains.draws, 2, 0)
    mean = special.digamma(1.5)
    square = special.polygamma(1, 1.5) + mean**2
    found = np.stack([x, x**2, y, (y - 10 - x**2 / 4) ** 2], axis=2)
    assert_means(found, [mean, square, 10 + square / 4, 0.25])
    assert chains.problems == ()


def test_two_modes_get_their_weights():
    def log_density(points):
        return np.logaddexp(-2 * (points[:, 0] + 3) ** 2, np.log(3) - 2 * (points[:, 0] - 3) ** 2)

    rng = np.random.default_rng(2)
    chains = sample(log_density, 4 * rng.standard_normal((200, 1)), draws=4000, rng=rng)
    assert_means((chains.draws > 0).astype(float), 0.75)


def test_numerical_failures_are_counted_and_reported():
    def log_density(points):
        return np.where(points[:, 0] > 0, np.nan, -(points[:, 0] ** 2))

    rng = np.random.default_rng(3)
    chains = sample(log_density, rng.standard_normal((200, 1)), draws=400, rng=rng)
    assert chains.draws.max() <= 0
    assert "could not be computed" in chains.problems[0]
    with pytest.raises(FloatingPointError):
        sample(lambda points: points[:, 0] * np.nan, rng.random((50, 1)), draws=100, rng=rng)
