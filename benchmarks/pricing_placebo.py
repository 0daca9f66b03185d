"""Do severity intervals hold on real claims? Factors drawn at random have no effect to find.

python benchmarks/pricing_placebo.py [--repeats 20] [--first-seed 1000] [--dispersion likelihood]
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import credibly as cr

FACTORS, LEVELS, GROUPS = 8, 5, 150
PLANTED = 1.25


def real_claims(data):
    """Single claims: a file of them, or the rows with exactly one."""
    belgium = pd.read_parquet(data / "be_mtpl97.parquet")
    sweden = pd.read_parquet(data / "swe_motorcycle.parquet")
    found = {
        "Belgium": belgium.loc[belgium["nclaims"] == 1, "amount"],
        "France": pd.read_parquet(data / "fre_mtpl2_sev.parquet")["ClaimAmount"],
        "Wisconsin": pd.read_parquet(data / "lgpif_claims.parquet")["Claim"],
        "Sweden": sweden.loc[sweden["antskad"] == 1, "skadkost"],
    }
    return {name: sizes[sizes > 0].to_numpy(float) for name, sizes in found.items()}


def fitted(sizes, columns, terms, seed, draws=1000, **model):
    rows = pd.DataFrame({"cost": sizes, "n": 1} | columns)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cr.DataWarning)
        warnings.simplefilter("ignore", cr.ConvergenceWarning)
        model = cr.PricingModel(severity=f"cost ~ {terms}", counts="n", **model)
        return model.fit(rows, draws=draws, seed=seed), rows


def placebo(sizes, seed, **model):
    """Whether each 95% interval holds zero, and the mean premium over the mean claim."""
    rng = np.random.default_rng(seed)
    columns = {f"f{k}": rng.choice(list("abcde"[:LEVELS]), len(sizes)) for k in range(FACTORS)}
    fit, rows = fitted(sizes, columns, " + ".join(columns), seed, **model)
    summary = fit.summary().query("name.str.startswith('f')")
    collected = fit.price(rows[:2000])["expected_severity"].mean() / sizes.mean()
    return ((summary["lower"] < 0) & (summary["upper"] > 0)).to_numpy(), collected


def false_relativity(sizes, seed, **model):
    """The largest factor by which a random group's premium lies above or below the median's."""
    groups = np.random.default_rng(seed).integers(GROUPS, size=len(sizes))
    fit, rows = fitted(sizes, {"group": groups}, "iid(group)", seed, **model)
    premiums = fit.price(rows.drop_duplicates("group"))["expected_severity"]
    return float(np.exp(np.abs(np.log(premiums / premiums.median())).max()))


def planted(sizes, seed, **model):
    """The interval of a relativity of 1.25, given to a random half of the claims."""
    is_raised = np.random.default_rng(seed).random(len(sizes)) < 0.5
    columns = {"half": np.where(is_raised, "raised", "plain")}
    raised = sizes * np.where(is_raised, PLANTED, 1.0)
    fit, _ = fitted(raised, columns, "C(half, base='plain')", seed, **model)
    return np.exp(
        fit.summary().set_index("name").loc["half[raised]", ["lower", "upper"]].to_numpy(float)
    )


def main():
    from pricing_common import DATA

    parser = argparse.ArgumentParser()
    parser.add_argument("--repeats", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--dispersion")
    parser.add_argument("--method", default="bayes")
    given = parser.parse_args()
    seeds = range(given.first_seed, given.first_seed + given.repeats)
    model, claims = {"dispersion": given.dispersion, "method": given.method}, real_claims(DATA)
    for name, sizes in claims.items():
        holds, collected = zip(*(placebo(sizes, seed, **model) for seed in seeds), strict=True)
        shares = np.mean(holds, axis=1)
        line = (
            f"{name}, {len(sizes):,} claims: coverage {shares.mean():.1%} (s.e. "
            f"{shares.std(ddof=1) / len(shares) ** 0.5:.1%}), "
            f"premiums {np.mean(collected):.1%} of cost"
        )
        if given.method != "ml":
            worst = [false_relativity(sizes, seed, **model) for seed in seeds]
            line += (
                f"; largest false relativity: median {np.median(worst):.2f}, most {max(worst):.2f}"
            )
        print(line, flush=True)
    lower, upper = np.transpose([planted(claims["Belgium"], seed, **model) for seed in seeds])
    print(
        f"Planted in Belgium: found in {np.sum(lower > 1)} of {len(lower)}, "
        f"inside the interval in {np.sum((lower < PLANTED) & (upper > PLANTED))}"
    )


if __name__ == "__main__":
    main()
