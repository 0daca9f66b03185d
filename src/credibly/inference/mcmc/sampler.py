"""Exact posterior draws of a latent Gaussian model."""

import timeit
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np

from credibly.inference.approximation.gaussian_approximation import Mapper
from credibly.inference.approximation.mode import whitening_at
from credibly.inference.mcmc.chain import Chain
from credibly.inference.mcmc.pilots import Pilots, Tuning
from credibly.inference.mcmc.warmup import warm_up
from credibly.inference.model.latent import LatentModel
from credibly.parallel.threads import Threads

# Draws that each chain discards: a few where they are nearly independent, more where x and theta
# move in turn.
_BURN_IN, _SLOW_BURN_IN = 24, 72
# Seconds. Below this, a pass over the data is too short for threads to gain.
_SHORT_DRAW = 2e-4


@dataclass(frozen=True)
class Posterior:
    """Draws, a chain after another along the last axis, and how the sampler fared.

    `x` is in single precision, whose rounding is far below any Monte Carlo error.
    """

    x: np.ndarray
    hypers: np.ndarray
    statistics: dict[str, float]


def runs(
    model: LatentModel,
    *,
    draws: int,
    chains: int,
    seed: np.random.SeedSequence,
    progress: Callable[[], None] = lambda: None,
    map_chains: Mapper | None = None,
    thinnings: Sequence[int] = (1,),
) -> Iterator[Posterior]:
    """Run the chains on all cores, or through `map_chains`. The draws depend only on the seed.

    After one warm-up there is a fresh run for each of `thinnings`, which keeps one draw in so many.
    `progress` is called after each kept draw of a chain that runs in this process.
    """
    with Threads() as threads:
        tuning = warm_up(Pilots(model, seed.spawn(1)[0], threads.map, threads.check))
    for thinning in thinnings:
        run = partial(_run_chain, tuning, draws, thinning)
        yield _run_chains(tuning, run, draws, seed.spawn(chains), progress, map_chains)


def _run_chains(
    tuning: Tuning,
    run: Callable[..., Posterior],
    draws: int,
    seeds: list[np.random.SeedSequence],
    progress: Callable[[], None],
    map_chains: Mapper | None,
) -> Posterior:
    model, statistics = tuning.lattice.approximation.model, []
    x = np.empty((model.size, len(seeds) * draws), np.float32)
    hypers = np.empty((len(model.hypers), len(seeds) * draws))
    with Threads(None if _is_worth_threads(tuning) else 1) as threads:

        def tick() -> None:
            threads.check()
            progress()

        if map_chains is None:
            results = threads.map(partial(run, tick=tick), seeds)
        else:
            results = iter(map_chains(run, seeds))
        for position, result in enumerate(results):
            kept = slice(position * draws, (position + 1) * draws)
            x[:, kept], hypers[:, kept] = result.x, result.hypers
            statistics.append(result.statistics)
    pooled = {name: float(np.mean([s[name] for s in statistics])) for name in statistics[0]}
    return Posterior(x, hypers, pooled)


def _is_worth_threads(tuning: Tuning) -> bool:
    """When the kernels are very short, threads mostly wait for the interpreter's lock."""

    def evaluate() -> None:
        whitening = whitening_at(tuning.lattice.approximation, tuning.proposal.centre)
        whitening.log_likelihood(whitening.mean, False)

    return (
        tuning.schedule.batch > 0 or min(timeit.repeat(evaluate, number=1, repeat=3)) > _SHORT_DRAW
    )


def _run_chain(
    tuning: Tuning,
    draws: int,
    thinning: int,
    seed: np.random.SeedSequence,
    tick: Callable[[], None] = lambda: None,
) -> Posterior:
    model, schedule = tuning.lattice.approximation.model, tuning.schedule
    x = np.empty((draws, model.size), np.float32)
    hypers = np.empty((draws, len(model.hypers)))
    with np.errstate(all="ignore"):
        chain = Chain(tuning.lattice, tuning.proposal, np.random.default_rng(seed))
        for _ in chain.draws(schedule, _BURN_IN if schedule.batch else _SLOW_BURN_IN):
            pass
        chain.passes = chain.failures = 0
        chain.acceptance.clear()
        kept = islice(chain.draws(schedule, draws * thinning), thinning - 1, None, thinning)
        for position, draw in enumerate(kept):
            x[position], hypers[position] = draw
            tick()
    moves = chain.acceptance
    statistics = {
        "acceptance": float(np.mean(moves["batch"] + moves["hmc"] + moves["fine_hmc"])),
        "hyper_acceptance": float(np.mean(moves["batch"] + moves["theta"] or [1.0])),
        "passes_per_draw": chain.passes / draws,
        "overflows_per_draw": chain.failures / (draws * thinning),
        "thinning": float(thinning),
    }
    return Posterior(x.T, hypers.T, statistics)
