"""Short trial runs for the warm-up, and the approximation refitted to what they saw."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from credibly.inference.approximation.gaussian_approximation import GaussianApproximation, Mapper
from credibly.inference.approximation.hyper_proposal import Proposal
from credibly.inference.approximation.lattice import Lattice, fit_lattice
from credibly.inference.approximation.mode import laplace_approximation, marginal_mode
from credibly.inference.approximation.multimodal import proposal_over_modes
from credibly.inference.mcmc import independence
from credibly.inference.mcmc.chain import MOST_STEPS, Chain, MoveSchedule
from credibly.inference.model.latent import LatentModel

# A fixed number of pilots, so that the result does not depend on the machine's cores.
_PILOTS = 2
# The acceptance rates that adaptation aims at: high for HMC, whose rejections waste whole
# trajectories, and about the best for a random walk in few dimensions.
_HMC_ACCEPTANCE, _WALK_ACCEPTANCE = 0.85, 0.35
# Adaptation slows as a power of the draws so far, to a floor that lets a short run still adapt.
_DECAY, _SLOWEST_RATE = 0.7, 0.15


class WeightedDraws(NamedTuple):
    """Independent proposals, and their importance weights, which sum to one."""

    xs: np.ndarray
    thetas: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True)
class Tuning:
    lattice: Lattice
    proposal: Proposal
    schedule: MoveSchedule


@dataclass(frozen=True)
class PilotDraws:
    """What pilot chains saw: draws shaped (chains, draws, .), and the schedule they adapted to."""

    xs: np.ndarray
    thetas: np.ndarray
    acceptance: dict[str, float]
    schedule: MoveSchedule

    def autocorrelation_time(self) -> float:
        """Of the slowest coordinate, from its lag-one correlation less that estimate's noise."""
        worst = 0.0
        for draws in (self.xs, self.thetas):
            variance = draws.var(axis=(0, 1))
            if (moving := variance > 1e-20).any():
                jumps = (np.diff(draws, axis=1) ** 2).mean(axis=(0, 1))
                noise = math.sqrt(math.log(moving.sum()) / draws[..., 0].size)
                correlation = 1 - (jumps[moving] / variance[moving]).min() / 2
                worst = max(worst, correlation - noise * (1 - correlation**2))
        return (1 + worst) / (1 - min(worst, 0.99))


@dataclass(frozen=True)
class Pilots:
    """`map_` runs the pilots side by side; `tick` is called at each of their draws."""

    model: LatentModel
    seed: np.random.SeedSequence
    map_: Mapper
    tick: Callable[[], None]

    def first_tuning(self) -> Tuning:
        """From Laplace's approximation."""
        approximation, theta = laplace_approximation(self.model)
        proposal = Proposal(approximation.log_marginal, theta, self._sizes, tabulate=False)
        # Too few proposals follow for a lattice to pay.
        return Tuning(Lattice(approximation, proposal), proposal, MoveSchedule())

    def run(self, tuning: Tuning, draws: int) -> PilotDraws:
        runs = self.map_(lambda rng: _run_pilot(tuning, draws, rng, self.tick), self._rngs(_PILOTS))
        return _pool(list(runs))

    def acceptance(self, tuning: Tuning, draws: int) -> dict[str, float]:
        """Of each kind of move, in pilots that do not adapt."""

        def rates(rng: np.random.Generator) -> dict[str, list[float]]:
            with np.errstate(all="ignore"):
                chain = Chain(tuning.lattice, tuning.proposal, rng)
                for _ in chain.draws(tuning.schedule, draws // _PILOTS):
                    self.tick()
            return chain.acceptance

        found = list(self.map_(rates, self._rngs(_PILOTS)))
        return {move: float(np.mean([one[move] for one in found])) for move in found[0]}

    def weighted(self, tuning: Tuning, count: int) -> WeightedDraws:
        def some(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            with np.errstate(all="ignore"):
                made = independence.draw_candidates(
                    tuning.lattice, tuning.proposal, rng, count // _PILOTS
                )
            return made.xs, made.thetas, made.log_weights

        xs, thetas, logs = map(
            np.concatenate, zip(*self.map_(some, self._rngs(_PILOTS)), strict=True)
        )
        is_sound = np.isfinite(logs)
        weights = np.zeros(len(logs))
        weights[is_sound] = softmax(logs[is_sound]) if is_sound.any() else 0.0
        return WeightedDraws(xs, thetas, weights)

    def refit(self, tuning: Tuning, trial: PilotDraws) -> Tuning:
        points = list(trial.xs.reshape(-1, self.model.size))
        theta = np.median(trial.thetas, axis=(0, 1)) if any(self._sizes) else np.zeros(0)
        approximation = GaussianApproximation(
            self.model, points, theta, tuning.lattice.approximation, map_=self.map_
        )
        theta = marginal_mode(approximation, theta)
        if len(self.model.intercept_aliases) > 1 and any(self._sizes[1:]):
            proposal = proposal_over_modes(approximation, theta, self._sizes, self._rngs(1)[0])
        else:
            proposal = Proposal(approximation.log_marginal, theta, self._sizes, tabulate=True)
        return self._tuning(approximation, proposal, MoveSchedule(trial.schedule.steps))

    def widen(self, tuning: Tuning, trial: PilotDraws) -> Tuning | None:
        """With tables of theta that reach as far as the pilots went; None if they already do."""
        thetas = np.concatenate(list(trial.thetas))
        proposal = tuning.proposal.covering(thetas, self._rngs(1)[0])
        if proposal is tuning.proposal:
            return None
        return self._tuning(tuning.lattice.approximation, proposal, trial.schedule)

    def _tuning(
        self, approximation: GaussianApproximation, proposal: Proposal, schedule: MoveSchedule
    ) -> Tuning:
        return Tuning(
            fit_lattice(approximation, proposal, self._rngs(1)[0], self.map_), proposal, schedule
        )

    def _rngs(self, count: int) -> list[np.random.Generator]:
        return [np.random.default_rng(seed) for seed in self.seed.spawn(count)]

    @property
    def _sizes(self) -> list[int]:
        return [sum(not hyper.is_fixed for hyper in group) for group in self.model.hyper_groups]


def _run_pilot(
    tuning: Tuning, draws: int, rng: np.random.Generator, tick: Callable[[], None]
) -> PilotDraws:
    chain, schedule = Chain(tuning.lattice, tuning.proposal, rng), tuning.schedule
    xs, thetas, burn = [], [], draws // 4
    for draw in range(burn + draws):
        tick()
        before = {move: len(chances) for move, chances in chain.acceptance.items()}
        with np.errstate(all="ignore"):
            chain.advance(schedule)
        fresh = {m: c[-1] for m, c in chain.acceptance.items() if len(c) > before.get(m, 0)}
        schedule = _adapt(schedule, fresh, rate=max(_SLOWEST_RATE, (1 + draw / 4) ** -_DECAY))
        xs.append(chain.state.x)
        thetas.append(chain.state.whitening.theta)
    acceptance = {m: float(np.mean(c[len(c) // 5 :])) for m, c in chain.acceptance.items()}
    return PilotDraws(np.array([xs[burn:]]), np.array([thetas[burn:]]), acceptance, schedule)


def _adapt(schedule: MoveSchedule, chances: dict[str, float], rate: float) -> MoveSchedule:
    steps = schedule.steps * math.exp(
        rate * (_HMC_ACCEPTANCE - chances.get("hmc", _HMC_ACCEPTANCE))
    )
    walks = tuple(
        length
        * math.exp(rate * (chances.get(f"walk {position}", _WALK_ACCEPTANCE) - _WALK_ACCEPTANCE))
        for position, length in enumerate(schedule.walks)
    )
    return replace(schedule, steps=min(max(steps, 1.0), MOST_STEPS), walks=walks)


def _pool(pilots: list[PilotDraws]) -> PilotDraws:
    moves = set.intersection(*(set(pilot.acceptance) for pilot in pilots))
    schedule = replace(
        pilots[0].schedule,
        steps=float(np.mean([pilot.schedule.steps for pilot in pilots])),
        walks=tuple(np.mean([pilot.schedule.walks for pilot in pilots], axis=0).tolist()),
    )
    return PilotDraws(
        np.concatenate([pilot.xs for pilot in pilots]),
        np.concatenate([pilot.thetas for pilot in pilots]),
        {move: float(np.mean([pilot.acceptance[move] for pilot in pilots])) for move in moves},
        schedule,
    )
