"""Many triangles: reserves and back-tests."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import credibly as cr
from tests.triangles import PAID, long, quiet, schedule_p, steady, total, triangle

pytestmark = quiet


def book(count=3):
    return pd.concat([long(steady(6, 6, seed=n)).assign(line=f"L{n}") for n in range(count)])


def read(frame):
    return cr.read_triangles(frame, by="line", cumulative=True)


def square(seed=0):
    return steady(11, 6, seed=seed)[:6]


def test_the_basis_of_present_values_and_risk_adjustments_is_recorded():
    view = {"discount": [0.02, 0.03], "confidence": 0.8}
    reserves = cr.reserve_many({"a": triangle()}, method="mack", draws=100, workers=1, **view)
    rates = "yearly spot rates of 2% at 1, 3% at 2 years"
    for shown in (repr(reserves), reserves._repr_html_(), str(reserves.audit())):
        assert rates in shown and "at 80% confidence, after discounting" in shown
    (record,) = reserves.to_dict()["triangles"]
    assert (record["discount"], record["confidence"]) == (rates, 0.8)


def test_bad_triangles_are_reported_and_the_rest_go_on():
    stray = long().assign(line="stray").astype({"value": object})
    stray.loc[3, "value"] = "tbc"
    twice = pd.concat([long(), long()[:1]]).assign(line="twice")
    frame = pd.concat([book(), stray, twice, long(PAID * 0).assign(line="zero")], ignore_index=True)
    with pytest.warns(cr.DataWarning, match="No answer for 3 of 6"):
        reserves = cr.reserve_many(read(frame), method="mack", seed=1, workers=1, discount=0.05)
    summary = reserves.summary().set_index("line")
    for line, cause in {"stray": "tbc", "twice": "repeated", "zero": "is zero"}.items():
        assert cause in summary.loc[line, "error"]
    alone = cr.reserve(
        triangle(steady(6, 6, seed=1)), method="mack", seed=summary.loc["L1", "seed"]
    )
    assert summary.loc["L1", "upper"] == total(alone)["upper"] == total(reserves["L1"])["upper"]
    assert summary.loc["L1", "present_value"] == pytest.approx(
        alone.present_value_draws(0.05).mean()
    )
    assert len(reserves.summary(origins=True)) == 3 * 7 + 3


def test_a_plain_mapping_keeps_its_keys_and_its_notes_are_pointed_to():
    with pytest.warns(cr.DataWarning, match="notes of their own: 1.*unfinished"):
        reserves = cr.reserve_many({("wkcomp", 1767): triangle()}, method="mack")
    assert round(total(reserves["wkcomp", 1767])["mean"]) == 304_882


def test_answers_depend_on_neither_the_workers_nor_the_other_triangles():
    def run(count, workers):
        many = cr.reserve_many(read(book(count)), method="chain-ladder", seed=5, workers=workers)
        return many.summary()

    pd.testing.assert_frame_equal(run(2, 1), run(3, 2)[:2], check_exact=True)
    assert run(3, 1)["seed"].is_unique


def test_scores_against_plain_formulas():
    values = square()
    score = cr.backtest(triangle(values), methods="mack", seed=1, draws=500).scores.iloc[0]
    result = cr.reserve(triangle(values, valuation=1993), method="mack", seed=1, draws=500)
    draws, future = result.total_draws, np.isnan(result.triangle.values)
    actual = values[:, -1].sum() - np.fliplr(values).trace()
    misses = (result.completed().to_numpy() - values)[future]
    expected = {
        "cells": 15,
        "actual": actual,
        "error": draws.mean() - actual,
        "relative_error": (np.median(draws) - actual) / values[:, -1].sum(),
        "rmse": np.sqrt((misses**2).mean()),
        "crps": np.abs(draws - actual).mean() - np.abs(draws[:, None] - draws).mean() / 2,
        "percentile": (draws < actual).mean(),
        "upper": np.quantile(draws, 0.95),
    }
    assert score[list(expected)].to_dict() == pytest.approx(expected)


@pytest.mark.parametrize("cumulative", [True, False])
def test_hidden_diagonals_are_scored_but_never_seen(cumulative):
    def run(values):
        amounts = values if cumulative else np.diff(values, prepend=0)
        data = triangle(amounts, cumulative=cumulative)
        return cr.backtest(data, methods="mack", holdout=2, seed=1, draws=100).scores.iloc[0]

    changed = np.where(np.add.outer(range(10), range(10)) >= 8, 3 * PAID, PAID)
    score, other = run(PAID), run(changed)
    # Eight origins and ages remain; the second origin has one hidden cell in them, six have two.
    actual = PAID[1, 7] - PAID[1, 6] + sum(PAID[i, 9 - i] - PAID[i, 7 - i] for i in range(2, 8))
    assert (score["cells"], score["valuation"]) == (13, "1995-12")
    assert score["actual"] == pytest.approx(actual)
    assert other["mean"] == score["mean"]
    assert other["actual"] > actual


def test_methods_are_compared_on_the_triangles_that_all_answered():
    squares = {n: triangle(square(n), premium=[2500] * 6 if n else None) for n in range(8)}
    result = cr.backtest(
        squares, methods=["bf", "mack"], loss_ratio=0.8, workers=1, draws=200, seed=1
    )
    assert result.failures[["triangle", "method"]].to_numpy().tolist() == [["0", "bf"]]
    bf, mack = (result.scores[result.scores["method"] == m].loc[1:] for m in ("bf", "mack"))
    summary = result.summary().set_index("method")
    assert summary.index.tolist() == ["bf", "mack"]
    assert summary["triangles"].tolist() == [7, 7]
    assert summary.loc["bf", "crps_ratio"] == pytest.approx(stats.gmean(bf["crps"] / mack["crps"]))
    assert summary.loc["bf", "ks"] == pytest.approx(stats.kstest(bf["percentile"], "uniform")[0])
    assert summary.loc["bf", "ks_critical"] == pytest.approx(0.483, abs=5e-4)  # Miller (1956)
    inside = (bf["lower"] <= bf["actual"]) & (bf["actual"] <= bf["upper"])
    assert summary.loc["bf", "coverage"] == inside.mean()


def test_mack_on_meyers_triangles(shared):
    published = pd.read_csv(shared / "data" / "meyers_results.csv")
    published = published[(published["model"] == "Mack") & (published["loss"] == "paid")][::5]
    squares = schedule_p(shared, published[["line", "group_code"]])
    scores = cr.backtest(squares, methods="mack", draws=1000, seed=1, workers=1).scores
    both = scores.merge(published.astype({"group_code": str}), on=["line", "group_code"])
    # He raises amounts below 1 to 1, which changes three of his triangles.
    both = both[~both["group_code"].isin(["13420", "11231", "30139"])]
    assert len(both) > 35
    np.testing.assert_allclose(100 * both["percentile_x"], both["percentile_y"], atol=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"holdout": 0}, "from 1"),
        ({"holdout": 9}, "No hidden cell"),
        ({"holdout": 30}, "no amount as early"),
        ({"kernel": "matern32"}, "belongs to warped-gp"),
    ],
)
def test_bad_backtests(options, message):
    with pytest.raises(cr.InputError, match=message):
        cr.backtest(triangle(), methods="mack", **options)


@pytest.mark.parametrize("origin", [1990, "1990", np.int64(1990)])
def test_a_lone_origin_to_exclude_is_recorded_whole(origin):
    many = cr.reserve_many({"a": triangle()}, method="mack", exclude=origin, draws=100, workers=1)
    assert "1990" in many.audit()["Excluded"]
