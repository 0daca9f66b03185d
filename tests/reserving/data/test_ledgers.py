"""Ledgers that begin late or stop early, and origins that are absent."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.optimize import minimize

import credibly as cr
from tests.triangles import PAID, long, quiet, total, wide

pytestmark = quiet
nan = np.nan
CALENDAR = np.add.outer(range(6), range(6))
# Levels times shares, so that every right method must find the future cells themselves.
SQUARE = np.outer([10.0, 12, 9, 14, 11, 15], [30, 25, 20, 12, 8, 5])
FUTURE = SQUARE[CALENDAR > 5].sum()


def ledger(square=SQUARE, since=0):
    """A payment in December for each cell of origins 2018 to 2023, from `since` years on."""
    cells = np.argwhere((since <= CALENDAR) & (CALENDAR <= 5))
    rows = [(f"{2018 + i}-01-15", f"{2018 + i + j}-12-20", square[i, j]) for i, j in cells]
    return pd.DataFrame(rows, columns=["accident date", "payment date", "paid"])


def daily(end="2023-12-31", start="2020-01-01"):
    """Each day's accident pays 1 at once and 1 a year later."""
    days = pd.date_range("2020-01-01", "2023-12-31")
    frame = pd.DataFrame(
        {"accident date": [*days, *days], "payment date": [*days, *days + pd.DateOffset(years=1)]}
    )
    return frame[frame["payment date"].between(start, end)].assign(paid=1.0)


def read(frame, **options):
    return cr.read_triangle(frame, transactions=True, **options)


def said(found):
    return " ".join(found.notes)


def mean(found, method="chain-ladder", **options):
    return total(cr.reserve(found, method=method, draws=200, seed=1, **options))["mean"]


def test_a_late_start_is_noted_with_the_date_to_give():
    assert "recorded" not in said(read(ledger())) + said(read(daily()))
    assert 'recorded_from="2021-01"' in said(read(ledger(since=3)))
    assert 'recorded_from="2020-08"' in said(read(daily(start="2020-08-01")))
    assert 'recorded_from="2021-01"' in said(read(ledger(since=3), recorded_from=2019))
    assert "recorded_from=" not in said(read(ledger(since=3), recorded_from=2021))


@pytest.mark.parametrize("method", ["chain-ladder", "mack", "bf"])
@pytest.mark.parametrize("since", [2, 4])
def test_cells_before_the_records_are_unknown(method, since):
    found = read(ledger(since=since), recorded_from=2018 + since, premium=SQUARE.sum(axis=1) * 1.3)
    known = (since <= CALENDAR) & (CALENDAR <= 5)
    np.testing.assert_array_equal(found.to_frame(cumulative=False), np.where(known, SQUARE, nan))
    assert mean(found, method) == pytest.approx(FUTURE)


@pytest.mark.filterwarnings("ignore::credibly.ConvergenceWarning")
def test_the_default_method_is_not_misled():
    assert mean(read(ledger(since=3), recorded_from=2021), "gp") == pytest.approx(FUTURE, rel=0.1)


@pytest.mark.parametrize("method", ["warped-gp", "growth-curve", "csr"])
def test_methods_on_cumulative_amounts_refuse(method):
    with pytest.raises(cr.InputError, match=r"before 2021-01\. Use gp, chain-ladder"):
        mean(read(ledger(since=3), recorded_from=2021), method)


def test_noisy_amounts_give_the_poisson_model_s_reserve():
    square = np.random.default_rng(1).gamma(SQUARE / 10, 10)
    known = (CALENDAR >= 3) & (CALENDAR <= 5)

    def fitted(logs):
        return np.exp(np.add.outer(logs[:6], np.r_[0, logs[6:]]))

    def deviance(logs):
        return (fitted(logs) - square * np.log(fitted(logs)))[known].sum()

    expected = fitted(minimize(deviance, np.r_[[5.0] * 6, [0.0] * 5]).x)[CALENDAR > 5].sum()
    assert mean(read(ledger(square, 3), recorded_from=2021)) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("method", ["chain-ladder", "mack"])
def test_the_spread_allows_for_the_estimates(method):
    """Taking them as data gives errors of 1.7 and 2.5 standard deviations here."""
    rng, calendar, errors = np.random.default_rng(1), np.add.outer(range(10), range(10)), []
    for seed in range(60):
        square = rng.gamma(np.tile([40, 80, 80, 60, 48, 36, 24, 16, 10, 6], (10, 1)))
        given = np.where((calendar >= 7) & (calendar < 10), square, nan)
        found = cr.read_triangle(given, cumulative=False)
        answer = total(cr.reserve(found, method=method, draws=200, seed=seed))
        errors.append((answer["mean"] - square[calendar >= 10].sum()) / answer["sd"])
    assert 0.75 < np.std(errors) < 1.35


@pytest.mark.parametrize("method", ["chain-ladder", "mack"])
def test_two_diagonals_fit_exactly_but_are_not_certain(method):
    result = cr.reserve(read(ledger(since=4), recorded_from=2022), method=method, seed=1)
    assert total(result)["sd"] > 0.05 * FUTURE
    assert "only a rough guide" in said(result)


@pytest.mark.parametrize("start", ["2021-07", "2021-01-02", "2021Q2"])
def test_a_period_recorded_in_part_is_unknown(start):
    found = read(ledger(since=3), recorded_from=start)
    assert np.isnan(found.to_frame(cumulative=False).to_numpy()[CALENDAR == 3]).all()
    assert f"Amounts of {SQUARE[CALENDAR == 3].sum():,.0f}" in said(found)


@pytest.mark.parametrize("cumulative", [True, False])
@pytest.mark.parametrize(("origins", "start"), [(range(2018, 2024), "2021-01"), (range(1, 7), "4")])
def test_a_triangle_made_from_a_late_ledger(cumulative, origins, start):
    steps = np.where(CALENDAR > 5, nan, SQUARE * (CALENDAR >= 3))
    frame = wide(steps.cumsum(axis=1) if cumulative else steps, origins)
    assert f"--recorded-from {start} " in said(cr.read_triangle(frame, cumulative=cumulative))
    found = cr.read_triangle(frame, cumulative=cumulative, recorded_from=start)
    assert mean(found) == pytest.approx(FUTURE)


def test_an_excluded_payment_does_not_swell_the_estimates():
    square = SQUARE.copy()
    square[1, 3] += 1000
    found = read(ledger(square, 2), recorded_from=2020)
    result = cr.reserve(found, method="chain-ladder", exclude=[(2019, 48)], draws=200, seed=1)
    assert result.summary()["latest"][1] == pytest.approx(square[1, :5].sum())


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (ledger(since=3), {"recorded_from": 2023}, "at least two are needed"),
        (ledger(since=3), {"recorded_from": 2030}, "no whole period from 2030-01"),
        (ledger(since=3), {"recorded_from": "then"}, "must be a date or a period"),
        (ledger(since=3), {"recorded_from": "2020/21"}, "--year-end"),
    ],
)
def test_faults_of_recorded_from(frame, options, message):
    with pytest.raises(cr.InputError, match=message):
        read(frame, **options)


def test_blanks_in_a_cumulative_triangle_can_be_read_in_two_ways():
    frame = wide(np.where(np.add.outer(range(10), range(10)) < 2, nan, PAID))
    with pytest.raises(cr.InputError, match="leave out --recorded-from"):
        cr.read_triangle(frame, cumulative=True, recorded_from=1990)


def test_many_triangles_and_back_tests():
    frame = pd.concat([ledger().assign(line="a"), ledger(since=2).assign(line="b")])
    lines = cr.read_triangles(frame, by="line", transactions=True)
    assert ["recorded_from=" in said(found) for found in lines.values()] == [False, True]
    lines = cr.read_triangles(frame, by="line", transactions=True, recorded_from=2020)
    reserves = cr.reserve_many(lines, method="mack", draws=200, workers=1)
    np.testing.assert_allclose(reserves.summary()["mean"], FUTURE)
    scores = cr.backtest(lines, methods="chain-ladder", draws=200, workers=1).scores
    np.testing.assert_allclose(scores["mean"], np.fliplr(SQUARE).diagonal()[1:5].sum())


def test_unknown_amounts_are_not_shown_as_data(tmp_path):
    result = cr.reserve(read(ledger(since=3), recorded_from=2021), method="mack", draws=200)
    cr.report(result, tmp_path / "reserve.xlsx")
    book = openpyxl.load_workbook(tmp_path / "reserve.xlsx")
    assert [cell.value for cell in book["Increments"][2]] == ["2018", None, None, None, 120, 80, 50]
    cells = book["Triangle"][2][1:]
    assert [cell.font.i if cell.value else None for cell in cells] == [None] * 3 + [True] * 3
    observed, partly = cr.plots.development(result, origins=[2019]).axes[0].lines[1:3]
    assert np.isnan(observed.get_ydata()).all()
    np.testing.assert_allclose(partly.get_ydata(), [nan, nan, 900, 1044, 1140, nan])


def test_the_australian_injury_claims(shared):
    found = read(
        shared / "data" / "aus_injury_claims.parquet",
        origin="AccDate",
        development="FinDate",
        value="AggClaim",
        year_end=6,
        valuation="1998-06",
        recorded_from="1993-07",
    )
    # The over-dispersed Poisson fit to the five recorded diagonals.
    assert mean(found, "mack") == pytest.approx(1339e6, abs=0.5e6)


@pytest.mark.parametrize(
    ("end", "options", "valuation", "complete"),
    [
        ("2023-06-30", {}, "2023-06", "2023-12"),
        ("2023-11-30", {}, "2023-11", "2023-12"),
        ("2023-01-03", {}, "2022-12", "2023-12"),
        ("2023-12-10", {"grain": "month"}, "2023-11", "2023-12"),
        ("2023-08-31", {"grain": "quarter"}, "2023-08", "2023-09"),
    ],
)
def test_a_ledger_that_stops_early_needs_its_valuation(end, options, valuation, complete):
    with pytest.raises(cr.InputError, match=f"--valuation {valuation} .*--valuation {complete}"):
        read(daily(end), **options)
    assert "incomplete" not in said(read(daily(end), valuation=valuation, **options))
    assert "incomplete" in said(read(daily(end), valuation=complete, **options))


def test_a_ledger_cut_at_its_valuation_reserves_what_was_paid_later():
    found = read(daily("2023-06-30"), valuation="2023-06")
    # The second payments of July to December 2022.
    summary = cr.reserve(found, method="chain-ladder", draws=200, seed=1).summary()
    assert summary["mean"][2] == pytest.approx(184, rel=0.01)


def test_a_ledger_that_often_pauses_is_taken_as_complete():
    frame = daily()
    dates = frame["payment date"]
    assert "incomplete" not in said(read(frame[(dates.dt.month < 12) | (dates.dt.day < 19)]))
    found = read(frame[dates.dt.month % 4 == 1])
    assert found.ages[0] == 12
    assert "--valuation 2023-09" in said(found)


def test_one_line_that_stops_early_fails_alone():
    frame = pd.concat([daily().assign(line="a"), daily("2023-06-30").assign(line="b")])
    lines = cr.read_triangles(frame, by="line")
    assert list(lines) == [("a",)]
    assert "--valuation 2023-06" in lines.failures["b",]
    assert "incomplete" in said(cr.read_triangles(frame, by="line", valuation=2023)["b"])


def test_empty_periods_and_origins_of_a_ledger_are_noted():
    frame = daily()
    assert len(read(frame).notes) == 1
    assert "12 months to 2021-12" in said(read(frame[frame["payment date"].dt.year != 2021]))
    assert "nil so far: 2021." in said(read(frame[frame["accident date"].dt.year != 2021]))


@pytest.mark.parametrize("layout", [wide, long])
@pytest.mark.parametrize(
    ("origins", "absent", "named"),
    [
        (range(1988, 1998), [3, 4], "1991 and 1992"),
        (range(1988, 1998), [9], "1997"),
        (range(1, 11), [3], "4"),
        ([f"{year}/{year + 1}" for year in range(1988, 1998)], [3], "1991/92"),
        (pd.period_range("2020Q1", periods=10, freq="Q"), [2], "2020Q3"),
    ],
)
def test_absent_origins_are_noted(layout, origins, absent, named):
    assert cr.read_triangle(layout(PAID, origins), cumulative=True).notes == ()
    frame = layout(np.delete(PAID, absent, axis=0), np.delete(np.array(origins), absent))
    assert f"get no reserve: {named}." in said(cr.read_triangle(frame, cumulative=True))
