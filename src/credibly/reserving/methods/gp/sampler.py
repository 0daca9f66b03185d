"""Start the chains, fit their guide during warm-up, and run them."""

import math

import numpy as np

from credibly.inference.mcmc.diagnostics import ess_bulk
from credibly.reserving.methods.gp.likelihood import (
    N_NOISE,
    Observations,
    information,
    log_likelihood,
)
from credibly.reserving.methods.gp.moves import Guide, Prior, advance, log_prior, variances

WARM_UP = (15, 25, 40, 80, 120)  # sweeps per chain between refits of the guide
CURVATURE_DRAWS = 8
# More increments than this pin the noise parameters down, and joint moves go further without them.
MANY_INCREMENTS = 500
LEAST_ESS = 400  # of the slowest hyperparameter; below it the result carries a warning
# Limits on longer runs. Work is counted, not timed, so that a seed always gives the same draws.
MOST_EXTRA_RUNS, EXTRA_WORK = 20, 2.5e7


class Chains:
    """Markov chains that start apart and share one guide."""

    def __init__(
        self, data: Observations, prior: Prior, count: int, rng: np.random.Generator
    ) -> None:
        self._data, self._prior, self._rng = data, prior, rng
        typical = np.minimum(prior.mean, prior.upper - 0.1)
        mode = _mode(data, prior, typical)
        covariance = np.linalg.inv(prior.precision) / 4
        self._guide = _guide(data, prior, mode[None], typical[None], covariance)
        self._guide.linear_slopes[:] = 0  # this far from the posterior they mislead
        scattered = typical + rng.standard_normal((count, len(typical))) @ self._guide.hyper_root.T
        self._states = [(mode, np.minimum(hyper, prior.upper)) for hyper in scattered]
        self._step_sizes = np.array([0.3, 0.4, 0.5])

    def warm_up(self, stages: tuple[int, ...] = WARM_UP) -> None:
        """Tune the step sizes, and refit the guide after each stage."""
        for stage, sweeps in enumerate(stages, start=1):
            coefficients, hyper = self.draw(sweeps, tuning_rate=0.3 / stage**1.5)
            self._refit(coefficients[:, sweeps // 4 :], hyper[:, sweeps // 4 :])

    def draw(
        self, draws: int, *, thinning: int = 1, tuning_rate: float = 0.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Coefficients and hyperparameters, each shaped (chains, draws, quantities)."""
        model = self._data, self._prior, self._guide
        runs = [
            advance(*model, *state, self._step_sizes, draws, thinning, tuning_rate, self._rng)
            for state in self._states
        ]
        self._states = [(coefficients[-1], hyper[-1]) for coefficients, hyper in runs]
        return np.stack([run[0] for run in runs]), np.stack([run[1] for run in runs])

    def draw_until_mixed(self, draws: int) -> tuple[np.ndarray, np.ndarray]:
        """As `draw`, but a run that mixes slowly becomes warm-up for a longer, thinned one."""
        coefficients, hyper = self.draw(draws)
        kept, size = draws * len(hyper), coefficients.shape[-1]
        sweep_cost = len(self._data.amounts) + size**3 / 5000
        affordable = min(max(int(EXTRA_WORK / (sweep_cost * kept)), 2), MOST_EXTRA_RUNS)
        thinning, wanted = 1, min(LEAST_ESS, kept / 10)
        while (ess := ess_bulk(hyper).min()) < wanted and affordable > thinning:
            thinning = min(math.ceil(1.3 * thinning * wanted / ess), affordable)
            affordable -= thinning
            self._refit(coefficients, hyper)
            self.draw(50, tuning_rate=0.05)
            coefficients, hyper = self.draw(draws, thinning=thinning)
        return coefficients, hyper

    def _refit(self, coefficients: np.ndarray, hyper: np.ndarray) -> None:
        coefficients, hyper = np.concatenate(coefficients), np.concatenate(hyper)
        # Shrink towards the same spreads with no correlation, as the draws may be few.
        covariance, trust = np.cov(hyper.T), len(hyper) / (len(hyper) + 150)
        covariance = trust * covariance + (1 - trust) * np.diag(np.diag(covariance) + 1e-4)
        self._guide = _guide(self._data, self._prior, coefficients, hyper, 1.2 * covariance)


def _guide(
    data: Observations,
    prior: Prior,
    coefficients: np.ndarray,
    hyper: np.ndarray,
    covariance: np.ndarray,
) -> Guide:
    """The guide that is centred on these draws, with the curvature of a few of them."""
    centre, hyper_mean = coefficients.mean(axis=0), hyper.mean(axis=0)
    every = math.ceil(len(hyper) / CURVATURE_DRAWS)
    few, few_hyper = coefficients[::every], hyper[::every]
    curvature = information(data, centre, hyper_mean)
    pull = centre / variances(prior, hyper_mean)
    derivatives = [_noise_derivatives(data, *draw) for draw in zip(few, few_hyper, strict=True)]
    slopes, of_noise = (np.mean(parts, axis=0) for parts in zip(*derivatives, strict=True))
    slopes[:, 0] += 2 * pull  # the guide already scales the whole quadratic with the noise
    values, vectors = np.linalg.eigh(of_noise)
    of_noise = (vectors * np.abs(values)) @ vectors.T + prior.precision[:N_NOISE, :N_NOISE]
    hyper_root, noise_root = map(np.linalg.cholesky, (covariance, np.linalg.inv(of_noise)))
    held = N_NOISE if len(data.amounts) > MANY_INCREMENTS else 0
    linear = curvature @ centre + pull
    return Guide(curvature, linear, slopes, hyper_mean, hyper_root, noise_root, held)


def _noise_derivatives(
    data: Observations, coefficients: np.ndarray, hyper: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """By differences: the gradient's slope in the noise parameters, and their information."""
    effects, step = data.basis @ coefficients, 1e-3
    shifts = step * np.eye(N_NOISE, len(hyper))
    density, gradient = log_likelihood(data, effects, hyper)
    shifted = [log_likelihood(data, effects, hyper + shift) for shift in shifts]
    slopes = data.basis.T @ np.column_stack([moved - gradient for _, moved in shifted]) / step
    second = np.empty((N_NOISE, N_NOISE))
    for i, j in zip(*np.triu_indices(N_NOISE), strict=True):
        both = log_likelihood(data, effects, hyper + shifts[i] + shifts[j])[0]
        second[i, j] = second[j, i] = both - shifted[i][0] - shifted[j][0] + density
    return slopes, -second / step**2


def _mode(data: Observations, prior: Prior, hyper: np.ndarray) -> np.ndarray:
    """Near the mode of the coefficients, by Fisher scoring from a regression on log amounts."""
    precision = np.diag(1 / variances(prior, hyper))
    cells, first = data.cells, data.starts[:-1]
    rows = np.einsum("ct,ctk->ck", cells.loading[first, :-1], data.basis[cells.effect[first, :-1]])
    sizes = np.abs(data.amounts) / np.diff(data.starts)
    logs = np.log(sizes + np.quantile(sizes[sizes > 0], 0.1) / 2) - cells.offset[first]
    point = np.linalg.solve(4 * rows.T @ rows + precision, 4 * logs @ rows)

    def density(at: np.ndarray) -> float:
        return log_likelihood(data, data.basis @ at, hyper)[0] + log_prior(prior, at, hyper)

    for _ in range(12):
        gradient = log_likelihood(data, data.basis @ point, hyper)[1] @ data.basis
        curvature = information(data, point, hyper) + precision
        step = np.linalg.solve(curvature, gradient - precision @ point)
        point = max((point + size * step for size in (0, 0.1, 0.4, 1)), key=density)
    return point
