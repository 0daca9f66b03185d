"""Fit small models in PyMC, written from the manual's equations, and store their summaries.

    python benchmarks/pricing_references.py [CASE ...]

tests/pricing/fitting/test_references.py holds credibly to them. Nothing here imports credibly.
"""

import sys

import numpy as np
import nutpie
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from arviz import mcse
from pricing_common import (
    DATA,
    ROOT,
    covariance_root,
    dense_laplacian,
    graph,
    intrinsic_covariance,
    spline_parts,
)


def report(name, value, levels=None):
    """Record a quantity under credibly's name for it."""
    if levels is not None:
        pm.modelcontext(None).add_coord(f"{name} level", [str(level) for level in levels])
    return pm.Deterministic(f"={name}", value, dims=None if levels is None else f"{name} level")


def factor(name, column, base, sd):
    """The default prior: every level is N(0, sd^2), and the base's effect is subtracted."""
    levels, codes = np.unique(column.astype(str), return_inverse=True)
    others = np.flatnonzero(levels != base)
    root = sd * np.linalg.cholesky(np.eye(len(others)) + 1)
    contrasts = report(name, root @ pm.Normal(name, shape=len(others)), levels[others])
    return pt.zeros(len(levels))[others].set(contrasts)[codes]


def gamma_sizes(eta, claims, amounts):
    shapes = claims * report("shape", pm.LogNormal("shape", 0, 2))
    pm.Gamma("size", alpha=shapes, beta=shapes * pt.exp(-eta), observed=amounts / claims)


def severity_car():
    rows = pd.read_parquet(DATA / "be_mtpl97.parquet").query("nclaims > 0")
    areas, pairs = graph("be_postcodes")
    eigenvalues = np.linalg.eigvalsh(dense_laplacian(len(areas), pairs))
    claims, amounts = rows["nclaims"].to_numpy(int), rows["amount"].to_numpy()
    sigma = report("car(postcode).sigma", pm.HalfNormal("sigma", 1))
    share = pm.Uniform("share")  # psi / (1 + psi) is uniform when psi has density 1 / (1 + psi)^2
    psi = report("car(postcode).psi", share / (1 - share))
    # Sampling the field over its typical sd loosens its tie to psi; the last term is the Jacobian.
    scale = pt.mean(1 / (1 + psi * eigenvalues)) ** 0.5
    unit = pm.Flat("raw", shape=len(areas)) * scale
    penalty = pt.sum(unit**2) + psi * pt.sum((unit[pairs[:, 0]] - unit[pairs[:, 1]]) ** 2)
    log_determinant = pt.sum(pt.log1p(psi * eigenvalues))
    pm.Potential("field", (log_determinant - penalty) / 2 + len(areas) * pt.log(scale))
    field = report("car(postcode)", sigma * unit, areas)
    counts = report("claim_count()", pm.Normal("counts", 0, 0.5, shape=4), [2, 3, 4, 5])
    eta = report("Intercept", pm.Normal("a", np.log(amounts.sum() / claims.sum()), 10))
    eta += factor("coverage", rows["coverage"], "TPL", 0.5)
    eta += pt.concatenate([[0], counts])[claims - 1] + field[np.searchsorted(areas, rows.postcode)]
    # The Gamma density written out, so that its log-gamma is taken once for each distinct count.
    shape = report("shape", pm.LogNormal("shape", 0, 2))
    kernel = claims @ (np.log(amounts / claims) - eta) - amounts @ pt.exp(-eta)
    shapes = shape * np.arange(1, 6)
    constant = np.bincount(claims)[1:] @ (shapes * pt.log(shapes) - pt.gammaln(shapes))
    pm.Potential("sizes", shape * kernel + constant)


def spline_iid_bym2():
    rows = pd.read_parquet(DATA / "fre_mtpl2_freq.parquet").iloc[::40]
    rows = rows.groupby(["DrivAge", "VehBrand", "Region"], observed=True, as_index=False)[
        ["ClaimNb", "Exposure"]
    ].sum()
    exposure = rows["Exposure"].to_numpy()
    basis, line, root = spline_parts(rows["DrivAge"].to_numpy(float), exposure)
    wiggle = report("s(DrivAge).sigma", pm.HalfNormal("wiggle", 1))
    curve = pm.Normal("slope") * line + wiggle * (root @ pm.Normal("bends", shape=root.shape[1]))
    report("s(DrivAge)", curve, range(1, 13))

    brands, brand = np.unique(rows["VehBrand"].astype(str), return_inverse=True)
    tau = report("iid(VehBrand).sigma", pm.HalfNormal("tau", 1))
    effects = report("iid(VehBrand)", tau * pm.Normal("brands", shape=len(brands)), brands)

    mainland, pairs = graph("fr_regions")
    covariance = np.eye(len(mainland) + 1)  # Corsica, an island, comes last
    inverse = intrinsic_covariance(len(mainland), pairs)
    covariance[:-1, :-1] = inverse / np.exp(np.log(np.diag(inverse)).mean())
    areas, spatial = [*mainland, "R94"], covariance_root(covariance)
    sigma = report("bym2(Region).sigma", pm.HalfNormal("sigma", 1))
    rho = report("bym2(Region).rho", pm.Uniform("rho"))
    field = pt.sqrt(rho) * (spatial @ pm.Normal("u", shape=spatial.shape[1]))
    field = sigma * (field + pt.sqrt(1 - rho) * pm.Normal("v", shape=len(areas)))
    report("bym2(Region)", field, areas)

    eta = report("Intercept", pm.Normal("a", np.log(rows["ClaimNb"].sum() / exposure.sum()), 10))
    region = np.array([areas.index(area) for area in rows["Region"]])
    eta += basis @ curve + effects[brand] + field[region]
    pm.Poisson("claims", exposure * pt.exp(eta), observed=rows["ClaimNb"])


def scotland_icar():
    """Two components, and two districts without a case."""
    rows = pd.read_csv(DATA / "scotland_lip.csv").sort_values("district")
    areas, pairs = graph("scotland_lip")
    root = covariance_root(intrinsic_covariance(len(areas), pairs))
    sigma = report("icar(district).sigma", pm.Gamma("precision", 2, 2) ** -0.5)
    field = report("icar(district)", sigma * (root @ pm.Normal("z", shape=root.shape[1])), areas)
    eta = report("Intercept", pm.Normal("a", 0, 1)) + field
    eta += report("aff_pct", pm.Normal("b", 0, 0.1)) * rows["aff_pct"].to_numpy()
    pm.Poisson("cases", rows["expected"].to_numpy() * pt.exp(eta), observed=rows["observed"])


def policy_factors(column, keys, unit_mean):
    """Each row's sampled policy effect: normal on the log scale, or drawn by `unit_mean`."""
    policies, policy = np.unique(keys, return_inverse=True)
    sigma = report(f"experience({column}).sigma", pm.HalfNormal("sigma", 1))
    if unit_mean is None:
        effect = pt.exp(sigma * pm.Normal("z", shape=len(policies)))
        report("factor", effect / pt.exp(sigma**2 / 2), policies)
    else:
        effect = report("factor", unit_mean(sigma**-2, len(policies)), policies)
    return effect[policy]


def panel(unit_mean=None):
    rows = pd.read_parquet(DATA / "fre_motor_panel_12000.parquet")
    rows = rows[rows["IDpol"].isin(np.unique(rows["IDpol"])[::40])]
    effect = policy_factors("IDpol", rows["IDpol"], unit_mean)
    eta = report("Intercept", pm.Normal("a", -2, 3))
    eta += report("since", pm.Normal("b", 0, 0.1)) * (rows["Year"].to_numpy(float) - 2003)
    pm.Poisson("claims", rows["Expo"].to_numpy() * pt.exp(eta) * effect, observed=rows["NbClaim"])


def property_sizes(unit_mean=None):
    rows = pd.read_parquet(DATA / "lgpif_policy_years.parquet").query("Freq > 0 and y > 0")
    rows = rows[rows["PolicyNum"] % 3 == 0]
    eta = pt.log(policy_factors("PolicyNum", rows["PolicyNum"], unit_mean))
    eta += report("Intercept", pm.Normal("a", 9, 3))
    eta += report("LnCoverage", pm.Normal("b", 0, 1)) * rows["LnCoverage"].to_numpy()
    gamma_sizes(eta, rows["Freq"].to_numpy(), rows["y"].to_numpy())


CASES = {
    "severity_car": (severity_car, 1500),
    "spline_iid_bym2": (spline_iid_bym2, 2000),
    "scotland_icar": (scotland_icar, 4000),
    "panel_normal": (panel, 4000),
    "panel_gamma": (lambda: panel(lambda k, n: pm.Gamma("g", k, k, shape=n)), 4000),
    "sizes_normal": (property_sizes, 4000),
    "sizes_gamma": (
        lambda: property_sizes(lambda k, n: pm.InverseGamma("g", k + 2, k + 1, shape=n)),
        4000,
    ),
}


def run(case):
    build, draws = CASES[case]
    with pm.Model() as model:
        build()
    trace = nutpie.sample(
        nutpie.compile_pymc_model(model),
        draws=draws,
        tune=500,
        chains=2,
        cores=1,
        seed=1,
        target_accept=0.9,
        progress_bar=False,
    )
    rows = []
    for name, variable in trace.posterior.data_vars.items():
        if name.startswith("="):
            values = variable.to_numpy().reshape(2, draws, -1)
            levels = [f"[{v}]" for d in variable.dims[2:] for v in variable[d].to_numpy()] or [""]
            for level, one in zip(levels, np.moveaxis(values, 2, 0), strict=True):
                error, ends = np.asarray(mcse(one)).item(), np.quantile(one, [0.025, 0.975])
                rows.append((name[1:] + level, one.mean(), one.std(), error, *ends))
    table = pd.DataFrame(rows, columns=["name", "mean", "sd", "mcse", "lower", "upper"])
    table.to_csv(
        ROOT / f"tests/pricing/fitting/reference/{case}.csv", index=False, float_format="%.5g"
    )
    print(case, "divergences:", int(trace.sample_stats["diverging"].sum()), flush=True)


if __name__ == "__main__":
    for name in sys.argv[1:] or CASES:
        run(name)
