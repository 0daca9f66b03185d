"""Periods, lags, long tables and transactions."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import credibly as cr
from credibly.facade import record_of
from credibly.reserving.data.accumulation import by_shape
from tests.triangles import PAID, PREMIUM, YEARS, long, quiet, steady, triangle, wide

pytestmark = quiet
nan = np.nan
STEPS = np.diff(PAID, prepend=0)


def read(frame, **options):
    return cr.read_triangle(frame, **{"cumulative": True} | options)


def valued(found):
    return record_of(found).periods.name_of(record_of(found).valuation)


@pytest.mark.parametrize("layout", [wide, long])
@pytest.mark.parametrize(
    "lags",
    [
        range(10),
        range(1, 11),
        range(12, 121, 12),
        range(0, 120, 12),
        [f"Dev {n}" for n in range(10)],
        [f"{n}m" for n in range(12, 121, 12)],
        [f"Year {n}" for n in range(1, 11)],
        [f"X{n}" for n in range(1, 11)],
    ],
)
def test_spellings_of_yearly_lags(layout, lags):
    found = read(layout(lags=lags))
    np.testing.assert_array_equal(found.values, PAID)
    assert found.ages.tolist() == list(range(12, 121, 12))


@pytest.mark.parametrize(
    ("origins", "months", "valuation"),
    [
        (["AY 2019", "AY 2020", "AY 2021", "AY 2022"], 12, "2022-12"),
        (["2019/20", "2020/21", "2021/22", "2022/23"], 12, "2022/23"),
        (["2019H1", "2019H2", "2020H1", "2020H2"], 6, "2020-12"),
        (["2019Q3", "2019Q4", "2020Q1", "2020Q2"], 3, "2020-06"),
        (["Mar-19", "Jun-19", "Sep-19", "Dec-19"], 3, "2019-12"),
        (["2019-11", "2019-12", "2020-01", "2020-02"], 1, "2020-02"),
        (pd.date_range("2019-04-01", periods=4, freq="YS-APR"), 12, "2023-03"),
        (pd.date_range("2019-03-31", periods=4, freq="QE"), 3, "2019-12"),
        (pd.period_range("2019Q1", periods=4, freq="Q"), 3, "2019-12"),
        ([1, 2, 3, 4], 12, "4"),
    ],
)
@pytest.mark.parametrize("layout", [wide, long])
def test_origin_periods(layout, origins, months, valuation):
    found = read(layout(steady(4, 4), origins))
    np.testing.assert_array_equal(found.values, steady(4, 4))
    assert found.ages.tolist() == [months * n for n in (1, 2, 3, 4)]
    assert valued(found) == valuation


@pytest.mark.parametrize("lags", [range(12), range(1, 13), range(3, 37, 3), np.arange(1, 13) / 4])
def test_yearly_origins_with_quarterly_development(lags):
    found = read(wide(steady(3, 12, per_origin=4), lags=lags))
    assert found.ages.tolist() == list(range(3, 37, 3))
    assert valued(found) == "1990-12"


def test_a_square_cannot_show_its_lag_unit():
    frame = wide(np.ones((3, 8)).cumsum(axis=1))
    assert read(frame).ages[0] == 12
    assert read(frame, lag_unit="quarter").ages[0] == 3
    with pytest.raises(cr.InputError, match="--lag-unit"):
        read(wide(steady(5, 25, per_origin=5)))


@pytest.mark.parametrize(
    ("origin", "valuation", "options", "first_age", "latest"),
    [
        ("{0}", "{0}", {}, 12, "1997-12"),
        ("{0}", "{0}-12-31", {}, 12, "1997-12"),
        ("{0}", "31/12/{0}", {}, 12, "1997-12"),
        ("{0}", "{1}-01-01", {}, 12, "1997-12"),
        ("{0}-01-01", "{0}-01-01", {}, 12, "1997-12"),
        ("{0}", "{0}-12-01", {}, 12, "1997-12"),
        ("{0}", "{0}Q3", {}, 9, "1997-09"),
        ("{0}", "{0}-06-30", {}, 6, "1997-06"),
        ("{0}", "{0}-06-30", {"year_end": 6}, 12, "1997-06"),
        ("{0}/{1}", "{1}-03-31", {}, 12, "1998-03"),
        ("{0}/{1}", "{0}-09-30", {"year_end": 3}, 6, "1997-09"),
        ("{0}/{1}", "{0}/{1}", {"year_end": 3}, 12, "1998-03"),
    ],
)
def test_development_by_valuation_date(origin, valuation, options, first_age, latest):
    cells = long()
    ends = cells["origin"] + cells["lag"] - 1
    cells["origin"] = [origin.format(year, year + 1) for year in cells["origin"]]
    cells["lag"] = [valuation.format(year, year + 1) for year in ends]
    spread = cells.pivot(index="origin", columns="lag", values="value")
    for frame in (cells, spread, spread.fillna(0), spread.iloc[:, ::-1]):
        found = read(frame, **options)
        np.testing.assert_array_equal(found.values, PAID)
        assert (found.ages[0], valued(found)) == (first_age, latest)


def test_long_tables_in_any_order_with_totals_and_premium():
    cells = long().assign(prem=lambda f: PREMIUM[f["origin"] - 1988]).sample(frac=1, random_state=1)
    cells = pd.concat([cells, pd.DataFrame({"origin": ["Total"], "value": [1]})])
    found = read(
        cells.set_axis(["a", "b", "c", "d"], axis=1),
        origin="A",
        development="b",
        value="c",
        premium="d",
    )
    np.testing.assert_array_equal(found.values, PAID)
    np.testing.assert_array_equal(found.premium, PREMIUM)
    assert "totals" in found.notes[0]
    assert "No premium is used" in " ".join(read(cells).notes)


def test_arrays_polars_and_premiums_by_label():
    polars = pytest.importorskip("polars")
    for source in (
        PAID,
        pd.DataFrame(PAID),
        [row[~np.isnan(row)] for row in PAID],
        polars.from_pandas(long()),
    ):
        np.testing.assert_array_equal(read(source).values, PAID)
    named = pd.Series(PREMIUM, YEARS)[::-1]
    np.testing.assert_array_equal(triangle(premium=named).premium, PREMIUM)


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (pd.concat([long(), long()[3:4]], ignore_index=True), {}, "repeated, in rows 3 and 55"),
        (long().assign(other=1), {}, "name the value column"),
        (long(), {"value": "valeu"}, "did you mean 'value'"),
        (long().assign(p=range(55)), {"premium": "p"}, "more than one premium"),
        (long().replace({"origin": {1990: "199O"}}), {}, "'199O' in rows 2, 12"),
        (long().replace({"lag": {3: "three"}}), {}, "'three' in rows"),
        (long().replace({"lag": {10: None}}), {}, "'lag' is blank in row 54"),
        (long().assign(lag=lambda f: 1987 + f["lag"]), {}, "before its origin period starts"),
        (long(), {"premium": [1, 2]}, "each of the 10 origins"),
        (long(), {"valuation": "soon"}, "valuation must be"),
        (long(), {"grain": "quarter"}, "cannot be added up"),
        (long(origins=[*range(95, 100), *range(5)]), {}, "four digits"),
        (long().assign(lag=lambda f: 32_000 + f["lag"]), {}, "spreadsheet's date"),
        (long()[:0], {"value": "value"}, "no rows"),
        (long(), {"year_end": 13}, "from 1 to 12"),
    ],
)
def test_faults_of_long_tables(frame, options, message):
    with pytest.raises(cr.InputError, match=message):
        read(frame, **options)


def test_cumulative_or_incremental_is_never_guessed_silently():
    for values, kind in ((PAID, "cumulative"), (STEPS, "incremental")):
        with pytest.warns(cr.DataWarning, match=f"read as {kind}"):
            np.testing.assert_array_equal(triangle(values, cumulative=None).values, PAID)
    with pytest.raises(cr.InputError, match="--cumulative or --incremental"):
        triangle([[10, 30, 16], [12, 28, nan], [11, nan, nan]], cumulative=None)
    with pytest.raises(cr.InputError, match="not plain"):
        read(long(STEPS).rename(columns={"value": "CumPaid"}), cumulative=None)
    assert "they look incremental" in triangle(STEPS).notes[0]
    assert triangle(STEPS, cumulative=False).notes == ()


def test_no_schedule_p_triangle_is_taken_for_the_wrong_kind(shared):
    frame = pd.read_parquet(shared / "data" / "clrd_1988_1997.parquet")
    frame = frame.sort_values(["line", "group_code", "accident_year", "development_lag"])
    for amounts in (frame["cum_paid"], frame["incurred"] - frame["bulk"]):
        squares = amounts.where(frame["upper"]).to_numpy(float).reshape(-1, 10, 10)
        verdicts = [by_shape([square]) for square in squares]
        assert False not in verdicts
        assert verdicts.count(True) > 400
        assert True not in [by_shape([np.diff(square, prepend=0)]) for square in squares]


def test_blank_increments_are_estimated_stated_and_not_fitted():
    steps = np.outer([1.0, 2, 3, 4], [50, 30, 15, 5])
    given = np.where(np.add.outer(range(4), range(4)) < 4, steps, nan)
    given[0, 0] = given[1, 1] = nan
    found = triangle(given, cumulative=False)
    np.testing.assert_allclose(record_of(found).losses().latest, [100, 190, 240, 200])
    assert "estimated at 110" in found.notes[0]
    assert np.array_equal(np.isnan(record_of(found).losses().increments), np.isnan(given))


@pytest.fixture(scope="module")
def payments():
    rng = np.random.default_rng(1)
    occurred = pd.Timestamp("2018-01-01") + pd.to_timedelta(rng.integers(0, 1461, 600), "D")
    paid = occurred + pd.to_timedelta(rng.exponential(300, 600).astype(int), "D")
    frame = pd.DataFrame(
        {"accident date": occurred, "payment date": paid, "paid": rng.normal(5, 4, 600)}
    )
    return frame[paid < "2022-01-01"]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"grain": "half-year"},
        {"grain": "quarter", "development_grain": "month"},
        {"development_grain": "quarter"},
        {"year_end": 3, "valuation": "2021-03-31"},
        {"valuation": "2021Q3"},
    ],
)
def test_transactions_add_up_as_a_plain_filter_does(payments, options):
    found = cr.read_triangle(payments, **options)
    occurred, paid = (
        12 * payments.iloc[:, at].dt.year + payments.iloc[:, at].dt.month - 1 for at in (0, 1)
    )
    for row, column in np.argwhere(~np.isnan(found.values))[::3]:
        start = record_of(found).periods.starts[row]
        chosen = occurred.between(start, start + record_of(found).periods.months - 1)
        expected = payments["paid"][chosen & (paid < start + found.ages[column])].sum()
        assert found.values[row, column] == pytest.approx(expected)
    assert record_of(found).losses().latest.sum() == pytest.approx(
        payments["paid"][paid < record_of(found).valuation].sum()
    )
    assert valued(found) == {"2021-03-31": "2021-03", "2021Q3": "2021-09"}.get(
        options.get("valuation"), "2021-12"
    )


@pytest.mark.parametrize("cumulative", [True, False])
@pytest.mark.parametrize(
    "options", [{}, {"development_grain": "quarter"}, {"valuation": "2021-08"}]
)
def test_a_monthly_triangle_coarsens_to_what_its_payments_give(payments, cumulative, options):
    monthly = cr.read_triangle(payments, grain="month").to_frame(cumulative=cumulative)
    found = read(monthly, cumulative=cumulative, grain="year", **options)
    pd.testing.assert_frame_equal(
        found.to_frame(), cr.read_triangle(payments, **options).to_frame()
    )


@pytest.mark.parametrize("label", [lambda end: f"{end - 1}/{end % 100}", str])
def test_payments_labelled_by_financial_year_fall_where_their_dates_do(payments, label):
    expected = cr.read_triangle(payments, year_end=6, valuation="2021-06").to_frame()
    for column in ("accident date", "payment date"):
        ends = payments[column].dt.year + (payments[column].dt.month > 6)
        payments = payments.assign(**{column: ends.map(label)})
        found = cr.read_triangle(payments, transactions=True, year_end=6, valuation="2021-06")
        pd.testing.assert_frame_equal(found.to_frame(), expected)
    with pytest.raises(cr.InputError, match=r"'payment date' does not lie within"):
        cr.read_triangle(payments, transactions=True, year_end=6, valuation="2021-03")
    if label is not str:
        with pytest.raises(cr.InputError, match="--year-end"):
            cr.read_triangle(payments, transactions=True)


def test_a_last_origin_without_payments_is_noted(payments):
    assert "No claim" not in " ".join(cr.read_triangle(payments).notes)
    earlier = payments[payments["accident date"] < "2021"]
    assert "No claim occurred after 2020" in " ".join(cr.read_triangle(earlier).notes)


def test_faults_of_transactions(payments):
    bad = payments.copy()
    bad.iloc[0, 1], bad.iloc[1, 2] = pd.Timestamp("2001-01-05"), nan
    with pytest.raises(cr.InputError, match=r"(?s)'paid' is blank.*before the claim"):
        cr.read_triangle(bad)
    bad.iloc[0, 0] = pd.Timestamp("1901-01-05")
    with pytest.raises(cr.InputError, match="the limits are"):
        cr.read_triangle(bad, grain="month")
    with pytest.raises(cr.InputError, match="holds increments"):
        read(payments)


def test_the_quarterly_sample(shared):
    found = read(shared / "data" / "quarterly.csv", value="cum_paid")
    assert (found.values.shape, found.ages[-1], valued(found)) == ((12, 45), 135, "2006-03")


def test_from_a_stand_in_for_chainladder():
    """benchmarks/reserving_chainladder.py does the round trip with the package itself."""
    kind = type("Triangle", (SimpleNamespace,), {"__module__": "chainladder.core.triangle"})
    values = np.array([[nan, 5, 6], [2, 4, nan], [3, nan, nan]])
    source = kind(
        values=values[None, None],
        columns=["paid"],
        key_labels=["Total"],
        index=pd.DataFrame({"Total": ["Total"]}),
        origin=pd.period_range("2020", periods=3, freq="Y"),
        origin_grain="Y",
        development=pd.Series([12, 24, 36]),
        valuation_date=pd.Timestamp("2022-12-31"),
        is_val_tri=False,
        is_cumulative=True,
        set_backend=lambda name: source,
    )
    found = cr.read_triangle(source)
    np.testing.assert_array_equal(found.values, [[0, 5, 6], [2, 4, nan], [3, nan, nan]])
    assert found.origins == ["2020", "2021", "2022"]
