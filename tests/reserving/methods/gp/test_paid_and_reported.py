import numpy as np
import pytest

import credibly as cr
from tests.triangles import CASE, PAID, PREMIUM, quiet, total, triangle, with_case

pytestmark = quiet
LATEST = np.arange(10), np.arange(9, -1, -1)


def reserve(source, **options):
    return cr.reserve(source, draws=400, seed=1, **options)


def changed(where, factor):
    case = CASE.copy()
    case[where] *= factor
    return with_case(case)


def test_the_ultimate_is_split_into_paid_case_reserves_and_ibnr():
    result = reserve(with_case(premium=PREMIUM))
    summary = result.summary()
    assert summary["case"][:-1].tolist() == CASE[LATEST].tolist()
    assert summary["latest"][:-1].tolist() == PAID[LATEST].tolist()
    parts = summary[["latest", "case", "ibnr"]].sum(axis=1)
    assert parts.to_numpy() == pytest.approx(summary["ultimate"])
    assert result.cash_flows()["mean"].sum() == pytest.approx(result.total_draws.mean())


def test_one_origins_large_case_reserve_raises_that_origin():
    rises = reserve(changed((7, 2), 1.3)).summary()["mean"] - reserve(with_case()).summary()["mean"]
    assert 0.2 < rises[7] / (0.3 * CASE[7, 2]) < 1.6
    assert rises[:-1].abs().idxmax() == 7


def test_strengthening_across_the_board_is_noted_and_mostly_discounted():
    before, after = reserve(with_case()), reserve(changed(LATEST, 1.5))
    ladders = [r.explain()["reported_chain_ladder"].iloc[-1] for r in (before, after)]
    assert abs(total(after)["mean"] - total(before)["mean"]) < 0.2 * (ladders[1] - ladders[0])
    assert any("strengthened" in note for note in after.notes)
    assert not any("strengthened" in note for note in before.notes)


def test_case_reserves_that_say_nothing_leave_the_paid_answer():
    alone = total(reserve(triangle()))
    noise = np.random.default_rng(1).lognormal(0, 1, CASE.shape)
    assert abs(total(reserve(with_case(CASE * noise)))["mean"] - alone["mean"]) < alone["sd"]
    none = reserve(with_case(0 * CASE))
    assert total(none)["mean"] == pytest.approx(alone["mean"])
    assert any("paid amounts alone" in note for note in none.notes)


def test_an_excluded_large_claim_is_reserved_for_its_own_origin_only():
    case = CASE.copy()
    case[7, 2] += 50_000
    usual, large = (reserve(with_case(c), exclude=[(1995, 36)]).summary() for c in (CASE, case))
    rises = large["mean"] - usual["mean"]
    assert 35_000 < rises[7] < 51_000
    assert rises.drop([7, 10]).abs().sum() < 2000


def test_open_case_reserves_inform_the_tail():
    assert any("will still be open" in note for note in reserve(with_case()).notes)
    usual, more = (reserve(t, tail="fitted").summary() for t in (with_case(), changed((0, 9), 3)))
    assert usual["mean"][0] > CASE[0, 9] - 0.01
    assert more["mean"][0] == pytest.approx(3 * CASE[0, 9], rel=1e-3)


@pytest.mark.parametrize("source", [triangle, with_case])
def test_the_drivers_lead_from_the_chain_ladder_to_the_reserve(source):
    found = source(premium=PREMIUM)
    table = reserve(found, tail=1.03).explain().set_index("origin")
    assert "judgement" not in table
    assert ("case_reserves" in table) == ("reported_bf" in table) == (source is with_case)
    steps = table.loc[:, "reserve":].iloc[:, 1:].sum(axis=1)
    assert (table["paid_chain_ladder"] + steps).to_numpy() == pytest.approx(
        table["reserve"], abs=1e-6
    )
    for name, method in (("paid_chain_ladder", "mack"), ("paid_bf", "bf")):
        means = reserve(found, method=method).summary()["mean"].to_numpy()
        assert table[name].to_numpy() == pytest.approx(means, abs=1e-6)


def test_faster_payment_shows_as_speed_and_a_far_answer_is_noted():
    ages, origins = np.arange(1, 11), np.arange(10)[:, None]
    clock = np.cumsum(1.3 ** np.clip(origins + ages - 6, 0, None), axis=1)
    paid = np.where(origins + ages > 10, np.nan, -1000 * np.expm1(-clock / 4))
    result = reserve(triangle(paid), tail=1.0)
    assert any("far below" in note for note in result.notes)
    assert result.explain()["speed"].iloc[-1] < 0
