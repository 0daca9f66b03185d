"""Expected values come from `price`, `summary` and pandas, not from the tariff's own code."""

import json
import re
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import credibly as cr
from credibly.pricing.data import profile
from credibly.pricing.tariff.zones import partitions
from tests.tariffs import HOSTILE, MODELS, fit_to, fitted, plug_in, policies, quiet

pytestmark = quiet
INEXACT = ["counts", "negative binomial", "frequency", "mixed readings"]
COARSE = {"bands": {"age": [25, 40, 60]}, "zones": 4}


def gaps(tariff, fit, frame=None):
    found = tariff.price(policies() if frame is None else frame).iloc[:, -1]
    return (found / plug_in(fit, frame)[found.name] - 1).abs()


@pytest.mark.parametrize("name", MODELS)
def test_tables_multiply_out_to_the_plug_in_premium_or_say_how_nearly(name):
    tariff = fitted(name).tariff(estimate="plug-in")
    assert tariff.largest_difference == pytest.approx(gaps(tariff, fitted(name)).max(), abs=1e-7)
    assert tariff.largest_difference < 0.2
    if name not in INEXACT:
        assert "exactly" in tariff.notes[0]
        found = tariff.price(policies())
        assert_allclose(found, plug_in(fitted(name))[found.columns], rtol=1e-7)


def test_looking_up_the_public_tables_by_hand_gives_the_premium():
    fit = fit_to(frequency="claims ~ cover*fuel*bonus", severity="cost ~ cover + s(age)")
    tariff, frame = (
        fit.tariff(estimate="plug-in", base={"cover": "comprehensive", "bonus": 3}),
        policies(),
    )
    premium = tariff.base_rate * frame["exposure"]
    for name, table in tariff.tables.items():
        premium *= frame[name.split(":")].merge(table, how="left")["premium"]
    assert len(tariff.tables) == 8
    assert_allclose(premium, plug_in(fit)["premium"], rtol=1e-7)
    crossed = tariff.tables["cover:fuel"]
    assert (crossed.query("cover == 'comprehensive' or fuel == 'petrol'")["premium"] == 1).all()


@pytest.mark.parametrize("name", ["smooth", "ml"])
def test_intervals_are_those_of_the_coefficients_and_of_the_base_policy(name):
    fit = fitted(name)
    tariff, summary = (
        fit.tariff(estimate="plug-in", level=0.8),
        fit.summary(level=0.8).set_index(["part", "name"]),
    )
    row = tariff.tables["cover"].set_index("cover").loc["comprehensive"]
    expected = summary.loc[("frequency", "cover[comprehensive]"), ["mean", "lower", "upper"]]
    found = row[["frequency", "frequency_lower", "frequency_upper"]]
    assert_allclose(np.log(found.astype(float)), expected, atol=1e-5)
    price = fit.price(pd.DataFrame([tariff.base_levels]), estimate="plug-in", level=0.8).iloc[0]
    ends = price[["premium", "premium_lower", "premium_upper"]]
    assert_allclose(tariff.base.loc["premium"], ends, rtol=1e-4)


def test_exposure_claims_and_uncapped_cost_are_those_of_the_data():
    tariff, frame = fitted("smooth").tariff(estimate="plug-in", **COARSE), policies()
    groups = {
        "cover": frame["cover"],
        "age": pd.cut(frame["age"], [0, 25, 40, 60, 200], right=False),
        "area": frame["area"].map(tariff.zones["area"].set_index("area")["zone"]),
    }
    for name, keys in groups.items():
        expected = frame.groupby(keys, observed=True)[["exposure", "claims", "cost"]].sum()
        assert_allclose(tariff.tables[name][expected.columns], expected)


def test_bases_move_the_tables_and_no_premium():
    fit, base = fitted("smooth"), {"Cover": "Comprehensive", "age": 30, "area": "A07"}
    usual, moved = (
        fit.tariff(estimate="plug-in", **COARSE),
        fit.tariff(estimate="plug-in", base=base, **COARSE),
    )
    assert usual.base_levels["cover"] == "liability"
    assert moved.base_levels["cover"] == "comprehensive"
    assert moved.base_levels["age"] == "25 to <40"
    assert moved.base_levels["area"] == moved.zones["area"].set_index("area")["zone"]["A07"]
    assert_allclose(moved.price(policies()), usual.price(policies()))
    assert (
        fit.tariff(estimate="plug-in", base={"age": 30.5})
        .tables["age"]
        .set_index("age")["premium"][30.5]
        == 1
    )


def test_a_setting_reaches_every_spelling_of_its_column():
    fit = fit_to(frequency="claims ~ Age", severity="cost ~ age", method="ml")
    assert fit.tariff(estimate="plug-in", base={"age": 30}).base_levels == {"Age": 30, "age": 30}


def test_the_formulas_base_is_the_default():
    fit = fit_to(frequency="claims ~ C(fuel, base='diesel') + bands(age, [30], base=20)")
    assert fit.tariff(estimate="plug-in").base_levels == {"fuel": "diesel", "age": "<30"}


def test_a_band_has_the_mean_premium_of_its_exposure():
    fit = fit_to(frequency="claims ~ s(age)", severity="cost ~ age")
    edges, frame = [10, 25, 60, 99], policies()
    tariff, band = (
        fit.tariff(estimate="plug-in", bands={"age": edges}),
        np.digitize(frame["age"], edges),
    )
    totals = [p["premium"].groupby(band).sum() for p in (tariff.price(frame), plug_in(fit))]
    assert_allclose(*totals)
    assert list(tariff.tables["age"]["exposure"] > 0) == [False, True, True, True, False]


@pytest.mark.parametrize(
    ("wishes", "cause"),
    [
        ({"decimals": 2}, "rounding to 2 decimals"),
        ({"bands": {"age": [30, 50]}}, "the bands of age"),
        ({"values": {"age": range(20, 90, 10)}}, "interpolation between the values of age"),
        ({"zones": 3}, "the zones of area"),
    ],
)
def test_each_approximation_is_measured_and_named(wishes, cause):
    fit = fitted("smooth")
    tariff = fit.tariff(estimate="plug-in", **wishes)
    assert tariff.largest_difference == pytest.approx(gaps(tariff, fit).max(), rel=1e-5)
    assert tariff.largest_difference > 1e-3
    assert tariff.notes[0].endswith(f"This comes from {cause}.")


def test_straight_terms_and_new_levels_are_exact_beyond_the_tables():
    fit = fitted("interactions")
    tariff = fit.tariff(estimate="plug-in", values={"bonus": [2, 4], "value": [5000, 9000]})
    frame = policies()[:200].assign(bonus=np.linspace(-3, 15, 200), broker="unheard of")
    with pytest.warns(cr.DataWarning, match="new level"):
        assert gaps(tariff, fit, frame).max() < 1e-7


def test_a_huge_interaction_of_numbers_is_thinned_and_stays_exact():
    fit = fit_to(frequency="claims ~ age*bonus*log(value)", method="ml")
    tariff = fit.tariff(estimate="plug-in", base={"age": 33})
    assert len(tariff.tables["age:bonus:value"]) <= 2000
    assert tariff.base_levels["age"] == 33
    assert gaps(tariff, fit).max() < 1e-7


def test_a_new_level_under_credibility_is_priced_as_price_does():
    fit, frame = fitted("credibility"), policies()[:5].assign(area="new")
    assert gaps(fit.tariff(estimate="plug-in"), fit, frame).max() < 1e-7


def test_a_curve_is_held_flat_with_a_warning_and_an_unknown_level_is_refused():
    tariff, frame = fitted("smooth").tariff(estimate="plug-in"), policies()[:3]
    with pytest.warns(cr.DataWarning, match="beyond the tariff's values"):
        assert gaps(tariff, fitted("smooth"), frame.assign(age=120)).max() < 1e-7
    with pytest.raises(cr.InputError, match="'fuel' has a level that is not in the tariff"):
        tariff.price(frame.assign(fuel="steam"))
    at_base = tariff.price(frame.assign(fuel="steam"), unseen="base")
    assert_allclose(at_base, tariff.price(frame.assign(fuel="petrol")))


def test_the_base_rate_under_experience_is_a_new_policys():
    fit, frame = fitted("experience"), policies()[:50]
    renewals = fit.price(frame, estimate="plug-in")
    factors = renewals["experience_factor"] * renewals["severity_experience_factor"]
    assert factors.std() > 0
    assert_allclose(
        fit.tariff(estimate="plug-in").price(frame)["premium"] * factors,
        renewals["premium"],
        rtol=1e-4,
    )


@pytest.mark.parametrize("name", ["smooth", "counts", "tweedie", "frequency"])
def test_rebalancing_from_the_model_file_alone_meets_the_total(name, tmp_path):
    fitted(name).save(tmp_path / "model")
    wishes = COARSE if name == "smooth" else {}
    tariff = cr.load(tmp_path / "model").tariff(estimate="plug-in", total=1e6, decimals=2, **wishes)
    assert tariff.price(policies()).iloc[:, -1].sum() == pytest.approx(1e6, rel=1e-10)
    plain = fitted(name).tariff(estimate="plug-in", decimals=2, **wishes)
    assert tariff.base_rate == pytest.approx(plain.base_rate * tariff.adjustment)


def test_rounding_leaves_the_intervals_as_they_are():
    exact, rounded = (
        fitted("smooth").tariff(estimate="plug-in", decimals=n, **COARSE).summary()
        for n in (None, 1)
    )
    pd.testing.assert_frame_equal(*(one.filter(regex="_lower|_upper") for one in (exact, rounded)))
    assert rounded["premium"][1:].tolist() == exact["premium"][1:].round(1).tolist()


def test_a_file_without_policies_needs_them_only_to_rebalance(tmp_path):
    fitted("smooth").save(tmp_path / "model", policies=False)
    fit, some = cr.load(tmp_path / "model"), policies()[:500]
    tariff, whole = (
        fit.tariff(estimate="plug-in", **COARSE),
        fitted("smooth").tariff(estimate="plug-in", **COARSE),
    )
    pd.testing.assert_frame_equal(tariff.summary(), whole.summary())
    assert "random combinations" in tariff.notes[0]
    assert tariff.largest_difference >= whole.largest_difference - 1e-9
    assert tariff.total is None
    with pytest.raises(cr.InputError, match="--data"):
        fit.tariff(estimate="plug-in", total=1e6)
    assert fit.tariff(estimate="plug-in", total=1e6, policies=some).price(some)[
        "premium"
    ].sum() == pytest.approx(1e6)


def test_very_many_values_are_merged_without_crossing_a_round_edge(monkeypatch):
    monkeypatch.setattr(profile, "MOST_VALUES", 200)
    frame = policies().assign(value=policies()["value"] - 8000)
    frame.loc[:9, "value"] = [0, -500, 300, 1000, 999.99] * 2
    edges = [-500, 0, 300, 1000]
    tariff = fit_to(frame, frequency="claims ~ value").tariff(
        estimate="plug-in", bands={"value": edges}, total=100
    )
    expected = np.bincount(np.digitize(frame["value"], edges), frame["exposure"])
    assert_allclose(tariff.tables["value"]["exposure"], expected)
    assert tariff.price(frame)["expected_claims"].sum() == pytest.approx(100)
    assert re.search(r"value to \d digits", tariff.notes[0])


@pytest.mark.parametrize("seed", range(5))
def test_zones_are_the_best_of_all_partitions(seed):
    rng = np.random.default_rng(seed)
    values, weights = np.sort(rng.normal(size=11)), rng.lognormal(0, 2, 11)

    def within(groups):
        means = np.bincount(groups, weights * values) / np.bincount(groups, weights)
        return weights @ (values - means[groups]) ** 2

    every = (np.digitize(np.arange(11), cuts) for cuts in combinations(range(1, 11), 3))
    assert within(partitions(values, weights, 4)[-1]) == pytest.approx(min(map(within, every)))


def test_zones_follow_the_premium_and_cover_areas_without_policies():
    fit = fit_to(policies().query("area != 'A03'"), **MODELS["smooth"])
    tariff, areas = (
        fit.tariff(estimate="plug-in", zones=4),
        fit.tariff(estimate="plug-in").tables["area"],
    )
    ranked = areas.merge(tariff.zones["area"]).sort_values("premium")
    assert len(ranked) == 20
    assert ranked["zone"].is_monotonic_increasing
    assert list(tariff.tables["area"]["area"]) == ["zone 1", "zone 2", "zone 3", "zone 4"]
    assert tariff.tables["area"]["premium"].is_monotonic_increasing


def test_the_list_form_prices_every_cell():
    fit = fit_to(frequency="claims ~ cover*fuel + bonus", severity="cost ~ cover")
    tariff = fit.tariff(estimate="plug-in")
    cells = tariff.cells()
    assert len(cells.drop_duplicates(["cover", "fuel", "bonus"])) == len(cells) == 3 * 2 * 11
    assert_allclose(cells["premium"], plug_in(fit, cells)["premium"], rtol=1e-7)
    assert_allclose(cells["relativity"] * tariff.base_rate, cells["frequency"] * cells["severity"])
    with pytest.raises(cr.InputError, match="bands, values or zones"):
        fitted("smooth").tariff(
            estimate="plug-in", values={"age": np.linspace(18, 80, 9000)}
        ).cells()


def test_csv_files_keep_text_as_text_and_point_out_strangers(tmp_path):
    tariff = fitted("hostile").tariff(estimate="plug-in")
    (tmp_path / "old.csv").write_text("a\n")
    with pytest.warns(cr.DataWarning, match=r"also holds old\.csv"):
        paths = tariff.to_csv(tmp_path)
    assert {path.parent for path in paths} == {tmp_path}
    table = pd.read_csv(tmp_path / "b_a.csv")
    assert set(table.iloc[:, 0]) == {level.replace("=", "'=") for level in HOSTILE}
    assert_allclose(table["premium"], tariff.tables["=<b>$a$"]["premium"])
    assert list(pd.read_csv(tmp_path / "premium.csv", dtype=str)["premium (level)"]) == ["007", "x"]
    assert pd.read_csv(tmp_path / "base_rate.csv")["rate"][2] == pytest.approx(tariff.base_rate)


@pytest.mark.parametrize("name", MODELS)
def test_every_tariff_prints_and_is_valid_json(name):
    tariff = fitted(name).tariff(estimate="plug-in")
    record = json.loads(json.dumps(tariff.to_dict(), allow_nan=False))
    assert list(record["base"].values())[-1]["rate"] == tariff.base_rate
    assert len(tariff.summary()) == 1 + sum(map(len, record["tables"].values()))
    assert tariff.notes[0] in repr(tariff)
    for page in (tariff._repr_html_(), fitted(name)._repr_html_()):
        assert "<table" in page
        assert "<script" not in page
        assert "<b>$a$" not in page


def test_an_unconverged_fit_says_so_in_its_tariff():
    with pytest.warns(cr.ConvergenceWarning):
        assert "has not converged" in repr(fitted("smooth").tariff(estimate="plug-in"))


@pytest.mark.parametrize(
    ("wishes", "message"),
    [
        ({"base": {"feul": "diesel"}}, "did you mean 'fuel'"),
        ({"base": {"fuel": "steam"}}, "'diesel' and 'petrol'"),
        ({"base": {"age": "old"}}, "must be a number"),
        ({"base": "diesel"}, "must map columns"),
        ({"bands": {"fuel": [1]}}, "has levels"),
        ({"bands": {"age": [40, 30]}}, "rising numbers"),
        ({"values": {"age": 5}}, "rising numbers"),
        ({"values": {"bonus": [0, 1e6]}}, "overflows"),
        ({"values": {"age": [20, 30]}, "bands": {"age": [25]}}, "not both"),
        ({"zones": 21}, "from 2 to 20"),
        ({"zones": {"age": 3}}, "by bands"),
        ({"decimals": 0}, "from 1 to 12"),
        ({"decimals": 1, "values": {"bonus": [0, 200]}}, "rounds to zero"),
        ({"total": -1}, "positive"),
        ({"level": 95}, "between 0 and 1"),
    ],
)
def test_bad_wishes_are_refused(wishes, message):
    with pytest.raises(cr.InputError, match=message):
        fitted("smooth").tariff(estimate="plug-in", **wishes)


def test_cells_and_bases_of_nested_groups_are_those_that_a_policy_can_have():
    tariff = fit_to(frequency="claims ~ iid(fuel/broker)").tariff(base={"fuel": "diesel"})
    assert tariff.base_levels["fuel:broker"].startswith("diesel:")
    seen = tariff.cells().query("`fuel:broker` != '(new level)'")
    assert len(seen) == 12 and (seen["fuel:broker"].str.split(":").str[0] == seen["fuel"]).all()
