"""Reserves all 779 Schedule P triangles, and counts answers, refusals and wild results.

python benchmarks/reserving_sweep.py METHOD ... [--incurred] [--part 1/4] [--workers N]
"""

import argparse
import re
import warnings
from collections import Counter

import numpy as np
from reserving_data import schedule_p

import credibly as cr


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="+")
    parser.add_argument("--incurred", action="store_true")
    parser.add_argument("--part", default="1/1")
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", cr.DataWarning)
    every = schedule_p(incurred=arguments.incurred, valuation=1997)
    part, parts = map(int, arguments.part.split("/"))
    triangles = {key: every[key] for key in list(every)[part - 1 :: parts]}
    for method in arguments.methods:
        reserves = cr.reserve_many(triangles, method=method, seed=1, workers=arguments.workers)
        answers = reserves.summary().iloc[: len(reserves)]
        so_far = [np.nanmax(np.abs(triangles[k].values), axis=1).sum() for k in reserves]
        ratio = answers["mean"].abs() / so_far
        print(
            f"{method}: {len(answers)} of {len(triangles)} answered, "
            f"{np.isfinite(answers[['mean', 'sd', 'lower', 'upper']]).all(axis=1).sum()} finite, "
            f"{(~answers['converged']).sum()} not converged, {(ratio > 10).sum()} with a reserve "
            f"over 10 times the losses so far (largest {ratio.max():.1f})"
        )
        causes = (
            re.sub(r"-?\d[\d,.]*", "N", why.split("): ")[-1]) for why in reserves.failures.values()
        )
        for cause, count in Counter(causes).most_common():
            print(f"  {count:4} {cause[:110]}")


if __name__ == "__main__":
    main()
