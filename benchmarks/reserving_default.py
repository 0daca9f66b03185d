"""Back-tests the default reserving method against Mack on Schedule P, through `cr.backtest`.

paid, no-premium, incurred, no-systemic: Meyers' 200 triangles.  others: the remaining 579, paid.
"""

import re
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from reserving_cache import Cache, cache_options
from reserving_data import KEYS, meyers_keys, schedule_p

import credibly as cr

STUDIES = ("paid", "no-premium", "incurred", "no-systemic", "others")
PART = 20  # triangles; a triangle's seed depends on its key alone, so parts change nothing


def triangles_of(study):
    every = schedule_p(incurred=study == "incurred")
    chosen = {(line, str(code)) for line, code in meyers_keys()}
    kept = {key: every[key] for key in every if (key in chosen) != (study == "others")}
    if study == "no-premium":
        kept = {key: replace(triangle, premium=None) for key, triangle in kept.items()}
    return replace(every, _triangles=kept)


def backtest(triangles, study, options):
    extra = {"systemic_sd": 0} if study == "no-systemic" else {}
    with warnings.catch_warnings(action="ignore"):  # failures are counted below
        result = cr.backtest(
            triangles, draws=options.draws, seed=options.seed, workers=options.workers, **extra
        )
    return result.scores, result.failures


def report(study, triangles, scores, failures):
    scores.index = scores.groupby(KEYS).ngroup().to_numpy()
    template = cr.backtest(schedule_p(meyers_keys()[:1]), methods="mack", seed=1)
    whole = replace(template, scores=scores)
    table = pd.concat([whole.summary().assign(line="all"), whole.summary(by="line")])
    shown = ["line", "method", "triangles", "ks", "coverage", "crps_ratio", "mape"]
    print(f"\n{study}: triangles that both methods answer")
    print(table[shown].round(4).to_string(index=False))

    ours = scores[scores["method"] == "gp"]
    wholes = [triangles[key] for key in ours[KEYS].itertuples(index=False, name=None)]
    so_far = [np.abs(np.tril(whole.values[::-1])).max(axis=1).sum() for whole in wholes]
    ratios = ours["mean"].abs() / so_far
    finite = np.isfinite(ours[["mean", "sd", "lower", "upper"]]).all(axis=1)
    print(
        f"gp answers {len(ours)} of {len(triangles)}: {finite.sum()} finite, "
        f"{ours['converged'].sum()} converged, coverage {ours['covered'].mean():.3f}, "
        f"mean percentile {ours['percentile'].mean():.3f}. The reserve is at most "
        f"{ratios.max():.1f} times the losses so far, and over 5 times for {(ratios > 5).sum()}."
    )
    causes = failures.loc[failures["method"] == "gp", "error"]
    causes = causes.map(lambda why: re.sub(r"\d+", "N", why.split(": ")[-1])[:80])
    for cause, count in causes.value_counts().items():
        print(f"  refuses {count}: {cause}")


def main():
    parser = cache_options(__doc__)
    parser.add_argument("studies", nargs="+", choices=STUDIES)
    parser.add_argument("--draws", type=int, default=4000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    cache = Cache(options)
    for study in options.studies:
        triangles = triangles_of(study)
        count = -(-len(triangles) // PART)
        parts = [
            cache.get(
                f"{study}-{options.draws}-{options.seed}-{part}",
                backtest,
                replace(triangles, _triangles=dict(list(triangles.items())[part::count])),
                study,
                options,
            )
            for part in range(count)
        ]
        report(study, triangles, *(pd.concat(tables) for tables in zip(*parts, strict=True)))


if __name__ == "__main__":
    main()
