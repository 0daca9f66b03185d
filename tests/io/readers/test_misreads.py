"""Rows, labels and formats that could be misread. Expected values are those written."""

import datetime
import zipfile
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest

import credibly as cr
from credibly import InputError, ReadOptions
from credibly.io.readers.read import read_chunks, read_table

FRAME = pd.DataFrame({"kind": ["a", "b", "é"], "n": [40.0, 55.0, 31.0]})
ROBO = "Robo,40,400/Robo Total,55,420/Lunas,31,380/Robo,22,210/Robo Total,17,150/Lunas,9,120"


def lines(text):
    return text.replace("/", "\n") + "\n"


def assert_is_the_frame(path):
    table = read_table(path)
    labels = table.labels("kind")
    assert [labels.levels[code] for code in labels.codes] == list(FRAME["kind"])
    assert list(table.numbers("n")) == list(FRAME["n"]) and len(table.checksum()) == 64
    assert [len(chunk) for chunk in read_chunks(path, rows=2)] == [2, 1]


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
@pytest.mark.parametrize(
    ("text", "totals", "claims"),
    [
        (f"kind,n,e/{ROBO}", None, 174),
        ("kind,zone,n,e/Fire,a,40,400/Theft,b,55,420/Total loss,,12,300", None, 107),
        ("kind,zone,n,e/Fire,a,40,400/Theft,b,55,420/Total,,95,820", None, 95),
        ("kind,zone,n,e/Fire,a,40,400/Theft,b,55,420/Total,,95,820", "keep", 190),
        ("kind,zone,n,e/Fire,a,40,400/Theft,b,55,420/Total,,99,999", "drop", 95),
        (
            "kind,n,e/a,1,10/a,2,20/a Total,3,30/b,4,40/b,5,50/b Total,9,90/Grand Total,12,120",
            None,
            12,
        ),
    ],
)
def test_a_row_is_a_total_only_if_it_adds_up(save, tmp_path, suffix, text, totals, claims):
    path = save(lines(text))
    if suffix == ".xlsx":
        pd.read_csv(path).to_excel(path := tmp_path / "data.xlsx", index=False)
    table = read_table(path, options=ReadOptions(totals=totals))
    assert table.numbers("n").sum() == claims
    assert all("--totals" in note for note in table.notes)


def test_a_frame_with_a_total_is_refused_unless_kept():
    frame = pd.DataFrame({"kind": ["a", "b", "c", "Total"], "n": [4, 5, 7, 16], "e": [1, 2, 4, 7]})
    with pytest.raises(InputError, match="--totals keep"):
        read_table(frame).numbers("n")
    assert read_table(frame, options=ReadOptions(totals="keep")).numbers("n").sum() == 32


@pytest.mark.parametrize(
    "labels",
    ["0- 1- 5- 10-", "18- 25- 65+", "18- 25- 65", "0.5- 1.0- 1.5-", "0 1 2 3+", "<1 1 2 3-5"],
)
def test_band_labels_are_levels(save, labels):
    table = read_table(save(lines("band,n/" + "/".join(f"{x},1" for x in labels.split()))))
    assert not table.is_numeric("band")
    assert sorted(table.labels("band").levels) == sorted(labels.split())


def test_a_trailing_minus_is_a_sign_only_beside_unsigned_numbers(save):
    for text, values in [("100/20-/7", [100, -20, 7]), ("9.00/2.50-/3.25-", [9, -2.5, -3.25])]:
        table = read_table(save(lines(f"amount/{text}")))
        assert table.is_numeric("amount") and list(table.numbers("amount")) == values
    with pytest.raises(InputError, match="may mark a band"):
        read_table(save(lines("amount/0-/5-/10-"))).numbers("amount")


@pytest.mark.parametrize("encoding", ["DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY"])
def test_delta_encoded_parquet(tmp_path, encoding):
    path = tmp_path / "data.parquet"
    FRAME.to_parquet(path, use_dictionary=False, column_encoding={"kind": encoding})
    assert_is_the_frame(path)


def test_sparks_dates_keep_their_value(tmp_path):
    ends = [datetime.datetime(9999, 12, 31), datetime.datetime(2020, 1, 1)]
    table, path = pa.table({"end": ends, "n": [1, 2]}), tmp_path / "data.parquet"
    pq.write_table(table, path, use_deprecated_int96_timestamps=True, store_schema=False)
    kept = cr.PricingModel("n ~ 1", method="ml").fit(path).price(path, keep=["end"])["end"]
    assert [str(end)[:10] for end in kept] == ["9999-12-31", "2020-01-01"]


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("data.csv.zip", lambda path: FRAME.to_csv(path, index=False)),
        ("data.feather", FRAME.to_feather),
        ("data.dta", lambda path: FRAME.to_stata(path, version=118, write_index=False)),
        ("data.sav", lambda path: pyreadstat.write_sav(FRAME, path)),
        ("data.xpt", lambda path: pyreadstat.write_xport(FRAME, path)),
    ],
)
def test_other_formats(tmp_path, name, write):
    write(str(path := tmp_path / name))
    assert_is_the_frame(path)
    path.write_bytes(path.read_bytes()[:60])
    with pytest.raises(InputError, match="Cannot read"):
        read_table(path)


def test_codes_take_their_labels_only_if_all_have_one(tmp_path):
    labels = {"kind": {1: "a", 2: "b", 3: "é"}, "n": {55: "unknown"}}
    path = str(tmp_path / "data.sav")
    pyreadstat.write_sav(FRAME.assign(kind=[1, 2, 3]), path, variable_value_labels=labels)
    assert_is_the_frame(path)


def test_valid_files_that_are_not_read_are_told_why(tmp_path):
    for name in ("rows.json", "rows.jsonl"):
        FRAME.to_json(tmp_path / name, orient="records", lines=True)
        with pytest.raises(InputError, match="JSON Lines"):
            read_table(tmp_path / name)
    with zipfile.ZipFile(path := tmp_path / "two.zip", "w") as archive:
        for name in ("a.csv", "b.csv"):
            archive.writestr(name, "n\n1\n")
    with pytest.raises(InputError, match=r"zip archive of a\.csv and b\.csv"):
        read_table(path)
    FRAME.assign(car=[{"age": 1}] * 3).to_parquet(path := tmp_path / "nested.parquet")
    assert_is_the_frame(path)
    with pytest.raises(InputError, match="'car' is nested"):
        read_table(path).labels("car")


def test_a_workbook_with_a_password():
    """The file was locked with msoffcrypto-tool."""
    with pytest.raises(InputError, match="has a password"):
        read_table(Path(__file__).parent / "saved/locked.xlsx")


def test_an_arrays_last_row_of_sums_is_refused_unless_kept():
    rows = [[1.0, 2.0, 4.0], [2.0, 3.0, 7.0], [3.0, 5.0, 11.0]]
    with pytest.raises(InputError, match="--totals keep"):
        cr.read_triangle(rows, cumulative=True)
    kept = cr.read_triangle(rows, cumulative=True, options=ReadOptions(totals="keep"))
    assert kept.values.tolist() == rows
