"""What a Dask cluster costs, and from what size it pays: each kind of work at growing sizes, on one
core against two workers of one core each, on this machine's loopback. Needs Linux.

    python benchmarks/cluster.py [--seconds 270] [--scale 1] [KIND ...]

This process, with the scheduler, keeps to the first worker's core throughout. The kinds share the
time, and each stops at the size that would overrun its share. `--scale` shrinks them for a trial.
Workers keep some memory that they have freed, so run a kind alone to see its own peak.
"""

import argparse
import os
import tempfile
import time
import warnings
from functools import cache, partial
from pathlib import Path
from statistics import median

import numpy as np
from distributed import Client, LocalCluster

import credibly as cr
from credibly.pricing.data.example import FREQUENCY
from credibly.pricing.fitting.methods.bayes import Sampling
from credibly.pricing.fitting.preparation import prepare
from credibly.pricing.fitting.read_policies import read_here, read_in_place
from credibly.reserving.data.examples import workers_compensation

YEARS = 4
ROWS = [10_000, 50_000, 200_000, 500_000, 1_000_000, 2_000_000, 4_000_000]
FEWEST_ROWS = 4000
# Shorter runs are repeated, and the median is taken.
SHORT_SECONDS, REPEATS = 0.4, 3


class Work:
    """Each method prepares a job of some size, and returns it as a function of the client."""

    def __init__(self, root):
        self.root = root
        self.example = cache(lambda rows: cr.example_portfolio(policies=max(rows, FEWEST_ROWS)))
        new = partial(cr.PricingModel, exposure="exposure", regions=self.example(0).regions)
        self.plain, self.panel = new(FREQUENCY), new(f"{FREQUENCY} + experience(policy)")
        self.fit = self.plain.fit(self.book(20_000), draws=250, seed=1)

    def book(self, rows, by_year=False):
        """Four files. A policy has four rows: in one file, or one in each."""
        frame, folder = self.example(rows).policies, self.root / f"{rows}-{by_year}"
        if folder.exists():
            return folder
        folder.mkdir()
        positions = np.arange(len(frame))
        frame = frame.assign(policy=positions // YEARS)
        files = positions % YEARS if by_year else frame["policy"] % YEARS
        for number, part in frame.groupby(files):
            part.to_parquet(folder / f"part-{number}.parquet", index=False)
        return folder

    def chains(self, draws):
        run = partial(self.panel.fit, self.book(20_000), draws=max(draws, 10), seed=1)
        return lambda client: run(client=client)

    def folds(self, rows):
        run = partial(cr.cross_validate, self.plain, self.book(rows), folds=4, draws=100, seed=1)
        return lambda client: run(client=client)

    def triangles(self, count, method="gp"):
        triangles = dict.fromkeys(range(count), workers_compensation())
        run = partial(cr.reserve_many, triangles, method=method, seed=1, workers=1)
        return lambda client: run(client=client)

    def mack(self, count):
        return self.triangles(count, "mack")

    def pricing(self, rows):
        run = partial(self.fit.price, self.book(rows))
        return lambda client: run(client=client)

    def distinct(self, rows):
        """Pricing where hardly two rows are alike, as ages are to the hour."""
        frame = self.example(rows).policies
        hours = np.random.default_rng(1).integers(0, 8766, len(frame))
        path = self.root / f"{rows}-distinct.parquet"
        frame.assign(age=frame["age"] + hours / 8766).to_parquet(path, row_group_size=250_000)
        return lambda client: self.fit.price(path, client=client)

    def simulation(self, rows):
        run = partial(self.fit.simulate, self.book(rows), seed=1)
        return lambda client: run(client=client)

    def in_place(self, rows):
        run = partial(self.panel.fit, self.book(rows), draws=50, chains=2, seed=1)
        return lambda client: run(client=client, in_place=client is not None)

    def reading(self, rows, by_year=False):
        """All of a fit in place that comes before the sampling."""
        given = self.panel, self.book(rows, by_year), None, (), None

        def run(client):
            loaded = read_here(*given) if client is None else read_in_place(client, *given)
            prepare(self.panel, loaded, Sampling(2, 1), 1, np.random.SeedSequence(1), None)

        return run

    def regrouping(self, rows):
        return self.reading(rows, by_year=True)


# The unit and the sizes. Quick kinds come first, and leave their spare time to the others.
KINDS = {
    "mack": ("triangles", [2, 8, 32, 128, 512]),
    "triangles": ("triangles", [2, 4, 8, 16]),
    "reading": ("rows", [10_000, 200_000, 1_000_000, 4_000_000]),
    "regrouping": ("rows", [10_000, 200_000, 1_000_000, 4_000_000]),
    "chains": ("draws a chain", [100, 250, 1000, 4000, 16_000]),
    "folds": ("rows", ROWS[:4]),
    "simulation": ("rows", ROWS[:5]),
    "pricing": ("rows", ROWS),
    "distinct": ("rows", ROWS[:5]),
    "in_place": ("rows", [10_000, 200_000, 500_000, 1_000_000, 2_000_000, 4_000_000]),
}


def keep_to(core):
    for thread in Path("/proc/self/task").iterdir():
        os.sched_setaffinity(int(thread.name), {core})


def timed(job, client):
    """Seconds on the clock, and seconds of processor time in all the processes that took part."""

    def processor():
        workers = client.run(time.process_time).values() if client else ()
        return time.process_time() + sum(workers)

    before, start = processor(), time.perf_counter()
    job(client)
    return time.perf_counter() - start, processor() - before


def peak_megabytes():
    """Of this process, since the last call."""
    status = Path("/proc/self/status").read_text()
    Path("/proc/self/clear_refs").write_text("5")
    return int(status.split("VmHWM:")[1].split()[0]) / 1000


def measured(job, client):
    runs = [timed(job, client)]
    if runs[0][0] < SHORT_SECONDS:
        runs += [timed(job, client) for _ in range(REPEATS - 1)]
    return tuple(map(median, zip(*runs, strict=True)))


def climb(kind, make, sizes, client, deadline):
    """Print a line for each size that there is time for, and return the kind's line of summary."""
    unit, found = KINDS[kind][0], {}
    for size, following in zip(sizes, [*sizes[1:], 0], strict=True):
        start, job = time.perf_counter(), make(size)
        client.run(peak_megabytes)
        (here, spent_here), (there, spent_there) = measured(job, None), measured(job, client)
        found[size] = here, there
        figures = f"{here:.2f} | {there:.2f} | {here / there:.2f} | {spent_there - spent_here:.2f}"
        peak = sum(client.run(peak_megabytes).values())
        print(f"| {kind} | {size:,} {unit} | {figures} | {peak:,.0f} |", flush=True)
        # Small sizes are mostly overhead, which does not grow.
        took = time.perf_counter() - start
        growing = min(took, 3 * here) * (following / size - 1)
        if time.perf_counter() + took + growing > deadline:
            break
    first, *_ = found
    lost = max((size for size, (here, there) in found.items() if there >= here), default=0)
    pays = next((f"{size:,} {unit}" for size in found if size > lost), f"not by {lost:,} {unit}")
    here, there = found[first]
    overhead = f"{there - here:+.2f} s at {first:,} {unit}"
    here, there = found[size]
    return f"| {kind} | {overhead} | {pays} | {here / there:.2f} at {size:,} {unit} |"


def measure(work, client, kinds, scale, deadline):
    print(
        "| Work | Size | One core, s | Two workers, s | Speed-up | Extra processor time, s "
        "| Both workers' peak memory, MB |"
    )
    lines = []
    for done, kind in enumerate(kinds):
        sizes = sorted({max(2, round(size * scale)) for size in KINDS[kind][1]})
        make, now = getattr(work, kind), time.perf_counter()
        # Untimed, so that every process has loaded the compiled code.
        for where in (None, client):
            make(sizes[0])(where)
        lines.append(climb(kind, make, sizes, client, now + (deadline - now) / (len(kinds) - done)))
    print("\n| Work | Overhead | Pays from | Speed-up at the largest size |", *lines, sep="\n")


def warm_up(fit, book):
    """A small job is one task, which would leave the other worker cold."""
    warnings.simplefilter("ignore")
    fit.price(book), fit.simulate(book, draws=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", metavar="KIND", help=", ".join(KINDS))
    parser.add_argument("--seconds", type=float, default=270)
    parser.add_argument("--scale", type=float, default=1)
    given = parser.parse_args()
    if unknown := set(given.kinds) - set(KINDS):
        parser.error(f"no such kind: {min(unknown)}")
    deadline, cores = time.perf_counter() + given.seconds, sorted(os.sched_getaffinity(0))
    if len(cores) < 2:
        print("The workers share one core, so these figures mean nothing.")
    warnings.simplefilter("ignore", cr.DataWarning)
    warnings.simplefilter("ignore", cr.ConvergenceWarning)
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster) as client,
        tempfile.TemporaryDirectory() as root,
    ):
        for worker, core in zip(client.nthreads(), cores * 2, strict=False):
            client.run(keep_to, core, workers=[worker])
        keep_to(cores[0])
        work = Work(Path(root))
        client.run(warm_up, work.fit, work.book(0))
        measure(work, client, given.kinds or list(KINDS), given.scale, deadline)


if __name__ == "__main__":
    main()
