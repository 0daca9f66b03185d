"""The Bayesian method: exact draws of each part."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from credibly.formula.bins import Binned
from credibly.inference.mcmc.diagnostics import measures
from credibly.inference.mcmc.sampler import Posterior, runs
from credibly.io.output.progress import progress_bar
from credibly.parallel import run_tasks
from credibly.parallel.threads import Threads
from credibly.pricing.fitting.assemble import Assembled
from credibly.pricing.fitting.binned_terms import monotone_projection
from credibly.pricing.model.convergence import LEAST_ESS, falls_short
from credibly.pricing.model.part import Part

_MOST_THINNING = 16


@dataclass(frozen=True)
class Sampling:
    """`draws` are kept per chain, of at most `max_draws` in a run. `client` is a Dask client to run
    the chains on."""

    draws: int
    chains: int
    progress: bool | None = None
    client: Any = None
    max_draws: int | None = None

    @property
    def thinnings(self) -> list[int]:
        """Longer runs keep as many draws, so they cannot help where those are too few."""
        most = _MOST_THINNING if self.max_draws is None else self.max_draws // self.draws
        if most < 2 or self.draws * self.chains < 2 * LEAST_ESS:
            return [1]
        return [*(4**k for k in range(32) if 2 * 4**k <= most), most]


def fit_bayes(assembled: Assembled, sampling: Sampling, seed: np.random.SeedSequence) -> Part:
    """A run that falls short is followed by a longer one, thinned to the same number of draws."""
    title, total = f"Sampling {assembled.spec.name}", sampling.draws * sampling.chains
    with progress_bar(title, total, sampling.progress) as advance:
        for posterior in runs(
            assembled.model,
            draws=sampling.draws,
            chains=sampling.chains,
            seed=seed,
            progress=advance,
            map_chains=None if sampling.client is None else partial(_on_cluster, sampling, advance),
            thinnings=sampling.thinnings,
        ):
            part = _diagnosed(assembled, posterior, sampling)
            if not falls_short(part).any():
                break
            advance(-part.draws)
    return part


def _diagnosed(assembled: Assembled, posterior: Posterior, sampling: Sampling) -> Part:
    spec, model = assembled.spec, assembled.model
    hypers = {h.name: draws for h, draws in zip(model.hypers, posterior.hypers, strict=True)}
    part = Part(
        spec.name,
        spec.family,
        assembled.design,
        posterior.x,
        posterior.x.mean(axis=1, dtype=float),
        hypers,
        {name: float(draws.mean()) for name, draws in hypers.items()},
        np.zeros(0),
        np.zeros(0),
        {name: str(prior) for name, prior in assembled.priors.items()} | _scales(assembled),
        posterior.statistics,
    )

    if project := monotone_projection(assembled, part):
        with Threads() as threads:
            list(threads.map(project, np.split(part.x, sampling.chains, axis=1)))
        part = replace(part, centre=part.x.mean(axis=1, dtype=float))

    def diagnose(block: np.ndarray) -> tuple[np.ndarray, ...]:
        # What a constraint fixes varies only by rounding, which has no convergence to judge.
        moves = np.ptp(block, axis=1) > 1e-6 * np.abs(block).max(axis=1) + 1e-12
        by_chain = block.T.reshape(sampling.chains, sampling.draws, len(block))
        return tuple(np.where(moves, measure, np.nan) for measure in measures(by_chain))

    with Threads() as threads:
        blocks = (block for block in part.reported_draws() if len(block))
        ess, r_hat, tail_ess = map(np.concatenate, zip(*threads.map(diagnose, blocks), strict=True))
    return replace(part, ess=ess, r_hat=r_hat, tail_ess=tail_ess)


def _scales(assembled: Assembled) -> dict[str, str]:
    terms = (term for term in assembled.design.terms if isinstance(term, Binned))
    return {f"{t.label}.{n}": f"held at {s:.2g}" for t in terms for n, s in t.named_scales.items()}


def _on_cluster(
    sampling: Sampling, advance: Callable[[int], None], run: Callable[[Any], Any], seeds: Any
) -> Iterator[Any]:
    for chain in run_tasks(run, seeds, client=sampling.client):
        advance(sampling.draws)
        yield chain
