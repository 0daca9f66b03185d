"""Do simulated losses and capped premiums hold on Belgian policies that the fit has not seen?

python benchmarks/pricing_books.py [--splits 5] [--dispersion likelihood]
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from pricing_common import DATA
from scipy import stats

import credibly as cr

BOOKS = 400
FREQUENCY = "nclaims ~ coverage + fuel + bm + s(ageph)"
SEVERITY = "amount ~ coverage"


def books(fit, held_out, rng):
    """Where each book's real cost lies among its simulated costs."""
    held_out = held_out.assign(book=rng.permutation(len(held_out)) % BOOKS)
    result = fit.simulate(held_out, by="book", draws=2000, seed=1)
    costs = held_out.groupby("book")["amount"].sum()[result.groups["book"].astype(int)]
    return (result.group_draws < costs.to_numpy()[:, None]).mean(axis=1)


def severity_deviance(train, held_out, terms, **model):
    claims, unseen = (rows[rows["nclaims"] > 0] for rows in (train, held_out))
    regions = DATA / "be_postcodes_adjacency.csv"
    model = cr.PricingModel(severity=SEVERITY + terms, counts="nclaims", regions=regions, **model)
    premiums = model.fit(claims, seed=1).price(unseen)["expected_severity"]
    ratios = unseen["amount"] / unseen["nclaims"] / premiums
    return 2 * np.average(ratios - 1 - np.log(ratios), weights=unseen["nclaims"])


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--splits", type=int, default=5)
    parser.add_argument("--dispersion")
    given = parser.parse_args()
    warnings.simplefilter("ignore", cr.DataWarning)
    policies, rows = pd.read_parquet(DATA / "be_mtpl97.parquet"), []
    for seed in range(1000, 1000 + given.splits):
        rng = np.random.default_rng(seed)
        is_fitted = rng.random(len(policies)) < 0.5
        halves, chosen = (
            (policies[is_fitted], policies[~is_fitted]),
            {"dispersion": given.dispersion},
        )
        model = cr.PricingModel(frequency=FREQUENCY, severity=SEVERITY, exposure="expo", **chosen)
        places = books(model.fit(halves[0], seed=1), halves[1], rng)
        plain = severity_deviance(*halves, "", **chosen)
        rows.append(
            {
                "KS": stats.kstest(places, "uniform").statistic,
                "over 95%": np.mean(places > 0.95),
                "over 99%": np.mean(places > 0.99),
                "deviance": plain,
                "bym2 adds": severity_deviance(*halves, " + bym2(postcode)", **chosen) - plain,
                "with cap=auto": severity_deviance(
                    *halves, " + bym2(postcode)", cap="auto", **chosen
                )
                - plain,
            }
        )
    table = pd.DataFrame(rows)
    print(pd.concat([table, table.agg(["mean", "sem"])]).round(4).to_string())


if __name__ == "__main__":
    main()
