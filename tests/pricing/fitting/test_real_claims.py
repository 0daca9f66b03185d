"""The calibrated dispersion, the choice of a cap, and the law of claim sizes."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import credibly as cr
from credibly.facade import record_of
from credibly.inference.predictive.compound import average_log_density
from credibly.inference.predictive.size_law import SizeLaw
from tests.pricing.helpers import estimates, fit, price

pytestmark = pytest.mark.filterwarnings("ignore::credibly.DataWarning")
SEVERITY = {"severity": "cost ~ kind", "counts": "n"}


def claims(sizes, seed=0, **levels):
    rng, levels = np.random.default_rng(seed), {"kind": 2} | levels
    columns = {name: rng.integers(count, size=len(sizes)) for name, count in levels.items()}
    return pd.DataFrame(columns).map("v{}".format).assign(cost=np.asarray(sizes), n=1)


@pytest.fixture(scope="module")
def real(belgium):
    return belgium.loc[belgium["nclaims"] == 1, "amount"].to_numpy()


@pytest.fixture(scope="module")
def lognormal():
    rows = claims(np.random.default_rng(3).lognormal(7, 1.2, 6000))
    return fit(rows, **SEVERITY), rows


def test_placebo_intervals_hold_on_real_claims_only_when_calibrated(real):
    """benchmarks/pricing_placebo.py in small: 96 intervals, so 95% has an error near 3%."""

    def coverage(dispersion):
        holds = []
        for seed in range(3):
            rows = claims(real, seed, **dict.fromkeys("abcdefgh", 5))
            model = {"severity": "cost ~ " + "+".join("abcdefgh"), "dispersion": dispersion}
            found = estimates(fit(rows, counts="n", **model)).filter(like="[", axis=0)
            holds += list(found["lower"] * found["upper"] < 0)
        return np.mean(holds)

    assert coverage("likelihood") < 0.8 and coverage(None) > 0.87


def test_random_groups_get_no_relativity_and_a_planted_one_is_found(real):
    rows = claims(real, group=150)
    rows["cost"] *= np.where(rows["kind"] == "v1", 1.25, 1.0)
    result = fit(rows, severity="cost ~ C(kind, base='v0') + iid(group)", counts="n")
    found = estimates(result)
    assert found.filter(like="iid(group)[", axis=0)["mean"].abs().max() < np.log(1.25)
    planted = found.loc["kind[v1]"]
    assert planted["lower"] > 0 and abs(planted["mean"] - np.log(1.25)) < 3 * planted["sd"]
    assert price(result, rows)["expected_severity"].sum() == pytest.approx(rows["cost"].sum(), 1e-3)


def test_the_spread_of_a_coefficient_is_that_of_a_glm(lognormal):
    """Expected: statsmodels, which takes Pearson's dispersion as R does."""
    result, rows = lognormal
    design = sm.add_constant((rows["kind"] == "v1").astype(float))
    glm = sm.GLM(rows["cost"], design, sm.families.Gamma(sm.families.links.Log())).fit()
    assert result.statistics["severity"]["dispersion"] == pytest.approx(glm.scale, rel=0.01)
    assert estimates(result).filter(like="kind", axis=0)["sd"].item() == pytest.approx(
        glm.bse["kind"], rel=0.06
    )


def test_the_dispersion_in_force_is_stated(lognormal):
    result, rows = lognormal
    assert "dispersion: pearson" in repr(result.model) and "dispersion: pearson, " in repr(result)
    plain = fit(rows, dispersion="likelihood", **SEVERITY)
    assert plain.summary().attrs["dispersion"]["severity"].startswith("likelihood")
    assert "likelihood" in repr(cr.PricingModel(priors={"shape": "fixed(1)"}, **SEVERITY))


@pytest.mark.parametrize("method", ["bayes", "ml"])
def test_quasi_poisson_agrees_with_a_glm_and_with_the_note(method):
    """Expected: statsmodels' Poisson with Pearson's scale."""
    rng = np.random.default_rng(1)
    rows = pd.DataFrame({"x": rng.normal(size=800)})
    rows["n"] = 2 * rng.poisson(3 * np.exp(0.3 * rows["x"]))
    glm = sm.GLM(rows["n"], sm.add_constant(rows["x"]), sm.families.Poisson()).fit(scale="X2")
    result = fit(rows, frequency="n ~ x", family="quasi-poisson", method=method)
    assert estimates(result).loc["x", "sd"] == pytest.approx(glm.bse["x"], rel=0.06)
    (note,) = fit(rows, frequency="n ~ x", method=method).notes
    assert f"dispersion is {glm.scale:.2f}" in note and "quasi-poisson" in note

    simulated = result.simulate(rows, draws=4000, seed=1)
    assert simulated.total["process_sd"] ** 2 == pytest.approx(glm.scale * rows["n"].sum(), 0.02)
    assert simulated.total_draws.std() == pytest.approx(simulated.total["sd"], rel=0.05)


def test_cross_validation_caps_where_large_claims_are_noise_and_not_where_they_are_the_signal():
    rng = np.random.default_rng(5)
    rows = claims(1000 * (1 + rng.pareto(1.3, 4000)), kind=40)
    noisy = fit(rows, cap="auto", **SEVERITY)
    assert any("chose a cap of" in note and "no cap: " in note for note in noisy.notes)
    assert price(noisy, rows)["expected_severity"].sum() == pytest.approx(rows["cost"].sum(), 0.01)
    rows = claims(rng.gamma(3, 300, 4000), kind=12)
    rows.loc[rows["kind"] == "v1", "cost"] *= 30
    chosen = record_of(fit(rows, cap="auto", **SEVERITY)).parts["severity"].capping
    assert chosen is None or chosen.claims < 50


def test_the_size_law_finds_a_pareto_tail_and_keeps_its_mean():
    sizes = np.random.default_rng(2).pareto(2.5, 40_000)  # a shape of 0.4, and a mean of 2 / 3
    law = SizeLaw.fitted(sizes, np.zeros(0), np.zeros(0))
    assert law.chances @ np.linspace(0, 1.5, 31) == pytest.approx(0.4, abs=0.12)
    assert law.limited(np.full((1, 50), np.inf), 1) == pytest.approx(1, abs=1e-4)
    points = np.array([0.1, 1.0, 5.0, 20.0])
    survival = 1 - np.interp(points, law.edges, law.typical.cumulative[0])
    assert survival == pytest.approx(stats.lomax.sf(points / 1.5, 2.5), rel=0.2)


@pytest.mark.parametrize("count", [1, 2, 7])
def test_sums_of_sizes_have_the_density_of_their_closed_form(count):
    """Sums of Gammas are Gamma."""
    law = SizeLaw.fitted(np.random.default_rng(2).gamma(2, 0.5, 200_000), *np.zeros((2, 0)))
    points = count * np.array([0.5, 1.0, 1.8])
    expected = stats.gamma.logpdf(points, 2 * count, scale=0.5)
    given = points / count, np.full(3, float(count)), np.ones((3, 1))
    found = average_log_density(*given, law.densities)[:, 0] - np.log(count)
    assert found == pytest.approx(expected, abs=0.05)


def test_a_cover_pays_what_it_would_have_paid_of_the_claims_themselves(lognormal):
    result, rows = lognormal
    terms = {"deductible": 500, "limit": 20_000, "retention": 3000, "layer": 5000}
    gross = result.simulate(rows[:1000], seed=1, draws=4000, **terms)
    paid = (rows["cost"] - 500).clip(0, 20_000)
    ceded = (paid - 3000).clip(0, 5000)
    assert gross.total_draws == pytest.approx(gross.ceded.total_draws + gross.net.total_draws)
    for one, real in [(gross, paid), (gross.ceded, ceded), (gross.net, paid - ceded)]:
        total = one.total
        assert total["expected"] == pytest.approx(1000 * real.mean(), rel=0.03)
        assert total["process_sd"] == pytest.approx(1000**0.5 * real.std(), rel=0.04)
        assert abs(total["mean"] - total["expected"]) < 4 * total["process_sd"] / 4000**0.5
        assert one.total_draws.std() == pytest.approx(total["sd"], rel=0.05)
    assert list(gross.summary()["share"]) == ["gross", "ceded", "net"]
    assert "deductible 500" in repr(gross) and gross.to_dict()["net"]["total"]


def test_very_many_claims_in_a_row_keep_their_mean_and_variance(lognormal):
    result, rows = lognormal
    many = result.simulate(rows[:1].assign(n=20_000), seed=1, draws=2000, limit=9000)
    errors = (many.total_draws - record_of(many).sums.means[0]) / many.total["process_sd"]
    assert abs(errors.mean()) < 0.1 and errors.std() == pytest.approx(1, abs=0.07)


@pytest.mark.parametrize(
    ("model", "terms", "message"),
    [
        ({}, {"layer": 5}, "retention"),
        ({}, {"limit": 0}, "more than zero"),
        ({}, {"deductible": -1}, "zero or more"),
        ({"dispersion": "likelihood"}, {"deductible": 5}, "default dispersion"),
    ],
)
def test_a_cover_that_cannot_be_applied_is_refused(lognormal, model, terms, message):
    rows = lognormal[1][:200]
    with pytest.raises(cr.InputError, match=message):
        fit(rows, **SEVERITY, **model).simulate(rows, **terms)


def test_a_severity_curve_does_not_run_off_beyond_the_last_claim(shared):
    """Swedish riders are up to 92 years old, and those with a claim up to 68."""
    rows = pd.read_parquet(shared / "data/swe_motorcycle.parquet").query("duration > 0")
    formulas = {"frequency": "antskad ~ s(agarald)", "severity": "skadkost ~ s(agarald)"}
    result = fit(rows, exposure="duration", draws=1000, **formulas)
    assert price(result, rows)["premium"].sum() == pytest.approx(rows["skadkost"].sum(), rel=0.03)
    oldest = price(result, {"agarald": [68, 92]})["expected_severity"]
    assert oldest[0] == pytest.approx(oldest[1]) and "knots" not in " ".join(result.notes)


def test_experience_on_wild_sizes_says_that_it_may_not_balance(shared):
    rows = pd.read_parquet(shared / "data/lgpif_policy_years.parquet").query("Freq > 0 and y > 0")
    result = fit(rows, severity="y ~ experience(PolicyNum)", counts="Freq")
    assert "may not add up to the cost" in " ".join(result.notes)


@pytest.mark.parametrize("factor", [0.8, 1.0])
def test_cheaper_claims_in_rows_with_several_leave_the_tail_alone(factor):
    """Against SciPy's Gamma, which the single claims follow."""
    rng = np.random.default_rng(3)
    singles, pairs = rng.gamma(2, 0.5, 50_000), factor * rng.gamma(4, 0.5, 2_500)
    law = SizeLaw.fitted(singles, pairs, np.full(len(pairs), 2.0))
    above = np.interp(
        stats.gamma.isf(0.001, 2, scale=0.5), law.edges, 1 - law.typical.cumulative[0]
    )
    assert above == pytest.approx(0.001, rel=0.3)
