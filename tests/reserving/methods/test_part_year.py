import numpy as np
import pandas as pd
import pytest

import credibly as cr
from tests.triangles import closing, quiet, total

pytestmark = quiet
LADDERS = ["chain-ladder", "mack", "bf", "benktander", "munich"]


def read(table, **options):
    named = {"value": "paid", "reported": "reported", "premium": "premium", "cumulative": True}
    return cr.read_triangle(table, **named | options)


@pytest.mark.parametrize("method", [*LADDERS, "gp"])
@pytest.mark.parametrize("month", [6, 9])
def test_a_close_within_the_year_finds_the_true_reserve(method, month):
    table, truth = closing(month)
    result = cr.reserve(read(table), method=method, draws=400, seed=1)
    assert total(result)["mean"] == pytest.approx(truth, rel=0.06)
    assert result.cash_flows()["mean"].sum() == pytest.approx(total(result)["mean"])
    assert (result.cash_flows()["mean"][:8] > 0).all()
    assert 0 < result.one_year()["sd"].iloc[-1] < 1.05 * total(result)["sd"]
    assert any("yet to occur" in note for note in result.notes)
    assert not any("Blank" in note for note in result.notes)


def test_development_factors_leave_out_claims_yet_to_occur(tmp_path):
    """By hand: a claim occurs each month, and is paid half at once and half 12 months on."""
    months = [f"{year}-{month:02}-15" for year in range(2019, 2025) for month in range(1, 13)]
    occurred = pd.to_datetime(months[:54] * 2)
    ledger = pd.DataFrame({"occurred": occurred, "paid_on": months[:54] + months[12:66], "x": 5.0})
    ledger = ledger[ledger["paid_on"] < "2023-07"]
    triangle = cr.read_triangle(
        ledger,
        origin="occurred",
        development="paid_on",
        value="x",
        transactions=True,
        valuation="2023-06-30",
    )
    result = cr.reserve(triangle, method="chain-ladder", seed=1)
    result.summary().to_csv(tmp_path / "reserve.csv", index=False)
    for given in (result, tmp_path / "reserve.csv"):
        model = cr.PricingModel(severity="cost ~ trend(year)", counts="n", development=given)
        assert model.development["2023"] == pytest.approx(2, rel=0.01)


def test_macks_draws_have_his_errors_there_too():
    result = cr.reserve(read(closing(9)[0]), method="mack", draws=20_000, seed=1)
    assert result.origin_draws.std(axis=0) == pytest.approx(result.summary()["sd"][:-1], rel=0.04)


def test_increments_run_from_the_valuation_before():
    table = closing(9)[0]
    steps = table.assign(paid=table.groupby("origin")["paid"].diff().fillna(table["paid"]))
    found = cr.read_triangle(steps, value="paid", cumulative=False)
    np.testing.assert_allclose(found.values, read(table).values)


def test_a_factor_is_set_for_the_whole_year():
    result = cr.reserve(read(closing(9)[0]), method="mack", factors={12: 2.5}, draws=100)
    newest = result.completed().iloc[-1]
    assert newest[24] / newest[12] == pytest.approx(2.5)
    assert newest[12] < newest[21] < newest[24]


def test_the_third_quarter_is_near_the_chain_ladder_on_all_quarters(shared):
    close = cr.read_triangle(shared / "cases" / "third_quarter_close.csv", cumulative=True)
    mean = total(cr.reserve(close, method="mack", draws=100))["mean"]
    assert mean == pytest.approx(1_270_417, rel=0.04)  # given with the case
