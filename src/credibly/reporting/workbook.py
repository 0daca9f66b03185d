"""Frames as the sheets of a formatted workbook. Text stays text, whatever it starts with."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from xlsxwriter import Workbook
from xlsxwriter.exceptions import FileCreateError

from credibly.errors import InputError
from credibly.io.output.paths import atomic_output
from credibly.io.output.writers import write_text_cell

_TALLEST_ROW = 409  # Excel's limit, in points


@dataclass(frozen=True)
class Sheet:
    """A frame without its index. `formats` maps a column to an Excel number format."""

    frame: pd.DataFrame
    formats: Mapping[Any, str] = field(default_factory=dict)
    marked: np.ndarray | None = None  # cells to set apart, such as projections
    # By column, each row's formula or "". The frame's value stands until it is calculated.
    formulas: Mapping[Any, Sequence[str]] = field(default_factory=dict)
    hidden: bool = False


@contextmanager
def new_workbook(path: str | Path) -> Iterator[Workbook]:
    with atomic_output(path) as temporary:
        book = Workbook(temporary, {"in_memory": True})
        yield book
        try:
            book.close()
        except FileCreateError as error:
            raise error.args[0] from None


def write_value(page: Any, row: int, column: int, value: Any, look: Any = None) -> None:
    if isinstance(value, bool | np.bool_):
        page.write_boolean(row, column, bool(value), look)
    elif isinstance(value, Real) and np.isfinite(float(value)):
        page.write_number(row, column, value, look)
    elif not pd.isna(value) and (text := str(value)):
        write_text_cell(page, row, column, text, look)


def add_sheet(book: Workbook, name: str, sheet: Sheet) -> Any:
    page = book.add_worksheet(name)
    if len(sheet.frame) >= page.xls_rowmax:  # XlsxWriter would drop the rest in silence
        raise InputError(
            f"The sheet {name!r} needs {len(sheet.frame):,} rows, and a workbook holds at most "
            f"{page.xls_rowmax - 1:,}. Write .csv or .parquet instead."
        )
    page.freeze_panes(1, 1)
    if sheet.hidden:
        page.hide()
    lines: dict[int, int] = {}
    for column, (title, values) in enumerate(sheet.frame.items()):
        numeric = values.dtype.kind in "iuf"
        heading = {"bold": True, "bottom": 1, "align": "right" if numeric else "left"}
        write_value(page, 0, column, title, book.add_format(heading))
        widest = 0 if numeric else max((len(str(value)) for value in values), default=0)
        page.set_column(column, column, min(max(len(str(title)), widest, 12) + 2, 100))
        look = {"num_format": sheet.formats.get(title, "General"), "text_wrap": widest > 100}
        plain = book.add_format(look | {"valign": "top", "align": heading["align"]})
        marked = book.add_format(look | {"italic": True, "font_color": "#0072b2"})
        formulas = dict(enumerate(sheet.formulas.get(title, ())))
        for row, value in enumerate(values):
            apart = sheet.marked is not None and sheet.marked[row, column]
            if formulas.get(row):
                page.write_formula(row + 1, column, formulas[row], plain, np.nan_to_num(value))
            else:
                write_value(page, row + 1, column, value, marked if apart else plain)
            if widest > 100:
                lines[row + 1] = max(lines.get(row + 1, 1), 1 + len(str(value)) // 95)
    for row, count in lines.items():  # not every spreadsheet fits a row to its wrapped text
        page.set_row(row, min(15 * count, _TALLEST_ROW))
    return page


def write_workbook(sheets: Mapping[str, Sheet], path: str | Path, *, opens_at: str = "") -> None:
    with new_workbook(path) as book:
        for name, sheet in sheets.items():
            page = add_sheet(book, name, sheet)
            if name == opens_at:
                page.activate()
