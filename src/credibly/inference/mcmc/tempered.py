"""Many Metropolis chains at once, for a few parameters whose density is computed in batches.

A tempered population finds the posterior and shapes a proposal. The chains then alternate
independent proposals, which give nearly independent draws where the shape fits, with random-walk
steps, which keep them moving where it does not. The proposal changes only between runs.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from credibly.inference.mcmc.diagnostics import ess_bulk
from credibly.inference.mcmc.mixture import Mixture

LogDensity = Callable[[np.ndarray], np.ndarray]

_CHAINS = 16
_COMPONENTS = 3


@dataclass(frozen=True)
class TemperedChains:
    draws: np.ndarray  # (chains, draws, parameters)
    failures: int  # proposals at which the density was not a number; they were rejected

    @property
    def problems(self) -> tuple[str, ...]:
        """A few failures far out in the tails are harmless; many would distort the posterior."""
        if self.failures <= 0.05 * self.draws[..., 0].size:
            return ()
        return (f"The likelihood could not be computed at {self.failures:,} proposed points.",)


class _Population:
    """Points that target reference^(1 - heat) * posterior^heat."""

    def __init__(self, log_density: LogDensity, start: np.ndarray, rng: np.random.Generator):
        self._log_density, self._rng = log_density, rng
        self.failures = 0
        self.heat = 0.0
        self.proposal = self._reference = Mixture(start)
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

    def run(self, length: int, sweeps: int) -> np.ndarray:
        """Draws shaped (chains, length, parameters), each after `sweeps` independent proposals."""
        count, dimension = self.points.shape
        kept = np.empty((count, length, dimension))
        batch = 8 if sweeps <= 2 else 2
        for first in range(0, length * sweeps, batch):
            # Independent proposals do not wait for the chains, so they are computed together.
            offers = self.proposal.draw(batch * count, self._rng)
            values = self._evaluate(offers)
            offers, values = np.vstack([self.points, offers]), np.r_[self.values, values]
            weights = values - self.proposal.log_density(offers)
            held = np.arange(count)
            for step in range(first, min(first + batch, length * sweeps)):
                offered = np.arange(count) + count * (1 + step - first)
                accepted = weights[offered] > weights[held] - self._rng.exponential(size=count)
                held = np.where(accepted, offered, held)
                kept[:, step // sweeps] = offers[held]
            self.points, self.values = offers[held], values[held]
            self.walk()
        return kept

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
            self.proposal = Mixture(np.concatenate(seen[-4:]))
            acceptance = self.jump()
            if acceptance < 0.3:
                acceptance += 0.2 * self.walk()
            seen.append(self.points)
            moves -= acceptance
            if moves <= 0:
                break
        self.proposal = Mixture(np.concatenate(seen[1:][-4:]))


def sample(
    log_density: LogDensity,
    start: np.ndarray,
    *,
    draws: int,
    rng: np.random.Generator,
    most_sweeps: int = 16,
) -> TemperedChains:
    """At least `draws` draws from a density of unconstrained parameters.

    `log_density` maps (points, parameters) to (points,). `start` holds a few hundred points that
    cover the posterior, such as draws from the prior. While fewer than a quarter of the draws are
    effective, the run is doubled and thinned, up to `most_sweeps` proposals per draw.
    """
    population = _Population(log_density, start, rng)
    for _ in range(200):
        population.warm()
        if population.heat == 1:
            break
        population.refresh(moves=0.7)
    population.heat = 1.0
    population.refresh(moves=1.0)
    pilot = population.run(8, 1)
    population.proposal = Mixture(pilot.reshape(-1, start.shape[1]), 2)
    pilot = np.concatenate([pilot[:, 4:], population.run(8, 1)], axis=1)
    population.keep(rng.choice(len(start), _CHAINS, replace=False))

    length = max(4, -(-draws // _CHAINS))
    population.proposal = Mixture(pilot.reshape(-1, start.shape[1]), _COMPONENTS)
    kept, sweeps = population.run(length, 1), 1
    while sweeps < most_sweeps and not ess_bulk(kept).min() >= _CHAINS * length / 4:
        population.proposal = Mixture(kept.reshape(-1, start.shape[1]), _COMPONENTS)
        kept = np.concatenate([kept, population.run(length, sweeps)], axis=1)[:, 1::2]
        sweeps *= 2
    return TemperedChains(kept, population.failures)
