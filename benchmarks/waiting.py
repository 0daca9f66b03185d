"""Where users wait, beside an earlier release in the same run.

    python benchmarks/waiting.py EARLIER_SRC [demo] [price] [score]

EARLIER_SRC is the `src` folder of the other release. Each version fits its own models, and has a
kernel cache of its own that starts empty. Times are medians of three or five, but for scoring.
"""

import compileall
import os
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from statistics import median

from pricing_common import DATA, ROOT

BELGIUM = DATA / "be_mtpl97.parquet"


def seconds(work, repeats=1):
    def once():
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    return median(once() for _ in range(repeats))


def command(*arguments):
    full = [sys.executable, "-m", "credibly", *map(str, arguments)]
    return lambda: subprocess.run(full, check=True, capture_output=True)


def demo():
    def cold():
        shutil.rmtree(os.environ["NUMBA_CACHE_DIR"], ignore_errors=True)
        command("demo")()

    yield "demo, with an empty cache", seconds(cold, 3)
    yield "demo, cached", seconds(command("demo"), 5)


def price():
    import credibly as cr

    fit = cr.PricingModel(
        "nclaims ~ coverage + fuel + s(ageph) + bm + icar(postcode)",
        "amount ~ coverage + claim_count() + car(postcode)",
        exposure="expo",
        regions=DATA / "be_postcodes.geojson",
    ).fit(BELGIUM, seed=1)
    fit.save("model")
    yield "fit.price on Belgium", seconds(lambda: fit.price(BELGIUM), 3)
    yield "credibly price", seconds(command("price", "model", BELGIUM, "--out", "out.csv"), 3)


def score():
    """The case of `scoring.py`."""
    import credibly as cr

    example = cr.example_portfolio(policies=1_050_000, areas=1100)
    fit = cr.PricingModel(
        "claims ~ cover + fuel + s(age) + bonus + icar(area)",
        "cost ~ cover + claim_count(max=2) + icar(area)",
        exposure="exposure",
        regions=example.regions,
    ).fit(example.policies[1_000_000:], draws=500, chains=2, seed=1)
    example.policies[:1_000_000].to_parquet("all.parquet")
    cr.compare(fit, example.policies[:500], seed=1).summary()
    yield "scoring a million", seconds(lambda: cr.compare(fit, "all.parquet", seed=1).summary())


STUDIES = {study.__name__: study for study in (demo, price, score)}


def measured(source, studies):
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"PYTHONPATH": str(source), "NUMBA_CACHE_DIR": f"{folder}/cache"}
        # As pip does on installing.
        compileall.compile_dir(source, quiet=1)
        child = [sys.executable, Path(__file__).resolve(), "--child", *studies]
        printed = subprocess.check_output(child, env=environment, cwd=folder, text=True)
    return {line.split("\t")[0]: float(line.split("\t")[1]) for line in printed.splitlines()}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    earlier, *names = sys.argv[1:]
    names = [name for name in STUDIES if name in names or not names]
    if earlier == "--child":
        for name in names:
            for label, found in STUDIES[name]():
                print(f"{label}\t{found}")
    else:
        before, now = (measured(Path(one).resolve(), names) for one in (earlier, ROOT / "src"))
        for label, found in now.items():
            print(f"{label}: {found:.2f} s, {found / before[label]:.0%} of {before[label]:.2f} s")
