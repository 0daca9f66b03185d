"""Start the chains, fit their guide during warm-up, and run them."""

import numpy as np

from credibly.reserving.methods.gp.likelihood import (
    N_NOISE,
    Observations,
    information,
    log_likelihood,
)
from credibly.reserving.methods.gp.moves import Guide, Prior, advance, log_prior, variances

WARM_UP = (15, 25, 40, 80, 120)  # sweeps per chain between refits of the guide


class Chains:
    """Markov chains that start apart and share one guide."""

    def __init__(
        self, data: Observations, prior: Prior, count: int, rng: np.random.Generator
    ) -> None:
        self._data, self._prior, self._rng = data, prior, rng
        typical = np.minimum(prior.mean, prior.upper - 0.1)
        mode = _mode(data, prior, typical)
        self._guide = _guide(data, prior, mode, typical, np.linalg.inv(prior.precision) / 4)
        scattered = typical + rng.standard_normal((count, len(typical))) @ self._guide.hyper_root.T
        self._states = [(mode, np.minimum(hyper, prior.upper)) for hyper in scattered]
        self._step_sizes = np.array([0.3, 0.4, 0.5])

    def warm_up(self, stages: tuple[int, ...] = WARM_UP) -> None:
        """Tune the step sizes, and refit the guide after each stage."""
        for stage, sweeps in enumerate(stages, start=1):
            coefficients, hyper = self._advance(sweeps, 0.3 / stage**1.5)
            settled = np.concatenate(hyper[:, sweeps // 4 :])
            trust = len(settled) / (len(settled) + 150)
            covariance = self._guide.hyper_root @ self._guide.hyper_root.T
            covariance = 1.2 * trust * np.cov(settled.T) + (1 - trust) * covariance
            centre = coefficients[:, sweeps // 4 :].mean(axis=(0, 1))
            self._guide = _guide(self._data, self._prior, centre, settled.mean(axis=0), covariance)

    def draw(self, draws: int) -> tuple[np.ndarray, np.ndarray]:
        """Coefficients and hyperparameters, each shaped (chains, draws, quantities)."""
        return self._advance(draws, 0.0)

    def _advance(self, sweeps: int, tuning_rate: float) -> tuple[np.ndarray, np.ndarray]:
        model = self._data, self._prior, self._guide
        runs = [
            advance(*model, *state, self._step_sizes, sweeps, tuning_rate, self._rng)
            for state in self._states
        ]
        self._states = [(coefficients[-1], hyper[-1]) for coefficients, hyper in runs]
        return np.stack([run[0] for run in runs]), np.stack([run[1] for run in runs])


def _guide(
    data: Observations, prior: Prior, centre: np.ndarray, hyper: np.ndarray, covariance: np.ndarray
) -> Guide:
    """The guide whose mean, at these hyperparameters, is `centre`."""
    curvature = information(data, centre, hyper)
    linear = curvature @ centre + centre / variances(prior, hyper)
    of_noise = np.linalg.inv(np.linalg.inv(covariance)[:N_NOISE, :N_NOISE])
    roots = (np.ascontiguousarray(np.linalg.cholesky(c)) for c in (covariance, of_noise))
    return Guide(curvature, linear, hyper, *roots)


def _mode(data: Observations, prior: Prior, hyper: np.ndarray) -> np.ndarray:
    """Near the mode of the coefficients, by Fisher scoring from a regression on log amounts."""
    precision = np.diag(1 / variances(prior, hyper))
    cells, first = data.cells, data.starts[:-1]
    rows = sum(
        cells.loading[first, term, None] * data.basis[cells.effect[first, term]]
        for term in range(cells.effect.shape[1] - 1)
    )
    sizes = np.abs(data.amounts) / np.diff(data.starts)
    logs = np.log(sizes + np.quantile(sizes[sizes > 0], 0.1) / 2) - cells.offset[first]
    point = np.linalg.solve(4 * np.dot(rows.T, rows) + precision, 4 * logs @ rows)

    def density(at: np.ndarray) -> float:
        return log_likelihood(data, data.basis @ at, hyper)[0] + log_prior(prior, at, hyper)

    for _ in range(12):
        gradient = log_likelihood(data, data.basis @ point, hyper)[1] @ data.basis
        curvature = information(data, point, hyper) + precision
        step = np.linalg.solve(curvature, gradient - precision @ point)
        point = max((point + size * step for size in (0, 0.1, 0.4, 1)), key=density)
    return point
