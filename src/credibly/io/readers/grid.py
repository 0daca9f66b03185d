"""A sheet or a text file as bare cells, for layouts that are not one header over rows."""

import math
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from credibly.errors import InputError
from credibly.io.base import files, limits
from credibly.io.base.encodings import detect_encoding
from credibly.io.base.options import ReadOptions
from credibly.io.base.text import quoted, tidy
from credibly.io.readers.read import read_table
from credibly.io.readers.records import find_separator, line_blocks, lines_of, split_records
from credibly.io.readers.workbooks import read_sheet
from credibly.io.tables.columns import Typed, text_array
from credibly.io.tables.numbers import (
    DECIMAL_REMEDY,
    MARK_NAMES,
    is_missing,
    is_thin,
    parse_number,
    parse_numbers,
)
from credibly.io.tables.table import Table


@dataclass(eq=False)
class Grid:
    """Rows of equal length. A cell is None, trimmed text, a number, a boolean or a date."""

    name: str
    cells: list[list[Any]]
    options: ReadOptions = field(default_factory=ReadOptions)
    notes: list[str] = field(default_factory=list)
    separator: str | None = None

    @staticmethod
    def address(row: int, column: int) -> str:
        """The place of `cells[row][column]` as a spreadsheet shows it, such as "cell C7"."""
        letters = ""
        while column >= 0:
            column, letter = divmod(column, 26)
            letters, column = chr(ord("A") + letter) + letters, column - 1
        return f"cell {letters}{row + 1}"

    def number(self, cell: Any) -> float | None:
        """The cell's value: NaN if blank, None if it is no number. Raises if it is ambiguous."""
        if not isinstance(cell, str):
            if isinstance(cell, bool) or not isinstance(cell, int | float):
                return math.nan if cell is None else None
            return None if math.isinf(cell) else float(cell)
        number = parse_number(cell)
        if number is None:
            return math.nan if is_missing(cell) else None
        if number.point == number.comma:
            return number.point
        marks = {self.options.decimal} if self.options.decimal else self._marks
        if not marks and self.separator == "," and "," not in cell:
            marks = {"."}
        readings = {".": number.point, ",": number.comma}
        values = [v for m, v in readings.items() if m in (marks or readings) and not math.isnan(v)]
        if len(values) == 1:
            return values[0]
        fault = (
            "can be read as thousands or as a fraction" if values else "has another decimal mark"
        )
        raise InputError(
            f"{self.name}: {self._place(cell)}{quoted(cell)} {fault}. {DECIMAL_REMEDY}"
        )

    @cached_property
    def _marks(self) -> set[str]:
        texts = {cell for row in self.cells for cell in row if isinstance(cell, str)}
        numbers = parse_numbers(text_array(list(texts)))
        evidence = numbers.evidence()
        if len(evidence) == 1 and is_thin(sum(evidence.values()), numbers):
            self.notes.append(
                f"{self.name}: many cells could be thousands or fractions. They are read with a "
                f"decimal {MARK_NAMES[min(evidence)]}, as a few others are. Else pass --decimal."
            )
        return set(evidence)

    def _place(self, cell: str) -> str:
        rows = (at for at, row in enumerate(self.cells) if cell in row)
        row = next(rows, None)
        return "" if row is None else f"in {self.address(row, self.cells[row].index(cell))}, "


def _cell(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = pd.Timestamp(value) if isinstance(value, np.datetime64) else value.item()
    if isinstance(value, str):
        return tidy(value) or None
    if value is None or value is pd.NA or value is pd.NaT or value != value:
        return None
    if isinstance(value, datetime):
        return value.date()
    return value if isinstance(value, int | float) or hasattr(value, "toordinal") else str(value)


def _check_size(rows: int, columns: int, name: str) -> None:
    if rows * columns > limits.MAX_GRID_CELLS:
        raise InputError(
            f"{name} has more than {limits.MAX_GRID_CELLS:,} cells, the limit for a file whose "
            "layout must be found. If it is a long table, name its columns."
        )


def _text_rows(path: Path, options: ReadOptions) -> tuple[list[list[Any]], list[str], str]:
    encoding, notes = detect_encoding(path, options.encoding)
    lines: list[str] = []
    separator, widest = options.separator, 1
    for block, _ in line_blocks(path, encoding):
        _check_size(len(lines) + block.count(b"\n"), widest, path.name)
        new = lines_of(block)
        separator = separator or find_separator(new, None)
        if separator != " ":
            widest = max([widest, *(line.count(separator) + 1 for line in new)])
        lines += new
        _check_size(len(lines), widest, path.name)
    rows, _ = split_records(lines, separator or ",", path.name, 1, last=True)
    if rows and rows[0] and rows[0][0].lower().startswith("sep="):
        rows[0] = []
    return rows, notes, separator or ","


def _table_rows(table: Table) -> list[list[Any]]:
    _check_size(len(table), len(table.columns), table.name)
    columns = []
    for column in table.stored_columns():
        if isinstance(column, Typed):
            pairs = zip(column.values, column.blank(), strict=True)
            columns.append([None if blank else value for value, blank in pairs])
            continue
        cells: list[Any] = column.shown()
        if column.texts.typed is not None:
            numbers = column.texts.numbers
            for at in np.flatnonzero((column.texts.typed & numbers.valid)[column.codes]):
                cells[at] = numbers.point[column.codes[at]]
        columns.append(cells)
    return [list(table.columns), *map(list, zip(*columns, strict=True))]


def _frame_rows(frame: pd.DataFrame) -> list[list[Any]]:
    """With the index as the first columns, unless it only counts the rows."""
    _check_size(len(frame), len(frame.columns), "the data")
    index = frame.index
    counts_rows = isinstance(index, pd.RangeIndex) and index.start == 0 and index.name is None
    levels = [] if counts_rows else [index.get_level_values(n) for n in range(index.nlevels)]
    header = [level.name for level in levels] + frame.columns.get_level_values(-1).tolist()
    columns = [*levels, *(frame.iloc[:, at] for at in range(frame.shape[1]))]
    return [header, *map(list, zip(*(column.tolist() for column in columns), strict=True))]


def read_grid(source: Any, options: ReadOptions | None = None) -> Grid:
    """The cells where the file has them. Of a frame or a Parquet file, row 0 is the names."""
    options = options or ReadOptions()
    path = files.existing(source) if files.is_path(source) else None
    kind = files.kind_of(path) if path else None
    name, separator = "the data", None
    notes: list[str] = []
    if path and kind == "text":
        name, (rows, notes, separator) = path.name, _text_rows(path, options)
    elif path and kind == "workbook":
        name, rows, notes = read_sheet(path, options.sheet, None)
    elif isinstance(source, pd.DataFrame):
        rows = _frame_rows(source)
    else:
        table = read_table(source, columns=(), options=options)
        name, rows = table.name, _table_rows(table)
    width = max(map(len, rows), default=0)
    _check_size(len(rows), width, name)
    cells = [[*map(_cell, row), *[None] * (width - len(row))] for row in rows]
    if all(cell is None for row in cells for cell in row):
        raise InputError(f"{name} is empty. Export it again.")
    return Grid(name, cells, options, notes, separator)
