import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import credibly as cr
from credibly.facade import record_of
from tests.pricing.comparison import fits
from tests.pricing.comparison.fits import panel
from tests.tariffs import quiet

pytestmark = quiet
QUICK = {"seed": 1, "draws": 100, "chains": 2}
AVERAGES = cr.PricingModel("claims ~ 1", "cost ~ 1", exposure="exposure", method="ml")


def test_split_at_random_by_policy_and_by_period(tmp_path):
    train, test = cr.split(panel(), seed=1)
    assert (len(train), len(test)) == (1920, 480)
    pd.testing.assert_frame_equal(pd.concat([train, test]).sort_index(), panel())
    train, test = cr.split(panel(), by="policy", share=0.5, seed=1)
    assert len(test) == 1200
    assert not set(train["policy"]) & set(test["policy"])

    ragged = panel().head(7).assign(quarter=lambda f: f["year"].astype(str) + "Q1", area="007")
    ragged.to_csv(tmp_path / "p.csv", index=False)
    test = cr.split(tmp_path / "p.csv", by="policy", period="quarter")[1]
    assert test[["year", "area"]].to_numpy().tolist() == [[2023, "007"], [2022, "007"]]
    assert cr.split(ragged, period="year", latest=2)[1]["year"].tolist() == [2022, 2023, 2022]


@pytest.mark.parametrize(("order", "last"), [("dmy", "01/04/2020"), ("mdy", "02/03/2020")])
def test_periods_follow_the_date_order(order, last):
    rows, options = {"start": ["01/04/2020", "02/03/2020"]}, cr.ReadOptions(date_order=order)
    assert cr.split(rows, period="start", options=options)[1]["start"].tolist() == [last]


def test_each_row_is_predicted_without_its_fold():
    data = panel()
    result = cr.cross_validate({"m": AVERAGES}, data, folds=4, by="year", **QUICK)
    sums = data[["claims", "cost", "exposure"]]
    others = sums.sum() - sums.groupby(data["year"]).transform("sum")
    expected = data["exposure"] * others["claims"] / others["exposure"]
    rows = result.rows("m", target="frequency")
    assert_allclose(rows["predicted"], expected, rtol=1e-6)
    assert_allclose(rows["variance"], expected, rtol=1e-5)
    sizes = (data["claims"] * others["cost"] / others["claims"])[data["claims"] > 0]
    assert_allclose(result.rows("m", target="severity")["predicted"], sizes, rtol=1e-6)


def test_a_given_fit_is_audited_as_the_model_that_was_refitted():
    result = cr.cross_validate({"m": fits.fit("ml")}, panel().head(400), folds=2, **QUICK)
    assert record_of(result).audit["Model m"] == "Pricing model, method ml; exposure: exposure"


def test_claims_file_gives_the_same_as_totals():
    data = panel().head(800)
    claims = data.loc[data.index.repeat(data["claims"]), ["policy", "year", "cost", "claims"]]
    claims["cost"] /= claims.pop("claims")
    apart = {"claims": claims, "id": ["policy", "year"]}
    # A law of sizes would learn from the single claims what the totals cannot tell.
    gamma = replace(AVERAGES, dispersion="likelihood")
    one = cr.cross_validate(gamma, data, folds=2, **QUICK)
    two = cr.cross_validate(gamma, data.drop(columns="cost"), folds=2, **apart, **QUICK)
    assert_allclose(one.summary()["value"], two.summary()["value"], rtol=1e-4)


def test_latest_period_shows_the_worth_of_experience():
    models = {
        "old": "exposure",
        "own": cr.PricingModel("claims ~ experience(policy)", exposure="exposure"),
    }
    result = cr.cross_validate(models, panel(), by="policy", period="year", **QUICK)
    assert_array_equal(result.rows("old").index, fits.holdout().index)
    assert result.verdict.startswith("Frequency: own is better than old")


def test_kappa_sweep_fixes_the_smoothing():
    example = cr.example_portfolio(policies=3000, areas=12)
    model = cr.PricingModel(
        "claims ~ icar(area, kappa=2)", exposure="exposure", regions=example.regions
    )
    sweep = cr.kappa_sweep(model, [0, math.inf])
    assert [m.frequency for m in sweep.values()] == [
        "claims ~ icar(area, kappa=0)",
        "claims ~ icar(area, kappa=inf)",
    ]
    result = cr.cross_validate(sweep, example.policies, folds=2, **QUICK)
    rates = {n: (rows := result.rows(n))["predicted"] / rows["weight"] for n in sweep}
    assert rates["kappa=inf"].round(9).nunique() == 2
    assert rates["kappa=0"].round(9).nunique() > 12
    assert "morans_i" in set(result.summary()["measure"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cr.split(panel(), share=20), "between 0 and 1"),
        (lambda: cr.split(panel(), latest=1), "either share"),
        (lambda: cr.split(panel(), period="cover"), "is not a time"),
        (lambda: cr.split(panel(), by="policy", period="age"), "one value for each policy"),
        (lambda: cr.cross_validate(AVERAGES, panel(), folds=3, by="cover"), "from 2 to"),
        (lambda: cr.cross_validate("age", panel()), "needs a model"),
        (lambda: cr.kappa_sweep(AVERAGES, [1]), "icar"),
        (
            lambda: cr.cross_validate(
                {"m": cr.PricingModel("claims ~ C(year)", method="ml")}, panel(), folds=2, by="year"
            ),
            "m, fold 1: .* not seen",
        ),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(cr.InputError, match=message):
        call()


def test_fold_without_claims_is_scored():
    data = pd.DataFrame({"area": np.repeat([1, 2, 3], 20), "exposure": 1.0})
    data["claims"] = (data["area"] > 1) * (data.index % 2)
    data["cost"] = data["claims"] * (100.0 + data.index)
    result = cr.cross_validate(AVERAGES, data, folds=3, by="area", **QUICK)
    assert len(result.rows("model 1", target="severity")) == 20
