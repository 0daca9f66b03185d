"""Warm-up: refit the approximation to pilot draws, and choose the cheapest moves that mix well."""

import math
from dataclasses import replace

import numpy as np

from credibly.inference.mcmc import independence, surrogate
from credibly.inference.mcmc.batches import Weigher, tail_excess
from credibly.inference.mcmc.chain import MoveSchedule
from credibly.inference.mcmc.pilots import PilotDraws, Pilots, Tuning
from credibly.inference.model.latent import LatentModel

# Shares of independent proposals that must be effective: to stand for pilot chains, and to be kept.
_PILOT_EFFICIENCY = 0.4
_BATCH_EFFICIENCY = 0.9
# Independent proposals would miss a long tail unnoticed. These bound the skewness of any level,
# and the log weight far out along any other coefficient.
_BATCH_SKEWNESS = 0.45
_BATCH_TAIL = 1.0
# Coefficients times proposals that a batch holds, in whole passes, between these sizes.
_BATCH_NUMBERS, _SHORT_BATCH, _LONG_BATCH = 2**21, 16, 256
# Independent proposals for a first look, and for the closer one that decides on batches.
_FIRST_PROPOSALS, _BATCH_PROPOSALS = 64, 128
# Draws that a refit averages over, from all pilots together; and the draws of each pilot chain.
_REFIT_DRAWS, _PILOT_DRAWS = 48, 24
# A surrogate chain is tried for so many draws. It must accept the first share of its moves, and is
# made to work harder below the second. The data's weights must leave the third of its candidates.
_SURROGATE_DRAWS, _LEAST_ACCEPTANCE, _GOOD_ACCEPTANCE, _LEAST_KEPT = 128, 0.65, 0.88, 0.85
# With a factor of at most so many numbers, a move of the surrogate chain costs next to nothing.
_SMALL_FACTOR = 10_000
# Enough for two pilots to tell theta's spread to about a tenth.
_HMC_DRAWS = 120
# With more steps than this, or fewer moves of theta accepted, a second refit pays for itself.
_MANY_STEPS, _POOR_ACCEPTANCE = 4, 0.55
# Pilots under a narrow table see too little, so one widening may not be enough.
_MOST_WIDENINGS = 3
# Sweeps are added until draws are about this far from independent, as an autocorrelation time.
_KEPT_CORRELATION, _MOST_SWEEPS = 4, 8
# In a group's standard deviations, before the pilots adapt it.
_FIRST_WALK = 2.0


def warm_up(pilots: Pilots) -> Tuning:
    tuning = pilots.first_tuning()
    xs, thetas, weights = pilots.weighted(tuning, _FIRST_PROPOSALS)
    if _efficiency(weights) > _PILOT_EFFICIENCY:
        even = np.searchsorted(np.cumsum(weights), (np.arange(_REFIT_DRAWS) + 0.5) / _REFIT_DRAWS)
        resampled = PilotDraws(xs[None, even], thetas[None, even], {}, MoveSchedule())
        tuning = pilots.refit(tuning, resampled)
        if batched := _batched(pilots, tuning):
            return batched
    tuning = pilots.refit(tuning, pilots.run(tuning, _PILOT_DRAWS))
    return _batched(pilots, tuning) or _with_surrogate(pilots, tuning) or _with_hmc(pilots, tuning)


def _efficiency(weights: np.ndarray) -> float:
    """Kish's effective sample size as a share of the whole."""
    return 1 / float(weights @ weights) / len(weights) if weights.any() else 0.0


def _batched(pilots: Pilots, tuning: Tuning) -> Tuning | None:
    if tuning.lattice.approximation.largest_skewness > _BATCH_SKEWNESS:
        return None
    if _efficiency(pilots.weighted(tuning, _BATCH_PROPOSALS).weights) < _BATCH_EFFICIENCY:
        return None
    if _misses_a_tail(tuning, independence.log_weights_at):
        return None
    return replace(tuning, schedule=_in_batches(tuning))


def _in_batches(tuning: Tuning) -> MoveSchedule:
    size = _BATCH_NUMBERS // tuning.lattice.approximation.model.size // _SHORT_BATCH * _SHORT_BATCH
    size = min(max(size, _SHORT_BATCH), _LONG_BATCH)
    return MoveSchedule(max(1.0, tuning.schedule.steps / 2), batch=size)


def _misses_a_tail(tuning: Tuning, weigh: Weigher) -> bool:
    columns = _probed(tuning.lattice.approximation.model)
    with np.errstate(all="ignore"):
        return tail_excess(tuning.lattice, tuning.proposal.centre, columns, weigh) > _BATCH_TAIL


def _probed(model: LatentModel) -> np.ndarray:
    """All coefficients but the effects of groups and areas, which can be thousands."""
    is_probed = np.ones(model.size, bool)
    for root in (root for one in model.fields for root in one.roots):
        is_probed[root.nonzero()[1]] = False
    for curve in model.curves:
        is_probed[curve.columns] = True
    return np.flatnonzero(is_probed)


def _with_surrogate(pilots: Pilots, tuning: Tuning) -> Tuning | None:
    """Tries as many surrogate steps in all as HMC takes, and then three times as many."""
    fewest = max(1, round(tuning.schedule.steps / 2 - 0.25))
    for steps in (fewest, 3 * fewest):
        schedule = replace(_in_batches(tuning), surrogate_steps=steps)
        rates = pilots.acceptance(replace(tuning, schedule=schedule), _SURROGATE_DRAWS)
        if rates["batch"] < _LEAST_KEPT * rates["candidate"]:
            break
        if rates["candidate"] < _LEAST_ACCEPTANCE:
            continue
        is_cheap = tuning.lattice.approximation.layout.pattern.length <= _SMALL_FACTOR
        if is_cheap and rates["candidate"] < _GOOD_ACCEPTANCE:
            schedule = replace(schedule, surrogate_steps=max(steps, 2), sweeps=2)
        if _misses_a_tail(tuning, surrogate.log_weights_at):
            # Only the fine moves between batches reach it, so they must be frequent.
            schedule = replace(schedule, batch=_SHORT_BATCH)
        return replace(tuning, schedule=schedule)
    return None


def _with_hmc(pilots: Pilots, tuning: Tuning) -> Tuning:
    """Here the approximation is poor, and so are the tables of theta that come from it.

    A level without claims sinks as sigma grows, and its likelihood flattens. The approximation's
    curvature stays, so it makes a large sigma too unlikely, and a chain that gets there would
    stick. Random walks show the pilots how far theta really goes, and free a chain wherever a table
    is thin.
    """
    trial = pilots.run(_with_walks(tuning), _HMC_DRAWS)
    if trial.schedule.steps > _MANY_STEPS or trial.acceptance.get("theta", 1.0) < _POOR_ACCEPTANCE:
        tuning = pilots.refit(tuning, trial)
        trial = pilots.run(_with_walks(tuning), _HMC_DRAWS)
    for _ in range(_MOST_WIDENINGS):
        if (wider := pilots.widen(tuning, trial)) is None:
            break
        tuning, trial = wider, pilots.run(wider, _HMC_DRAWS)
    sweeps = min(math.ceil(trial.autocorrelation_time() / _KEPT_CORRELATION), _MOST_SWEEPS)
    return replace(tuning, schedule=replace(trial.schedule, sweeps=sweeps))


def _with_walks(tuning: Tuning) -> Tuning:
    return replace(
        tuning,
        schedule=replace(tuning.schedule, walks=(_FIRST_WALK,) * len(tuning.proposal.groups)),
    )
