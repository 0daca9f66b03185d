"""Excel and OpenDocument workbooks: which sheet is meant, and its cells."""

import posixpath
import re
import struct
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any
from xml.etree import ElementTree

from python_calamine import (
    CalamineError,
    CalamineWorkbook,
    SheetTypeEnum,
    SheetVisibleEnum,
)

from credibly.errors import InputError
from credibly.io.base import limits
from credibly.io.base.files import ZIP_ERRORS, check_unpacked_size, reading
from credibly.io.base.names import find_columns
from credibly.io.base.options import flag
from credibly.io.base.text import listed, quoted
from credibly.io.readers.error_cells import Errors, ods_errors, xls_errors, xlsb_errors, xlsb_links
from credibly.io.readers.header import filled, name_matches
from credibly.io.tables.numbers import looks_numeric

Cells = list[list[Any]]

_COLUMN = re.compile(rb"""r=["']([A-Za-z]{1,9})\d""")
_FAR_ROW = re.compile(rb"""r=["'][A-Za-z]*(\d{3,12})["']""")
_ERROR_CELL = re.compile(
    rb'<c r="([A-Z]+)(\d+)"[^>]* t="e"[^>]*>(?:<f[^>]*/>|<f[^>]*>[^<]*</f>)?<v>([^<]*)</v>'
)
_UNCALCULATED_CELL = re.compile(
    rb'<c r="([A-Z]+)(\d+)"(?![^>]* t="str")[^>]*><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>()'
)
_ZERO_RESULT = re.compile(rb'<c r="([A-Z]+)(\d+)"[^>]*><f[^>]*>[^<]*</f><v>0</v>')
_RESULT = re.compile(rb"</f><v>(?!0<)[^<]+<")
_UNCALCULATED = "#UNCALCULATED FORMULA"


def column_number(letters: bytes) -> int:
    return sum((code - 64) * 26**power for power, code in enumerate(letters.upper()[::-1]))


_ENCRYPTED = "EncryptedPackage".encode("utf-16-le")


@contextmanager
def _plain_errors(path: Path) -> Iterator[None]:
    try:
        with reading(path):
            yield
    except InputError:
        raise
    except BaseException as error:
        expected = (CalamineError, struct.error, ElementTree.ParseError, LookupError, *ZIP_ERRORS)
        if not isinstance(error, expected) and type(error).__name__ != "PanicException":
            raise
        # Calamine names a password only for .xls and .ods; a locked .xlsx is another container.
        if "password" in str(error).lower() or _ENCRYPTED in path.read_bytes():
            raise InputError(f"{path.name} has a password. Save a copy without one.") from None
        raise InputError(
            f"Cannot read {path.name} as a workbook; it may be cut short or damaged, or another "
            f"kind of archive. Save it again as .xlsx or CSV. ({str(error)[:200]})"
        ) from None


def _sheet_part(archive: zipfile.ZipFile, book: str, sheet: str) -> str:
    """The archive's member that holds a sheet of the .xlsx or .xlsb workbook in xl/`book`."""
    links = ElementTree.fromstring(archive.read(f"xl/_rels/{book}.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    listing = archive.read(f"xl/{book}")
    if book.endswith(".bin"):
        link = xlsb_links(listing)[sheet]
    else:
        entries = ElementTree.fromstring(listing).iterfind(".//{*}sheet")
        entry = {entry.get("name"): entry for entry in entries}[sheet]
        link = next((value for key, value in entry.items() if key.endswith("}id")), "")
    return posixpath.normpath(posixpath.join("/xl", targets[link])).lstrip("/")


def _check_extent(rows: int, columns: int, where: str) -> None:
    if rows * columns > limits.MAX_SHEET_CELLS:
        raise InputError(
            f"{where} reaches to row {rows:,} and column {columns:,}, beyond the limit of "
            f"{limits.MAX_SHEET_CELLS:,} cells. Delete stray cells far from the data, or save the "
            "data as CSV or Parquet."
        )


def _scan(member: IO[bytes], where: str, is_stale: bool) -> Errors:
    """Checks an .xlsx sheet's extent before it is loaded, and finds its cells in error.

    Calamine allocates the whole rectangle, and gives a cell in error as if it were empty.
    `is_stale` says that the workbook asks to be calculated, as one that a program wrote does.
    """
    errors: Errors = {}
    zeros: list[tuple[bytes, bytes]] = []
    rows, columns, overlap = 100, 1, b""
    while block := member.read(4 * limits.MB):
        text, overlap = overlap + block, block[-10_000:]
        text = text.replace(b"<x:", b"<").replace(b"</x:", b"</")  # as .NET writes its tags
        # Formatted but empty cells are never loaded, so they do not count.
        valued = re.sub(rb"<(?:c|row) [^<>]*/>|<row [^<>]*>", b"", text)
        valued = valued[max(valued.find(b"<"), 0) :]
        columns = max([columns, *map(column_number, set(_COLUMN.findall(valued)))])
        rows = max([rows, *map(int, set(_FAR_ROW.findall(valued)))])
        _check_extent(rows, columns, where)
        found = _ERROR_CELL.findall(text) if b't="e"' in text else []
        found += _UNCALCULATED_CELL.findall(text) if b"</f>" in text else []
        for letters, row, value in found:
            errors[_place(letters, row)] = value.decode(errors="replace") or _UNCALCULATED
        is_stale = is_stale and not _RESULT.search(text)
        zeros += _ZERO_RESULT.findall(text) if is_stale and b"</f>" in text else []
    # XlsxWriter, and so pandas, stores 0 as the result of every formula.
    return errors | {_place(*cell): _UNCALCULATED for cell in zeros if is_stale}


def _place(letters: bytes, row: bytes) -> tuple[int, int]:
    return int(row) - 1, column_number(letters) - 1


def _errors(path: Path, is_zip: bool, sheets: Sequence[str]) -> Iterator[Errors]:
    """The cells in error of each of these sheets."""
    if not is_zip:
        yield from map(xls_errors(path).__getitem__, sheets)
        return
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" in archive.namelist():
            is_stale = b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
            for sheet in sheets:
                with archive.open(_sheet_part(archive, "workbook.xml", sheet)) as member:
                    yield _scan(member, _where(path, sheet), is_stale)
        elif "xl/workbook.bin" in archive.namelist():
            for sheet in sheets:
                yield xlsb_errors(archive.read(_sheet_part(archive, "workbook.bin", sheet)))
        else:
            yield from map(ods_errors(archive, path.name).__getitem__, sheets)


def _where(path: Path, sheet: str) -> str:
    return f"{path.name}, sheet {quoted(sheet)},"


def _cells(book: CalamineWorkbook, path: Path, sheet: str, errors: Errors) -> Cells:
    loaded = book.get_sheet_by_name(sheet)
    corners = [*errors, *filter(None, [loaded.end])]
    height, width = (max((corner[axis] + 1 for corner in corners), default=0) for axis in (0, 1))
    _check_extent(height, width, _where(path, sheet))
    cells: Cells = loaded.to_python(skip_empty_area=False) if loaded.end else []
    cells += [[] for _ in range(height - len(cells))]
    for cell_row in cells:
        cell_row += [""] * (width - len(cell_row))
    for (row, column), text in errors.items():
        cells[row][column] = text
    return cells


def _named_sheet(sheet: str | int, names: list[str], path: Path) -> str:
    if isinstance(sheet, str) and len(found := find_columns(sheet, names)) == 1:
        return names[found[0]]
    if str(sheet) in names:
        return str(sheet)
    if str(sheet) in map(str, range(1, len(names) + 1)):
        return names[int(sheet) - 1]
    raise InputError(
        f"{path.name} has no sheet {quoted(sheet)}. Its sheets, counted from 1, are "
        f"{listed([*map(quoted, names)], most=20)}."
    )


def _fitness(cells: Cells, wanted: Sequence[str] | None) -> tuple[int, bool, bool]:
    """How many wanted names a sheet has, whether it has a block of numbers, and any content."""
    top = [row for row in cells[:300] if filled(row)]
    names = max((name_matches(row, wanted) for row in top), default=0)
    numeric_rows = sum(len(filled(row)) > 1 and any(map(looks_numeric, row)) for row in top)
    return names, numeric_rows > 2, bool(top)


def sheet_names(path: Path) -> list[str]:
    """Of the sheets that hold anything, hidden or not."""
    with _plain_errors(path):
        is_zip = _checked_zip(path)
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            names = [s.name for s in book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
            errors = zip(names, _errors(path, is_zip, names), strict=True)
            return [name for name, found in errors if found or book.get_sheet_by_name(name).end]


def _checked_zip(path: Path) -> bool:
    with path.open("rb") as file:
        is_zip = file.read(2) == b"PK"  # is_zipfile() would find the theme inside an .xls
    if is_zip:
        with zipfile.ZipFile(path) as archive:
            check_unpacked_size(archive, path, limits.MAX_UNPACKED_BYTES)
    return is_zip


def read_sheet(
    path: Path, sheet: str | int | None, wanted: Sequence[str] | None
) -> tuple[str, Cells, list[str]]:
    """A name for messages, the cells from A1 (the empty text where blank), and notes."""
    with _plain_errors(path):
        is_zip = _checked_zip(path)
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            sheets = [s for s in book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
            names = [s.name for s in sheets]
            choice = [s.name for s in sheets if s.visible == SheetVisibleEnum.Visible] or names
            if sheet is not None:
                choice = [_named_sheet(sheet, names, path)]
            best: list[str] = []
            cells: Cells = []
            highest = (0, False, True)
            for name, errors in zip(choice, _errors(path, is_zip, choice), strict=True):
                own = _cells(book, path, name, errors)
                fitness = _fitness(own, wanted)
                if fitness > highest or (fitness == highest and not best):
                    best, cells, highest = [name], own, fitness
                elif fitness == highest:
                    best.append(name)
    if not best:
        raise InputError(f"{path.name} is empty{'' if sheet is None else ' on that sheet'}.")
    if len(best) > 1:
        raise InputError(
            f"{path.name} has several sheets that could be meant: "
            f"{listed([*map(quoted, best)], most=20)}. Choose one with {flag('sheet', best[0])}."
        )
    if len(names) == 1:
        return path.name, cells, []
    note = f"{path.name}: read the sheet {quoted(best[0])}. Pass --sheet for another."
    return f"{path.name} (sheet {best[0]})", cells, [note] if sheet is None else []
