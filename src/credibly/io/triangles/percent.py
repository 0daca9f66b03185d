"""The numbers that a workbook shows as percentages, which calamine gives as plain fractions."""

import io
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from credibly.io.base.files import ZIP_ERRORS

_BUILT_IN = {"9", "10"}
_LITERAL = re.compile(r'"[^"]*"|[\\_*].')
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"


def are_shown_as_percentages(path: Path, values: np.ndarray) -> bool:
    """Whether each of these stands in a cell of that format. Not known of an .xlsb workbook."""
    try:
        with path.open("rb") as file:
            found = _zipped(path) if file.read(2) == b"PK" else _xls(path)
        return bool(np.isin(values, list(found)).all())
    except (LookupError, ElementTree.ParseError, *ZIP_ERRORS):
        return False


def _is_percent(code: str) -> bool:
    return "%" in _LITERAL.sub("", code)


def _elements(archive: zipfile.ZipFile, member: str, tag: str) -> Iterator[ElementTree.Element]:
    with archive.open(member) as content:
        for _, element in ElementTree.iterparse(content):
            if element.tag.endswith(f"}}{tag}"):
                yield element
                element.clear()


def _zipped(path: Path) -> Iterator[float]:
    with zipfile.ZipFile(path) as archive:
        if "content.xml" in archive.namelist():
            for cell in _elements(archive, "content.xml", "table-cell"):
                if cell.get(f"{_OFFICE}value-type") == "percentage":
                    yield float(cell.get(f"{_OFFICE}value", "nan"))
            return
        styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
        own = styles.iterfind("{*}numFmts/{*}numFmt")
        formats = _BUILT_IN | {
            f.get("numFmtId") for f in own if _is_percent(f.get("formatCode", ""))
        }
        looks = enumerate(styles.iterfind("{*}cellXfs/{*}xf"))
        percent = {str(at) for at, look in looks if look.get("numFmtId") in formats}
        for member in archive.namelist():
            if percent and re.fullmatch(r"xl/worksheets/[^/]+\.xml", member):
                for cell in _elements(archive, member, "c"):
                    if cell.get("s", "0") in percent and cell.get("t", "n") == "n":
                        yield float(cell.findtext("{*}v") or "nan")


def _xls(path: Path) -> Iterator[float]:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=path.read_bytes(),
        logfile=io.StringIO(),
        formatting_info=True,
        ragged_rows=True,
        ignore_workbook_corruption=True,
    )
    for cell in (cell for sheet in book for row in sheet for cell in row):
        if cell.ctype == xlrd.XL_CELL_NUMBER and _is_percent(
            book.format_map[book.xf_list[cell.xf_index].format_key].format_str or ""
        ):
            yield cell.value
