"""What holds for every method, and the checks around them."""

import numpy as np
import pandas as pd
import pytest

import credibly as cr
from credibly.reserving import estimation
from credibly.reserving.methods.contract import Projection
from tests.triangles import EVERY_METHOD, PAID, PREMIUM, quiet, steady, total, triangle, wide

pytestmark = [
    quiet,
    pytest.mark.filterwarnings("ignore::credibly.ConvergenceWarning"),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]


def messy():
    values = steady(7, 7)
    values[1, 3:] -= 400  # a negative increment
    values[3] *= 0  # a loss-free year
    values[2, 2] = values[0, 0] = values[0, 1] = values[1, 0] = np.nan  # a hole, and the corner
    return values


SHAPES = {
    "messy": (messy(), None),
    "more origins": (steady(9, 4), None),
    "more lags": (steady(4, 8), None),
    "quarterly development": (steady(4, 16, per_origin=4), range(3, 49, 3)),
}


@pytest.mark.parametrize("method", EVERY_METHOD)
def test_scaling_a_triangle_scales_its_reserve(method):
    def run(scale):
        scaled = triangle(scale * PAID[4:, :6], premium=scale * PREMIUM[4:])
        return cr.reserve(scaled, method=method, tail="fitted", seed=3, draws=1000)

    # A power of two adds no rounding, so the chains take the same steps.
    plain, scaled = run(1), run(1 / 1024)
    np.testing.assert_allclose(1024 * scaled.origin_draws, plain.origin_draws, 1e-6, 1e-6)
    assert 1024 * total(scaled)["sd"] == pytest.approx(total(plain)["sd"])


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("method", EVERY_METHOD)
def test_every_shape_gives_a_consistent_answer_near_the_chain_ladder(method, shape):
    values, ages = SHAPES[shape]
    premium = np.full(len(values), 1.3 * np.nanmax(values))
    data = cr.read_triangle(wide(values, lags=ages), cumulative=True, premium=premium)
    result = cr.reserve(data, method=method, seed=1, draws=400)
    found, ladder = total(result), total(cr.reserve(data, method="chain-ladder", seed=1))
    assert abs(found["mean"] - ladder["mean"]) < 0.3 * ladder["mean"] + 2 * found["sd"]
    # A wide answer passes that however far off it is, so its median is bounded too. Only csr on
    # the messy triangle, where its prior on the variances outweighs the data, is several times off.
    if (method, shape) != ("csr", "messy"):
        gap = abs(np.median(result.total_draws) - ladder["mean"])
        assert gap < 0.5 * ladder["mean"] + 0.02 * ladder["ultimate"]
    assert found["lower"] < found["mean"] < found["upper"]
    assert result.cash_flows()["mean"].sum() == pytest.approx(found["mean"], rel=1e-4)
    assert result.completed().iloc[:, -1].sum() == pytest.approx(found["ultimate"], rel=1e-4)


def test_the_seed_is_recorded_and_repeats_the_run():
    first = cr.reserve(triangle(), method="growth-curve", draws=400)
    again = cr.reserve(triangle(), method="growth-curve", draws=400, seed=first.seed)
    other = cr.reserve(triangle(), method="growth-curve", draws=400, seed=first.seed + 1)
    assert np.array_equal(first.total_draws, again.total_draws)
    assert not np.array_equal(first.total_draws, other.total_draws)


@pytest.mark.parametrize("method", ["warped-gp", "growth-curve", "csr"])
def test_an_excluded_amount_does_not_reach_a_model_of_levels(method):
    def run(amount):
        values = PAID[4:, :6].copy()
        values[1, 2] = amount
        return cr.reserve(triangle(values), method=method, exclude=[(1989, 36)], seed=1, draws=100)

    assert np.array_equal(run(1e5).total_draws, run(9e5).total_draws)


def test_too_few_effective_draws_are_reported():
    with pytest.warns(cr.ConvergenceWarning, match="has not converged"):
        result = cr.reserve(triangle(), method="growth-curve", draws=100, seed=1)
    assert not result.converged
    assert "has not converged" in repr(result)


@pytest.mark.parametrize("amount", [np.nan, np.inf, 1e12])
def test_an_exploded_result_is_refused(monkeypatch, amount):
    def explode(losses, *, draws, rng):
        return Projection(np.full((draws, 45), amount))

    monkeypatch.setattr(estimation, "find_method", lambda name: explode)
    with pytest.raises(cr.InputError, match="unstable"):
        cr.reserve(triangle())


def test_mack_says_when_its_total_cannot_be_lognormal(shared):
    frame = pd.read_csv(shared / "data" / "quarterly.csv")
    paid, incurred = (
        cr.reserve(
            cr.read_triangle(frame.drop(columns=other), cumulative=True), method="mack", seed=1
        )
        for other in ("incurred", "cum_paid")
    )
    assert paid.audit()["Uncertainty"].endswith("ultimate is lognormal.")
    assert "roughly" in incurred.audit()["Uncertainty"]
    # SciPy's lognormal with Mack's mean, 16,421.9, and standard error, 1,478.7, less 13,646 so far.
    assert any("is 68 to 5,860" in note for note in incurred.notes)


def test_notes_are_warned_of_and_kept():
    values = PAID.copy()
    values[3, 6] = np.nan
    with pytest.warns(cr.DataWarning) as caught:
        result = cr.reserve(triangle(values), method="mack", seed=1)
    assert [str(warning.message) for warning in caught] == list(result.notes)
    assert "stop earlier: 1991" in result.notes[0]
    assert "still grew by 1.3%" in result.notes[1]
    assert not cr.reserve(triangle(steady(10, 10)), method="mack", seed=1).notes


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (PAID * 0, {}, "Every amount is zero"),
        (PAID[:5, :5], {}, "nothing to project"),
        (PAID, {"method": "odp"}, "Choose from gp, warped-gp"),
        (PAID, {"kernel": "matern32"}, "belongs to warped-gp"),
        (PAID, {"exclude": [2005]}, "no origin 2005"),
        (PAID, {"exclude": [(1995, 2)]}, "in months, are 12, 24, 36"),
        (PAID, {"draws": 5}, "100 to"),
        (PAID, {"seed": -1}, "whole number"),
        (PAID, {"tail": 5e3}, "such as 1.05"),
        (steady(60, 60), {"draws": 10**6}, "fewer draws"),
    ],
)
def test_bad_requests(values, options, message):
    with pytest.raises(cr.InputError, match=message):
        cr.reserve(triangle(values), **{"method": "mack"} | options)
