"""Builds on simulated policies whose truth is known. benchmarks/builder.py has the real ones."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import credibly as cr
from tests.tariffs import quiet

pytestmark = quiet
FACTORS = ["cover", "fuel", "age", "bonus", "colour", "height"]
PAIR = "pair(fuel, age)"


@cache
def example():
    """Young drivers of diesels claim more. `colour` and `height` are noise."""
    found, rng = cr.example_portfolio(policies=30_000, areas=30), np.random.default_rng(5)
    rows = found.policies
    more = rng.poisson(0.25 * rows["exposure"] * rows.eval("fuel == 'diesel' and age < 35"))
    rows["claims"] += more
    rows["cost"] += rng.gamma(1.5 * more, 1000)
    rows["colour"] = rng.choice(list("abcdefgh"), len(rows))
    rows["height"] = rng.normal(175, 10, len(rows)).round(1)
    return found


def build(rows=None, **settings):
    given = {"counts": "claims", "exposure": "exposure", "factors": FACTORS, "seed": 1}
    rows = example().policies if rows is None else rows
    return cr.build(rows, **given | {"draws": 50, "chains": 2} | settings)


@cache
def built():
    return build(cost="cost", area="area", regions=example().regions, draws=300, chains=4)


def kept(result, part="frequency"):
    return set(result.steps.query("kept and part == @part")["term"])


def test_it_keeps_what_matters_in_each_part_and_no_noise():
    mains = {"iid(cover)", "iid(fuel)", "curve(age)", "curve(bonus)", "icar(area)"}
    assert kept(built()) - {"iid(area)"} == {*mains, PAIR}
    assert "iid(cover)" in kept(built(), "severity")
    assert kept(built(), "severity") <= {"iid(cover)", "icar(area)", "iid(area)"}
    assert {"iid(colour)", "curve(height)"} < set(built().steps.query("not kept")["term"])
    assert built().fit.converged and built().model.family == "poisson"
    assert "chosen on these same data" in built().notes[-1]


def test_premiums_add_up_to_the_cost():
    rows = example().policies
    assert built().fit.price(rows)["premium"].sum() == pytest.approx(rows["cost"].sum(), rel=0.01)


def test_the_model_is_an_ordinary_one_that_repeats_the_fit_and_can_be_edited():
    rows, model = example().policies, built().model
    pd.testing.assert_frame_equal(
        model.fit(rows, draws=300, seed=1).summary(), built().fit.summary()
    )
    edited = replace(model, severity="cost ~ colour").fit(rows, draws=20, seed=1)
    assert "colour[b]" in set(edited.summary()["name"])


def test_sizes_trade_rows_for_accuracy():
    sizes = built().sizes.query("part == 'frequency'")
    assert sizes["rows"].is_monotonic_increasing and sizes["term"].iloc[0] == "Intercept"
    assert_allclose(sizes["share"].iloc[[0, -1]], [0, 1])
    rows = example().policies
    constant = rows["exposure"] * rows["claims"].sum() / rows["exposure"].sum()
    expected = cr.evaluation.deviance(rows["claims"], constant)
    assert abs(sizes["deviance"].iloc[0] - expected.mean()) < 3 * expected.std() / np.sqrt(6000)
    assert sizes["deviance"].iloc[-1] < 0.97 * sizes["deviance"].iloc[0]


def test_the_user_forces_terms_in_and_out_and_limits_pairs():
    forced = build(
        cost="cost", include=["severity.colour", "pair(height, cover)"], exclude=["bonus", PAIR]
    )
    assert {"pair(cover, height)", "curve(height)"} < kept(forced) & kept(forced, "severity")
    assert "iid(colour)" in kept(forced, "severity") - kept(forced)
    assert not {"curve(bonus)", PAIR} & kept(forced)
    assert "pair(" not in build(interactions=0).model.frequency


def test_monotone_holds_in_the_premium():
    order = ["liability", "fire and theft", "comprehensive"]
    result = build(cost="cost", monotone={"age": "decreasing", "cover": order})
    axes = {"bonus": [0], "fuel": ["diesel", "petrol"], "cover": order, "age": range(18, 86)}
    rows = pd.MultiIndex.from_product(axes.values(), names=axes).to_frame(index=False)
    premiums = result.fit.price(rows)["premium"].to_numpy().reshape(2, 3, -1)
    assert np.diff(premiums, axis=2).max() <= 0 <= np.diff(premiums, axis=1).min()
    assert premiums[0, 0, 0] > 1.5 * premiums[0, 0, -1]


def test_identifiers_outcomes_and_constants_are_left_out_aloud():
    rows = example().policies.assign(
        code=lambda d: "P" + d["policy"].astype(str),
        reserve=lambda d: 0.3 * d["cost"],
        status=lambda d: np.where(d["claims"] > 0, "open", None),
        country="BE",
    )
    suspects = ["policy", "code", "reserve", "status", "country"]
    with pytest.warns(cr.DataWarning, match="left out"):
        result = build(rows, factors=["age", *suspects])
    assert set(result.steps["term"]) == {"curve(age)"}
    assert all(any(f"'{name}'" in note for note in result.notes) for name in suspects)


def test_blanks_get_a_rate_of_their_own():
    rows, rng = example().policies.copy(), np.random.default_rng(1)
    for column in ("height", "colour"):  # twice as often blank after a claim
        rows[column] = rows[column].mask(rng.random(len(rows)) < 0.1 + 0.1 * (rows["claims"] > 0))
    expected = build(rows).fit.price(rows)["expected_claims"]
    for column in ("height", "colour"):
        is_blank = rows[column].isna()
        assert expected[is_blank].sum() == pytest.approx(rows["claims"][is_blank].sum(), rel=0.05)


def test_claims_in_clusters_are_quasi_poisson_and_let_no_noise_in():
    """Counts times 3 have 3 times the Poisson's variance, and no more evidence."""
    rows = example().policies
    tripled, plain = build(rows.assign(claims=3 * rows["claims"]), draws=300), build(draws=300)
    assert tripled.model.family == "quasi-poisson" and kept(tripled) == kept(plain)
    sds = [
        one.fit.summary().set_index("name")["sd"].filter(like="curve") for one in (tripled, plain)
    ]
    assert (sds[0] / sds[1]).mean() == pytest.approx(1, abs=0.1)


def test_a_huge_claim_is_capped_and_still_paid_for():
    rows = example().policies.copy()
    rows.loc[rows["claims"].idxmax(), "cost"] = 3e6
    result = build(rows, cost="cost")
    assert result.model.cap < 20_000 and kept(result, "severity") == {"iid(cover)"}
    assert result.fit.price(rows)["premium"].sum() == pytest.approx(rows["cost"].sum(), rel=0.01)


def test_a_file_of_claims_gives_the_same_frequency():
    rows = example().policies
    listed = rows.loc[rows.index.repeat(rows["claims"])].eval("cost = cost / claims")
    bare = rows.drop(columns=["claims", "cost"])
    result = build(bare, cost="cost", claims=listed[["policy", "cost"]], id="policy")
    assert result.model.frequency == build().model.frequency


def test_a_few_policies_give_one_rate():
    result = build(example().policies[:60], cost="cost")
    assert (result.model.frequency, result.model.severity) == ("claims ~ 1", "cost ~ 1")
    assert result.sizes.empty and "curve(age)" in repr(result)


@pytest.mark.parametrize(
    ("settings", "remedy"),
    [
        ({"factors": []}, "--factors"),
        ({"factors": ["agee"]}, "age"),
        ({"factors": ["age", "claims"]}, "outcome"),
        ({"interactions": -1}, "whole number"),
        ({"monotone": {"age": "up"}}, "increasing"),
        ({"monotone": {"policy": "increasing"}}, "list of factors"),
        ({"include": ["age"], "exclude": ["age"]}, "both"),
        ({"regions": "map.geojson"}, "--area"),
    ],
)
def test_mistakes_are_refused(settings, remedy):
    with pytest.raises(cr.InputError, match=remedy):
        build(example().policies[:500], **settings)


def test_the_report_has_every_factor_and_pair(tmp_path):
    page = cr.report(built(), tmp_path / "built.html").read_text()
    assert all(text in page for text in ["Held out", "What matters", PAIR, "chosen on these"])
