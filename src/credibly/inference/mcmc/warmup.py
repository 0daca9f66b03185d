"""Warm-up: refit the guide to pilot draws, then choose the cheapest plan that mixes well."""

import math
from dataclasses import replace

import numpy as np

from credibly.inference.mcmc.chain import Plan
from credibly.inference.mcmc.independence import tail_excess
from credibly.inference.mcmc.pilots import Pilots, Seen, Tuning
from credibly.inference.model.latent import LatentModel

# Shares of independent proposals that must be effective: to stand for pilot chains, and to be kept.
_PILOT_EFFICIENCY = 0.4
_BATCH_EFFICIENCY = 0.9
# Independent proposals would miss a long tail unnoticed. These bound the skewness of any level,
# and the log weight far out along any other coefficient.
_BATCH_SKEWNESS = 0.45
_BATCH_TAIL = 1.0
# Coefficients times proposals that a batch holds, in whole passes of eight.
_BATCH_NUMBERS = 2**21
_GLIDE_ACCEPTANCE = 0.8
_MOST_SWEEPS = 8
# Enough for two pilots to tell theta's spread to about a tenth.
_TURNING_DRAWS = 120
# Pilots under a narrow table see too little, so one widening may not be enough.
_MOST_WIDENINGS = 3


def warm_up(pilots: Pilots) -> Tuning:
    tuning = pilots.first_tuning()
    xs, thetas, weights = pilots.weighted(tuning, 64)
    if _efficiency(weights) > _PILOT_EFFICIENCY:
        even = np.searchsorted(np.cumsum(weights), (np.arange(48) + 0.5) / 48)
        tuning = pilots.refit(tuning, Seen(xs[None, even], thetas[None, even], {}, Plan()))
        if batched := _batched(pilots, tuning):
            return batched
    tuning = pilots.refit(tuning, pilots.run(tuning, 24))
    return _batched(pilots, tuning) or _gliding(pilots, tuning) or _turning(pilots, tuning)


def _efficiency(weights: np.ndarray) -> float:
    """Kish's effective sample size as a share of the whole."""
    return 1 / float(weights @ weights) / len(weights) if weights.any() else 0.0


def _batched(pilots: Pilots, tuning: Tuning) -> Tuning | None:
    if tuning.lattice.guide.largest_skewness > _BATCH_SKEWNESS:
        return None
    if _efficiency(pilots.weighted(tuning, 128)[2]) < _BATCH_EFFICIENCY:
        return None
    with np.errstate(all="ignore"):
        if tail_excess(tuning.lattice, tuning.proposal.centre, _probed(pilots.model)) > _BATCH_TAIL:
            return None
    size = int(np.clip(_BATCH_NUMBERS // pilots.model.size // 8 * 8, 16, 128))
    return replace(tuning, plan=Plan(max(1.0, tuning.plan.steps / 2), batch=size))


def _probed(model: LatentModel) -> np.ndarray:
    """All coefficients but the effects of groups and areas, which can be thousands."""
    is_probed = np.ones(model.size, bool)
    for root in (root for one in model.fields for root in one.roots):
        is_probed[root.nonzero()[1]] = False
    for curve in model.curves:
        is_probed[curve.columns] = True
    return np.flatnonzero(is_probed)


def _gliding(pilots: Pilots, tuning: Tuning) -> Tuning | None:
    steps = tuning.plan.steps
    glides = max(1, round(steps / 2 - 0.25))
    for count in (glides, 3 * glides):
        gliding = replace(tuning, plan=Plan(max(1.0, steps / 2), glides=count, careful=0.02))
        if (acceptance := pilots.run(gliding, 48).acceptance["glide"]) > _GLIDE_ACCEPTANCE:
            careful = max(0.02, 0.9 * (0.98 - acceptance))
            return replace(gliding, plan=replace(gliding.plan, careful=careful))
        if acceptance < _GLIDE_ACCEPTANCE / 2:
            break
    return None


def _turning(pilots: Pilots, tuning: Tuning) -> Tuning:
    """Here the guide is poor, and so are the tables of theta that come from it.

    A level without claims sinks as sigma grows, and its likelihood flattens. The guide's curvature
    stays, so it makes a large sigma too unlikely, and a chain that gets there would stick. Random
    walks show the pilots how far theta really goes, and free a chain wherever a table is thin.
    """
    seen = pilots.run(_with_walks(tuning), _TURNING_DRAWS)
    if seen.plan.steps > 4 or seen.acceptance.get("theta", 1.0) < 0.55:
        tuning = pilots.refit(tuning, seen)
        seen = pilots.run(_with_walks(tuning), _TURNING_DRAWS)
    for _ in range(_MOST_WIDENINGS):
        if (wider := pilots.widen(tuning, seen)) is None:
            break
        tuning, seen = wider, pilots.run(wider, _TURNING_DRAWS)
    sweeps = min(math.ceil(seen.autocorrelation_time() / 4), _MOST_SWEEPS)
    return replace(tuning, plan=replace(seen.plan, sweeps=sweeps))


def _with_walks(tuning: Tuning) -> Tuning:
    return replace(tuning, plan=replace(tuning.plan, walks=(2.0,) * len(tuning.proposal.groups)))
