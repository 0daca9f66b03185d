import numpy as np
import pandas as pd
import pytest

import credibly as cr
from tests.triangles import PAID, PREMIUM, quiet, total, triangle

pytestmark = quiet
RATIOS = PAID[:, 1:] / PAID[:, :-1]
LATEST = PAID[range(10), range(9, -1, -1)]


def reserve(method="mack", source=None, **options):
    source = triangle(premium=PREMIUM) if source is None else source
    return cr.reserve(source, method=method, draws=400, seed=1, **options)


def selected(result):
    return result.link_ratios().loc["selected"].to_numpy()


def by_recursion(weights, alpha, by_hand=()):
    """Mack (1999), as he writes it: each origin's standard error, then the total's."""
    sizes = np.where(np.isnan(RATIOS), 0, weights * np.nan_to_num(PAID[:, :-1]) ** alpha)
    factors = np.nansum(sizes * RATIOS, axis=0) / sizes.sum(axis=0)
    counts = (sizes > 0).sum(axis=0)
    sigmas = np.nansum(sizes * (RATIOS - factors) ** 2, axis=0) / np.maximum(counts - 1, 1)
    for k in np.flatnonzero(counts < 2):
        sigmas[k] = min(sigmas[k - 1] ** 2 / sigmas[k - 2], sigmas[k - 2], sigmas[k - 1])
    for k, factor in by_hand:
        factors[k] = factor
    amounts, variances, of_total = LATEST.copy(), np.zeros(10), 0.0
    for k in range(9):
        rows = np.arange(10) >= 9 - k
        process, estimation = (
            sigmas[k] * amounts[rows] ** (2 - alpha),
            sigmas[k] / sizes[:, k].sum(),
        )
        variances[rows] = (
            process + amounts[rows] ** 2 * estimation + variances[rows] * factors[k] ** 2
        )
        of_total = (
            process.sum() + amounts[rows].sum() ** 2 * estimation + of_total * factors[k] ** 2
        )
        amounts[rows] *= factors[k]
    return np.r_[amounts, amounts.sum()], np.sqrt(np.r_[variances, of_total])


AGO = 8 - np.add.outer(range(10), range(9))  # diagonals before the latest
EXTREME = (np.nanmax(RATIOS, axis=0) == RATIOS) | (np.nanmin(RATIOS, axis=0) == RATIOS)
ONE = np.outer(np.arange(10) == 6, np.arange(9) == 0)


@pytest.mark.parametrize(
    ("options", "twin"),
    [
        ({"average": "simple"}, (1, 0)),
        ({"periods": 4}, (AGO < 4, 1)),
        ({"average": "medial"}, (~EXTREME | (np.arange(9) > 6), 0)),
        ({"periods": 5, "exclude": [(1994, 24)]}, ((AGO < 5) & ~ONE, 1)),
        ({"factors": {24: 1.55}}, (1, 1, [(1, 1.55)])),
    ],
    ids=lambda value: str(value) if isinstance(value, dict) else "",
)
def test_macks_errors_follow_the_selections(options, twin):
    summary, (ultimates, errors) = reserve(**options).summary(), by_recursion(*twin)
    assert summary["ultimate"].to_numpy() == pytest.approx(ultimates)
    assert summary["sd"].to_numpy() == pytest.approx(errors)
    assert total(reserve("chain-ladder", **options))["ultimate"] == pytest.approx(ultimates[-1])


def test_a_simple_average_of_five_agrees_with_the_chainladder_package():
    found = total(reserve(average="simple", periods=5))
    assert found[["mean", "sd"]].tolist() == pytest.approx([294_631.635, 17_258.785])  # its 0.10.1


def test_a_benchmark_gives_factors_and_a_tail_by_its_weight():
    shares = -np.expm1(-np.arange(1, 11) / 3)
    pattern = dict(zip(range(12, 121, 12), shares, strict=True))
    ultimates = reserve(pattern=pattern).summary()["ultimate"][:-1]
    assert ultimates.to_numpy() == pytest.approx(LATEST / shares[::-1])
    halfway = selected(reserve(pattern=pattern, pattern_weight=0.5, factors={12: 2}))
    assert halfway[1:] == pytest.approx((selected(reserve()) + shares[1:] / shares[:-1])[1:] / 2)
    assert halfway[0] == 2


def test_a_tail_has_an_error_of_its_own():
    sure, unsure = (reserve(tail=1.05, tail_sd=sd) for sd in (None, 0.02))
    assert total(unsure)["mean"] == pytest.approx(total(sure)["mean"])
    assert unsure.summary()["sd"][0] == pytest.approx(0.02 * LATEST[0])
    assert unsure.origin_draws[:, 0].std() == pytest.approx(0.02 * LATEST[0], rel=0.15)


def test_benktander_weights_the_chain_ladder_by_the_share_developed():
    ladder, bf, benktander = (
        reserve(method, **options).summary()["mean"][:-1].to_numpy()
        for method, options in [
            ("mack", {}),
            ("bf", {"loss_ratio": 0.7}),
            ("benktander", {"loss_ratio": 0.7}),
        ]
    )
    developed = LATEST / (LATEST + ladder)
    assert benktander == pytest.approx(developed * ladder + (1 - developed) * bf)


def test_methods_are_chosen_and_weighted_by_origin_without_false_diversification():
    blend = {1997: "bf", 1996: {"bf": 0.25, "mack": 0.75}}
    mack, bf, both = reserve(), reserve("bf", loss_ratio=0.7), reserve(blend=blend, loss_ratio=0.7)
    weights = np.r_[np.zeros(8), 0.25, 1]
    means = [result.summary()["mean"][:-1].to_numpy() for result in (mack, bf, both)]
    assert means[2] == pytest.approx(weights * means[1] + (1 - weights) * means[0])
    halves = reserve(blend={year: {"mack": 0.5, "chain-ladder": 0.5} for year in range(1988, 1998)})
    average = (total(mack)["sd"] + total(reserve("chain-ladder"))["sd"]) / 2
    assert total(halves)["sd"] == pytest.approx(average, rel=0.1)


def test_a_sampled_method_in_a_blend_must_converge_too():
    with pytest.warns(cr.ConvergenceWarning):
        cr.reserve(triangle(), method="mack", blend={1997: "warped-gp"}, draws=100, seed=1)


@pytest.mark.parametrize("method", ["gp", "mack"])
def test_the_distribution_is_centred_on_what_is_booked(method):
    own = reserve(method, tail=1.02)
    booked = np.quantile(own.total_draws, 0.8)
    result = reserve(method, tail=1.02, selected=booked)
    assert result.total_draws == pytest.approx(own.total_draws + booked - own.total_draws.mean())
    assert total(result)[["mean", "sd", "unshifted", "percentile"]].tolist() == pytest.approx(
        [booked, total(own)["sd"], total(own)["mean"], 0.8]
    )
    assert result.cash_flows()["mean"].sum() == pytest.approx(booked)
    assert result.explain()["margin"].iloc[-1] == pytest.approx(booked - total(own)["mean"])


def test_an_origin_with_nothing_left_can_be_booked_and_paid():
    own, result = reserve().summary()["mean"], reserve(selected={1988: 500})
    assert result.summary()["mean"][:-1].tolist() == pytest.approx([500, *own[1:-1]])
    assert result.cash_flows()["mean"].sum() == pytest.approx(own.iloc[-1] + 500)


def test_an_index_takes_out_past_inflation_and_puts_in_the_future():
    real = np.outer(np.linspace(100, 190, 10), 0.7 ** np.arange(10))
    years = np.add.outer(range(10), range(10))
    prices = np.cumprod([1, 1, 1.2, 1.1, 1, 1.3, 1, 1, 1.1, 1.1, *[1.02] * 9])
    paid = triangle(np.where(years < 10, (real * prices[years]).cumsum(axis=1), np.nan))
    index = dict(enumerate(100 * prices, 1988))
    truth = (real * prices[years])[years > 9].sum()
    past = {
        "inflation": {year: index[year] for year in range(1988, 1998)},
        "future_inflation": 0.02,
    }
    for options in ({"inflation": index}, past):
        assert total(reserve(source=paid, **options))["mean"] == pytest.approx(truth)
    assert total(reserve(source=paid))["mean"] > 1.05 * truth


def test_steady_inflation_is_in_the_chain_ladder_already():
    plain, steady = total(reserve())["mean"], total(reserve(inflation=0.05))["mean"]
    assert steady == pytest.approx(plain, rel=0.02)
    assert total(reserve(inflation=0.05, future_inflation=0.1))["mean"] > 1.07 * plain


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"factors": {30: 1.2}}, "no step from 30 months"),
        ({"factors": {120: 1.2}}, "beyond 120, give a tail"),
        ({"factors": {24: -1}}, "positive numbers by age"),
        ({"average": "mean"}, "volume, simple or medial"),
        ({"periods": 0}, "from 1, not 0"),
        ({"pattern": {24: 0.5, 36: 0.8}}, "must start by 12 months"),
        ({"blend": {2050: "bf"}}, "no origin '2050' to blend"),
        ({"blend": {1997: {"bf": 0.6}}}, "add up to 1"),
        ({"blend": {1997: "bff"}}, "no method 'bff'"),
        ({"selected": [1, 2]}, "a list for all 10 origins"),
        ({"selected": {1900: 5}}, "no origin '1900' to book"),
        ({"tail_sd": 0.01}, "but no tail"),
        ({"inflation": 3}, "as a fraction"),
        ({"inflation": {1990: 100, 1997: 120}}, "must begin by 1988"),
        ({"inflation": {1988: 100, 1997: 120}}, "needed until 2006-12.*--future-inflation"),
        ({"future_inflation": 0.02}, "count it twice"),
        ({"method": "gp", "factors": {24: 1.2}}, "belongs to chain-ladder"),
    ],
    ids=str,
)
def test_a_selection_that_cannot_apply_is_refused(options, message):
    with pytest.raises(cr.InputError, match=message):
        reserve(**options)


def test_macks_tests_give_his_figures_for_raa(shared):
    raa = cr.read_triangle(
        pd.read_csv(shared / "data" / "raa.csv"), value="cumulative", cumulative=True
    )
    calendar, correlation = reserve(source=raa).mack_tests().itertuples()
    # Mack (1994), appendices G and H.
    assert (calendar.statistic, calendar.expected) == (14, 12.875)
    assert calendar.sd**2 == pytest.approx(3.9785, abs=5e-5)
    assert (correlation.statistic, correlation.upper) == pytest.approx((0.070, 0.127), abs=5e-4)
    assert calendar.passed
    assert correlation.passed
