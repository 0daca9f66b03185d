"""Fitting without the advice that small test portfolios draw."""

import warnings
from contextlib import contextmanager

import numpy as np

import credibly as cr


@contextmanager
def quiet():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cr.DataWarning)
        warnings.simplefilter("ignore", cr.ConvergenceWarning)
        yield


def fit(data, *, draws=250, chains=2, seed=1, claims=None, id=None, **model):
    with quiet():
        return cr.PricingModel(**model).fit(
            data, draws=draws, chains=chains, seed=seed, claims=claims, id=id
        )


def price(result, data, **options):
    with quiet():
        return result.price(data, **options)


def estimates(result, part=None):
    summary = result.summary()
    return (summary if part is None else summary[summary["part"] == part]).set_index("name")


def draws_of(result, part):
    """Every reported quantity's draws by name, through the public export."""
    found = {}
    for name, variable in result.to_arviz()["posterior"].data_vars.items():
        if name.startswith(f"{part}."):
            label, values = name.removeprefix(f"{part}."), variable.to_numpy()
            if values.ndim == 2:
                found[label] = values.ravel()
            else:
                for k, level in enumerate(variable[variable.dims[2]].to_numpy()):
                    found[f"{label}[{level}]"] = values[..., k].ravel()
    return found


def assert_agrees(result, reference):
    """Means within Monte Carlo error of a reference posterior, one by one and as a whole."""
    ours = estimates(result).loc[reference.index]
    error = np.hypot(reference["mcse"], ours["sd"] / np.sqrt(ours["ess_bulk"]))
    z = (ours["mean"] - reference["mean"]) / error
    assert z.abs().max() < 4.5, z.abs().nlargest(3)
    assert np.sqrt(np.mean(z**2)) < 1.15 + 2.5 / np.sqrt(len(z))
    ratio = ours["sd"] / reference["sd"]
    assert ratio.between(0.8, 1.25).all(), ratio.describe()
    assert abs(ratio.mean() - 1) < 0.02 + 0.05 / np.sqrt(len(z))
