"""Time and memory of scoring and simulating a million policies with 1,000 draws.

    python benchmarks/scoring.py [--policies N] [CASE ...]

Each case runs in a process of its own, from a Parquet file, after a small run has loaded the
kernels. The peers run on one core and a fiftieth of the rows, and their time is scaled up.
"""

import argparse
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import credibly as cr
from credibly.facade import record_of
from credibly.io.readers.read import read_table
from credibly.pricing.data.example import FREQUENCY, SEVERITY
from credibly.pricing.prediction.pricer import Pricer

PEER_SHARE = 50


def draws_of_means(fit, path):
    """Blocks of rows, with each part's mean in every draw. The peers are given these."""
    rows = Pricer(record_of(fit)).rows(read_table(path))
    for block in np.array_split(np.arange(len(rows.table)), max(len(rows.table) // 128, 1)):
        claims, sizes = (part.conditional(block) for part in rows.predictors.values())
        yield block, claims * rows.exposure[block, None], sizes


def numpy_simulation(fit, path):
    rng, part, total = np.random.default_rng(1), record_of(fit).parts["severity"], np.zeros(1000)
    for _, claims, sizes in draws_of_means(fit, path):
        counts = rng.poisson(claims)
        row, draw = np.nonzero(counts)
        some, shape = counts[row, draw], part.hypers["shape"][draw]
        size = sizes[row, draw] * part.count_effects[np.minimum(some, 2) - 1, draw]
        total += np.bincount(draw, rng.gamma(some * shape, size / shape), len(total))


def arviz_loo(fit, path):
    from arviz_stats.base import array_stats

    counts = pd.read_parquet(path, columns=["claims"]).to_numpy()
    for block, claims, _ in draws_of_means(fit, path):
        array_stats.psislw(counts[block] * np.log(claims) - claims)


CASES = {
    "simulate": lambda fit, path: fit.simulate(path, seed=1),
    "simulate-by-area": lambda fit, path: fit.simulate(path, by="area", seed=1),
    "simulate-per-row": lambda fit, path: fit.simulate(path, per_row=True, seed=1),
    "score": lambda fit, path: cr.compare(fit, path, seed=1).summary(),
    "score-with-criteria": lambda fit, path: cr.compare(
        fit, path, seed=1, in_sample=True
    ).summary(),
}
PEERS = {"numpy-simulate": numpy_simulation, "arviz-loo": arviz_loo}


def measure(case, folder):
    fit, run = cr.load(folder / "model.credibly"), (CASES | PEERS)[case]
    run(fit, folder / "few.parquet")
    start = time.perf_counter()
    run(fit, folder / ("part.parquet" if case in PEERS else "all.parquet"))
    seconds = (time.perf_counter() - start) * (PEER_SHARE if case in PEERS else 1)
    # Unlike getrusage's, this peak is not inherited from the parent.
    peak = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1e6
    print(f"{case:22}{seconds:7.1f} s" + f"{peak:7.2f} GB" * (case in CASES), flush=True)


def prepare(policies, folder):
    example = cr.example_portfolio(policies=policies + 50_000, areas=1100)
    model = cr.PricingModel(FREQUENCY, SEVERITY, exposure="exposure", regions=example.regions)
    model.fit(example.policies[policies:], draws=500, chains=2, seed=1).save(
        folder / "model.credibly"
    )
    for name, rows in {"all": policies, "part": policies // PEER_SHARE, "few": 500}.items():
        example.policies[:rows].to_parquet(folder / f"{name}.parquet")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=[*CASES, *PEERS])
    parser.add_argument("--policies", type=int, default=1_000_000)
    parser.add_argument("--folder", type=Path, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.folder:
        measure(given.cases[0], given.folder)
    else:
        with tempfile.TemporaryDirectory() as folder:
            prepare(given.policies, Path(folder))
            for case in given.cases:
                subprocess.run([sys.executable, __file__, case, "--folder", folder], check=True)
