"""The Bayesian method: exact draws of each part."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from credibly.inference.mcmc.diagnostics import measures
from credibly.inference.mcmc.sampler import Posterior, runs
from credibly.parallel import run_tasks
from credibly.parallel.threads import Threads
from credibly.pricing.fitting.assemble import Assembled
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
    with _progress_bar(assembled.spec.name, sampling) as advance:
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
        {name: str(prior) for name, prior in assembled.priors.items()},
        posterior.statistics,
    )

    def diagnose(block: np.ndarray) -> tuple[np.ndarray, ...]:
        # What a constraint fixes varies only by rounding, which has no convergence to judge.
        moves = np.ptp(block, axis=1) > 1e-6 * np.abs(block).max(axis=1) + 1e-12
        by_chain = block.T.reshape(sampling.chains, sampling.draws, len(block))
        return tuple(np.where(moves, measure, np.nan) for measure in measures(by_chain))

    with Threads() as threads:
        blocks = (block for block in part.reported_draws() if len(block))
        ess, r_hat, tail_ess = map(np.concatenate, zip(*threads.map(diagnose, blocks), strict=True))
    return replace(part, ess=ess, r_hat=r_hat, tail_ess=tail_ess)


def _on_cluster(
    sampling: Sampling, advance: Callable[[int], None], run: Callable[[Any], Any], seeds: Any
) -> Iterator[Any]:
    for chain in run_tasks(run, seeds, client=sampling.client):
        advance(sampling.draws)
        yield chain


@contextmanager
def _progress_bar(name: str, sampling: Sampling) -> Iterator[Any]:
    """Yields a function to call at each draw. By default the bar shows only to a person."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    is_watched = console.is_terminal or console.is_jupyter
    if not (is_watched if sampling.progress is None else sampling.progress):
        yield lambda draws=1: None
        return
    with Progress(console=console, transient=is_watched, redirect_stdout=False) as bar:
        task = bar.add_task(f"Sampling {name}", total=sampling.draws * sampling.chains)
        yield partial(bar.advance, task)
