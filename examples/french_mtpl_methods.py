"""Hoiback's study on 678,013 French policies: credibility, MCEM and full Bayes on one model."""

import pandas as pd
from public_data import DATA

import credibly as cr

AGE, BONUS = "bands(DrivAge, [21, 26, 31, 41, 51, 71])", "bands(BonusMalus, [51, 60, 80, 100, 120])"
# The policy file's own count includes claims without amounts, so claims are counted in their file.
MODEL = cr.PricingModel(
    f"claims ~ {AGE} + {BONUS} + Area + VehGas + VehBrand + iid(Region)",
    f"ClaimAmount ~ {AGE} + {BONUS} + iid(Region)",
    exposure="Exposure",
    cap=50_000,
    dispersion="likelihood",
)
MEASURES = ["deviance", "gini", "premium_gini", "mse", "mae", "log_score"]

if __name__ == "__main__":
    claims = pd.read_parquet(DATA / "fre_mtpl2_sev.parquet")
    train, test = cr.split(pd.read_parquet(DATA / "fre_mtpl2_freq.parquet"), seed=1)
    fitted, tested = (claims[claims["IDpol"].isin(part["IDpol"])] for part in (train, test))
    fits = {
        method: MODEL.fit(
            train, claims=fitted, id="IDpol", method=method, draws=500, chains=2, seed=1
        )
        for method in ("credibility", "mcem", "bayes")
    }
    comparison = cr.compare(
        fits, test, claims=tested, id="IDpol", draws=250, rebalance=True, seed=1
    )
    summary = comparison.summary().drop(columns=["lower", "upper"])
    print(comparison.verdict)
    print(summary[summary["measure"].isin(MEASURES)].to_string(index=False))
    for column in ("DrivAge", "BonusMalus", "VehBrand", "Region"):
        print(f"\nNormalised risk ratios by {column}\n{comparison.risk_ratios(column)}")
    premiums = pd.DataFrame({name: comparison.rows(name)["predicted"] for name in fits})
    print(premiums.div(premiums["bayes"], axis=0).describe(percentiles=[0.01, 0.99]).round(4))
