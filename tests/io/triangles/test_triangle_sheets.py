"""Wide triangles as people paste and save them."""

import csv
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from xlsxwriter import Workbook

import credibly as cr
from credibly.facade import record_of
from tests.triangles import PAID, PREMIUM, YEARS, quiet, wide

pytestmark = quiet


def sheet(blank=None):
    rows = [
        [y, *(blank if np.isnan(v) else int(v) for v in row)]
        for y, row in zip(YEARS, PAID, strict=True)
    ]
    return [["Accident year", *range(12, 121, 12)], *rows]


def ratios():
    links = (PAID[:, 1:] / PAID[:, :-1]).round(4)
    return [[year, *row[~np.isnan(row)]] for year, row in zip(YEARS, links, strict=True)]


def with_column(rows, at, cells):
    return [[*row[:at], cell, *row[at:]] for row, cell in zip(rows, cells, strict=True)]


def changed(row, column, cell):
    rows = sheet()
    rows[row][column] = cell
    return rows


SUMS = [int(amount) for amount in np.nansum(PAID, axis=0)]
LATEST = [int(amount) for amount in np.fliplr(PAID).diagonal()]
STEPS = ["", *(f"{age}-{age + 12}" for age in range(12, 109, 12))]
PASTED = {
    "clean": sheet(),
    "titles and notes": [
        ["Paid losses"],
        ["At", "31 Dec 1997"],
        [],
        *sheet(),
        [],
        ["Source: 2 files"],
    ],
    "offset": [[], *([None, None, *row] for row in sheet())],
    "merged header": [["Accident year", "Development year"], [None, *range(1, 11)], *sheet()[1:]],
    "pandas pivot": [["lag", *range(10)], ["year"], *sheet()[1:]],
    "pandas index": with_column(sheet(), 0, [None, *range(10)]),
    "total row": [*sheet(), ["Total", *SUMS]],
    "unlabelled total row": [*sheet(), [None, *SUMS]],
    "total row first": [sheet()[0], ["Total", *SUMS], *sheet()[1:]],
    "prior row": [sheet()[0], ["1987 & prior", *SUMS], *sheet()[1:]],
    "total column": with_column(sheet(), 11, ["Total", *LATEST]),
    "unlabelled latest column": with_column(sheet(), 11, [None, *LATEST]),
    "ultimate column": with_column(sheet(), 11, ["Ult", 125049, *[None] * 9]),
    "claim count column": with_column(sheet(), 1, ["Claims", *range(500, 510)]),
    "ratios below": [*sheet(), [], ["Link ratios"], STEPS, *ratios(), ["Average", 2.6, 1.3]],
    "ratios right below": [*sheet(), *ratios()],
    "ratios above": [STEPS, *ratios(), [], *sheet()],
    "selected factors": [*sheet(), ["Selected", *ratios()[0][1:]]],
    "second triangle below": [*sheet(), [], ["Incurred"], *changed(1, 1, 5)],
    "second triangle beside": [
        [*a, None, *b] for a, b in zip(sheet(), changed(1, 1, 5), strict=True)
    ],
    "blank row inside": [*sheet()[:5], [], *sheet()[5:]],
    "header repeated": [*sheet()[:5], sheet()[0], *sheet()[5:]],
    "lags sorted as text": [[row[0], row[9], row[10], *row[1:9]] for row in sheet()],
    "newest first": [sheet()[0], *sheet()[:0:-1]],
    "zeros for the future": sheet(0),
    "dashes for the future": sheet("-"),
    "n/a for the future": sheet("#N/A"),
    "transposed": [list(column) for column in zip(*changed(0, 0, "Age"), strict=True)],
    "further blank ages": [[*sheet()[0], 132, 144], *sheet()[1:]],
    "a year without amounts": [*sheet(), [1998]],
}


def save(rows, path):
    if path.suffix == ".xlsx":
        with Workbook(path) as book:
            page = book.add_worksheet()
            for at, row in enumerate(rows):
                page.write_row(at, 0, row)
    else:
        with path.open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows(rows)
    return path


def assert_is_the_triangle(found):
    np.testing.assert_array_equal(found.values, PAID)
    assert found.origins == [str(year) for year in YEARS]
    assert found.ages.tolist() == list(range(12, 121, 12))


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
@pytest.mark.parametrize("layout", PASTED)
def test_only_the_triangle_is_read(tmp_path, layout, suffix):
    found = cr.read_triangle(save(PASTED[layout], tmp_path / f"paid{suffix}"))
    assert_is_the_triangle(found)
    assert found.premium is None


def test_whatever_is_left_out_is_named(tmp_path):
    rows = [*PASTED["total column"], ["Total", *SUMS], [], *ratios()]
    notes = " ".join(cr.read_triangle(save(rows, tmp_path / "paid.csv")).notes)
    assert "left out: 12 (Total)" in notes
    assert "left out: 'Total'" in notes
    assert "start again in row 14" in notes


@pytest.mark.parametrize("at", [0, 1, 11])
def test_a_premium_column_is_found_anywhere(tmp_path, at):
    rows = with_column(sheet(), at, ["Earned premium", *PREMIUM.astype(int)])
    found = cr.read_triangle(save([*rows, ["Total", 1, *SUMS]], tmp_path / "paid.csv"))
    assert_is_the_triangle(found)
    np.testing.assert_array_equal(found.premium, PREMIUM)


def test_two_premium_columns_need_a_choice(tmp_path):
    rows = with_column(sheet(), 11, ["Gross premium", *2 * PREMIUM])
    path = save(with_column(rows, 12, ["Net premium", *PREMIUM]), tmp_path / "paid.csv")
    assert cr.read_triangle(path).premium is None
    np.testing.assert_array_equal(cr.read_triangle(path, premium="net premium").premium, PREMIUM)


def test_a_second_table_is_chosen_by_its_header_row(tmp_path):
    path = save(PASTED["second triangle below"], tmp_path / "paid.csv")
    assert cr.read_triangle(path, options=cr.ReadOptions(header_row=14)).values[0, 0] == 5


def test_european_numbers_and_brackets(tmp_path):
    path = tmp_path / "paid.csv"
    path.write_text("Jahr;0;1;2\n2021;1.000,50 €;(20,25);-\n2022;2.000,00 €;30\n2023;7", "utf-16")
    found = cr.read_triangle(path, cumulative=False).to_frame(cumulative=False)
    expected = [[1000.5, -20.25, 0], [2000, 30, np.nan], [7, np.nan, np.nan]]
    np.testing.assert_array_equal(found, expected)


def test_stacked_wide_tables_by_a_key_given_once(tmp_path):
    rows = with_column(
        [*sheet(), *changed(1, 1, 5)[1:]], 0, ["Line", "motor", *[None] * 9, "home", *[None] * 9]
    )
    path = save(rows, tmp_path / "paid.csv")
    found = cr.read_triangles(path, by="line")
    assert_is_the_triangle(found["motor"])
    assert found["home"].values[0, 0] == 5
    with pytest.raises(cr.InputError, match=r"repeated.*--by"):
        cr.read_triangle(path)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (changed(3, 2, "tbc"), "cell C4 holds 'tbc'"),
        (changed(3, 2, "45%"), "cell C4 holds '45%'"),
        (changed(3, 2, "-"), "origin 1990 has a dash at 24 months"),
        (changed(1, 0, "198B"), "cell A2 holds '198B'"),
        (changed(5, 0, "l992"), "cell A6 holds 'l992'"),
        (changed(10, 0, None), "cell A11 is blank"),
        (changed(5, 0, 1991), "1991 at 12 months is repeated, in cell B5 and cell B6"),
        (changed(0, 1, "l2"), "cell B1 holds 'l2'"),
        (changed(0, 4, "4B"), "cell E1 holds '4B'"),
        (changed(0, 4, 36), "cell B1 holds '12'"),
        (changed(0, 10, None), "cell K1 is blank"),
        (sheet()[1:], "no row of development labels"),
        ([sheet()[0], *ratios()], "link ratios"),
    ],
)
def test_a_slip_is_refused_where_it_stands(tmp_path, rows, message):
    with pytest.raises(cr.InputError, match=message):
        cr.read_triangle(save(rows, tmp_path / "paid.csv"))


def test_size_limits():
    with pytest.raises(cr.InputError, match="the limits are 600"):
        cr.read_triangle(np.ones((601, 3)), cumulative=True)
    with pytest.raises(cr.InputError, match="100,000 cells"):
        cr.read_triangle(wide(np.ones((400, 400)), range(400)), cumulative=True)


CAPPED = """
import resource, sys
import credibly as cr
read = cr.read_triangle
resource.setrlimit(resource.RLIMIT_DATA, (2 << 30, 2 << 30))
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
try:
    read(sys.argv[1], cumulative=True, lag_unit="month")
except cr.InputError as error:
    print(error)
"""


def test_a_small_file_that_spans_a_huge_triangle_is_refused_within_caps(tmp_path):
    cells = [[1990 + n % 20, n % 1500, 1, n] for n in range(30_000)]
    rows = [["origin", "lag", "paid"], *([f"{y}-{1 + n % 12}", lag, v] for y, lag, v, n in cells)]
    command = [sys.executable, "-c", CAPPED, save(rows, tmp_path / "huge.csv")]
    assert "the limits are" in subprocess.run(command, capture_output=True, text=True).stdout


CELLS = st.sampled_from(
    [
        *(None, "", "-", "Total", "Premium", "lag", "origin", "x", "NA", "1,234", "(5)", "1e400"),
        *(0, 1, 2, 3, 12, 24, 0.25, 1.5, -7, 1e300, 10**30, 1800, 1988, 1990, 2099, True),
        *("2019Q3", "2019-07", "2019/20", "2020/21", "2011/12", "03/04/2020", "2020-12-31"),
        *("2020-01-01", "Dev 2", "6m", "2 years", "²", "٣"),
    ]
)
EDITS = st.lists(st.tuples(st.integers(0, 5), st.integers(0, 5), CELLS), max_size=8)
OPTIONS = st.fixed_dictionaries(
    {"cumulative": st.sampled_from([None, True, False])},
    optional={
        "valuation": CELLS,
        "grain": st.sampled_from(["year", "quarter"]),
        "lag_unit": st.sampled_from(["year", "month"]),
        "year_end": st.integers(1, 12),
        "transactions": st.booleans(),
    },
)
LONG = [["origin", "lag", "paid"], *([1988 + n % 3, 1 + n // 3, 50 + n] for n in range(5))]


@settings(max_examples=400)
@given(st.sampled_from([[row[:6] for row in [sheet()[0], *sheet()[6:]]], LONG, []]), EDITS, OPTIONS)
def test_fuzzed_layouts_give_a_triangle_or_an_input_error(start, edits, options):
    rows = [[*row, *[None] * 6][:6] for row in [*start, *[[]] * 6][:6]]
    for row, column, cell in edits:
        rows[row][column] = cell
    try:
        found = cr.read_triangle(pd.DataFrame(rows[1:], columns=rows[0], dtype=object), **options)
        assert (np.diff(found.ages) > 0).all() and (
            np.diff(record_of(found).periods.starts) > 0
        ).all()
        assert np.isfinite(record_of(found).losses().latest).all()
        result = cr.reserve(found, method="mack", draws=100, seed=1)
    except cr.InputError:
        return
    assert np.isfinite(result.cash_flows()["mean"]).all()
