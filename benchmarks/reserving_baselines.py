"""Back-tests methods on Meyers' 200 paid triangles, beside his published results.

python benchmarks/reserving_baselines.py [METHOD ...] [--workers N]
"""

import argparse

import pandas as pd
from reserving_data import DATA, KEYS, meyers_keys, schedule_p

import credibly as cr
from credibly.evaluation import uniform_distance

PUBLISHED = {"mack": "Mack", "csr": "CSR", "chain-ladder": "ODP"}


def beside_meyers(scores, triangles, method):
    published = pd.read_csv(DATA / "meyers_results.csv", dtype={"group_code": str})
    published = published[(published["model"] == PUBLISHED[method]) & (published["loss"] == "paid")]
    both = scores[scores["method"] == method].merge(published, on=KEYS, suffixes=("", "_meyers"))
    outcome = [triangles[tuple(key)].values[:, -1].sum() for key in both[KEYS].to_numpy()]
    ultimate = outcome + both["error"]
    return {
        "method": method,
        "triangles": len(both),
        "ks": uniform_distance(both["percentile"].to_numpy()),
        "his ks": uniform_distance(both["percentile_meyers"].to_numpy() / 100),
        "median gap: ultimate": (ultimate / both["estimate"] - 1).abs().median(),
        "sd": (both["sd"] / both["std_error"] - 1).abs().median(),
        "percentile": (both["percentile"] - both["percentile_meyers"] / 100).abs().median(),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", default=["chain-ladder", "bf", "csr"])
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    triangles = schedule_p(meyers_keys())
    methods = ["mack", *arguments.methods]
    result = cr.backtest(triangles, methods=methods, seed=1, workers=arguments.workers)
    print(result)
    rows = [beside_meyers(result.scores, triangles, m) for m in result.methods if m in PUBLISHED]
    print(pd.DataFrame(rows).to_string(index=False, float_format="{:.4f}".format))


if __name__ == "__main__":
    main()
