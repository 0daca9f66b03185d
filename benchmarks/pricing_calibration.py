"""Simulation-based calibration of every family and latent term, on Norway's 19 counties.

    python benchmarks/pricing_calibration.py [--claims 140] [--repeats 200] [--only FAMILY:TERM ...]

Prints, for each case, the smallest chi-square p-value among its quantities' rank histograms, and
the largest departure of their normal scores' mean or variance, in standard errors.
"""

import argparse
import sys

import numpy as np
from pricing_common import DATA, ROOT
from scipy.stats import chisquare

from credibly.io.maps.read import read_regions

sys.path.insert(0, str(ROOT))
from tests.pricing.calibration import CASES, departures, ranks

if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--claims", type=int, default=140)
    parser.add_argument("--repeats", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--only", nargs="*", default=[":".join(case) for case in CASES])
    options = parser.parse_args()
    regions = read_regions(DATA / "no_counties_2017_adjacency.csv")
    for case in options.only:
        seeds = range(options.first_seed, options.first_seed + options.repeats)
        table = ranks(*case.split(":"), regions, claims=options.claims, seeds=seeds)
        p = table.apply(lambda column: chisquare(np.bincount(column // 10, minlength=10)).pvalue)
        worst = departures(table).abs().max(axis=None)
        print(
            f"{case:<26} {len(p)} quantities, least p {p.min():.2g} ({p.idxmin()}), "
            f"largest departure {worst:.1f}",
            flush=True,
        )
