import hashlib
import os
from datetime import date

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from credibly import InputError, ReadOptions
from credibly.io.base.problems import Problems
from credibly.io.readers.grid import read_grid
from credibly.io.readers.read import read_chunks, read_table

COLUMNS = {"Sum Insured": [10.5, None, 30.0], "fuel": ["diesel", "NA", None], "n": [0, 1, 2]}


@pytest.mark.parametrize(
    "make", [dict, pd.DataFrame, pl.DataFrame, pl.LazyFrame, pa.table, read_table]
)
def test_sources_in_memory(make):
    table = read_table(make(COLUMNS), columns=["n", "absent"])
    assert table.columns == list(COLUMNS) and len(table) == 3 and table.name == "the data"
    np.testing.assert_array_equal(table.numbers("sum_insured"), [10.5, np.nan, 30])
    assert table.labels(" FUEL").codes.tolist() == [0, 1, -1]
    assert (table.index is not None) == (make is pd.DataFrame)


def test_numbers_never_alias_the_users_frame():
    frame = pd.DataFrame({"x": [1.0, 2.0]})
    read_table(frame).numbers("x")[:] = 0
    assert frame["x"].tolist() == [1, 2]


def test_rows_are_named_as_the_user_sees_them(save, tmp_path, workbook):
    frame = pd.DataFrame({"x": [1, -2, -3], "y": 0}, index=pd.Index(["a", "b", "c"], name="id"))
    frame.to_parquet(tmp_path / "data.parquet")
    for source, rows in [
        (frame, "rows b and c"),
        (tmp_path / "data.parquet", "rows 2 and 3"),
        (save("Title\nx,y\n1,0\n\n-2,0\n-3,0\n"), "rows 5 and 6"),
        (
            workbook(a=[[], ["", "x", "y"], ["", 1, 0], [], ["", -2, 0], ["", -3, 0]]),
            "rows 5 and 6",
        ),
    ]:
        table = read_table(source).take([False, True, True]).take([0, 1])
        message = table.problem("X", table.numbers("x") < 0, "is negative", "Mend it.")
        assert message == f"{table.name}: column 'x' is negative in {rows} (-2, -3). Mend it."
    assert read_table(frame).take([2]).index.tolist() == ["c"]
    assert read_table(frame).labels("id").levels == ["a", "b", "c"]
    assert read_table({"x": range(500)}).rows(np.arange(500) > 2) == "rows 3, 4, 5 and 494 more"


def test_absent_columns_are_listed_at_once_with_suggestions():
    with pytest.raises(InputError, match=r"'feul' \(did you mean 'fuel'\?\), nor 'age'"):
        read_table(COLUMNS).require(["n", "feul", "age"])


@pytest.mark.parametrize("name", ["data.csv", "data.parquet"])
def test_a_repeated_name_is_refused_only_when_used(save, name):
    path = save("x,x,y\n1,2,3\n", name)
    if name.endswith("parquet"):
        pq.write_table(pa.table([[1], [2], [3]], names=["x", "x", "y"]), path)
    table = read_table(path)
    assert table.numbers("y").tolist() == [3]
    with pytest.raises(InputError, match="fits columns 1 and 2"):
        table.numbers("x")


def test_problems_are_listed_flat_and_once():
    table, outer = read_table({"a": ["1", "x"], "b": [np.inf, 1]}), Problems()
    outer.raise_any()
    with outer.collect():
        inner = Problems()
        for column in "aab":
            with inner.collect():
                table.numbers(column)
        inner.raise_any()
    outer.add("A third.")
    with pytest.raises(InputError, match=r"^3 problems.*\n- .*'a'.*\n- .*infinite.*\n- A third.$"):
        outer.raise_any()


def test_checksums(save):
    path = save("x,y\n1,2\n")
    assert read_table(path).checksum() == hashlib.sha256(path.read_bytes()).hexdigest()
    same = read_table(pd.DataFrame(COLUMNS)).checksum()
    assert same == read_table(pd.DataFrame(COLUMNS)).checksum()
    assert same != read_table(pd.DataFrame(COLUMNS | {"fuel": ["diesel", "N", None]})).checksum()


def test_a_folder_of_parts_stored_in_different_ways(tmp_path):
    parts = {"zone=01/part-10": [4.5], "zone=01/part-2": [1, None], "zone=02/p": ["7"], "_x/p": [0]}
    for name, values in parts.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        pq.write_table(pa.table({"x": values}), tmp_path / f"{name}.parquet")
    table = read_table(tmp_path)
    np.testing.assert_array_equal(table.numbers("x"), [1, np.nan, 4.5, 7])
    assert table.labels("zone").levels == ["01", "02"]
    pq.write_table(pa.table({"y": [1]}), tmp_path / "other.parquet")
    with pytest.raises(InputError, match="lacks the column"):
        read_table(tmp_path)


def test_pandas_types_survive_parquet(tmp_path):
    frame = pd.DataFrame({"q": pd.period_range("2019Q3", periods=2, freq="Q"), "text": ["1", "2"]})
    frame["class"] = frame["text"].astype("category")
    frame.to_parquet(tmp_path / "data.parquet")
    for table in map(read_table, [frame, tmp_path / "data.parquet"]):
        assert table.labels("q").levels == ["2019Q3", "2019Q4"]
        assert table.is_numeric("text") and not table.is_numeric("class")
    bands = read_table({"band": pd.cut([1, 5], [0, 2, 9])}).labels("band")
    assert bands.levels == ["(0, 2]", "(2, 9]"]


@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
def test_chunks_share_their_decisions_and_keep_true_rows(tmp_path, suffix):
    frame = pd.DataFrame(
        {
            "amount": ["0,5", "1,0", "1.234", "2", "1.5"],
            "code": ["01", "A", "2", "3", "4"],
            "fuel": ["LPG", "LPG", "lpg", "lpg", "lpg"],
        }
    )
    path = tmp_path / f"data{suffix}"
    (frame.to_csv if suffix == ".csv" else frame.to_parquet)(path, index=False)
    chunks = list(read_chunks(path, columns=["amount", "code"], rows=2))
    assert [chunk.numbers("amount").tolist() for chunk in chunks[:2]] == [[0.5, 1], [1234, 2]]
    assert [chunk.is_numeric("code") for chunk in chunks] == [False] * 3
    assert [chunk.labels("fuel").levels for chunk in chunks] == [["LPG"]] * 3
    with pytest.raises(InputError, match=f"row {6 if suffix == '.csv' else 5} "):
        chunks[2].numbers("amount")


def test_a_table_without_rows_is_one_empty_chunk(save, tmp_path):
    pq.write_table(pa.table({"x": pa.array([], pa.string())}), tmp_path / "empty.parquet")
    for source in (save("x,y\n"), tmp_path / "empty.parquet", {"x": []}):
        (chunk,) = read_chunks(source)
        assert len(chunk) == len(chunk.numbers("x")) == len(chunk.labels("x").levels) == 0


def test_a_workbook_with_titles_totals_and_mixed_cells(workbook):
    rows = [
        ["code", "start", "amount"],
        ["01220", date(2020, 4, 3), 1.234],
        [2000, "2020-04-04", "0,5"],
    ]
    path = workbook(About=[["Read me"]], Data=[["Motor"], [], *rows, ["Total", "", 1.734]])
    table = read_table(path, columns=["code", "amount"])
    assert table.labels("code").levels == ["01220", "2000"]
    assert table.numbers("amount").tolist() == [1.234, 0.5]
    assert table.labels("start").levels == ["2020-04-03", "2020-04-04"]
    assert len(table.notes) == 3 and table.name == "book.xlsx (sheet Data)"


def test_equal_sheets_need_a_choice(workbook):
    path = workbook(Paid=[["x", "y"], [1, 1]], Incurred=[["x", "y"], [2, 2]])
    for read in (read_table, read_grid):
        with pytest.raises(InputError, match=r"'Paid' and 'Incurred'.*--sheet"):
            read(path)
    for sheet in ("incurred", "2", 2):
        assert read_table(path, options=ReadOptions(sheet=sheet)).numbers("x").tolist() == [2]
    with pytest.raises(InputError, match="no sheet 'Net'"):
        read_table(path, options=ReadOptions(sheet="Net"))


def test_a_cell_in_error_is_not_taken_for_an_empty_one(tmp_path):
    import xlsxwriter

    with xlsxwriter.Workbook(tmp_path / "book.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_column(0, 0, ["x", 1, 2])
        sheet.write_formula("A4", "=1/0", None, "#DIV/0!")
        sheet.write_formula("A5", "=1+1", None, "")
    with pytest.raises(InputError, match=r"rows 4 and 5 \('#DIV/0!', '#UNCALC"):
        read_table(tmp_path / "book.xlsx").numbers("x")


def test_grids_keep_positions_and_find_the_decimal_mark(save, workbook):
    grid = read_grid(save("Paid, net\n\n;12;24\n2019;1.200;1.500,5\n2020;(30)\n"))
    assert grid.cells[:3] == [["Paid, net", None, None], [None] * 3, [None, "12", "24"]]
    assert [grid.number(cell) for cell in grid.cells[3]] == [2019, 1200, 1500.5]
    assert np.isnan(grid.number(None)) and grid.number("Total") is None
    with pytest.raises(InputError, match=r"cell B2.*--decimal"):
        read_grid(save("a;b\n1;1,234\n")).number("1,234")
    assert read_grid(workbook(a=[[], ["", 1.5, " x "]])).cells == [[None] * 3, [None, 1.5, "x"]]
    frame = pd.DataFrame({12: [1.0, 2.0], 24: [3.0, np.nan]}, index=[2019, 2020])
    assert read_grid(frame).cells == [[None, 12, 24], [2019, 1, 3], [2020, 2, None]]
    assert read_grid({"a": [1.234, "x"]}).cells == [["a"], [1.234], ["x"]]
    assert grid.address(6, 27) == "cell AB7"


@pytest.mark.parametrize("suffix", [".xlsx", ".parquet"])
def test_a_file_cut_or_damaged_anywhere_is_refused_or_readable(tmp_path, workbook, suffix):
    path = workbook(a=[["x", "y"], [1, "a"]]).with_suffix(suffix)
    if suffix == ".parquet":
        pq.write_table(pa.table({"x": [1], "y": ["a"]}), path)
    whole = path.read_bytes()
    for at in range(5, len(whole) - 30, len(whole) // 40):
        path.write_bytes(whole[:at])
        with pytest.raises(InputError, match="cut short"):
            read_table(path)
        path.write_bytes(whole[:at] + b"\xff" + whole[at + 1 :])
        try:
            assert len(read_table(path).labels("y").codes) <= 1
        except InputError as error:
            assert path.name in str(error)


def test_sources_that_are_no_table(save, tmp_path):
    cases = [
        (save("x\n1\n", "policies.csv").with_name("polices.csv"), "Did you mean .*policies.csv"),
        (save(b"", "empty.csv"), "is empty"),
        (save(bytes(range(32)) * 9, "data.sas7bdat"), "as a SAS file"),
        (save("<html><table>", "export.xls"), "HTML"),
        (save("{", "data.json"), "not valid JSON"),
        (tmp_path, "without Parquet files"),
        ("https://example.invalid/data.csv", "Download"),
        ({"a": [1], "b": [1, 2]}, "differ in length"),
        (None, "not NoneType"),
    ]
    if hasattr(os, "mkfifo"):
        os.mkfifo(tmp_path / "pipe")
        cases.append((tmp_path / "pipe", "pipe"))
    for source, message in cases:
        with pytest.raises(InputError, match=message):
            read_table(source)


@pytest.mark.parametrize(
    "option",
    [
        {"decimal": ";"},
        {"date_order": "ymd"},
        {"separator": "ab"},
        {"encoding": "hex"},
        {"header_row": 0},
    ],
)
def test_bad_options(option):
    with pytest.raises(InputError):
        ReadOptions(**option)


@pytest.mark.filterwarnings("error")
def test_single_precision_gives_the_decimals_that_were_stored():
    short = [0.7, -0.9, 0, 1e-5, 999.999, 1234.56, 16_777_216, np.nan]
    np.testing.assert_array_equal(read_table({"x": np.float32(short)}).numbers("x"), short)
    any_value = np.float32(np.random.default_rng(1).lognormal(0, 15, 70_000))
    assert (np.float32(read_table({"x": any_value}).numbers("x")) == any_value).all()


def test_a_row_of_totals_in_a_frame_or_parquet_is_refused(tmp_path):
    rows = pd.DataFrame({"zone": list("abcdef"), "years": 0.5, "claims": [1, 2, 1, 1, 3, 1]})
    sums = rows.sum(numeric_only=True)
    labelled = pd.concat([rows, pd.DataFrame([{"zone": "Total", "years": 3.0}])])
    labelled.to_parquet(tmp_path / "data.parquet")
    for source in [
        labelled,
        tmp_path / "data.parquet",
        pd.concat([rows, sums.to_frame().T], ignore_index=True),
        pd.concat([rows[["years"]], sums[["years"]].to_frame("Sum").T]),
        rows.pivot_table("years", "zone", aggfunc="sum", margins=True),
    ]:
        table = read_table(source, columns=["years"])
        with pytest.raises(InputError, match=r"other rows are added up in row "):
            table.numbers("years")
        assert table.take(slice(6)).numbers("years").sum() == 3
    cover = {"cover": ["Fire", "Theft", "Total"], "cost": [1, 2, 4]}
    assert len(read_table(cover).numbers("cost")) == 3
    assert len(read_table({"x": [1, 2, 3], "y": [2, 4, 6]}).numbers("x")) == 3


@pytest.mark.parametrize("sign", ["_delta_log/0.json", ".hoodie/x", "metadata/v1.metadata.json"])
def test_a_versioned_table_is_not_read_as_its_files(tmp_path, sign):
    pq.write_table(pa.table({"x": [1]}), tmp_path / "part.parquet")
    (tmp_path / sign).parent.mkdir()
    (tmp_path / sign).touch()
    with pytest.raises(InputError, match="since deleted"):
        read_table(tmp_path)
