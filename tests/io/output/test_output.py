import csv
import json
import os
from datetime import date

import numpy as np
import pandas as pd
import pytest

from credibly import InputError
from credibly.io.output.paths import (
    TABLE_SUFFIXES,
    atomic_output,
    check_output,
    write_chunks,
    write_table,
)
from credibly.io.readers.read import read_table

LEVELS = [
    "=1+1",
    "+A",
    "-5",
    "-",
    "@x",
    "'=x",
    '="a"',
    "01220",
    "NA",
    "Liège",
    'a,"b";c',
    "<r>a</r>",
]


@pytest.mark.parametrize("suffix", TABLE_SUFFIXES)
def test_what_is_written_reads_back(tmp_path, suffix):
    numbers = np.append(np.random.default_rng(1).normal(size=10) * 1e-7, [np.nan, -1e25])
    frame = pd.DataFrame({"=name": LEVELS, "class": pd.Categorical(LEVELS), "x": numbers})
    frame["key"], frame["float key"] = 2**60 + np.arange(12), 1e13 + np.arange(12)
    frame["day"], frame["mixed"] = pd.Timestamp("2020-04-03"), [1.0, "a", None] * 4
    frame["time"], frame["zero"] = pd.date_range("2020", periods=12, freq="6h"), [0.0, -0.0] * 6
    path = tmp_path / f"out{suffix.upper()}"
    write_chunks([frame[:0], frame[:5], frame[5:]], path)
    table, original = read_table(path), read_table(frame)
    assert table.columns == original.columns
    for column in set(frame) - {"x"}:
        assert table.labels(column).levels == original.labels(column).levels
        assert table.labels(column).codes.tolist() == original.labels(column).codes.tolist()
    np.testing.assert_allclose(table.numbers("x"), numbers, rtol=1e-15 * (suffix == ".xlsx"))
    assert table.labels("day").levels == ["2020-04-03"]
    assert list(tmp_path.iterdir()) == [path]


def test_a_spreadsheet_would_show_text_and_keep_negative_numbers(tmp_path):
    frame = pd.DataFrame({"=a": ["=1+1", "-2+3", "-5", "\t=1"], "b": -1.5})
    write_table(frame, tmp_path / "out.csv")
    with (tmp_path / "out.csv").open(newline="") as file:
        first, second = zip(*csv.reader(file), strict=True)
    assert first == ("'=a", "'=1+1", "'-2+3", "-5", "'\t=1") and second[1] == "-1.5"


@pytest.mark.parametrize("at", [None, 0, 35])
def test_only_text_beyond_ascii_gets_a_byte_order_mark(tmp_path, monkeypatch, at):
    monkeypatch.setattr("credibly.io.output.writers.MB", 16)
    frame = pd.DataFrame({"town": ["Liège" if n == at else f"T{n}" for n in range(50)], "x": 1})
    path = tmp_path / "out.csv"
    write_chunks([frame[:30], frame[30:40], frame[40:]], path)
    expected = frame.to_csv(index=False, lineterminator="\n")
    assert path.read_bytes() == expected.encode("ascii" if at is None else "utf-8-sig")
    pd.testing.assert_frame_equal(pd.read_csv(path), frame)


def test_json_is_strict(tmp_path):
    write_table(pd.DataFrame({"x": [np.inf, np.nan, 1.5], "y": True}), tmp_path / "out.json")
    rows = json.loads((tmp_path / "out.json").read_text())
    assert rows == [{"x": x, "y": True} for x in (None, None, 1.5)]


def test_too_many_rows_for_a_workbook(tmp_path, monkeypatch):
    monkeypatch.setattr("credibly.io.output.writers._SHEET_ROWS", 3)
    with pytest.raises(InputError, match="at most 2 rows"):
        write_table(pd.DataFrame({"x": range(3)}), tmp_path / "out.xlsx")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("suffix", TABLE_SUFFIXES)
def test_an_interrupt_leaves_the_earlier_file(save, suffix):
    def frames():
        yield pd.DataFrame({"x": [1]})
        raise KeyboardInterrupt

    path = save("earlier", f"out{suffix}")
    with pytest.raises(KeyboardInterrupt):
        write_chunks(frames(), path)
    assert path.read_text() == "earlier" and list(path.parent.iterdir()) == [path]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("suffix", TABLE_SUFFIXES)
def test_a_full_disk_leaves_the_earlier_file(save, suffix):
    resource = pytest.importorskip("resource")
    path = save("earlier", f"out{suffix}")
    frame = pd.DataFrame({"x": np.random.default_rng(1).random(2000)})
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.raises(InputError, match=f"Cannot write .*out{suffix}: File too large"):
        resource.setrlimit(resource.RLIMIT_FSIZE, (4000, before[1]))
        try:
            write_table(frame, path)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert path.read_text() == "earlier" and list(path.parent.iterdir()) == [path]


@pytest.mark.skipif(os.name != "posix", reason="needs modes and links")
def test_replacing_keeps_the_mode_and_follows_a_link(save, tmp_path):
    path, link = save("earlier"), tmp_path / "link.csv"
    path.chmod(0o600)
    link.symlink_to(path)
    with atomic_output(link) as temporary:
        temporary.write_text("later")
    assert link.is_symlink() and path.read_text() == "later"
    assert path.stat().st_mode & 0o777 == 0o600


@pytest.mark.skipif(os.name != "posix", reason="needs links")
def test_outputs_that_are_refused_before_the_work(save, tmp_path):
    data, parts = save("x"), tmp_path / "parts"
    parts.mkdir()
    (tmp_path / "soft.csv").symlink_to(data)
    (tmp_path / "hard.csv").hardlink_to(data)
    os.mkfifo(tmp_path / "pipe.csv")
    inputs = [None, pd.DataFrame(), str(data), parts, save("", "map.shp")]
    for name in (
        "data.csv",
        "parts/../data.csv",
        "soft.csv",
        "hard.csv",
        "parts/p.parquet",
        "map.dbf",
    ):
        with pytest.raises(InputError, match="the input"):
            check_output(tmp_path / name, inputs)
    for name, message in [("no/out.csv", "not exist"), ("out.txt", "end in"), ("pipe.csv", "pipe")]:
        with pytest.raises(InputError, match=message):
            check_output(tmp_path / name, inputs, TABLE_SUFFIXES)
    check_output(parts / "out.csv", inputs, TABLE_SUFFIXES)
    assert not list(parts.iterdir())


def test_the_first_day_of_1900_survives_a_workbook(tmp_path):
    from python_calamine import CalamineWorkbook

    path = tmp_path / "dates.xlsx"
    write_table(pd.DataFrame({"day": pd.to_datetime(["1900-01-01", "1900-03-01"])}), path)
    cells = CalamineWorkbook.from_path(path).get_sheet_by_index(0).to_python()
    assert cells[1:] == [["1900-01-01"], [date(1900, 3, 1)]]
