"""Hold-out deviance on Belgium, and Hoiback's recovery study (section 9.1).

python benchmarks/pricing_accuracy.py [belgium] [recovery]
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd
from pricing_common import DATA
from scipy import special

import credibly as cr


def belgium():
    rows = pd.read_parquet(DATA / "be_mtpl97.parquet")
    train, test = rows[rows["id"] % 5 != 0], rows[rows["id"] % 5 == 0]
    smooth = "s(ageph) + s(bm) + s(power) + s(agec)"
    for terms in (
        "ageph + bm + power + agec",
        *(f"{smooth} + {f}(postcode)" for f in ("icar", "bym2")),
    ):
        formula = f"nclaims ~ coverage + fuel + sex + use + fleet + {terms}"
        model = cr.PricingModel(formula, exposure="expo", regions=DATA / "be_postcodes.geojson")
        mean, n = model.fit(train, seed=1).price(test)["expected_claims"], test["nclaims"]
        print(f"{terms}: deviance x 100 {200 * np.mean(special.xlogy(n, n / mean) - n + mean):.3f}")


def recovery(rows=700_000, groups=15):
    """Four factors and one grouping, with effects drawn from normals as in his simulation."""
    rng = np.random.default_rng(1)
    sizes = {"age": 8, "region": 10, "rating": 5, "sum": 6, "group": groups}
    table = pd.DataFrame(
        {name: rng.choice(k, rows, p=rng.dirichlet(np.full(k, 2))) for name, k in sizes.items()}
    )
    table["years"], truth, eta = rng.uniform(0.1, 1, rows), {}, {}
    for part, level in (("frequency", -3.0), ("severity", 9.0)):
        eta[part] = level
        for name, count in sizes.items():
            effects = rng.normal(0, 0.5 if name == "group" else 0.3, count)
            eta[part] += effects[table[name]]
            label = "iid(group)" if name == "group" else name
            truth |= {
                (part, f"{label}[{k}]"): effects[k] - effects[0] * (name != "group")
                for k in range(count)
            }
    table["n"] = rng.poisson(table["years"] * np.exp(eta["frequency"]))
    table["cost"] = rng.gamma(1.2 * table["n"], np.exp(eta["severity"]) / 1.2)
    terms = " + ".join([*(f"C({name}, base=0)" for name in list(sizes)[:-1]), "iid(group)"])
    print(f"{rows:,} rows, {table['n'].sum():,} claims")
    for method, priors in (("credibility", None), ("mcem", None), ("bayes", "hoiback")):
        model = cr.PricingModel(
            f"n ~ {terms}",
            f"cost ~ {terms}",
            exposure="years",
            priors=priors,
            dispersion="likelihood",
        )
        start = time.perf_counter()
        fit = model.fit(table, method=method, seed=1)
        seconds = time.perf_counter() - start
        found = (
            fit.summary()
            .set_index(["part", "name"])
            .join(pd.Series(truth, name="truth").rename_axis(["part", "name"]), how="inner")
        )
        error, is_group = (
            found["mean"] - found["truth"],
            found.index.get_level_values(1).str.startswith("iid"),
        )
        # The groups' common level trades against the intercept, so their contrasts are compared.
        of_groups = error[is_group] - error[is_group].groupby(level=0).transform("mean")
        covered = found["truth"].between(found["lower"], found["upper"])[~is_group]
        premium = fit.price(table[:20_000])["premium"]
        true = (table["years"] * np.exp(eta["frequency"] + eta["severity"]))[:20_000]
        print(
            f"{method}: {seconds:.1f} s, converged {fit.converged}; RMSE of coefficients "
            f"{np.sqrt(np.mean(error[~is_group] ** 2)):.4f}, "
            f"covered {covered.sum()}/{len(covered)}; "
            f"of groups {np.sqrt(np.mean(of_groups**2)):.4f}; "
            f"mean error of premiums {np.mean(np.abs(premium / true - 1)):.1%}"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", cr.DataWarning)
    for name in sys.argv[1:] or ("belgium", "recovery"):
        {"belgium": belgium, "recovery": recovery}[name]()
