"""What a Dask cluster costs: the same work with and without one, on this machine's loopback.

    python benchmarks/cluster.py [--rows 1000000] [--draws 250] [--workers 2]

The workers share this machine's cores, so this measures overhead, not speed-up.
"""

import argparse
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
from distributed import Client, LocalCluster

import credibly as cr
from credibly.parallel import run_tasks
from credibly.pricing import fitting
from credibly.pricing.example import FREQUENCY
from credibly.pricing.loading import read_here, read_in_place
from credibly.pricing.methods import Sampling

PARTS = 4


def timed(function):
    start = time.perf_counter()
    result = function()
    return time.perf_counter() - start, result


def write_parts(frame, folder):
    folder.mkdir()
    for number, rows in enumerate(np.array_split(np.arange(len(frame)), PARTS)):
        frame.iloc[rows].to_parquet(folder / f"part-{number}.parquet", index=False)
    return folder


def prepare(model, read):
    loaded = read(model, None, (), None)
    return fitting._prepare(model, loaded, Sampling(2, 1), 1, np.random.SeedSequence(1), None)


def one_pass(prepared):
    """Milliseconds for the log-likelihood without its gradient, which is what most draws need."""
    model = prepared.parts[0].model
    values = [hyper.start for hyper in model.likelihood.hypers]
    times = [timed(lambda: model.likelihood.at(values)(model.start, False))[0] for _ in range(31)]
    return 1e3 * median(times)


def show(what, here, there, unit):
    print(f"{what:<50}{here:>10.2f}{there:>10.2f}  {unit}", flush=True)


def measure_passes(label, model, folder, client):
    readers = [
        lambda model, *rest: read_here(model, folder, *rest),
        lambda model, *rest: read_in_place(client, model, folder, *rest),
    ]
    seconds, prepared = zip(*(timed(partial(prepare, model, r)) for r in readers), strict=True)
    show(f"{label}: read, check and assemble", *seconds, "s")
    show(f"{label}: one pass", *map(one_pass, prepared), "ms")


def measure(client, root, rows, draws):
    example = cr.example_portfolio(policies=rows)
    frame = example.policies.assign(policy=np.arange(rows) // 4)
    small, large = write_parts(frame[:20_000], root / "small"), write_parts(frame, root / "large")
    new = partial(cr.PricingModel, exposure="exposure", regions=example.regions)
    plain, panel = new(FREQUENCY), new(f"{FREQUENCY} + experience(policy)")

    # Untimed, so that every process has loaded the compiled code.
    for settings in ({}, {"client": client}, {"client": client, "in_place": True}):
        fit = panel.fit(small, draws=10, chains=2, seed=1, **settings)
        fit.price(small, client=settings.get("client"))

    print(f"{'':<50}{'local':>10}{'cluster':>10}")
    tasks = [partial(run_tasks, abs, range(100), workers=1, client=c) for c in (None, client)]
    show("an empty task, of 100", *(10 * timed(lambda t=t: list(t()))[0] for t in tasks), "ms")
    measure_passes("20,000 rows", plain, small, client)
    measure_passes(f"{rows:,} rows", plain, large, client)
    measure_passes(f"{rows:,} rows, experience", panel, large, client)

    run = partial(plain.fit, large, draws=draws, seed=1)
    here, fit = timed(run)
    show(f"fit, 4 chains of {draws}: chains", here, timed(partial(run, client=client))[0], "s")
    there, twin = timed(partial(run, client=client, in_place=True))
    show(f"fit, 4 chains of {draws}: in place", here, there, "s")
    show(
        f"price {rows:,} rows",
        *(timed(partial(fit.price, large, client=c))[0] for c in (None, client)),
        "s",
    )
    one, other = fit.summary(), twin.summary()
    gap = ((one["mean"] - other["mean"]).abs() / one["sd"]).max()
    print(f"Largest gap between the means in place and local: {gap:.2g} posterior sd")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in {"rows": 1_000_000, "draws": 250, "workers": 2}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    given = parser.parse_args()
    warnings.simplefilter("ignore", cr.DataWarning)
    warnings.simplefilter("ignore", cr.ConvergenceWarning)
    with (
        LocalCluster(
            n_workers=given.workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster) as client,
        tempfile.TemporaryDirectory() as root,
    ):
        measure(client, Path(root), given.rows, given.draws)


if __name__ == "__main__":
    main()
