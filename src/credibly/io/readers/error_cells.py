"""Cells in error in .xls, .xlsb and .ods workbooks, which calamine gives as if they were empty."""

import io
import re
import struct
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from xml.etree import ElementTree

from credibly.errors import InputError
from credibly.io.base import limits

# By row and column, counted from 0.
Errors = dict[tuple[int, int], str]

_XLSB_ROW, _XLSB_ERRORS, _XLSB_SHEET = 0, (3, 11), 156
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_ODS_CELLS = (f"{_TABLE}table-cell", f"{_TABLE}covered-table-cell")
_ODS_ERROR = re.compile(r"#[A-Z]|Err:\d")


def _text(code: int) -> str:
    from xlrd import error_text_from_code

    return error_text_from_code.get(code, "#ERROR!")


def xls_errors(path: Path) -> dict[str, Errors]:
    """By the name of the sheet."""
    import xlrd

    found: dict[str, Errors] = defaultdict(dict)
    try:
        with xlrd.open_workbook(
            file_contents=path.read_bytes(),
            logfile=io.StringIO(),
            on_demand=True,
            ragged_rows=True,
            ignore_workbook_corruption=True,
        ) as book:
            for sheet in book:
                for row in range(sheet.nrows):
                    for column, kind in enumerate(sheet.row_types(row)):
                        if kind == xlrd.XL_CELL_ERROR:
                            found[sheet.name][row, column] = _text(sheet.cell_value(row, column))
                book.unload_sheet(sheet.number)
    except Exception as error:  # xlrd lets through whatever a damaged file leads to
        raise ValueError(f"its cells cannot be checked for errors: {error}") from None
    return found


def _records(data: bytes) -> Iterator[tuple[int, int]]:
    """Each .xlsb record's type and where its body starts. Type and size have 7 bits a byte."""
    at = 0
    while at < len(data):
        head = []
        for _ in ("type", "size"):
            number = data[at] & 127
            shift = 7
            while data[at] > 127 and shift < 28:
                at += 1
                number |= (data[at] & 127) << shift
                shift += 7
            at += 1
            head.append(number)
        yield head[0], at
        at += head[1]


def _string(data: bytes, at: int) -> tuple[str, int]:
    """A text of an .xlsb record, and where it ends."""
    end = at + 4 + 2 * struct.unpack_from("<i", data, at)[0]
    return data[at + 4 : end].decode("utf-16-le", "replace"), max(end, at + 4)


def xlsb_links(workbook: bytes) -> dict[str, str]:
    """For each sheet's name, the link to the part that holds it."""
    links = (_string(workbook, at + 8) for kind, at in _records(workbook) if kind == _XLSB_SHEET)
    return {_string(workbook, end)[0]: link for link, end in links}


def xlsb_errors(sheet: bytes) -> Errors:
    found, row = {}, 0
    for kind, at in _records(sheet):
        if kind == _XLSB_ROW:
            (row,) = struct.unpack_from("<I", sheet, at)
        elif kind in _XLSB_ERRORS:
            column, code = struct.unpack_from("<I4xB", sheet, at)
            found[row, column] = _text(code)
    return found


def _ods_error(cell: ElementTree.Element) -> str | None:
    """OpenOffice does not mark a failed formula, and stores it as 0 under the error's text."""
    is_marked = any(k.endswith("}value-type") and v == "error" for k, v in cell.items())
    if not is_marked and cell.get(f"{_TABLE}formula") is None:
        return None
    text = cell.findtext("{*}p", "")
    if is_marked or _ODS_ERROR.match(text):
        return text if text.startswith("#") else "#ERROR!"
    return None


def ods_errors(archive: zipfile.ZipFile, name: str) -> dict[str, Errors]:
    """By the name of the sheet."""
    found: dict[str, Errors] = {}
    errors: Errors = {}
    row = 0
    with archive.open("content.xml") as content:
        for _, element in ElementTree.iterparse(content):
            if element.tag == f"{_TABLE}table":
                found[element.get(f"{_TABLE}name", "")], errors, row = errors, {}, 0
            if element.tag != f"{_TABLE}table-row":
                continue
            column, rows = 0, int(element.get(f"{_TABLE}number-rows-repeated", 1))
            for cell in (cell for cell in element if cell.tag in _ODS_CELLS):
                columns = int(cell.get(f"{_TABLE}number-columns-repeated", 1))
                if text := _ods_error(cell):
                    if len(errors) + rows * columns > limits.MAX_GRID_CELLS:
                        raise InputError(f"{name} has millions of cells in error. Delete them.")
                    places = product(range(row, row + rows), range(column, column + columns))
                    errors |= dict.fromkeys(places, text)
                column += columns
            row += rows
            element.clear()
    return found
