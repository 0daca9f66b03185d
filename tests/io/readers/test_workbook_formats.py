"""The same table in each format of workbook.

LibreOffice converted an .xlsx to the stored .xls, .xlsm and .ods. It cannot write .xlsb, so that
file was put together record by record, and LibreOffice reads it as the same values.
"""

import re
import struct
import zipfile
from pathlib import Path

import pandas as pd
import pytest

from credibly import DataWarning, InputError, read_triangle
from credibly.io.readers.grid import read_grid
from credibly.io.readers.read import read_table

SAVED = Path(__file__).parent / "saved"


@pytest.mark.parametrize("suffix", [".xls", ".xlsm", ".xlsb", ".ods"])
def test_sheets_titles_totals_formulas_and_types(suffix):
    table = read_table(SAVED / f"book{suffix}", columns=["code", "amount"])
    assert table.name == f"book{suffix} (sheet Data)"  # a hidden sheet has these columns too
    assert table.labels("code").levels == ["01220", "2000", "3000"]
    assert table.labels("town").levels == ["Gent", "Liège", "Łódź"]
    assert table.labels("start").levels == ["2020-04-03", "2020-04-04", "2020-04-05"]
    assert table.numbers("amount").tolist() == [1.234, 2.468, -5]
    assert "row 7 ('Total')" in table.notes[-1]
    with pytest.raises(InputError, match=r"'ratio' is not a number in row 5 \('#DIV/0!'\)"):
        table.numbers("ratio")


def rewritten(source, target, member, change):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name == member else old.read(name))
    return target


def test_an_error_from_a_long_xlsb_formula(tmp_path):
    """BrtFmlaError of [MS-XLSB], whose size takes two bytes, in place of a BrtCellError."""
    constant = b"\x03\x09\x04" + bytes(7) + b"\x07"
    tokens = b"\x1e\x01\x00" + b"\x15" * 180  # a 1 in many brackets
    body = b"\x04" + bytes(7) + b"\x17" + bytes(2) + struct.pack("<I", 183) + tokens + bytes(4)
    formula = bytes([11, len(body) % 128 + 128, len(body) // 128]) + body
    path = rewritten(
        SAVED / "book.xlsb",
        tmp_path / "book.xlsb",
        "xl/worksheets/sheet2.bin",
        lambda sheet: sheet.replace(constant, formula),
    )
    with pytest.raises(InputError, match=r"row 5 \('#REF!'\)"):
        read_table(path, columns=["code", "ratio"]).numbers("ratio")


def test_ods_errors_after_repeated_cells_and_as_openoffice_stores_them(tmp_path):
    one = 'office:value-type="float" office:value="1"'
    rows = f"""<table:table-row table:number-rows-repeated="2">
        <table:table-cell {one} table:number-columns-repeated="3"/></table:table-row>
        <table:table-row><table:table-cell {one} table:number-columns-repeated="2"/>
        <table:table-cell table:formula="of:=1/0" office:value-type="float" office:value="0">
        <text:p>#DIV/0!</text:p></table:table-cell></table:table-row>"""
    sheet = re.sub(r">\s+<", "><", f'<table:table table:name="One">{rows}</table:table>').encode()
    path = rewritten(
        SAVED / "book.ods",
        tmp_path / "book.ods",
        "content.xml",
        lambda content: re.sub(rb"(?s)<table:table .*</table:table>", sheet, content),
    )
    assert read_grid(path).cells == [[1, 1, 1], [1, 1, 1], [1, 1, "#DIV/0!"]]


def test_an_xls_that_holds_a_zip_is_still_checked(tmp_path):
    """Excel keeps the theme so."""
    path = tmp_path / "book.xls"
    path.write_bytes((SAVED / "book.xls").read_bytes())
    with zipfile.ZipFile(path, "a") as theme:
        theme.writestr("theme/theme1.xml", "<theme/>")
    with pytest.raises(InputError, match="#DIV/0!"):
        read_table(path, columns=["code", "ratio"]).numbers("ratio")


def test_an_error_in_any_language_is_no_level():
    errors = ["#N/A", "#NV", "#N/B", "#WERT!", "#¡VALOR!", "#¿NOMBRE?", "#SPILL!"]
    assert read_table({"zone": ["#1", "#A", *errors]}).labels("zone").levels == ["#1", "#A"]


def test_a_blank_in_the_last_age_of_the_oldest_origin_is_noted():
    rows = [[100 * lag if lag + at < 7 else None for lag in range(1, 7)] for at in range(6)]
    cells = pd.DataFrame(rows, range(2015, 2021), range(1, 7))
    assert read_triangle(cells, cumulative=True).notes == ()
    failed = cells.astype(object)
    failed.loc[2015, 6] = "#N/A"
    with pytest.warns(DataWarning, match="Ages without any amount are left out: 72 months"):
        read_triangle(failed, cumulative=True)


def test_formulas_that_a_program_wrote_are_not_read_as_zero(workbook, tmp_path):
    path = workbook(Data=[["paid", "cost"], [5, "=A2*2"], [7, "=A3*2"]])
    with pytest.raises(InputError, match=r"rows 2 and 3 \('#UNCALCULATED FORMULA'"):
        read_table(path).numbers("cost")

    def stored(change):
        return read_table(
            rewritten(path, tmp_path / "new.xlsx", "xl/worksheets/sheet1.xml", change)
        )

    one_result = stored(lambda sheet: sheet.replace(b"f><v>0<", b"f><v>0.5<", 1))
    assert one_result.numbers("cost").tolist() == [0.5, 0]
    prefixed = stored(
        lambda s: re.sub(rb"<(/?)(?=\w)", rb"<\1x:", s).replace(b"xmlns=", b"xmlns:x=")
    )
    with pytest.raises(InputError, match="UNCALCULATED"):
        prefixed.numbers("cost")
