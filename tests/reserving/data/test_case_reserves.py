import numpy as np
import pandas as pd
import pytest

import credibly as cr
from tests.triangles import CASE, PAID, long, quiet, triangle, wide, with_case

pytestmark = quiet
REPORTED = PAID + CASE
TABLE = long().rename(columns={"value": "paid"})
TABLE = TABLE.assign(incurred=long(REPORTED)["value"], outstanding=long(CASE)["value"])


def holds_both(found):
    np.testing.assert_allclose(found.values, PAID)
    np.testing.assert_allclose(found.reported.values, REPORTED)
    assert found.reported.incurred


@pytest.mark.parametrize("second", [{"reported": "incurred"}, {"case": "outstanding"}], ids=str)
def test_a_second_column(second):
    holds_both(cr.read_triangle(TABLE, value="paid", cumulative=True, **second))


def test_case_reserves_beside_increments_are_balances():
    steps = TABLE.assign(paid=long(np.diff(PAID, prepend=0))["value"])
    holds_both(cr.read_triangle(steps, value="paid", case="outstanding", cumulative=False))


def test_case_reserves_that_have_run_to_nil_are_zeros_and_not_blanks():
    square = np.outer(np.arange(1.0, 5), [5, 8, 9, 9])
    case = np.where(np.add.outer(range(4), range(4)) < 4, square, 0)
    found = triangle(square, case=wide(case), lag_unit="year")
    np.testing.assert_array_equal(found.reported.values, square + case)


def test_a_second_sheet_or_file(tmp_path):
    with pd.ExcelWriter(tmp_path / "both.xlsx") as book:
        wide(REPORTED).to_excel(book, sheet_name="Reported")
        wide().to_excel(book, sheet_name="Paid")
    holds_both(cr.read_triangle(tmp_path / "both.xlsx", reported="Reported", cumulative=True))
    paid, other = tmp_path / "paid.csv", tmp_path / "incurred.csv"
    TABLE[["origin", "lag", "paid"]].to_csv(paid, index=False)
    TABLE[["origin", "lag", "incurred"]].to_csv(other, index=False)
    holds_both(cr.read_triangle(paid, value="paid", reported=str(other), cumulative=True))


LEDGER = pd.DataFrame(
    [
        ("a", "2020-03-04", "2021-05-06", 70, 10, -90),
        ("a", "2020-03-04", "2020-06-07", 0, 100, 100),
        ("b", "2020-08-09", "2020-12-30", 20, 5, 5),
        ("c", "2021-02-03", "2021-12-30", 30, 50, 50),
    ],
    columns=["number", "accident_date", "payment_date", "paid", "balance", "change"],
)


def test_a_ledger_holds_movements_or_each_claims_balance():
    options = {"value": "paid", "transactions": True}
    for second in ({"case": "change"}, {"case": "balance", "claim": "number"}):
        found = cr.read_triangle(LEDGER, **options, **second)
        np.testing.assert_array_equal(found.reported.values, [[125, 105], [80, np.nan]])
    with pytest.raises(cr.InputError, match=r"'balance' is never negative.*--claim"):
        cr.read_triangle(LEDGER, case="balance", **options)


def blank(values, where):
    values = values.copy()
    values[where] = np.nan
    return values


@pytest.mark.parametrize(
    ("reported", "message"),
    [
        (wide(REPORTED[:-1]), "Only the paid amounts have the origins 1997"),
        (wide(REPORTED[:, :-1]), "Only the paid amounts have the ages 120 months"),
        (wide(blank(REPORTED, (3, 6))), "1991 at 84 months has a paid amount but no reported"),
        (wide(np.nan_to_num(REPORTED, nan=7)), "1989 at 120 months has a reported amount but no"),
    ],
)
def test_shapes_must_match(reported, message):
    with pytest.raises(cr.InputError, match=message):
        triangle(reported=reported)


def test_paid_above_reported_is_noted_and_kept():
    case = CASE.copy()
    case[1, 4] = -250
    found = with_case(case)
    assert "in 1 of 55 cells, by at most 250.0; the first is origin 1989 at 60" in found.notes[-1]
    assert found.reported.values[1, 4] == PAID[1, 4] - 250
    assert "not swapped" in triangle(REPORTED, reported=wide()).notes[-1]


def test_an_earlier_valuation_and_a_coarser_grain_cut_both():
    assert np.isnan(with_case(valuation=1995).reported.values[0:2, -1]).tolist() == [False, True]
    quarters = [f"{2020 + q // 4}Q{q % 4 + 1}" for q in range(8)]
    paid, case = (wide(values[2:, :8], quarters) for values in (PAID, CASE))
    found = cr.read_triangle(paid, case=case, cumulative=True, grain="year")
    assert found.reported.values[1, 0] == sum(REPORTED[6 + q, 3 - q] for q in range(4))


def test_many_triangles_are_reserved_and_back_tested_on_both():
    table = pd.concat([TABLE.assign(line="a"), TABLE.assign(line="b", incurred=np.nan)])
    found = cr.read_triangles(table, by="line", value="paid", reported="incurred", cumulative=True)
    assert list(found.failures) == [("b",)]
    summary = cr.reserve_many(found, draws=100, workers=1).summary()
    assert summary["case"][0] == CASE[range(10), range(9, -1, -1)].sum()

    # What is hidden of the case reserves must not reach the fit.
    later = np.add.outer(range(10), range(10)) == 9
    means = [
        cr.backtest(with_case(case), methods="gp", draws=100, seed=1).scores["mean"].item()
        for case in (CASE, CASE * (1 + later), CASE * (1 + np.roll(later, -1, axis=1)))
    ]
    assert means[0] == means[1] != means[2]
