"""Gschloessl and Czado's study on Belgian policies: a proper CAR, and size depending on count."""

import pandas as pd
from public_data import DATA

import credibly as cr

FREQUENCY = "nclaims ~ coverage + fuel + sex + use + fleet + ageph + bm + power + agec"
SEVERITY = "amount ~ coverage + fuel + ageph + bm"
SPATIAL, COUNTS = " + car(postcode)", " + claim_count(max=3)"
MEASURES = ["deviance", "log_score", "crps", "interval_score", "quantile_score_99", "exceedance_99"]
MEASURES += ["gini", "pmcc", "morans_i", "morans_i_p_value", "bayesian_p_value"]


def model(frequency, severity, **settings):
    regions = DATA / "be_postcodes.geojson" if "car(" in frequency else None
    papers = {"exposure": "expo", "regions": regions, "dispersion": "likelihood"}
    return cr.PricingModel(frequency, severity, **papers, **settings)


def show(comparison, measures):
    summary = comparison.summary().drop(columns=["se", "lower", "upper"])
    print(comparison.verdict)
    print(summary[summary["measure"].isin(measures)].to_string(index=False), end="\n\n")


if __name__ == "__main__":
    policies = pd.read_parquet(DATA / "be_mtpl97.parquet")
    train, test = policies[policies["id"] % 5 != 0], policies[policies["id"] % 5 == 0]
    models = {
        "plain": model(FREQUENCY, SEVERITY),
        "counts": model(FREQUENCY, SEVERITY + COUNTS),
        "spatial": model(FREQUENCY + SPATIAL, SEVERITY + SPATIAL),
        "both": model(FREQUENCY + SPATIAL, SEVERITY + COUNTS + SPATIAL),
    }
    fits = {name: one.fit(train, draws=500, chains=2, seed=1) for name, one in models.items()}
    print(fits["both"].summary().query("name.str.contains('claim_count|sigma|psi')").to_string())
    show(cr.compare(fits, train, draws=250, seed=1), ["dic", "p_d", "loo"])

    capped = model(FREQUENCY + SPATIAL, SEVERITY + COUNTS + SPATIAL, cap_quantile=0.99)
    fits["capped"] = capped.fit(train, draws=500, chains=2, seed=1)
    show(cr.compare(fits, test, seed=1), MEASURES)
    for name in ("plain", "capped"):
        total = fits[name].simulate(test, seed=1).total
        print(name, total[["expected", "sd", "var_99.5", "parameter_share"]].round(2).to_dict())
    print(f"observed {test['amount'].sum():,.0f}")
