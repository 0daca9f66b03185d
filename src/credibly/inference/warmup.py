"""Warm-up: refit the guide to pilot draws, then choose the cheapest plan that mixes well."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from credibly.inference import batch
from credibly.inference.chain import MOST_STEPS, Chain, Plan
from credibly.inference.guide import Guide
from credibly.inference.hyper_proposal import Proposal
from credibly.inference.lattice import Lattice, Mapper, fit_lattice
from credibly.inference.mode import laplace_guide, marginal_mode
from credibly.inference.model import LatentModel

# A fixed number of pilots, so that the result does not depend on the machine's cores.
_PILOTS = 2
_TARGET_ACCEPTANCE = 0.85
_GLIDE_ACCEPTANCE = 0.8
_MOST_SWEEPS = 8
# Batches need this share of their proposals to be effective, and no level more skewed than one
# with five claims, whose long tail they would seldom reach.
_BATCH_EFFICIENCY = 0.9
_BATCH_SKEWNESS = 0.45


@dataclass(frozen=True)
class Tuning:
    lattice: Lattice
    proposal: Proposal
    theta: np.ndarray
    plan: Plan


@dataclass(frozen=True)
class _Pilot:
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


def warm_up(
    model: LatentModel, seed: np.random.SeedSequence, map_: Mapper, tick: Callable[[], None]
) -> Tuning:
    """`map_` runs the pilots side by side; `tick` is called at each of their draws."""
    sizes = [sum(not hyper.is_fixed for hyper in group) for group in model.hyper_groups]

    def pilot(tuning: Tuning, draws: int) -> _Pilot:
        rngs = map(np.random.default_rng, seed.spawn(_PILOTS))
        return _pool(list(map_(lambda rng: _run_pilot(tuning, draws, rng, tick), rngs)))

    def refit(tuning: Tuning, seen: _Pilot) -> Tuning:
        points = list(seen.xs.reshape(-1, model.size))
        theta = np.median(seen.thetas, axis=(0, 1)) if any(sizes) else tuning.theta
        guide = Guide(model, points, theta, tuning.lattice.guide)
        theta = marginal_mode(guide, theta)
        proposal = Proposal(guide.log_marginal, theta, sizes, tabulate=True)
        lattice = fit_lattice(guide, proposal, np.random.default_rng(seed.spawn(1)[0]), map_)
        return Tuning(lattice, proposal, theta, Plan(seen.plan.steps))

    guide, theta = laplace_guide(model)
    proposal = Proposal(guide.log_marginal, theta, sizes, tabulate=False)
    rough = Tuning(Lattice(guide, proposal), proposal, theta, Plan())
    seen = pilot(rough, 24)
    tuning = refit(rough, seen)
    if _suits_batches(tuning, seed, map_):
        size = int(np.clip(2**21 // model.size // 8 * 8, 16, 128))
        return replace(tuning, plan=Plan(max(1.0, seen.plan.steps / 2), batch=size))

    glides = max(1, round(seen.plan.steps / 2 - 0.25))
    for count in (glides, 3 * glides):
        gliding = replace(
            tuning, plan=Plan(max(1.0, seen.plan.steps / 2), glides=count, careful=0.02)
        )
        if (acceptance := pilot(gliding, 48).acceptance["glide"]) > _GLIDE_ACCEPTANCE:
            careful = max(0.02, 0.9 * (0.98 - acceptance))
            return replace(gliding, plan=replace(gliding.plan, careful=careful))
        if acceptance < _GLIDE_ACCEPTANCE / 2:
            break

    seen = pilot(tuning, 60)
    if seen.plan.steps > 4 or seen.acceptance.get("theta", 1.0) < 0.55:
        tuning = refit(tuning, pilot(replace(tuning, plan=_with_walks(tuning, seen.plan)), 120))
        seen = pilot(tuning, 80)
    if seen.acceptance.get("theta", 1.0) < 0.45:
        seen = pilot(replace(tuning, plan=_with_walks(tuning, seen.plan)), 150)
    sweeps = min(math.ceil(seen.autocorrelation_time() / 4), _MOST_SWEEPS)
    return replace(tuning, plan=replace(seen.plan, sweeps=sweeps))


def _suits_batches(tuning: Tuning, seed: np.random.SeedSequence, map_: Mapper) -> bool:
    def weigh(child: np.random.SeedSequence) -> np.ndarray:
        rng = np.random.default_rng(child)
        with np.errstate(all="ignore"):
            return batch.propose(tuning.lattice, tuning.proposal, rng, 32).log_weights

    if tuning.lattice.guide.largest_skewness > _BATCH_SKEWNESS:
        return False
    log_weights = np.concatenate(list(map_(weigh, seed.spawn(2 * _PILOTS))))
    if not (is_sound := np.isfinite(log_weights)).any():
        return False
    weights = np.exp(log_weights[is_sound] - log_weights[is_sound].max())
    return bool(weights.sum() ** 2 / (weights @ weights) > _BATCH_EFFICIENCY * len(log_weights))


def _with_walks(tuning: Tuning, plan: Plan) -> Plan:
    return replace(plan, walks=(2.0,) * len(tuning.proposal.groups))


def _run_pilot(
    tuning: Tuning, draws: int, rng: np.random.Generator, tick: Callable[[], None]
) -> _Pilot:
    chain, plan = Chain(tuning.lattice, tuning.proposal, tuning.theta, rng), tuning.plan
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
    return _Pilot(np.array([xs[burn:]]), np.array([thetas[burn:]]), acceptance, plan)


def _adapt(plan: Plan, chances: dict[str, float], rate: float) -> Plan:
    steps = plan.steps * math.exp(rate * (_TARGET_ACCEPTANCE - chances.get("turn", 0.85)))
    walks = tuple(
        length * math.exp(rate * (chances.get(f"walk {position}", 0.35) - 0.35))
        for position, length in enumerate(plan.walks)
    )
    return replace(plan, steps=min(max(steps, 1.0), MOST_STEPS), walks=walks)


def _pool(pilots: list[_Pilot]) -> _Pilot:
    moves = set.intersection(*(set(pilot.acceptance) for pilot in pilots))
    plan = replace(
        pilots[0].plan,
        steps=float(np.mean([pilot.plan.steps for pilot in pilots])),
        walks=tuple(np.mean([pilot.plan.walks for pilot in pilots], axis=0).tolist()),
    )
    return _Pilot(
        np.concatenate([pilot.xs for pilot in pilots]),
        np.concatenate([pilot.thetas for pilot in pilots]),
        {move: float(np.mean([pilot.acceptance[move] for pilot in pilots])) for move in moves},
        plan,
    )
