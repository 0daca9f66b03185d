"""Follows the recipes of docs/extending.md: only their own code knows the new family or term."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.optimize import minimize

import credibly as cr
from credibly.formula.design import LATENT_TERMS
from credibly.pricing.model.families import FAMILIES
from tests.pricing.helpers import fit, quiet
from tests.snippets import run_page


@pytest.fixture(autouse=True)
def followed(tmp_path):
    with mock.patch.dict(FAMILIES), mock.patch.dict(LATENT_TERMS), quiet():
        run_page("extending.md", tmp_path)
        yield


@pytest.fixture(scope="module")
def book():
    rng = np.random.default_rng(1)
    step = rng.integers(1, 7, 4000)
    claims = rng.poisson(np.exp(0.15 * step - 1) * rng.gamma(2, 0.5, len(step)))
    return pd.DataFrame({"step": step, "n": claims, "cost": rng.gamma(2 * claims, 300)})


def answers(result, rows, folder):
    """All that a saved fit is asked for, as one array."""
    result.save(folder / "m.credibly")
    result = cr.load(folder / "m.credibly")
    cr.report(result, folder / "m.html")
    scores = cr.compare(result, rows, draws=100, seed=1).summary().set_index("measure")
    simulated = result.simulate(rows, seed=1).total[["expected", "process_sd"]]
    premiums = result.price(rows)["premium"], result.tariff().price(rows)["premium"]
    return np.r_[*premiums, simulated, scores.loc["log_score", "value"]]


def test_a_new_family_answers_as_the_same_law_under_another_name(book, tmp_path):
    model = {"frequency": "n ~ step", "severity": "cost ~ claim_count(max=2)"}
    new = fit(book, family="alpha-counts", priors={"alpha": "fixed(0.5)"}, **model)
    old = fit(book, family="negative-binomial", priors={"theta": "fixed(2)"}, **model)
    rows = book.head(300)
    np.testing.assert_allclose(answers(new, rows, tmp_path), answers(old, rows, tmp_path), 1e-6)


def test_a_new_family_has_its_maximum_likelihood(book):
    found = fit(book, frequency="n ~ step", family="alpha-counts", method="ml").summary()
    # statsmodels writes the negative binomial with this alpha.
    peer = smf.negativebinomial("n ~ step", book).fit(disp=False).params
    assert found.set_index("name")["mean"].to_dict() == pytest.approx(peer.to_dict(), abs=2e-3)


def test_a_new_term_has_the_posterior_that_its_prior_implies(book, tmp_path):
    priors = {"frequency.Intercept": "fixed(-1)", "sigma": "fixed(0.03)"}
    result = fit(book, frequency="n ~ walk(step)", severity="cost ~ 1", priors=priors, draws=1000)
    claims, rows = book.groupby("step")["n"].agg(["sum", "size"]).to_numpy().T

    def cost(x):
        return rows @ np.exp(x - 1) - claims @ x + np.sum(np.diff(x, prepend=0) ** 2) / 0.03**2 / 2

    # With hundreds of claims a level, the mean is at the mode to well within this error.
    found = result.summary().query("name.str.startswith('walk(step)[')")
    error = found["sd"] / np.sqrt(found["ess_bulk"])
    assert (abs(found["mean"] - minimize(cost, np.zeros(6)).x) < 4 * error).all()
    by_price, by_tariff = answers(result, book.head(300), tmp_path)[:600].reshape(2, -1)
    np.testing.assert_allclose(by_tariff, by_price, 1e-3)
    with pytest.raises(cr.InputError, match="has a level that"):
        result.price({"step": [9]})
