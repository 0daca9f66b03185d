"""Dimakos and Frigessi's Table 3: can regional effects stand in for a missing covariate?

The paper does not print its county covariates, so smooth stand-ins lie on the real county map.
It fits one simulated portfolio; this averages over several, to tell a finding from luck.
"""

import math
import warnings

import numpy as np
import pandas as pd
import shapely
from public_data import DATA

import credibly as cr
from credibly.io.maps.read import read_regions

POLICIES, PORTFOLIOS = 5000, 10
KAPPAS = (0, 2, 10, 30, 60, math.inf)
EXPERIMENTS = {
    "without urbanisation and crime": "claims ~ income + sex",
    "without income": "claims ~ urbanisation + crime + sex",
}


def counties(regions):
    """Urbanisation and crime fall away from Oslo, to the paper's ratio of 1.83 in frequency."""
    east, north = shapely.get_coordinates(shapely.centroid(regions.shapes)).T
    nearness = np.exp(-np.hypot((east - 10.7) / 2, north - 59.9) / 3.5)
    nearness = (nearness - nearness.min()) / np.ptp(nearness)
    coast = np.clip((11 - east) / 6, 0, 1)
    columns = {"urbanisation": 1.2 + 3.2 * nearness + coast, "crime": 45 + 57 * nearness}
    return pd.DataFrame({"county": regions.names, "people": 1 + 2 * nearness + coast, **columns})


def portfolio(places, size, rng):
    frame = places.sample(size, replace=True, weights="people", random_state=rng, ignore_index=True)
    frame["income"] = rng.choice(["high", "average", "low"], size, p=[0.25, 0.5, 0.25])
    frame["sex"] = rng.choice(["female", "male"], size)
    frame["years"] = rng.uniform(1, 24, size) / 12
    eta = -2.5 + 0.1 * frame["urbanisation"] + 0.005 * frame["crime"]
    eta += frame["income"].map({"high": -0.7, "average": -0.1, "low": 0})
    frame["mean"] = frame["years"] * np.exp(eta - 0.2 * (frame["sex"] == "female"))
    return frame.assign(claims=rng.poisson(frame["mean"]))


def models(regions):
    def model(formula, **settings):
        return cr.PricingModel(formula, exposure="years", **settings)

    yield "all covariates", "true model", model("claims ~ urbanisation + crime + income + sex")
    for experiment, formula in EXPERIMENTS.items():
        spatial = model(f"{formula} + icar(county)", regions=regions)
        others = {"kappa estimated": spatial, "GLMM": model(f"{formula} + iid(county)")}
        for name, one in (cr.kappa_sweep(spatial, KAPPAS) | others).items():
            yield experiment, name, one


def study(portfolios=PORTFOLIOS, draws=400):
    """Total errors against the true means, in claims for 5,000 new policies."""
    regions, rng = (
        read_regions(DATA / "no_counties_2017.geojson", key="county"),
        np.random.default_rng(1),
    )
    places, rows = counties(regions), []
    validation = portfolio(places, 20 * POLICIES, rng)
    for seed in range(portfolios):
        policies = portfolio(places, POLICIES, rng)
        for experiment, name, model in models(regions):
            fit = model.fit(policies, draws=draws, chains=2, seed=seed)
            predicted = fit.price(validation, estimate="plug-in")["expected_claims"]
            error = cr.evaluation.total_error(validation["mean"], predicted, 1 / POLICIES)
            rows.append((experiment, name, seed, *error, fit.converged))
    columns = ["experiment", "model", "portfolio", "total", "under", "over", "converged"]
    return pd.DataFrame(rows, columns=columns).assign(absolute=lambda f: f["under"] - f["over"])


if __name__ == "__main__":
    warnings.simplefilter("ignore", cr.ConvergenceWarning)  # the table has the share
    results = study()
    plain = results[results["model"] == "kappa=inf"][["experiment", "portfolio", "absolute"]]
    results = results.merge(plain, "left", ["experiment", "portfolio"], suffixes=("", "_glm"))
    results["against_glm"] = results["absolute"] - results["absolute_glm"]
    groups = results.groupby(["experiment", "model"], sort=False)
    table = groups[["under", "over", "total", "absolute", "against_glm", "converged"]].mean()
    print(table.assign(se=groups["against_glm"].sem()).round(1).to_string())
