"""Method ml against R and glum. Each peer's call stands beside its answer."""

import numpy as np
import pytest

from tests.pricing.helpers import estimates, fit, price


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
