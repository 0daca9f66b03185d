import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import credibly as cr
from credibly import evaluation
from tests.pricing.comparison import fits
from tests.pricing.comparison.fits import fit, holdout, panel, train
from tests.tariffs import quiet

pytestmark = quiet


def compare(names, data=None, **settings):
    models = {name: fit(name) for name in names} if isinstance(names, list) else names
    return cr.compare(models, holdout() if data is None else data, seed=1, draws=200, **settings)


def line(comparison, target, measure, model, **how):
    summary = comparison.summary(**how).set_index(["target", "measure", "model"])
    return summary.loc[target, measure, model]


@pytest.fixture(scope="module")
def result():
    return compare(["flat", "plain", "ml", "tweedie"])


def test_a_real_gain_is_named_and_noise_is_called_noise(result):
    assert line(result, "frequency", "deviance", "plain")["verdict"] == "better"
    assert line(result, "frequency", "deviance", "flat", reference="plain")["verdict"] == "worse"
    # By maximum likelihood, so that no sampler's own noise decides it.
    past, now = (rows.assign(idle=np.sin(rows.index)) for rows in (train(), holdout()))
    idle = cr.PricingModel("claims ~ cover + age + idle", exposure="exposure", method="ml").fit(
        past
    )
    found = line(compare({"ml": fit("ml"), "idle": idle}, now), "frequency", "deviance", "idle")
    assert found["verdict"] == "noise" and found["difference"] != 0
    assert "is better than flat" in result.verdict.splitlines()[0]
    twins = compare({"a": fit("plain"), "b": fit("plain")})
    assert set(twins.summary()["verdict"]) == {"", "noise"}
    assert twins.verdict.count("no model is shown to be better") == 3


def test_a_difference_has_the_paired_standard_error(result):
    data = holdout()
    flat, plain = (
        evaluation.deviance(data["claims"], fit(name).price(data)["expected_claims"])
        for name in ("flat", "plain")
    )
    found = line(result, "frequency", "deviance", "plain")
    assert found["difference"] == pytest.approx(np.mean(plain - flat))
    assert found["difference_se"] == pytest.approx(stats.sem(plain - flat))
    tripled = compare(["flat", "plain"], pd.concat([data] * 3), policy="policy", in_sample=False)
    error = line(tripled, "frequency", "deviance", "plain")["difference_se"]
    assert error == pytest.approx(found["difference_se"])


def test_a_model_is_scored_only_on_what_it_predicts(result):
    models = result.summary().groupby("target")["model"].unique()
    assert "tweedie" in models["cost"]
    assert "tweedie" not in models["frequency"]
    with pytest.raises(cr.InputError, match="target must be one of cost"):
        result.rows("tweedie", target="severity")


def test_tables_agree_with_sums_by_hand(result):
    data = holdout().assign(**{n: fit(n).price(holdout())["premium"] for n in ("flat", "plain")})
    sums = data.groupby("cover")[["cost", "plain"]].sum()
    levels = result.actual_against_expected("cover").query("model == 'plain'")
    assert_allclose(levels["ratio"], sums["cost"] / sums["plain"])
    normalised = levels["ratio"] * sums["plain"].sum() / sums["cost"].sum()
    ratios = result.risk_ratios("cover").set_index("model")
    assert ratios.loc["plain", "mae"] == pytest.approx((normalised - 1).abs().mean())
    full = data.query("cover == 'full'")
    error = evaluation.standard_error(full["cost"], full["plain"])
    assert levels["se"].iloc[1] == pytest.approx(error)
    assert result.actual_against_expected("age", bins=4)["level"].iloc[0].startswith("20 to ")

    dearer = data[data["plain"] > data["flat"]].sum(numeric_only=True)
    test = result.quotient_test().set_index(["model", "change"]).loc["plain", "higher"]
    assert test["reference_ratio"] == pytest.approx(dearer["cost"] / dearer["flat"])
    assert test["winner"] == "plain"
    lift = result.double_lift().query("model == 'plain'")
    assert lift["observed"] @ lift["weight"] == pytest.approx(data["cost"].sum())
    for kind, measure in (
        ("exposure", "gini"),
        ("ordered", "ordered_gini"),
        ("premium", "premium_gini"),
    ):
        curve = result.lorenz(kind=kind).query("model == 'plain'")
        area = np.trapezoid(curve["observed"], curve["base"])
        assert 1 - 2 * area == pytest.approx(line(result, "cost", measure, "plain")["value"])


def test_a_loaded_premium_is_not_punished_for_its_loading():
    data = holdout().assign(charged=1.6 * fit("plain").price(holdout())["premium"])
    data.loc[data.index[data["claims"] == 0][:3], ["exposure", "charged"]] = 0
    result = compare(
        {"old": "charged", "array": data["charged"].to_numpy(), "new": fit("plain")}, data
    )
    assert line(result, "cost", "deviance", "new")["verdict"] == "noise"
    assert line(result, "cost", "deviance", "array")["difference"] == 0
    assert line(result, "cost", "total_error", "old")["value"] < -200
    assert len(result.rows("old")) == len(data) - 3
    raw = compare({"old": "charged", "new": fit("plain")}, data, rebalance=False)
    assert line(raw, "cost", "deviance", "new")["verdict"] == "better"


def test_a_model_stands_in_where_the_reference_has_no_distribution():
    result = compare(
        {"old": "exposure", "flat": fit("flat"), "new": fit("plain")}, panel(1500)[3::4]
    )
    score, factor = (
        line(result, "cost", m, "new") for m in ("log_score", "log_partial_bayes_factor")
    )
    assert (score["reference"], score["verdict"]) == ("flat", "better")
    assert factor["value"] == pytest.approx(-1500 * score["difference"])
    assert "better (against flat)" in repr(result)


def test_premiums_alone_and_annual_ones():
    data = holdout().assign(annual=500.0, earned=500 * holdout()["exposure"])
    columns = {"observed": "cost", "exposure": "exposure"}
    with pytest.warns(cr.DataWarning, match="annual hardly rises with the exposure"):
        both = cr.compare(["annual", "earned"], data, **columns)
    annual = cr.compare("annual", data, annual=True, **columns)
    assert_allclose(annual.rows("annual")["predicted"], both.rows("earned")["predicted"])


def test_fitted_rows_are_judged_only_by_the_criteria(tmp_path):
    train().to_csv(tmp_path / "train.csv", index=False)
    with pytest.warns(cr.DataWarning, match="saw in fitting"):
        result = compare(["plain", "experience"], tmp_path / "train.csv")
    assert line(result, "frequency", "loo", "experience")["verdict"] == "better"
    assert line(result, "frequency", "deviance", "experience")["verdict"] == "lower"
    assert "leave-one-out" in result.verdict
    assert "Total cost: no verdict" in result.verdict
    assert "integrated out" in repr(result)
    capped = compare(["plain", "capped"], train().head(200), in_sample=True)
    assert set(capped.summary().query("measure == 'dic'")["target"]) == {"frequency"}


def test_an_influential_row_puts_the_verdict_in_doubt():
    data = train().head(300).copy()
    data.loc[data["cost"].idxmax(), "cost"] *= 500
    with pytest.warns(cr.DataWarning, match="plain: the severity fit leans on 1 row"):
        verdict = compare(["flat", "plain"], data, in_sample=True).verdict.splitlines()
    assert ["too influential" in line for line in verdict] == [False, True, False]


def test_morans_i_finds_the_missing_map():
    example = cr.example_portfolio(policies=8000, areas=30)
    policies = example.policies.assign(flat=example.policies["exposure"])
    result = cr.compare("flat", policies, observed="claims", exposure="exposure", power=1)
    found = result.morans_i("area", example.regions).iloc[0]
    sums = policies.groupby("area")[["claims", "exposure"]].sum()
    expected = sums["exposure"] * sums["claims"].sum() / sums["exposure"].sum()
    residuals = (sums["claims"] - expected) / np.sqrt(expected)
    assert found["value"] == pytest.approx(
        evaluation.morans_i(residuals, example.regions.pairs).value
    )
    assert found["p_value"] < 0.05


def test_morans_map_is_read_with_the_datas_options(tmp_path):
    example = cr.example_portfolio(policies=500, areas=8)
    pairs = pd.DataFrame(np.array(example.regions.names)[example.regions.pairs], columns=["a", "b"])
    with pd.ExcelWriter(path := tmp_path / "borders.xlsx") as book:
        pairs[:3].to_excel(book, sheet_name="old", index=False)
        pairs.to_excel(book, sheet_name="new", index=False)
    result = cr.compare(
        "true_premium", example.policies, observed="cost", options=cr.ReadOptions(sheet="new")
    )
    pd.testing.assert_frame_equal(
        result.morans_i("area", path), result.morans_i("area", example.regions)
    )


def test_result_is_strict_json(result):
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["reference"]["cost"] == "flat"


@pytest.mark.parametrize(
    ("models", "changes", "settings", "message"),
    [
        ({}, {}, {}, "different names"),
        ({"a": fits.model("plain")}, {}, {}, "not fitted"),
        ({"a": "age"}, {}, {}, "--observed"),
        ({"a": [1, 2]}, {}, {"observed": "cost"}, "a premium for each of the 600 rows"),
        ({"a": pd.Series(np.ones(600))}, {}, {"observed": "cost"}, "another index"),
        ({"a": "claims"}, {}, {"observed": "cost"}, "'claims' is not positive"),
        (["plain"], {"claims": 0, "cost": 0.0}, {}, "no claims or costs"),
        (["plain"], {"cost": -1.0}, {}, "negative"),
        (["plain"], {"age": -1e4}, {}, "too extreme"),
        (["plain"], {}, {"power": 2}, "power"),
        (["plain"], {}, {"history": "past.csv"}, "experience"),
        (["plain"], {}, {"exposure": "age"}, "Leave those out"),
    ],
)
def test_bad_input_is_refused(models, changes, settings, message):
    with pytest.raises(cr.InputError, match=message):
        compare(models, holdout().assign(**changes), **settings)


def test_models_of_different_outcomes_are_refused():
    other = cr.PricingModel("claims ~ 1", method="ml").fit(train(), draws=50, seed=1)
    with pytest.raises(cr.InputError, match="other claims, costs or exposures"):
        compare({"a": fit("plain"), "b": other})
