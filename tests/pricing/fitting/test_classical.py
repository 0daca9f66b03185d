"""Buhlmann-Straub, backfitting and Monte Carlo EM, and what they share with method ml."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import credibly as cr
from tests.pricing.helpers import estimates, fit, price


def test_hachemeister_to_the_cent(shared):
    result = cr.buhlmann_straub(
        shared / "data/hachemeister.csv", group="state", ratio="ratio", weight="weight"
    )
    # R's actuar: cm(~state, hachemeister, ratios, weights)
    expected = [2055.17, 1523.71, 1793.44, 1442.97, 1603.29]
    assert list(result.premiums["premium"].round(2)) == expected
    assert round(result.collective) == 1684
    assert (round(result.between_variance), round(result.within_variance)) == (89639, 139120026)


def test_groups_that_differ_by_chance_get_the_collective():
    table = {"g": list("aabb"), "r": [1, 3, 1.1, 3.1], "w": [1, 1, 1, 3]}
    with pytest.warns(cr.DataWarning, match="no more than chance"):
        result = cr.buhlmann_straub(table, group="g", ratio="r", weight="w")
    assert result.premiums["premium"].to_numpy() == pytest.approx([2.4, 2.4])


@pytest.fixture(scope="module")
def grouped():
    rng = np.random.default_rng(3)
    rows = pd.DataFrame({"g": rng.integers(0, 40, 2500), "x": rng.normal(size=2500)})
    rows["years"] = rng.uniform(0.2, 1, 2500)
    rate = np.exp(-1 + 0.3 * rows["x"] + rng.normal(0, 0.5, 40)[rows["g"]])
    rows["n"] = rng.poisson(rows["years"] * rate)
    rows["cost"] = rng.gamma(2.0 * rows["n"], 200 * np.exp(rng.normal(0, 0.4, 40))[rows["g"]])
    return rows


def part_of(rows, part, term):
    """The model's arguments, and its rows with their ratio, weight and variance power."""
    if part == "frequency":
        model = {"frequency": f"n ~ x + {term}(g)", "exposure": "years"}
        return model, rows.assign(y=rows["n"] / rows["years"], w=rows["years"]), 1
    rows = rows[rows["n"] > 0]
    model = {"severity": f"cost ~ x + {term}(g)", "counts": "n"}
    return model, rows.assign(y=rows["cost"] / rows["n"], w=rows["n"]), 2


def backfit(rows, power):
    """Ohlsson's algorithm as published: a GLM and Buhlmann-Straub in turn."""
    design, y, w, g = np.c_[np.ones(len(rows)), rows["x"]], *(rows[c].to_numpy() for c in "ywg")
    beta, factors = np.array([np.log(y @ w / w.sum()), 0.0]), np.ones(40)
    for _ in range(3000):
        mean = np.exp(design @ beta) * factors[g]
        weights = w * mean ** (2 - power)
        beta += np.linalg.solve(design.T * weights @ design, design.T @ (weights * (y / mean - 1)))
        mean = np.exp(design @ beta)
        ratios, weights = y / mean, w * mean ** (2 - power)
        totals = np.bincount(g, weights)
        own = np.bincount(g, weights * ratios) / totals
        within = weights @ (ratios - own[g]) ** 2 / (len(g) - 40)
        spread = totals @ (own - np.average(own, weights=totals)) ** 2 - 39 * within
        z = totals / (totals + within / spread * (totals.sum() - totals @ totals / totals.sum()))
        factors = z * own + 1 - z
    return mean, factors, z


@pytest.mark.parametrize("part", ["frequency", "severity"])
@pytest.mark.parametrize("term", ["iid", "experience"])
def test_credibility_is_the_fixed_point_of_backfitting(grouped, part, term):
    model, rows, power = part_of(grouped, part, term)
    mean, factors, z = backfit(rows, power)
    result = fit(rows, method="credibility", **model)
    priced = price(result, rows.assign(years=1.0))
    assert priced.iloc[:, 0].to_numpy() == pytest.approx(mean * factors[rows["g"]], rel=5e-5)
    new = price(result, rows.assign(years=1.0, g=99))
    assert new.iloc[:, 0].to_numpy() == pytest.approx(mean, rel=5e-5)
    if term == "iid":
        assert result.summary()["credibility"].dropna().to_numpy() == pytest.approx(z, rel=1e-5)
    else:
        assert priced.iloc[:, -1].to_numpy() == pytest.approx(z[rows["g"]], rel=1e-5)


def exact_maximum(rows, power):
    """Maximum likelihood with the effects integrated out on a fine grid."""
    grid = np.linspace(-6, 6, 241)
    x, y, w, g = (rows[c].to_numpy() for c in "xywg")

    def loss(p):
        eta, u, shape = p[0] + p[1] * x, np.exp(p[2]) * grid, np.exp(p[-1])
        if power == 1:
            own, a, load = w * y * eta, w * y, w * np.exp(eta)
        else:
            a, load, u = shape * w, shape * w * y * np.exp(-eta), -u
            own = a * np.log(load) - special.gammaln(a)
        logs = np.outer(np.bincount(g, a), u) - np.outer(np.bincount(g, load), np.exp(u))
        return -own.sum() - special.logsumexp(logs - grid**2 / 2, axis=1).sum()

    start = [np.log(y.mean()), 0, -1, 0][: 2 + power]
    best = optimize.minimize(loss, start, method="Nelder-Mead", options={"xatol": 1e-6}).x
    return np.r_[best[:2], np.exp(best[2:])]


@pytest.mark.parametrize("part", ["frequency", "severity"])
@pytest.mark.parametrize("term", ["iid", "experience"])
def test_mcem_reaches_the_exact_maximum(grouped, part, term):
    model, rows, power = part_of(grouped, part, term)
    result = fit(rows, method="mcem", dispersion="likelihood", **model)
    ours = estimates(result).loc[["Intercept", "x", f"{term}(g).sigma", "shape"][: 2 + power]]
    gap = np.abs(ours["mean"] - exact_maximum(rows, power)) / ours["sd"]
    assert result.converged and result.statistics[part]["last_sample_size"] > 10
    assert gap.max() < min(0.17, result.statistics[part]["monte_carlo_error"] + 0.02)


def test_mcem_gives_groups_their_expected_factors(grouped):
    model, rows, _ = part_of(grouped, "frequency", "iid")
    ours = estimates(fit(rows, method="mcem", **model))["mean"]
    first, u = rows[rows["g"] == 0], np.linspace(-3, 3, 2001)
    load = first["years"] @ np.exp(ours["Intercept"] + ours["x"] * first["x"])
    density = np.exp(first["n"].sum() * u - load * np.exp(u) - (u / ours["iid(g).sigma"]) ** 2 / 2)
    assert np.exp(ours["iid(g)[0]"]) == pytest.approx(np.average(np.exp(u), weights=density))


@pytest.mark.parametrize(
    ("method", "terms", "named"),
    [
        ("ml", "s(x)", r"s\(x\)"),
        ("ml", "experience(g)", r"experience\(g\)"),
        ("credibility", "iid(g) + icar(a)", r"icar\(a\)"),
        ("mcem", "iid(g) + iid(h)", r"iid\(h\)"),
        ("mcem", 'experience(g, dist="gamma")', "gamma"),
        ("gibbs", "x", "bayes, ml, credibility, mcem"),
    ],
)
def test_a_term_that_a_method_cannot_fit_is_refused_by_name(method, terms, named):
    with pytest.raises(cr.InputError, match=named):
        cr.PricingModel(frequency=f"n ~ {terms}").fit({"n": [1]}, method=method)


@pytest.mark.parametrize("method", ["ml", "credibility", "mcem"])
def test_classical_fits_honour_judgement_and_survive_saving(grouped, method, tmp_path):
    formula = "n ~ x" + " + iid(g)" * (method != "ml")
    model = {"frequency": formula, "severity": "cost ~ x", "exposure": "years", "method": method}
    result = fit(grouped, priors={"frequency.x": "fixed(0.1)"}, **model)
    assert estimates(result, "frequency").loc["x", "mean"] == pytest.approx(0.1)
    assert result.converged
    result.save(tmp_path / "m")
    pd.testing.assert_frame_equal(price(cr.load(tmp_path / "m"), grouped), price(result, grouped))
    with pytest.raises(cr.InputError, match="takes no priors"):
        fit(grouped, priors={"x": "normal(0, 1)"}, **model)


@pytest.mark.parametrize(("method", "more"), [("ml", ""), ("credibility", " + iid(g)")])
def test_an_estimate_that_runs_off_is_not_passed_as_converged(grouped, method, more):
    rows = grouped.assign(flag=(grouped["n"] == 0) * (grouped["x"] > 1) * grouped["x"])
    assert not fit(rows, frequency=f"n ~ flag{more}", method=method).converged


def test_mcem_ends_where_the_groups_do_not_differ():
    rows = pd.DataFrame({"g": np.arange(300) % 100, "n": [0] * 100 + [1] * 100 + [2] * 100})
    result = fit(rows, frequency="n ~ iid(g)", method="mcem")
    assert result.converged and estimates(result).loc["iid(g).sigma", "mean"] < 0.05
