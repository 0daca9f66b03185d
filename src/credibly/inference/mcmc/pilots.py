"""Short trial runs for the warm-up, and the guide refitted to what they saw."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from credibly.inference.approximation.gaussian_approximation import Guide
from credibly.inference.approximation.hyper_proposal import Proposal
from credibly.inference.approximation.lattice import Lattice, Mapper, fit_lattice
from credibly.inference.approximation.mode import laplace_guide, marginal_mode
from credibly.inference.approximation.multimodal import proposal_over_modes
from credibly.inference.mcmc import independence
from credibly.inference.mcmc.chain import MOST_STEPS, Chain, Plan
from credibly.inference.model.latent import LatentModel

# A fixed number of pilots, so that the result does not depend on the machine's cores.
_PILOTS = 2
_TARGET_ACCEPTANCE = 0.85


@dataclass(frozen=True)
class Tuning:
    lattice: Lattice
    proposal: Proposal
    plan: Plan


@dataclass(frozen=True)
class Seen:
    """What pilot chains saw: draws shaped (chains, draws, .), and the plan they adapted to."""

    xs: np.ndarray
    thetas: np.ndarray
    acceptance: dict[str, float]
    plan: Plan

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
        guide, theta = laplace_guide(self.model)
        proposal = Proposal(guide.log_marginal, theta, self._sizes, tabulate=False)
        return self._tuning(guide, proposal, Plan())

    def run(self, tuning: Tuning, draws: int) -> Seen:
        runs = self.map_(lambda rng: _run_pilot(tuning, draws, rng, self.tick), self._rngs(_PILOTS))
        return _pool(list(runs))

    def weighted(self, tuning: Tuning, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Independent proposals of x and theta, and their importance weights, which sum to one."""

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
        return xs, thetas, weights

    def refit(self, tuning: Tuning, seen: Seen) -> Tuning:
        points = list(seen.xs.reshape(-1, self.model.size))
        theta = np.median(seen.thetas, axis=(0, 1)) if any(self._sizes) else np.zeros(0)
        guide = Guide(self.model, points, theta, tuning.lattice.guide)
        theta = marginal_mode(guide, theta)
        if len(self.model.carriers) > 1 and any(self._sizes[1:]):
            proposal = proposal_over_modes(guide, theta, self._sizes, self._rngs(1)[0])
        else:
            proposal = Proposal(guide.log_marginal, theta, self._sizes, tabulate=True)
        return self._tuning(guide, proposal, Plan(seen.plan.steps))

    def widen(self, tuning: Tuning, seen: Seen) -> Tuning | None:
        """With tables of theta that reach as far as the pilots went; None if they already do."""
        thetas = np.concatenate(list(seen.thetas))
        proposal = tuning.proposal.covering(thetas, self._rngs(1)[0])
        if proposal is tuning.proposal:
            return None
        return self._tuning(tuning.lattice.guide, proposal, seen.plan)

    def _tuning(self, guide: Guide, proposal: Proposal, plan: Plan) -> Tuning:
        return Tuning(fit_lattice(guide, proposal, self._rngs(1)[0], self.map_), proposal, plan)

    def _rngs(self, count: int) -> list[np.random.Generator]:
        return [np.random.default_rng(seed) for seed in self.seed.spawn(count)]

    @property
    def _sizes(self) -> list[int]:
        return [sum(not hyper.is_fixed for hyper in group) for group in self.model.hyper_groups]


def _run_pilot(
    tuning: Tuning, draws: int, rng: np.random.Generator, tick: Callable[[], None]
) -> Seen:
    chain, plan = Chain(tuning.lattice, tuning.proposal, rng), tuning.plan
    xs, thetas, burn = [], [], draws // 4
    for draw in range(burn + draws):
        tick()
        before = {move: len(chances) for move, chances in chain.acceptance.items()}
        with np.errstate(all="ignore"):
            chain.advance(plan)
        fresh = {m: c[-1] for m, c in chain.acceptance.items() if len(c) > before.get(m, 0)}
        plan = _adapt(plan, fresh, rate=max(0.15, (1 + draw / 4) ** -0.7))
        xs.append(chain.point.x)
        thetas.append(chain.point.frame.theta)
    acceptance = {m: float(np.mean(c[len(c) // 5 :])) for m, c in chain.acceptance.items()}
    return Seen(np.array([xs[burn:]]), np.array([thetas[burn:]]), acceptance, plan)


def _adapt(plan: Plan, chances: dict[str, float], rate: float) -> Plan:
    steps = plan.steps * math.exp(rate * (_TARGET_ACCEPTANCE - chances.get("turn", 0.85)))
    walks = tuple(
        length * math.exp(rate * (chances.get(f"walk {position}", 0.35) - 0.35))
        for position, length in enumerate(plan.walks)
    )
    return replace(plan, steps=min(max(steps, 1.0), MOST_STEPS), walks=walks)


def _pool(pilots: list[Seen]) -> Seen:
    moves = set.intersection(*(set(pilot.acceptance) for pilot in pilots))
    plan = replace(
        pilots[0].plan,
        steps=float(np.mean([pilot.plan.steps for pilot in pilots])),
        walks=tuple(np.mean([pilot.plan.walks for pilot in pilots], axis=0).tolist()),
    )
    return Seen(
        np.concatenate([pilot.xs for pilot in pilots]),
        np.concatenate([pilot.thetas for pilot in pilots]),
        {move: float(np.mean([pilot.acceptance[move] for pilot in pilots])) for move in moves},
        plan,
    )
