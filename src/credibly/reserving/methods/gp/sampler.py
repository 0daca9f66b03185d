"""Start the chains, fit their approximation during warm-up, and run them."""

import math

import numpy as np

from credibly.inference.mcmc.diagnostics import ess_bulk
from credibly.reserving.methods.gp.likelihood import (
    N_NOISE,
    GpObservations,
    information,
    log_likelihood,
)
from credibly.reserving.methods.gp.moves import (
    GpApproximation,
    GpPrior,
    advance,
    log_prior,
    variances,
)

WARM_UP = (15, 25, 40, 80, 120)  # sweeps per chain between refits of the approximation
CURVATURE_DRAWS = 8
# More increments than this pin the noise parameters down, and joint moves go further without them.
MANY_INCREMENTS = 500
LEAST_ESS = 400  # of the slowest hyperparameter; below it the result carries a warning
# Limits on longer runs. Work is counted, not timed, so that a seed always gives the same draws.
MOST_EXTRA_RUNS, EXTRA_WORK = 20, 2.5e7
# So much of the cube of the coefficients' number costs about as much as one cell's likelihood.
_CUBES_PER_CELL = 5000
# A longer run aims this far above the effective size that it needs, which is known only roughly.
_SPARE = 1.3
# Of the Hamiltonian, joint and noise moves, before tuning.
_FIRST_STEPS = (0.3, 0.4, 0.5)
# The number of draws at which their correlations get half the weight.
_EVEN_TRUST = 150
# Proposals are a little wider than the draws, as narrow ones make a chain stick in the tails.
_WIDENING = 1.2


class GpChains:
    """Markov chains that start apart and share one approximation."""

    def __init__(
        self, data: GpObservations, prior: GpPrior, count: int, rng: np.random.Generator
    ) -> None:
        self._data, self._prior, self._rng = data, prior, rng
        typical = np.minimum(prior.mean, prior.upper - 0.1)
        mode = _mode(data, prior, typical)
        covariance = np.linalg.inv(prior.precision) / 4
        self._approximation = _approximation(data, prior, mode[None], typical[None], covariance)
        self._approximation.linear_slopes[:] = 0  # this far from the posterior they mislead
        scattered = (
            typical + rng.standard_normal((count, len(typical))) @ self._approximation.hyper_root.T
        )
        self._states = [(mode, np.minimum(hyper, prior.upper)) for hyper in scattered]
        self._step_sizes = np.array(_FIRST_STEPS)

    def warm_up(self, stages: tuple[int, ...] = WARM_UP) -> None:
        """Tune the step sizes, and refit the approximation after each stage."""
        for stage, sweeps in enumerate(stages, start=1):
            coefficients, hyper = self.draw(sweeps, tuning_rate=0.3 / stage**1.5)
            self._refit(coefficients[:, sweeps // 4 :], hyper[:, sweeps // 4 :])

    def draw(
        self, draws: int, *, thinning: int = 1, tuning_rate: float = 0.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Coefficients and hyperparameters, each shaped (chains, draws, quantities)."""
        model = self._data, self._prior, self._approximation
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
        sweep_cost = len(self._data.amounts) + size**3 / _CUBES_PER_CELL
        affordable = min(max(int(EXTRA_WORK / (sweep_cost * kept)), 2), MOST_EXTRA_RUNS)
        thinning, wanted = 1, min(LEAST_ESS, kept / 10)
        while (ess := ess_bulk(hyper).min()) < wanted and affordable > thinning:
            thinning = min(math.ceil(_SPARE * thinning * wanted / ess), affordable)
            affordable -= thinning
            self._refit(coefficients, hyper)
            self.draw(50, tuning_rate=0.05)
            coefficients, hyper = self.draw(draws, thinning=thinning)
        return coefficients, hyper

    def _refit(self, coefficients: np.ndarray, hyper: np.ndarray) -> None:
        coefficients, hyper = np.concatenate(coefficients), np.concatenate(hyper)
        # Shrink towards the same spreads with no correlation, as the draws may be few.
        covariance, trust = np.cov(hyper.T), len(hyper) / (len(hyper) + _EVEN_TRUST)
        covariance = trust * covariance + (1 - trust) * np.diag(np.diag(covariance) + 1e-4)
        self._approximation = _approximation(
            self._data, self._prior, coefficients, hyper, _WIDENING * covariance
        )


def _approximation(
    data: GpObservations,
    prior: GpPrior,
    coefficients: np.ndarray,
    hyper: np.ndarray,
    covariance: np.ndarray,
) -> GpApproximation:
    """The approximation that is centred on these draws, with the curvature of a few of them."""
    centre, hyper_mean = coefficients.mean(axis=0), hyper.mean(axis=0)
    every = math.ceil(len(hyper) / CURVATURE_DRAWS)
    few, few_hyper = coefficients[::every], hyper[::every]
    curvature = information(data, centre, hyper_mean)
    pull = centre / variances(prior, hyper_mean)
    derivatives = [_noise_derivatives(data, *draw) for draw in zip(few, few_hyper, strict=True)]
    slopes, of_noise = (np.mean(parts, axis=0) for parts in zip(*derivatives, strict=True))
    slopes[:, 0] += 2 * pull  # the approximation already scales the whole quadratic with the noise
    values, vectors = np.linalg.eigh(of_noise)
    of_noise = (vectors * np.abs(values)) @ vectors.T + prior.precision[:N_NOISE, :N_NOISE]
    hyper_root, noise_root = map(np.linalg.cholesky, (covariance, np.linalg.inv(of_noise)))
    held = N_NOISE if len(data.amounts) > MANY_INCREMENTS else 0
    linear = curvature @ centre + pull
    return GpApproximation(curvature, linear, slopes, hyper_mean, hyper_root, noise_root, held)


def _noise_derivatives(
    data: GpObservations, coefficients: np.ndarray, hyper: np.ndarray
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


def _mode(data: GpObservations, prior: GpPrior, hyper: np.ndarray) -> np.ndarray:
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
