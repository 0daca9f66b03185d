"""Time and memory at one and ten times the usual size, and the everyday commands.

    python benchmarks/pricing_growth.py [commands] [rows] [terms] [areas] [policies] [stream] [pass]

Every figure is of a fresh `credibly` process, with its kernels already cached unless it says so.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import timeit
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from pricing_cases import belgium_icar
from pricing_common import DATA

import credibly as cr
from credibly.pricing.data.example import generate_map

BELGIUM, MAP = DATA / "be_mtpl97.parquet", DATA / "be_postcodes.geojson"
# A small launcher keeps this process's memory out of the command's peak.
LAUNCHER = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)"
)


def run(label, *arguments, **environment):
    command = [
        sys.executable,
        "-c",
        LAUNCHER,
        sys.executable,
        "-m",
        "credibly",
        *map(str, arguments),
    ]
    start = time.perf_counter()
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)
    seconds = time.perf_counter() - start
    if done.returncode:
        raise RuntimeError(done.stderr)
    *printed, peak = done.stdout.splitlines()
    text = f"{label}: {seconds:.2f} s, {float(peak):,.0f} MB"
    if "--json" in arguments:
        found = json.loads(printed[0])
        least = min(row["ess_bulk"] or np.inf for row in found["summary"])
        text += f", least ESS {least:,.0f}, converged {found['converged']}"
    print(text, flush=True)


def commands(folder):
    fit = [
        "fit",
        BELGIUM,
        "--exposure",
        "expo",
        "--regions",
        MAP,
        "--out",
        folder / "m",
        "--seed",
        1,
    ]
    fit += ["--frequency", "nclaims ~ coverage + fuel + s(ageph) + bm + icar(postcode)"]
    fit += ["--severity", "amount ~ coverage + claim_count() + car(postcode)"]
    run("--help", "--help")
    for state in ("compiling", "cached"):
        cache = {"NUMBA_CACHE_DIR": str(folder / "cache")}
        run(f"fit, {state}", *fit, **cache)
        run(f"price, {state}", "price", folder / "m", BELGIUM, "--out", folder / "p.csv", **cache)
    model, row = cr.load(folder / "m"), pd.read_parquet(BELGIUM)[:1]
    times = timeit.repeat(lambda: model.price(row), number=1, repeat=200)
    print(f"one quote: {1e3 * np.median(times):.1f} ms, the first {times[0]:.2f} s")


def belgian_like(count, rng):
    """Belgian policies with their columns shuffled in blocks, so that few rows are alike."""
    real = pd.read_parquet(BELGIUM)
    blocks = (
        ["coverage", "agec", "fuel", "use"],
        ["ageph", "bm", "sex", "expo"],
        ["power", "fleet"],
        ["postcode"],
    )
    picked = [real[block].take(rng.integers(0, len(real), count)) for block in blocks]
    table = pd.concat([block.reset_index(drop=True) for block in picked], axis=1)
    eta = -2.3 + 0.06 * table["bm"] + 0.25 * np.sin(table["postcode"] / 500)
    return table.assign(nclaims=rng.poisson(table["expo"] * np.exp(eta)))


def rows(folder):
    for count in (1_000_000, 10_000_000):
        belgian_like(count, np.random.default_rng(1)).to_parquet(folder / "rows.parquet")
        model = ["--frequency", belgium_icar().formula, "--exposure", "expo", "--regions", MAP]
        run(f"{count:,} rows", "fit", folder / "rows.parquet", *model, *_ending(folder))


def terms(folder):
    formula = (
        "nclaims ~ coverage + curve(ageph) + curve(bm, monotone='increasing') + curve(power) "
        "+ pair(ageph, power) + iid(coverage/agec) + trend(year)"
    )
    for count in (1_000_000, 10_000_000):
        table = belgian_like(count, rng := np.random.default_rng(1))
        table.assign(year=rng.integers(2015, 2020, count)).to_parquet(folder / "rows.parquet")
        del table
        model = ["--frequency", formula, "--exposure", "expo"]
        run(f"{count:,} rows", "fit", folder / "rows.parquet", *model, *_ending(folder))


def stream(folder):
    model = ["--frequency", "nclaims ~ coverage + s(ageph) + icar(postcode)", "--exposure", "expo"]
    run("the model", "fit", BELGIUM, *model, "--regions", MAP, *_ending(folder))
    for count in (1_000_000, 10_000_000):
        belgian_like(count, np.random.default_rng(1)).to_parquet(folder / "rows.parquet")
        run(
            f"price {count:,} rows",
            "price",
            folder / "m",
            folder / "rows.parquet",
            "--out",
            folder / "p.parquet",
        )


def areas(folder):
    for count in (1_100, 11_000, 36_000):
        rng = np.random.default_rng(1)
        regions, towns = generate_map(count, rng)
        pd.DataFrame(regions.pairs, columns=["a", "b"]).to_parquet(folder / "pairs.parquet")
        table = pd.DataFrame(
            {"area": rng.integers(0, count, 1_000_000), "age": rng.integers(18, 80, 1_000_000)}
        )
        field = 0.3 * np.sin(towns[:, 0] / 15) * np.cos(towns[:, 1] / 10)
        table["n"] = rng.poisson(np.exp(-2 - (table["age"] - 50) / 100 + field[table["area"]]))
        table.to_parquet(folder / "rows.parquet")
        model = ["--frequency", "n ~ age + icar(area)", "--regions", folder / "pairs.parquet"]
        run(f"{count:,} areas", "fit", folder / "rows.parquet", *model, *_ending(folder))


def policies(folder):
    for count in (200_000, 2_000_000):
        rng, size = np.random.default_rng(1), 5 * count
        table = pd.DataFrame(
            {"policy": np.arange(count).repeat(5), "years": rng.uniform(0.3, 1, size)}
        )
        table["age"] = rng.integers(18, 75, count).repeat(5) + np.tile(np.arange(5), count)
        table["use"] = rng.integers(0, 12, count).repeat(5)
        eta = -2.3 - (table["age"] - 50) / 100 + rng.normal(0, 0.8, count).repeat(5)
        table.assign(n=rng.poisson(table["years"] * np.exp(eta))).to_parquet(
            folder / "rows.parquet"
        )
        model = ["--frequency", "n ~ age + C(use) + experience(policy)", "--exposure", "years"]
        run(f"{count:,} policies", "fit", folder / "rows.parquet", *model, *_ending(folder))
        if count == 200_000:
            fit, row = cr.load(folder / "m"), table[:1]
            times = timeit.repeat(lambda: fit.price(row), number=1, repeat=100)  # noqa: B023
            print(f"one renewal: {1e3 * np.median(times):.1f} ms, the first {times[0]:.2f} s")


def one_pass(_):
    """A pass's speed, beside that of summing an array of as many bytes."""
    from credibly.inference.families.cells import Cells
    from credibly.inference.model.lookup import Lookup

    rng = np.random.default_rng(1)
    for count in (160_000, 10_000_000):
        levels = (2_500, 640, 580, 180)
        lookups = [Lookup.indicator(rng.integers(0, k, count), np.arange(k)) for k in levels]
        cells, x = Cells(lookups, 2_500), np.zeros(2_500)
        weights, size = rng.random(cells.count), cells.count * (8 + 4 * len(cells.lookups))
        plain, xs = np.ones(size // 8, np.int64), np.zeros((128, 2_500))
        batch = partial(cells.exp_totals, xs, 1.0, weights)
        for name, passes, work in (
            ("plain sum", 1, plain.sum),
            ("value", 1, partial(cells.exp_total, x, 1.0, weights)),
            ("eight values", 16, batch),
            ("sixteen values", 8, partial(batch, may_round=True)),
            ("value and gradient", 1, partial(cells.exp_sum, x, 1.0, weights)),
        ):
            seconds = min(timeit.repeat(work, number=1, repeat=10)) / passes
            print(
                f"{cells.count:,} cells, {name}: {1e3 * seconds:.2f} ms, "
                f"{size / seconds / 1e9:.1f} GB/s"
            )


def _ending(folder):
    return "--seed", 1, "--json", "--out", folder / "m"


STUDIES = {"pass": one_pass} | {
    f.__name__: f for f in (commands, rows, terms, areas, policies, stream)
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", cr.DataWarning)
    for name in sys.argv[1:] or STUDIES:
        with tempfile.TemporaryDirectory() as scratch:
            STUDIES[name](Path(scratch))
