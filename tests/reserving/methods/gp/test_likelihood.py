import numpy as np
import pytest
from scipy import integrate, optimize

from credibly.reserving.methods.gp import likelihood
from credibly.reserving.methods.gp.likelihood import GpCells, GpObservations

HYPER = np.array([-1.0, 0.2, 0.4, -3.5, 0.8, 1.5])
SIZE, DIRECTION, LOG_AGE = 0.04, 0.7, 0.5
EFFECTS = np.array([DIRECTION - 1])


def density(amount):
    noise = likelihood.noise_of(HYPER)
    return np.exp(likelihood.increment_density(amount, SIZE, DIRECTION, LOG_AGE, noise)[0])


def integral(weight, upper=np.inf):
    def integrand(x):
        return weight(x) * density(x)

    return integrate.quad(integrand, -np.inf, 0)[0] + integrate.quad(integrand, 0, upper)[0]


def copies(count):
    effect = np.zeros((count, 1), dtype=np.uint32)
    return GpCells(
        np.full(count, np.log(SIZE)), effect, np.ones((count, 1)), np.full(count, LOG_AGE)
    )


def test_the_chance_of_nil_and_the_density_sum_to_one():
    assert density(0.0) == pytest.approx(1 - SIZE / np.hypot(SIZE, np.exp(HYPER[3])))
    assert density(0.0) + integral(lambda x: 1) == pytest.approx(1, abs=1e-6)


def test_skew_and_nils_leave_the_mean_alone():
    assert integral(lambda x: x) == pytest.approx(SIZE * DIRECTION, rel=1e-5)


@pytest.mark.parametrize("limit", [1e-9, 0.03, 0.08])
def test_simulation_follows_the_density(limit):
    rng = np.random.default_rng(1)
    amounts = likelihood.simulate(copies(100_000), EFFECTS[None], HYPER[None], rng)
    chance = density(0.0) + integral(lambda x: 1, limit)
    error = np.sqrt(chance * (1 - chance) / amounts.size)
    assert np.mean(amounts <= limit) == pytest.approx(chance, abs=4 * error)


def test_residuals_use_the_standard_deviation_found_by_quadrature():
    sd = np.sqrt(integral(lambda x: x * x) - (SIZE * DIRECTION) ** 2)
    data = GpObservations(copies(1), np.arange(2), np.array([SIZE * DIRECTION + 2 * sd]), np.eye(1))
    assert likelihood.standardised(data, EFFECTS, HYPER) == pytest.approx([2], rel=1e-4)


def test_the_gradient_matches_differences_with_nils_falls_and_runs_of_cells():
    rng = np.random.default_rng(2)
    effect = rng.integers(0, 6, (9, 3)).astype(np.uint32)
    cells = GpCells(np.full(9, -3.0), effect, rng.normal(size=(9, 3)), rng.normal(size=9))
    amounts = np.array([0.05, 0.0, -0.02, 0.3, 0.0, 0.01])
    data = GpObservations(cells, np.array([0, 1, 2, 3, 6, 8, 9]), amounts, np.eye(6))
    effects = rng.normal(0, 0.3, 6)
    value, gradient = likelihood.log_likelihood(data, effects, HYPER)

    def alone(at):
        return likelihood.log_likelihood_given(data, *likelihood.expectations(cells, at), HYPER)

    assert value == pytest.approx(alone(effects))
    assert gradient == pytest.approx(optimize.approx_fprime(effects, alone), abs=1e-4)
