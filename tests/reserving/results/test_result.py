import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import credibly as cr
from credibly.facade import record_of
from credibly.reserving.data.semivariogram import semivariances
from credibly.reserving.results import measures
from tests.triangles import PAID, quiet, steady, total, triangle, wide

pytestmark = quiet
nan = np.nan
# Factors of exactly 2, 1.5 and 1.2, so every future amount is certain.
EXACT = np.array([[10, 20, 30, 36], [20, 40, 60, nan], [30, 60, nan, nan], [40, nan, nan, nan]])


def exact(**options):
    return cr.reserve(triangle(EXACT), method="chain-ladder", draws=100, seed=1, **options)


@pytest.fixture(scope="module")
def result():
    return cr.reserve(triangle(), method="chain-ladder", seed=1)


def test_measures_against_the_exponential_distribution():
    draws = stats.expon.ppf((np.arange(100_000) + 0.5) / 100_000)
    assert cr.evaluation.tail_value_at_risk(draws, 0.9) == pytest.approx(1 + np.log(10), 1e-3)
    np.testing.assert_allclose(measures.interval(draws, 0.9, "hpd"), [0, np.log(10)], atol=1e-3)
    central = -np.log([0.95, 0.05])
    np.testing.assert_allclose(measures.interval(draws, 0.9, "central"), central, atol=1e-3)
    assert cr.evaluation.tail_value_at_risk(np.arange(4.0), 0.625) == pytest.approx(
        (3 + 0.5 * 2) / 1.5
    )


def test_every_view_comes_from_the_same_joint_draws(result):
    latest = result.summary()["latest"].to_numpy()
    np.testing.assert_allclose(result.cell_draws()[:, :, -1] - latest[:-1], result.origin_draws)
    np.testing.assert_allclose(result.present_value_draws(0), result.total_draws)
    np.testing.assert_allclose(result.quantile(0.975), result.summary()["upper"])
    np.testing.assert_allclose(result.tvar(0.9, of="ultimate"), result.tvar(0.9) + latest)
    worst = np.sort(result.total_draws)[-40:]
    assert result.risk_measures([0.99]).iloc[0]["tvar"] == pytest.approx(worst.mean())
    assert result.risk_adjustment(0.75) == pytest.approx(
        result.quantile(0.75)["Total"] - total(result)["mean"]
    )


def test_cash_flows_and_discounting_by_hand():
    flows = exact().cash_flows(discount=0.1)
    assert flows["period"].tolist() == ["1992-12", "1993-12", "1994-12"]
    np.testing.assert_allclose(flows["mean"], [12 + 30 + 40, 18 + 40, 24])
    np.testing.assert_allclose(
        flows["present_value"], [82 / 1.1**0.5, 58 / 1.1**1.5, 24 / 1.1**2.5]
    )
    on_curve = [1.02**-0.5, 1.03**-1.5, 1.04**-2.5]
    for curve in ([0.02, 0.04], {2: 0.04, 1: 0.02}):
        np.testing.assert_allclose(exact().cash_flows(discount=curve)["discount_factor"], on_curve)
    np.testing.assert_allclose(exact().completed(cumulative=False).loc["1991"], [40, 40, 40, 24])


def test_quarterly_cash_flows():
    frame = wide(steady(3, 12, per_origin=4), lags=range(3, 37, 3))
    flows = cr.reserve(cr.read_triangle(frame, cumulative=True), method="mack").cash_flows()
    assert flows["period"][:2].tolist() == ["1991-03", "1991-06"]
    np.testing.assert_allclose(flows["term"], np.arange(0.125, 2, 0.25))


def test_a_given_tail_applies_to_every_origin_and_flows_after_the_last_age():
    tailed = exact(tail=1.1)
    np.testing.assert_allclose(tailed.summary()["ultimate"][:4], 1.1 * np.array([36, 72, 108, 144]))
    flows = tailed.cash_flows()["mean"]
    assert flows.sum() == pytest.approx(164 + 36)
    assert 82 < flows[0] < 82 + 3.6
    assert not any("unfinished" in note for note in tailed.notes)


def test_a_fitted_tail(shared):
    raa = cr.read_triangle(shared / "data" / "raa.csv", cumulative=True)
    result = cr.reserve(raa, method="mack", tail="fitted", seed=1)
    assert record_of(result).tail.factor == pytest.approx(
        1.009436, abs=1e-6
    )  # chainladder's TailCurve()
    summary = result.summary()
    assert summary["mean"][0] == pytest.approx(18_834 * 0.009436, abs=0.02)
    assert summary["sd"][0] == pytest.approx(result.origin_draws[:, 0].std(), rel=0.05)
    assert summary["sd"][0] > 0


def test_a_tail_alone_and_a_tail_that_cannot_be_fitted():
    alone = cr.reserve(triangle(PAID[:5, :5]), method="mack", tail=1.1)
    assert total(alone)["mean"] == pytest.approx(0.1 * PAID[:5, 4].sum())
    with pytest.raises(cr.InputError, match="No tail can be fitted"):
        cr.reserve(triangle(EXACT * [1, 1, 2, 8]), method="mack", tail="fitted")


def test_incurred_amounts_are_ibnr_and_are_not_discounted():
    result = cr.reserve(triangle(incurred=True), method="mack")
    assert "IBNR" in repr(result)
    with pytest.raises(cr.InputError, match="cannot be discounted"):
        result.cash_flows(discount=0.03)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda result: result.summary(level=95), "between 0 and 1.* not 95"),
        (lambda result: result.summary(of="ibnr"), "'ultimate', not 'ibnr'"),
        (lambda result: result.summary(interval="wide"), "'hpd', not 'wide'"),
        (lambda result: result.tvar(1), "between 0 and 1.* not 1"),
        (lambda result: result.cash_flows(discount=3), "as a fraction.* not 3"),
        (lambda result: result.cash_flows(discount=[]), r"spot rates.* not \[\]"),
        (lambda result: result.predictions(), "predict_at"),
    ],
)
def test_bad_questions(result, ask, message):
    with pytest.raises(cr.InputError, match=message):
        ask(result)


def test_semivariogram_against_all_pairs():
    halves = {}
    for a, b in itertools.combinations(zip(*np.nonzero(~np.isnan(PAID)), strict=True), 2):
        distance = round(np.hypot(a[0] - b[0], a[1] - b[1]))
        halves.setdefault(distance, []).append((PAID[a] - PAID[b]) ** 2 / 2)
    found = semivariances(record_of(triangle()), 1.0).set_index("distance")["semivariance"]
    assert found.to_dict() == pytest.approx({d: np.mean(half) for d, half in halves.items()})


def test_notebook_display(result):
    assert "304,882" in result._repr_html_()
    assert "125,049" in result.triangle._repr_html_()
    assert "nan" not in repr(result.triangle).lower()


def test_a_series_of_rates_is_read_by_its_terms_and_refused_without_them():
    rates = [0.01, 0.03, 0.05]
    flows = exact().cash_flows(discount=pd.Series(rates, [1, 2, 3]))
    assert flows["discount_factor"].tolist() == pytest.approx([1.01**-0.5, 1.02**-1.5, 1.04**-2.5])
    with pytest.raises(cr.InputError, match="numbered from 0"):
        exact().cash_flows(discount=pd.Series(rates))


def test_loss_ratios_that_name_their_origins_are_read_by_name():
    def reserves(ratios):
        paid = triangle(EXACT, premium=[100] * 4)
        return cr.reserve(paid, method="bf", loss_ratio=ratios, draws=100).summary()["mean"][:4]

    newest_first = pd.Series([0.9, 0.8, 0.7, 0.6], [1991, 1990, 1989, 1988])
    # Premium times ratio times the undeveloped share.
    expected = [0, 70 * (1 - 1 / 1.2), 80 * (1 - 1 / 1.8), 90 * (1 - 1 / 3.6)]
    assert reserves(newest_first).tolist() == pytest.approx(expected)
    with pytest.raises(cr.InputError, match="no origin '1991'"):
        reserves(newest_first.iloc[1:])


@pytest.mark.parametrize("level", [0.75, 0.995])
@pytest.mark.parametrize("memory", [0, 0.8])
def test_monte_carlo_errors_are_the_scatter_between_runs(level, memory):
    """The twin is 400 runs of a lognormal chain, whose scatter is known to about 5%."""
    shocks = np.random.default_rng(1).normal(0, 0.3 * np.sqrt(1 - memory**2), (400, 4000))
    runs = np.exp(signal.lfilter([1], [1, -memory], shocks))
    quantiles = np.quantile(runs, level, axis=1)
    figures = [
        quantiles,
        quantiles - runs.mean(axis=1),
        cr.evaluation.tail_value_at_risk(runs, level),
    ]
    errors = [
        [measures.quantile_error(run, level, less_mean=less) for less in (False, True)]
        + [measures.tvar_error(run, level)]
        for run in runs
    ]
    typical = np.sqrt(np.mean(np.square(errors), axis=0))
    np.testing.assert_allclose(typical, np.std(figures, axis=1), rtol=0.2)


def test_every_risk_measure_is_printed_with_its_error(result):
    printed = result.to_dict(confidence=0.75)
    assert all(row["quantile_error"] > 0 < row["tvar_error"] for row in printed["risk"])
    assert 0 < printed["risk_adjustment_error"] < printed["total"]["risk_adjustment"]
    certain = cr.reserve(triangle(EXACT), method="chain-ladder", draws=100, seed=1)
    np.testing.assert_allclose(certain.risk_measures(errors=True).iloc[:, 3:], 0, atol=1e-9)
