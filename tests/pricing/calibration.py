"""Simulation-based calibration: draw the truth from the prior, fit, and rank it among the draws.

The simulator uses dense matrices and shares no code with the sampler.
"""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from benchmarks.pricing_common import (
    covariance_root,
    dense_laplacian,
    intrinsic_covariance,
    spline_parts,
)
from tests.pricing.helpers import draws_of, fit

TERMS = {
    "iid": "iid(area)",
    "icar": "icar(area)",
    "car": "car(area)",
    "bym2": "bym2(area)",
    "s": "s(age)",
    "experience": "experience(policy)",
    "experience-gamma": 'experience(policy, dist="gamma")',
}
CASES = [(family, term) for family in ("poisson", "gamma") for term in TERMS]
CASES += [("negative-binomial", "icar"), ("tweedie", "icar")]
KEPT = 99
_ROWS, _SIGMA = 600, 0.5


def _latent(term, family, frame, names, pairs, rng):
    """The term's contribution to each row, and the true values of some of its quantities."""
    size, sigma = len(names), abs(rng.normal(0, _SIGMA))
    label = TERMS[term].replace(', dist="gamma"', "")
    truth = {f"{label}.sigma": sigma}
    if term == "s":
        weights = frame["exposure"].to_numpy()
        basis, line, root = spline_parts(frame["age"].to_numpy(float), weights)
        curve = rng.normal(0, 0.3) * line + sigma * root @ rng.normal(size=root.shape[1])
        return basis @ curve, truth | {f"{label}[1]": curve[0], f"{label}[7]": curve[6]}
    if term.startswith("experience"):
        count, k = frame["policy"].max() + 1, sigma**-2
        if term == "experience":
            effects = rng.normal(0, sigma, count)
        elif family == "poisson":
            effects = np.log(rng.gamma(k, 1 / k, count) + 1e-300)
        else:
            effects = -np.log(rng.gamma(k + 2, 1 / (k + 1), count))
        return effects[frame["policy"]], truth
    covariance = np.eye(size) if term == "iid" else intrinsic_covariance(size, pairs)
    if term == "car":
        truth[f"{label}.psi"] = psi = rng.pareto(1)
        covariance = np.linalg.inv(np.eye(size) + psi * dense_laplacian(size, pairs))
    if term == "bym2":
        truth[f"{label}.rho"] = rho = rng.uniform()
        covariance *= rho / np.exp(np.log(np.diag(covariance)).mean())
        covariance += (1 - rho) * np.eye(size)
    root = covariance_root(covariance)
    effects = sigma * root @ rng.normal(size=root.shape[1])
    truth |= {f"{label}[{names[k]}]": effects[k] for k in (0, size - 1)}
    return effects[[names.index(area) for area in frame["area"]]], truth


def simulate(family, term, regions, claims, rng):
    """A portfolio of about this many claims, the model's arguments, and the truth."""
    names = list(regions.names)
    shares = 0.82 ** np.arange(len(names))  # the last areas have a claim or none
    areas = [*names, *rng.choice(names, _ROWS - len(names), p=shares / shares.sum())]
    frame = pd.DataFrame({"area": areas, "policy": rng.integers(0, _ROWS // 6, _ROWS)})
    frame["age"], frame["x"] = rng.integers(18, 80, _ROWS), rng.normal(size=_ROWS).round(1)
    frame["exposure"] = exposure = rng.uniform(0.5, 1.5, _ROWS).round(1) * claims / _ROWS
    eta, truth = _latent(term, family, frame, names, regions.pairs, rng)
    truth |= {"Intercept": rng.normal(0, 0.3), "x": rng.normal(0, 0.2)}
    mean = np.exp(truth["Intercept"] + truth["x"] * frame["x"].to_numpy() + eta)
    priors = {
        "Intercept": "normal(0, 0.3)",
        "x": "normal(0, 0.2)",
        "sigma": f"half_normal({_SIGMA})",
    }
    priors |= {"s(age).slope": "normal(0, 0.3)"} if term == "s" else {}
    model = {"exposure": "exposure", "regions": regions, "priors": priors}
    terms = f" ~ x + {TERMS[term]}"
    if family == "gamma":
        truth["shape"], priors["shape"] = rng.lognormal(0.3, 0.4), "lognormal(0.3, 0.4)"
        frame["n"] = counts = rng.poisson(exposure)
        frame["cost"] = rng.gamma(counts * truth["shape"], mean / truth["shape"])
        return frame, model | {"severity": "cost" + terms, "counts": "n"}, truth
    if family == "tweedie":
        power, dispersion = rng.uniform(1.3, 1.7), rng.lognormal(0.7, 0.3)
        truth |= {"variance_power": power, "dispersion": dispersion}
        priors |= {"variance_power": "uniform(1.3, 1.7)", "dispersion": "lognormal(0.7, 0.3)"}
        counts = rng.poisson(exposure * mean ** (2 - power) / (dispersion * (2 - power)))
        scale = dispersion * (power - 1) * mean ** (power - 1)
        frame["cost"] = rng.gamma(counts * (2 - power) / (power - 1), scale)
        return frame, model | {"pure_premium": "cost" + terms}, truth
    if family == "negative-binomial":
        truth["theta"] = theta = abs(rng.normal()) ** -2
        mean = mean * rng.gamma(theta, 1 / theta, _ROWS)
    frame["n"] = rng.poisson(exposure * mean)
    return frame, model | {"frequency": "n" + terms, "family": family}, truth


def ranks(family, term, regions, *, claims, seeds, priors=None):
    """A row per seed: how many of `KEPT` thinned draws lie below each true value."""
    rows = []
    for seed in seeds:
        rng = np.random.default_rng([seed, CASES.index((family, term)), claims])
        frame, model, truth = simulate(family, term, regions, claims, rng)
        model["priors"] |= priors or {}
        result = fit(frame, draws=3 * KEPT, chains=1, seed=seed, **model)
        draws = draws_of(result, next(iter(result.statistics)))
        rows.append({name: int((draws[name][::3] < value).sum()) for name, value in truth.items()})
    return pd.DataFrame(rows)


def departures(table):
    """In standard errors, how far the mean and variance of each column's normal scores are off."""
    uniform = ndtri((np.arange(KEPT + 1) + 0.5) / (KEPT + 1))
    scores, root = uniform[table.to_numpy()], np.sqrt(len(table))
    bias = scores.mean(axis=0) * root / uniform.std()
    spread = ((scores**2).mean(axis=0) - uniform.var()) * root / (uniform**2).std()
    return pd.DataFrame({"bias": bias, "spread": spread}, table.columns)
