"""Many Metropolis chains at once, for a few parameters whose density is computed in batches.

A tempered population finds the posterior and shapes a proposal. The chains then alternate
independent proposals, which give nearly independent draws where the shape fits, with random-walk
steps, which keep them moving where it does not. The proposal is fixed while draws are kept.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, softmax

from credibly.inference.diagnostics import ess_bulk

LogDensity = Callable[[np.ndarray], np.ndarray]

_CHAINS = 16
_TAIL_DEGREES = 10
_KNOT_LEVELS = np.array([0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98])
_KNOT_SCORES = ndtri(_KNOT_LEVELS)


@dataclass(frozen=True)
class Chains:
    draws: np.ndarray  # (chains, draws, parameters)
    failures: int  # proposals at which the density was not a number; they were rejected


class _Proposal:
    """A multivariate t on normal scores, so that it follows each parameter's skew."""

    def __init__(self, points: np.ndarray) -> None:
        dimension = points.shape[1]
        self._knots = np.quantile(points, _KNOT_LEVELS, axis=0).T
        # A resampled population has ties, and the knots must rise.
        self._knots += (0.01 * points.std(axis=0)[:, None] + 1e-9) * _KNOT_SCORES
        self._slopes = np.diff(self._knots) / np.diff(_KNOT_SCORES)
        self._axes = np.arange(dimension)
        scores, _ = self.scores(points)
        self._centre = scores.mean(axis=0)
        covariance = np.atleast_2d(np.cov(scores.T)) + 1e-3 * np.eye(dimension)
        self.factor = np.linalg.cholesky(0.9 * covariance)
        self._whiten = np.linalg.inv(self.factor)

    def scores(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Normal scores, and the log Jacobian of the map from them to the points."""
        piece = (points[:, :, None] > self._knots[:, 1:-1]).sum(axis=2)
        slopes = self._slopes[self._axes, piece]
        scores = _KNOT_SCORES[piece] + (points - self._knots[self._axes, piece]) / slopes
        return scores, np.log(slopes).sum(axis=1)

    def points(self, scores: np.ndarray) -> np.ndarray:
        piece = np.searchsorted(_KNOT_SCORES[1:-1], scores)
        rise = (scores - _KNOT_SCORES[piece]) * self._slopes[self._axes, piece]
        return self._knots[self._axes, piece] + rise

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        normal = rng.standard_normal((count, len(self._axes))) @ self.factor.T
        stretch = np.sqrt(_TAIL_DEGREES / rng.chisquare(_TAIL_DEGREES, (count, 1)))
        return self.points(self._centre + stretch * normal)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        scores, jacobian = self.scores(points)
        distance = (((scores - self._centre) @ self._whiten.T) ** 2).sum(axis=1)
        power = (_TAIL_DEGREES + len(self._axes)) / 2
        return -power * np.log1p(distance / _TAIL_DEGREES) - jacobian


class _Population:
    """Points that target reference^(1 - heat) * posterior^heat."""

    def __init__(self, log_density: LogDensity, start: np.ndarray, rng: np.random.Generator):
        self._log_density, self._rng = log_density, rng
        self.failures = 0
        self.heat = 0.0
        self.proposal = self._reference = _Proposal(start)
        self.points = self._reference.draw(len(start), rng)
        self.values = self._evaluate(self.points)
        if not np.isfinite(self.values).any():
            raise FloatingPointError("The density is not finite at any starting point.")

    def _evaluate(self, points: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            values = self._log_density(points)
        failed = np.isnan(values) | (values == np.inf)
        self.failures += int(failed.sum())
        return np.where(failed, -np.inf, values)

    def _tempered(self, points: np.ndarray, values: np.ndarray) -> np.ndarray:
        if self.heat == 1:
            return values
        return self.heat * values + (1 - self.heat) * self._reference.log_density(points)

    def _accept(self, points: np.ndarray, values: np.ndarray, correction: np.ndarray) -> float:
        gain = self._tempered(points, values) - self._tempered(self.points, self.values)
        accepted = gain + correction > -self._rng.exponential(size=len(points))
        self.points = np.where(accepted[:, None], points, self.points)
        self.values = np.where(accepted, values, self.values)
        return float(accepted.mean())

    def jump(self) -> float:
        points = self.proposal.draw(len(self.points), self._rng)
        correction = self.proposal.log_density(self.points) - self.proposal.log_density(points)
        return self._accept(points, self._evaluate(points), correction)

    def walk(self) -> float:
        scores, jacobian = self.proposal.scores(self.points)
        step = self._rng.standard_normal(scores.shape) @ self.proposal.factor.T
        size = np.exp(self._rng.uniform(-1.0, 1.0, (len(step), 1))) / np.sqrt(step.shape[1])
        points = self.proposal.points(scores + size * step)
        correction = self.proposal.scores(points)[1] - jacobian
        return self._accept(points, self._evaluate(points), correction)

    def keep(self, rows: np.ndarray) -> None:
        self.points, self.values = self.points[rows], self.values[rows]

    def warm(self) -> None:
        """Raise the heat as far as leaves 40% of the points effective, and resample."""
        ratio = self.values - self._reference.log_density(self.points)
        step = remaining = 1 - self.heat
        while (softmax(step * ratio) ** 2).sum() * 0.4 * np.isfinite(ratio).sum() > 1:
            step *= 0.85
        self.heat = 1.0 if step == remaining else self.heat + step
        marks = (np.arange(len(ratio)) + self._rng.random()) / len(ratio)
        rows = np.searchsorted(np.cumsum(softmax(step * ratio)), marks)
        self.keep(np.minimum(rows, len(ratio) - 1))

    def refresh(self, moves: float) -> None:
        """Refit the proposal, and move until each point has jumped about `moves` times."""
        seen = [self.points]
        for _ in range(12):
            self.proposal = _Proposal(np.concatenate(seen[-4:]))
            acceptance = self.jump()
            if acceptance < 0.3:
                acceptance += 0.2 * self.walk()
            seen.append(self.points)
            moves -= acceptance
            if moves <= 0:
                break
        self.proposal = _Proposal(np.concatenate(seen[1:][-4:]))


def sample(
    log_density: LogDensity,
    start: np.ndarray,
    *,
    draws: int,
    rng: np.random.Generator,
    most_sweeps: int = 16,
) -> Chains:
    """At least `draws` draws from a density of unconstrained parameters.

    `log_density` maps (points, parameters) to (points,). `start` holds a few hundred points that
    cover the posterior, such as draws from the prior. While fewer than a quarter of the draws are
    effective, the run is repeated with more sweeps per draw, up to `most_sweeps`.
    """
    population = _Population(log_density, start, rng)
    for _ in range(200):
        population.warm()
        if population.heat == 1:
            break
        population.refresh(moves=0.7)
    population.heat = 1.0
    population.refresh(moves=2.0)
    population.keep(rng.choice(len(start), _CHAINS, replace=False))

    length = max(4, -(-draws // _CHAINS))
    kept = np.empty((_CHAINS, length, start.shape[1]))
    sweeps = 1
    while True:
        for step in range(length * sweeps):
            population.jump()
            if step % 4 == 0 or sweeps > 2:
                population.walk()
            kept[:, step // sweeps] = population.points
        shortfall = _CHAINS * length / 4 / np.nan_to_num(ess_bulk(kept), nan=1.0).min()
        if shortfall <= 1 or sweeps >= most_sweeps:
            return Chains(kept, population.failures)
        sweeps = min(most_sweeps, 4 * sweeps, int(np.ceil(1.1 * sweeps * shortfall)))
        population.proposal = _Proposal(kept.reshape(-1, kept.shape[2]))
