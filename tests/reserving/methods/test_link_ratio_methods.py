import numpy as np
import pytest

import credibly as cr
from credibly.facade import record_of
from tests.triangles import PAID, PREMIUM, quiet, schedule_p, total, triangle

pytestmark = quiet
nan = np.nan
SMALL = np.array([[100, 150, 165], [200, 320, nan], [50, nan, nan]])


@pytest.fixture(scope="module")
def classic(shared):
    return lambda name: cr.read_triangle(shared / "data" / f"{name}.csv", cumulative=True)


# Mack (1993) and Mack (1994), as recomputed with his rule for the last variance.
@pytest.mark.parametrize(
    ("name", "reserve", "error"), [("raa", 52_135, 26_909), ("genins", 18_680_856, 2_447_095)]
)
def test_mack_to_the_unit(classic, name, reserve, error):
    result = cr.reserve(classic(name), method="mack", seed=1)
    assert (round(total(result)["mean"]), round(total(result)["sd"])) == (reserve, error)
    assert result.total_draws.mean() == pytest.approx(reserve, abs=1)
    assert result.total_draws.std() == pytest.approx(error, rel=0.02)


def test_mack_by_origin(classic):
    # chainladder 0.10.1: MackChainladder on Development(sigma_interpolation="mack").
    errors = [0, 206.220, 623.377, 747.175, 1469.457, 2001.857, 2209.242, 5357.869, 6333.166]
    result = cr.reserve(classic("raa"), method="mack", seed=1)
    np.testing.assert_allclose(result.summary()["sd"][:10], [*errors, 24566.288], atol=1e-3)
    # The youngest origin's error is 12 times its 2,063 so far, yet no draw falls far below zero.
    assert result.cell_draws().min() > -0.05 * 2063


def test_mack_s_draws_have_his_errors_and_a_lognormal_total(classic):
    result = cr.reserve(classic("genins"), method="mack", seed=1)
    summary = result.summary(of="ultimate")
    np.testing.assert_allclose(result.origin_draws.std(axis=0), summary["sd"][:10], 0.05, 1e-6)
    mean, sd = summary.iloc[-1][["mean", "sd"]]
    spread = np.sqrt(np.log1p((sd / mean) ** 2))
    upper = mean * np.exp(1.959964 * spread - spread**2 / 2)
    assert summary["upper"].iloc[-1] == pytest.approx(upper, rel=1e-3)


def test_chain_ladder_has_the_overdispersed_poisson_error(classic):
    # England and Verrall (2002): dispersion 52,601, and a prediction error of 16% of the reserve.
    result = cr.reserve(classic("genins"), method="chain-ladder", seed=1)
    assert round(record_of(result).projection.estimates["dispersion"]) == 52_601
    assert total(result)["sd"] / total(result)["mean"] == pytest.approx(0.16, abs=0.008)


# The reserves are the corrected row of Lally and Hartman's Table 4; the RMSEs their Table 3.
@pytest.mark.parametrize(
    ("key", "reserve", "rmse", "actual"),
    [
        (("medmal", 669), 240_423, 15_544, 164_633),
        (("ppauto", 1538), 42_833, 1_685, 37_397),
        (("wkcomp", 1767), 304_882, 7_165, 307_810),
    ],
)
def test_chain_ladder_on_the_paper_s_triangles(shared, key, reserve, rmse, actual):
    squares = schedule_p(shared, [key])
    scores = cr.backtest(squares, methods="chain-ladder", draws=100, seed=1).scores
    np.testing.assert_allclose(
        scores.iloc[0][["mean", "rmse", "actual"]].tolist(), [reserve, rmse, actual], atol=1
    )


def test_bornhuetter_ferguson_and_cape_cod_by_hand():
    premium = np.array([200, 400, 300])
    developed = np.array([1, 1 / 1.1, 1 / (1.1 * 470 / 300)])
    small = triangle(SMALL, premium=premium)
    given = cr.reserve(small, method="bf", loss_ratio=[0.7, 0.8, 0.9], seed=1)
    np.testing.assert_allclose(
        given.summary()["mean"][:3], [0.7, 0.8, 0.9] * premium * (1 - developed)
    )
    ratio = (165 + 320 + 50) / (premium @ developed)
    estimated = cr.reserve(small, method="bf", seed=1)
    np.testing.assert_allclose(estimated.summary()["mean"][:3], ratio * premium * (1 - developed))


def test_a_zero_is_a_value_and_a_blank_is_not():
    def young_reserve(first):
        values = np.array([[100, 150, 150], [first, 90, 90], [100, 200, nan], [10, nan, nan]])
        return cr.reserve(triangle(values), method="chain-ladder").summary()["mean"][3]

    assert young_reserve(0) == pytest.approx(10 * (440 / 200 - 1))
    assert young_reserve(nan) == pytest.approx(10 * (350 / 200 - 1))


def test_an_excluded_cell_or_origin_leaves_the_factors_but_is_still_reserved():
    def factor(exclude):
        result = cr.reserve(triangle(), method="mack", exclude=exclude, draws=100)
        assert result.summary()["mean"][1:].min() > 0
        return record_of(result).projection.estimates["factor[12-24]"]

    kept = [0, 1, 3, 4, 5, 6, 7, 8]
    expected = PAID[kept, 1].sum() / PAID[kept, 0].sum()
    assert factor([(1990, 24)]) == pytest.approx(expected)
    assert factor(["1990"]) == pytest.approx(expected)
    assert factor([(1990, 36)]) == pytest.approx(PAID[:9, 1].sum() / PAID[:9, 0].sum())


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ([[0, 5, 6], [0, 7, nan], [3, nan, nan]], {}, "no development factor for 12-24 months"),
        ([[5, 6], [3, nan]], {}, "too small for the chain-ladder"),
        ([[0, 0, 0], [0, 0, nan], [3, nan, nan]], {"method": "mack"}, "too empty"),
        (PAID, {"method": "bf"}, "needs each origin's premium"),
    ],
)
def test_refusals_name_the_cause(values, options, message):
    with pytest.raises(cr.InputError, match=message):
        cr.reserve(triangle(values), **{"method": "chain-ladder"} | options)


def test_bf_refuses_a_bad_premium_or_a_percentage():
    with pytest.raises(cr.InputError, match="origin number 3"):
        cr.reserve(triangle(premium=PREMIUM * (np.arange(10) != 2)), method="bf")
    with pytest.raises(cr.InputError, match="a fraction such as"):
        cr.reserve(triangle(premium=PREMIUM), method="bf", loss_ratio=75)
