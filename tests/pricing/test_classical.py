import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import credibly as cr
from tests.pricing.helpers import estimates, fit, price


@pytest.fixture(scope="module")
def belgium(shared):
    return pd.read_parquet(shared / "data/be_mtpl97.parquet")


def assert_table(result, expected, errors=1e-5):
    ours = estimates(result).loc[list(expected)]
    values = np.array(list(expected.values()))
    assert ours["mean"].to_numpy() == pytest.approx(values[:, 0], rel=1e-5, abs=2e-7)
    assert ours["sd"].to_numpy() == pytest.approx(values[:, 1], rel=errors)


def test_severity_equals_r(belgium):
    formula = 'amount ~ coverage + C(fuel, base="diesel") + ageph + bm + claim_count(max=3)'
    result = fit(belgium, severity=formula, counts="nclaims", method="ml")
    # glm(average ~ coverage + fuel + ageph + bm + factor(pmin(nclaims, 3)), Gamma("log"),
    #     weights = nclaims), and MASS::gamma.shape
    expected = {
        "Intercept": (7.20821896, 0.08183499),
        "coverage[TPL+]": (-0.22997228, 0.04544499),
        "coverage[TPL++]": (0.17531370, 0.05899749),
        "fuel[gasoline]": (0.01560236, 0.04083587),
        "ageph": (-0.00122603, 0.00144138),
        "bm": (0.00870716, 0.00479640),
        "claim_count()[2]": (0.01054748, 0.05392603),
        "claim_count()[3+]": (-0.01497322, 0.11812492),
    }
    assert_table(result, expected)
    assert estimates(result).loc["shape", "mean"] == pytest.approx(0.550211, abs=1e-6)


def test_frequency_equals_glum(belgium):
    terms = 'coverage + fuel + C(sex, base="female") + use + fleet + ageph + bm + power + agec'
    result = fit(belgium, frequency=f"nclaims ~ {terms}", exposure="expo", method="ml")
    # glum 3.4.1: GeneralizedLinearRegressor(family="poisson", alpha=0), offset log(expo)
    expected = [-2.087638971, -0.074340193, -0.070668426, 0.173615024, -0.024865901, -0.08604372]
    expected += [-0.121730331, -0.007416682, 0.063828979, 0.00382859, -0.000509843]
    assert result.summary()["mean"].to_numpy() == pytest.approx(expected, abs=1e-7)


def test_interactions_polynomials_and_intervals_equal_r(belgium):
    rows = belgium[::8].assign(log_years=np.log(belgium["expo"]))
    terms = 'coverage*C(fuel, base="diesel") + poly(ageph, 2) + log(power) + bm:sex'
    result = fit(rows, frequency=f"nclaims ~ {terms} + offset(log_years)", method="ml")
    # glm(nclaims ~ coverage*fuel + poly(ageph, 2) + log(power) + bm:sex + offset(log(expo)),
    #     poisson), on every eighth row
    expected = {
        "Intercept": (-3.49755913, 0.26607452),
        "coverage[TPL+]": (-0.19335303, 0.08068178),
        "fuel[gasoline]": (-0.18580339, 0.05509558),
        "poly(ageph, 2)[1]": (-15.02083714, 3.21869389),
        "poly(ageph, 2)[2]": (2.51819384, 3.01417892),
        "log(power)": (0.37209365, 0.06640575),
        "coverage[TPL++]:fuel[gasoline]": (-0.01414432, 0.12530741),
        "bm:sex[female]": (0.05467896, 0.00711927),
        "bm:sex[male]": (0.05512096, 0.00564832),
    }
    assert_table(result, expected)
    statistics = result.statistics["frequency"]
    assert (statistics["aic"], statistics["pearson"]) == pytest.approx((15540.4981, 24498.29))
    # exp(fit -+ 1.96 se.fit) from predict(se.fit = TRUE)
    ends = [[0.160700114, 0.146583201, 0.176176577], [0.104291892, 0.088713900, 0.122605350]]
    assert price(result, rows[:2]).to_numpy() == pytest.approx(np.array(ends), rel=1e-5)


def test_the_premium_interval_adds_the_variances_of_both_parts(belgium):
    """Dimakos and Frigessi, section 2.2: the product of independent lognormals."""
    rows, parts = belgium[::8], {"frequency": "nclaims ~ bm", "severity": "amount ~ ageph"}

    def log_width(**model):
        ends = price(fit(rows, exposure="expo", method="ml", **model), rows[:5]).to_numpy()
        return np.log(ends[:, -1] / ends[:, -2])

    alone = log_width(frequency=parts["frequency"])
    sizes = log_width(severity=parts["severity"], counts="nclaims")
    assert log_width(**parts) == pytest.approx(np.hypot(alone, sizes), rel=1e-4)


def test_negative_binomial_equals_mgcv(belgium):
    formula = 'nclaims ~ C(fuel, base="diesel") + bm'
    model = {"exposure": "expo", "family": "negative-binomial", "method": "ml"}
    result = fit(belgium[::8], frequency=formula, **model)
    # gam(nclaims ~ fuel + bm + offset(log(expo)), family = nb(), method = "ML")
    expected = {
        "Intercept": (-2.11777012, 0.04076353),
        "fuel[gasoline]": (-0.16237130, 0.04377585),
        "bm": (0.06568916, 0.00472486),
    }
    assert_table(result, expected, errors=1e-4)
    assert estimates(result).loc["theta", "mean"] == pytest.approx(1.69229725, rel=1e-4)
    assert result.statistics["frequency"]["log_likelihood"] == pytest.approx(-7768.102616)


def test_tweedie_equals_r(belgium):
    model = {"exposure": "expo", "method": "ml", "priors": {"variance_power": "fixed(1.6)"}}
    result = fit(belgium[::8], pure_premium='amount ~ C(fuel, base="diesel") + bm', **model)
    # glm(I(amount / expo) ~ fuel + bm, mgcv::Tweedie(1.6), weights = expo)
    expected = {
        "Intercept": (5.01056278, 0.17056193),
        "fuel[gasoline]": (-0.25724315, 0.18542494),
        "bm": (0.08305664, 0.02084548),
    }
    assert_table(result, expected)


def test_tweedie_density_equals_mgcv(belgium):
    priors = {
        "variance_power": "fixed(1.6)",
        "dispersion": "fixed(120)",
        "Intercept": "relativity(180)",
    }
    model = {"pure_premium": "amount ~ 1", "exposure": "expo", "method": "ml", "priors": priors}
    # sum(ldTweedie(amount / expo, 180, p = 1.6, phi = 120 / expo))
    statistics = fit(belgium[::8][:3000], **model).statistics["pure_premium"]
    assert statistics["log_likelihood"] == pytest.approx(-4433.75789, abs=1e-4)


def test_hachemeister_to_the_cent(shared):
    result = cr.buhlmann_straub(
        shared / "data/hachemeister.csv", group="state", ratio="ratio", weight="weight"
    )
    # R's actuar: cm(~state, hachemeister, ratios, weights)
    assert list(result.premiums["premium"].round(2)) == [
        2055.17,
        1523.71,
        1793.44,
        1442.97,
        1603.29,
    ]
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
    result = fit(rows, method="mcem", **model)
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
    rows = grouped.assign(flag=(grouped["n"] == 0) * (grouped["x"] > 1) * 1.0)
    assert not fit(rows, frequency=f"n ~ flag{more}", method=method).converged


def test_mcem_ends_where_the_groups_do_not_differ():
    rows = pd.DataFrame({"g": np.arange(300) % 100, "n": [0] * 100 + [1] * 100 + [2] * 100})
    result = fit(rows, frequency="n ~ iid(g)", method="mcem")
    assert result.converged and estimates(result).loc["iid(g).sigma", "mean"] < 0.05
