import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import credibly as cr
from tests.pricing.helpers import draws_of, estimates, fit, price


@pytest.fixture(scope="module")
def example():
    return cr.example_portfolio(policies=6000, areas=12)


def assert_mean(row, expected):
    assert abs(row["mean"] - expected) < 4 * row["sd"] / np.sqrt(row["ess_bulk"])


def test_a_flat_prior_gives_the_gamma_posterior_of_a_rate():
    rows = {"n": [1, 0, 2], "years": [2.0, 1.0, 4.0]}
    model = {"frequency": "n ~ 1", "exposure": "years", "priors": {"Intercept": "flat"}}
    result = fit(rows, draws=4000, **model)
    assert_mean(estimates(result).loc["Intercept"], special.digamma(3) - np.log(7))
    expected = [3 / 7, *stats.gamma(3, scale=1 / 7).ppf([0.025, 0.975])]
    assert price(result, {"years": [1]}).iloc[0].to_numpy() == pytest.approx(expected, rel=0.1)


def test_hoibacks_shared_variance_matches_quadrature():
    rows = {"n": [3, 12], "x": [0, 1]}
    priors = {"preset": "hoiback", "coefficients.variance": "inverse_gamma(3, 2)"}
    ours = estimates(fit(rows, frequency="n ~ x", priors=priors, draws=4000))
    a, b = np.meshgrid(*[np.linspace(-4, 5, 400)] * 2)
    # With the variance integrated out, the prior is a bivariate Student t.
    scale = 2 + (a**2 + b**2) / 2
    weights = np.exp(3 * a - np.exp(a) + 12 * (a + b) - np.exp(a + b)) * scale**-4
    assert_mean(ours.loc["Intercept"], np.average(a, weights=weights))
    assert_mean(ours.loc["x"], np.average(b, weights=weights))
    sigma = np.sqrt(scale) * special.gamma(3.5) / special.gamma(4)
    assert_mean(ours.loc["coefficients.sigma"], np.average(sigma, weights=weights))


def test_default_premiums_do_not_depend_on_the_base(example):
    rows, covers = example.policies[:150], {"cover": ["liability", "comprehensive"]}
    a, b = (
        price(fit(rows, frequency=f"claims ~ C(cover, base='{base}')", draws=4000), covers)
        for base in covers["cover"]
    )
    assert a["expected_claims"].to_numpy() == pytest.approx(b["expected_claims"], rel=0.03)


def test_a_fixed_relativity_is_an_offset(example):
    rows = example.policies.assign(shift=np.log(1.5) * (example.policies["fuel"] == "diesel"))
    priors = {"fuel[diesel]": "relativity(1.5)"}
    judged = fit(rows, frequency="claims ~ fuel + cover", priors=priors, draws=1000)
    offset = fit(rows, frequency="claims ~ offset(shift) + cover", draws=1000)
    assert np.exp(draws_of(judged, "frequency")["fuel[diesel]"]) == pytest.approx(1.5)
    pd.testing.assert_frame_equal(price(judged, rows[:9]), price(offset, rows[:9]), rtol=0.025)
    assert judged.converged


def test_a_range_holds_95_percent_of_a_prior(example):
    rows = example.policies.copy()
    rows.loc[rows.index[rows["claims"] == 0][:5], "fuel"] = "electric"
    priors = {"severity.fuel[electric]": "relativity_range(1.1, 1.4)"}
    result = fit(rows, severity="cost ~ fuel", counts="claims", priors=priors, draws=3000)
    ends = estimates(result).loc["fuel[electric]", ["lower", "upper"]].to_numpy(float)
    assert np.exp(ends) == pytest.approx([1.1, 1.4], rel=0.012)


def test_specific_keys_win_over_general_ones_and_presets():
    priors = {
        "preset": "gschloessl-czado",
        "sigma": "exponential(3)",
        "severity.car(a).precision": "gamma(2, 1)",
        "frequency.x": "flat",
    }
    text = repr(cr.PricingModel("n ~ x + car(a)", "y ~ x + car(a)", priors=priors))
    frequency, severity = text.split("severity:")
    assert "x ~ flat" in frequency and "car(a).sigma ~ exponential(3)" in frequency
    assert "x ~ normal(0, 10)" in severity and "car(a).precision ~ gamma(2, 1)" in severity
    assert "shape ~ two_level_gamma(1, 1, 0.005)" in severity


@pytest.mark.parametrize("preset", ["dimakos-frigessi", "gschloessl-czado", "hoiback"])
def test_the_papers_priors_converge_near_the_truth(example, preset):
    formulas = {"frequency": "claims ~ bonus + iid(area)", "severity": "cost ~ cover + car(area)"}
    result = fit(example.policies, regions=example.regions, priors=preset, draws=1500, **formulas)
    row = estimates(result, "frequency").loc["bonus"]
    assert result.converged and abs(row["mean"] + 0.05) < 3.5 * row["sd"]


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"bonsu": "flat"}, "Did you mean bonus"),
        ({"severity.bonus": "flat"}, "matches nothing"),
        ({"fuel[petrol]": "flat"}, "base level"),
        ({"bonus": "gamma(1, 1)"}, r"must be one of: flat, normal\(mean, sd\)"),
        ({"bonus": "normal(0)"}, r"as normal\(mean, sd\)"),
        ({"bonus": "normal(0, -1)"}, "sd must be positive"),
        ({"bonus": 1.2}, "must be text"),
        ({"sigma": "beta(1, 1)"}, "does not suit"),
        ({"sigma": "flat", "variance": "flat"}, "conflict"),
        ("jeffreys", "not a preset"),
    ],
)
def test_bad_priors_are_refused(example, priors, message):
    with pytest.raises(cr.InputError, match=message):
        fit(example.policies, frequency="claims ~ bonus + fuel + iid(area)", priors=priors)


def test_an_earlier_fit_as_prior_gives_the_fit_to_all_the_data(example, tmp_path):
    model = {"frequency": "claims ~ cover + age + bonus", "exposure": "exposure", "draws": 2000}
    old, new = example.policies[:5000], example.policies[5000:]
    # The later rows alone would choose another base.
    new = new[(new["cover"] != "liability") | (new["policy"] % 3 == 0)]
    fit(old, **model).save(tmp_path / "old")
    updated = fit(new, prior_fit=tmp_path / "old", **model)
    ours, whole = estimates(updated), estimates(fit(pd.concat([old, new]), **model))
    assert (np.abs(ours["mean"] - whole["mean"]) < 0.15 * whole["sd"]).all()
    assert ours["sd"].to_numpy() == pytest.approx(whole["sd"], rel=0.1)
    updated.save(tmp_path / "new")
    again = cr.load(tmp_path / "new").model.prior_fit.parts["frequency"]
    assert again.names == list(ours.index)


def test_an_earlier_fit_carries_only_what_means_the_same(example):
    earlier = fit(example.policies, frequency="claims ~ cover + bonus", method="ml")
    result = fit(example.policies, frequency="claims ~ cover + bonus*fuel", prior_fit=earlier)
    assert "2 coefficients" in result.notes[0]
    assert "do not: Intercept, bonus, fuel, bonus:fuel" in result.notes[0]
    assert "count twice" in result.notes[1]


def test_an_earlier_intercept_is_not_carried_past_a_spline_or_a_cap(example):
    model = {"frequency": "claims ~ s(age)", "exposure": "exposure", "draws": 1000}
    young = example.policies.query("age < 30")
    result = fit(young, prior_fit=fit(example.policies, **model), **model)
    assert price(result, young)["expected_claims"].sum() == pytest.approx(
        young["claims"].sum(), 0.02
    )
    sizes = {"severity": "cost ~ 1", "counts": "claims"}
    with pytest.raises(cr.InputError, match="its cap, 3000"):
        cr.PricingModel(prior_fit=fit(example.policies, cap=3000, method="ml", **sizes), **sizes)


def test_a_column_is_not_mistaken_for_a_parameter(example):
    rows = example.policies.rename(columns={"bonus": "power", "age": "sigma"})
    result = fit(rows, pure_premium="cost ~ power", priors={"power": "fixed(0)"}, method="ml")
    assert 1.2 < estimates(result).loc["variance_power", "mean"] < 1.6
    with pytest.raises(cr.InputError, match="a column or a parameter"):
        fit(rows, frequency="claims ~ sigma + iid(area)", priors={"sigma": "normal(0, 1)"})
    with pytest.raises(cr.InputError, match="name of a parameter"):
        cr.PricingModel("n ~ 1", "cost ~ shape")


def test_a_posterior_that_is_not_proper_does_not_pass(example):
    model = {"frequency": "claims ~ iid(fuel)", "draws": 1000}
    with pytest.raises(cr.InputError, match="no proper posterior"):
        fit(example.policies, priors={"precision": "flat"}, **model)
    model["frequency"] = "claims ~ iid(half)"
    rows = example.policies.assign(half=example.policies["policy"] % 2)
    assert not fit(rows, priors={"sigma": "gamma(1e-9, 1)"}, **model).converged


def test_an_earlier_fit_s_note_says_that_latent_terms_start_afresh(example):
    rows = example.policies
    model = {"frequency": "claims ~ cover + iid(area)", "draws": 1000}
    later = fit(rows[::2], prior_fit=fit(rows[1::2], **model), **model)
    assert any("earlier fit. Splines" in note and "afresh" in note for note in later.notes)
