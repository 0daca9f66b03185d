"""Effective draws per second, beside other tools on the same model and machine.

    python benchmarks/pricing_speed.py CASE [TOOL ...] [--peer-draws 1000] [--limit SECONDS]

Each tool runs in a process of its own, with one BLAS thread a chain. ESS is the smallest bulk ESS
of any parameter. credibly's time is the whole of `fit` on a data frame: checks, set-up, warm-up,
sampling and diagnostics, for the median of three seeds. A peer's is its warm-up and sampling.
Compiling is shown apart.
"""

import argparse
import json
import os
import resource
import signal
import subprocess
import sys
import time
import warnings

import pricing_peers
from pricing_cases import CASES
from pricing_common import DATA


def credibly(case, _):
    import credibly as cr
    from credibly.io.maps.read import read_regions

    warnings.simplefilter("ignore", cr.DataWarning)
    part = (
        {"severity": case.formula, "counts": case.counts, "dispersion": "likelihood"}
        if case.costs
        else {"frequency": case.formula}
    )
    model = cr.PricingModel(
        **part,
        exposure=case.exposure,
        regions=case.adjacency and read_regions(DATA / f"{case.adjacency}_adjacency.csv"),
        priors={"coefficients": "standardised(10)"},
    )
    with warnings.catch_warnings(action="ignore"):
        model.fit(case.rows, draws=4, chains=1, seed=0)  # loads the compiled kernels

    def timed(seed):
        start = time.perf_counter()
        fit = model.fit(case.rows, seed=seed)
        seconds, ess = time.perf_counter() - start, fit.summary()["ess_bulk"].min()
        passes = sum(part["passes_per_draw"] for part in fit.statistics.values()) * 4000 / ess
        return {"seconds": seconds, "ess": ess, "passes": passes}

    return sorted(map(timed, (1, 2, 3)), key=lambda run: run["ess"] / run["seconds"])[1]


TOOLS = {"credibly": credibly} | {
    name.replace("_", "-"): getattr(pricing_peers, name)
    for name in ("nutpie", "nutpie_tuned", "numpyro", "bam", "glmmtmb", "glum")
}


def run(command, environment, limit):
    """What the child prints last, or None if it and its own children were stopped at the limit."""
    with subprocess.Popen(
        command, env=environment, stdout=subprocess.PIPE, text=True, start_new_session=True
    ) as child:
        try:
            printed = child.communicate(timeout=limit)[0]
        except subprocess.TimeoutExpired:
            return None
        finally:
            if child.poll() is None:
                os.killpg(child.pid, signal.SIGKILL)
    if child.returncode:
        raise subprocess.CalledProcessError(child.returncode, command)
    return json.loads(printed.splitlines()[-1])


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("case", choices=CASES)
    parser.add_argument("tools", nargs="*", default=["nutpie"])
    parser.add_argument("--peer-draws", type=int, default=1000)
    parser.add_argument("--limit", type=float, help="stop a tool after so many seconds")
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.child:
        found = TOOLS[options.tools[0]](CASES[options.case](), options.peer_draws)
        who = (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
        print(json.dumps(found | {"MB": max(resource.getrusage(w).ru_maxrss for w in who) / 1024}))
        return
    rates = {}
    for tool in dict.fromkeys(["credibly", *options.tools]):
        command = [sys.executable, __file__, options.case, tool, "--child"]
        command += ["--peer-draws", str(options.peer_draws)]
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        if (found := run(command, environment, options.limit)) is None:
            print(f"{options.case} {tool}: unfinished after {options.limit:.0f} s", flush=True)
            continue
        if "ess" in found:
            found["ESS/s"] = rates[tool] = found["ess"] / found["seconds"]
            found["credibly's is times this"] = rates["credibly"] / rates[tool]
        shown = ", ".join(f"{name} {value:,.2f}" for name, value in found.items())
        print(f"{options.case} {tool}: {shown}", flush=True)


if __name__ == "__main__":
    main()
