"""Bad data gets an error with column, rows and remedy, or a stated, counted treatment."""

import numpy as np
import pandas as pd
import pytest

import credibly as cr
from tests.pricing.helpers import estimates, fit, price

MODEL = {"frequency": "claims ~ cover + bonus", "severity": "cost ~ cover", "exposure": "exposure"}


@pytest.fixture(scope="module")
def rows():
    policies = cr.example_portfolio(policies=3000, areas=10).policies
    return policies.sort_values("claims", ascending=False, kind="stable").reset_index(drop=True)


def saved(rows, path, **cells):
    """As a CSV file, with row 7 (the sixth policy, which has claims) changed."""
    changed = rows.astype(dict.fromkeys(cells, object))
    for column, value in cells.items():
        changed.loc[5, column] = value
    changed.to_csv(path / "policies.csv", index=False)
    return path / "policies.csv"


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"exposure": -0.5}, r"'exposure' is negative in row 7 .*-0.5"),
        ({"exposure": 0}, r"'exposure' is zero though there are claims in row 7"),
        ({"exposure": None}, r"'exposure' is missing in row 7"),
        ({"claims": 1.5}, r"'claims' is not a whole number of claims in row 7 .*1.5"),
        ({"claims": -1}, r"'claims' is not a whole number"),
        ({"claims": 0}, r"'cost' has a cost though 'claims' is 0 in row 7"),
        ({"cost": -20}, r"'cost' is negative"),
        ({"bonus": "unknown"}, r"'bonus'.* row 7 .*unknown"),
        ({"bonus": None}, r"'bonus' is missing in row 7"),
        ({"cover": None}, r"'cover' is missing in row 7"),
    ],
)
def test_a_bad_cell_is_named(rows, tmp_path, cells, message):
    with pytest.raises(cr.InputError, match=rf"policies\.csv.*{message}"):
        fit(saved(rows, tmp_path, **cells), **MODEL)


def test_all_problems_are_listed_at_once(rows, tmp_path):
    path = saved(rows, tmp_path, exposure=-1, claims=0.5, bonus="high", cover=None)
    with pytest.raises(cr.InputError, match="4 problems"):
        fit(path, **MODEL)
    model = MODEL | {"frequency": "claims ~ cover + log(bonus) + agee"}
    with pytest.raises(cr.InputError, match=r"(?s)4 problems.*'age'"):
        fit(saved(rows, tmp_path, exposure=-1, cover=None), **model)


@pytest.mark.parametrize(
    ("change", "terms", "message"),
    [
        ({}, "bonsu", "'bonus'"),
        ({"claims": 0}, "cover", "no claims or costs at all"),
        ({"same": 3}, "same", "same is 3 in every row"),
        ({"same": "x"}, "same", "'x' in every row"),
        ({}, "C(policy)", r"too many for a factor.*experience\(policy\)"),
        ({}, "log(bonus)", "'bonus' is zero or negative"),
        ({}, "icar(area)", "needs a map"),
    ],
)
def test_a_bad_column_is_named(rows, change, terms, message):
    with pytest.raises(cr.InputError, match=message):
        fit(rows.assign(**change), frequency=f"claims ~ {terms}")


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({}, "needs a formula"),
        ({"severity": "y ~ 1"}, "counts"),
        ({"frequency": "n ~ claim_count()"}, "belongs in the severity"),
        ({"frequency": "n ~ 1", "severity": "y ~ n"}, "not known when a policy is priced"),
        ({"frequency": "n ~ 1", "pure_premium": "y ~ 1"}, "alone"),
        ({"frequency": "n ~ 1", "family": "gamma"}, "poisson or negative-binomial"),
        ({"pure_premium": "y ~ experience(p)"}, "cannot be integrated"),
        ({"frequency": "n ~ offset(log(e))", "exposure": "e"}, "exposure twice"),
        ({"frequency": "n ~ 1", "cap": 10}, "model of costs"),
        ({"pure_premium": "y ~ 1", "cap_quantile": 99}, "between 0 and 1"),
    ],
)
def test_a_bad_model_is_refused_before_any_data(model, message):
    with pytest.raises(cr.InputError, match=message):
        cr.PricingModel(**model)


def test_an_area_that_is_not_on_the_map(rows):
    pairs = pd.DataFrame({"a": [f"A{k:02}" for k in range(1, 9)], "b": "A09"})
    with pytest.raises(cr.InputError, match=r"'area' has an area that is not on the map.*A10"):
        fit(rows, frequency="claims ~ icar(area)", regions=pairs)


def test_collinear_columns_are_noted_or_refused(rows):
    doubled, formula = rows.assign(twice=2 * rows["bonus"] + 1), "claims ~ bonus + twice + fuel"
    assert "bonus and twice are collinear" in fit(doubled, frequency=formula).notes[0]
    with pytest.raises(cr.InputError, match="bonus and twice are collinear"):
        fit(doubled, frequency=formula, method="ml")


def test_swedish_motorcycles_without_exposure(shared):
    rows = pd.read_parquet(shared / "data/swe_motorcycle.parquet")
    model = {"frequency": "antskad ~ C(zon)", "exposure": "duration", "method": "ml"}
    with pytest.raises(cr.InputError, match="zero though there are claims"):
        fit(rows, **model)
    result = fit(rows[(rows["duration"] > 0) | (rows["antskad"] == 0)], **model)
    assert "2,070 rows have no exposure and no claims" in result.notes[0]
    assert result.audit.rows - result.audit.rows_used == 2070


@pytest.mark.parametrize("cost", [0, None])
def test_claims_without_a_cost_count_for_frequency_only(rows, tmp_path, cost):
    result = fit(saved(rows, tmp_path, cost=cost), method="ml", **MODEL)
    assert "count for frequency but not for severity" in result.notes[0]
    for part, twin in (("frequency", rows), ("severity", rows.drop(index=5))):
        expected = estimates(fit(twin, method="ml", **MODEL), part)["mean"]
        assert estimates(result, part)["mean"].to_numpy() == pytest.approx(expected, abs=1e-6)


def claims_of(rows):
    listed = rows.loc[rows.index.repeat(rows["claims"])]
    return pd.DataFrame({"policy": listed["policy"], "cost": listed["cost"] / listed["claims"]})


def test_two_files_give_the_fit_of_one(rows):
    stray = pd.DataFrame({"policy": [99999], "cost": [1234.0]})
    claims = pd.concat([claims_of(rows), stray]).astype({"policy": str})
    expected = price(fit(rows, method="ml", **MODEL), rows)
    for dropped in (["cost"], ["cost", "claims"]):
        result = fit(rows.drop(columns=dropped), claims=claims, id="policy", method="ml", **MODEL)
        pd.testing.assert_frame_equal(price(result, rows), expected)
        assert any("99999" in note and "costing 1,234" in note for note in result.notes)
    with pytest.raises(cr.InputError, match="'policy' is repeated"):
        fit(pd.concat([rows, rows[:1]]), claims=claims, id="policy", **MODEL)


def test_the_french_files_report_their_known_quirks(shared):
    result = fit(
        shared / "data/fre_mtpl2_freq.parquet",
        claims=shared / "data/fre_mtpl2_sev.parquet",
        id="IDpol",
        frequency="ClaimNb ~ VehGas",
        severity="ClaimAmount ~ VehGas",
        exposure="Exposure",
        method="ml",
    )
    notes = " ".join(result.notes)
    for known in ("These 195 claims", "9,117 policies", "large claims drive", "overdispersed"):
        assert known in notes


def test_a_sound_portfolio_draws_no_advice(rows):
    assert fit(rows, **MODEL).notes == []


def test_capping_loads_the_excess_back(rows):
    heavy = rows.assign(cost=np.where(rows.index == 0, 3e5, rows["cost"]))
    model = {"frequency": "claims ~ 1", "severity": "cost ~ 1", "exposure": "exposure"}
    assert "large claims drive" in fit(heavy, **model).notes[0]
    capped = fit(heavy, cap=5000, method="ml", **model)
    assert price(capped, heavy)["premium"].sum() == pytest.approx(heavy["cost"].sum())
    average = np.minimum(heavy["cost"], 5000 * heavy["claims"]).sum() / heavy["claims"].sum()
    assert np.exp(estimates(capped, "severity").loc["Intercept", "mean"]) == pytest.approx(average)
    # A loading that rests on one claim must widen the interval.
    wide, narrow = (price(fit(d, cap=5000, **model), rows[:1]).iloc[0] for d in (heavy, rows))
    assert (
        wide["premium_upper"] / wide["premium"] > 1.3 * narrow["premium_upper"] / narrow["premium"]
    )
    by_quantile = fit(rows, claims=claims_of(rows), id="policy", cap_quantile=0.9, **model)
    assert int(by_quantile.notes[0].split()[0]) == pytest.approx(rows["claims"].sum() / 10, abs=2)


def test_a_fixed_benefit_is_refused_unless_the_shape_is_fixed(rows):
    benefit = rows.assign(cost=rows["claims"] * 333.33)
    with pytest.raises(cr.InputError, match=r"costs 333.33, .* frequency alone and multiply"):
        fit(benefit, **MODEL)
    with pytest.raises(cr.InputError, match="costs 500, so pure_premium has no spread"):
        fit(rows.assign(cost=500 * (rows["claims"] > 0)), pure_premium="cost ~ cover")
    held = fit(benefit, draws=50, priors={"shape": "fixed(50)"}, **MODEL)
    assert price(held, rows[:1])["expected_severity"][0] == pytest.approx(333.33, rel=0.05)


def test_listed_claims_need_exposure_and_for_a_tweedie_a_cost(rows):
    claims = claims_of(rows)
    uncounted = rows.assign(
        claims=rows["claims"] * (rows.index > 0), exposure=1.0 * (rows.index > 0)
    )
    with pytest.raises(cr.InputError, match="zero though there are claims"):
        fit(uncounted, claims=claims, id="policy", **MODEL)
    with pytest.raises(cr.InputError, match="'cost' is missing"):
        fit(
            rows,
            claims=claims.mask(claims == claims["cost"].max()),
            id="policy",
            pure_premium="cost ~ 1",
        )


def test_a_file_without_policies_quotes_no_unmatched_key(rows, tmp_path):
    claims = pd.concat([claims_of(rows), pd.DataFrame({"policy": [987654], "cost": [50.0]})])
    fit(rows, claims=claims, id="policy", method="ml", **MODEL).save(tmp_path / "m", policies=False)
    (note,) = cr.load(tmp_path / "m").notes
    assert "987654" not in note and "These 1 claims, costing 50" in note
