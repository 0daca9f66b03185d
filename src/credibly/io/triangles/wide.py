"""Triangles laid out as on a sheet: origins down, development across, and other things around.

Only the block under the development labels and beside the origin labels is read. Whatever else
holds numbers is named in a note, and whatever might be a mistyped part of the block is refused.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from credibly.errors import InputError
from credibly.io.base.names import absent_message, find_columns
from credibly.io.base.options import flag
from credibly.io.base.problems import Problems
from credibly.io.base.text import listed, quoted
from credibly.io.readers.grid import Grid
from credibly.io.tables.labels import Labels
from credibly.io.tables.numbers import is_dash, looks_numeric
from credibly.io.tables.periods import label_of
from credibly.io.triangles.axes import parse_lag
from credibly.io.triangles.header import Header, find_header, origin_marks
from credibly.io.triangles.records import (
    PREMIUM_NAME,
    SUMMARY_LABEL,
    Key,
    Records,
    TriangleLayout,
    check_size,
    group_rows,
)


@dataclass
class _Sheet:
    grid: Grid
    header: Header
    notes: list[str] = field(default_factory=list)

    def column_named(self, name: str) -> int:
        if found := find_columns(name, self.header.names):
            return found[0]
        raise InputError(absent_message(self.grid.name, [name], [*filter(None, self.header.names)]))

    def amounts_in(self, row: int) -> list[Any]:
        cells = (self.grid.cells[row][column] for column in self.header.columns)
        return [cell for cell in cells if looks_numeric(cell)]

    def refuse(self, row: int, column: int, what: str) -> InputError:
        cell = self.grid.cells[row][column]
        shown = "is blank, which" if cell is None else f"holds {quoted(cell)}, which"
        return InputError(f"{self.grid.name}: {self.grid.address(row, column)} {shown} {what}")


def wide_records(grid: Grid, layout: TriangleLayout) -> Records:
    sheet = _Sheet(grid, find_header(grid))
    header = sheet.header
    keys = [sheet.column_named(name) for name in layout.by]
    premium = _premium_column(sheet, layout)
    origin = _origin_column(sheet, layout, {*keys, premium})
    rows, labels = _body(sheet, origin, keys)
    check_size(grid.name, len({label[-1] for label in labels}), len(header.columns))
    _note_other_columns(sheet, rows, {*keys, premium, origin, *header.columns})

    width = len(header.columns)
    figures = [cell for row in rows for cell in sheet.amounts_in(row) if grid.number(cell)]
    percent = 2 * sum(map(_is_percentage, figures)) > len(figures)
    values, dashes = _numbers(sheet, rows, header.columns, percent=percent)
    if layout.value_unit is None:
        _refuse_ratios(sheet, values)
    down = [_labels([label[part] for label in labels], width) for part in range(len(keys) + 1)]
    names = [label_of(grid.cells[header.row][column]) for column in header.columns]
    across = Labels(np.tile(np.arange(width), len(rows)), names)
    transposed = header.dated and origin_marks(down[-1].levels, grid)[1] is False
    premiums = None
    if premium is not None and not transposed:
        premiums = np.repeat(_numbers(sheet, rows, [premium])[0], width)
    if transposed:
        sheet.notes.append("The origins run across the table, and development runs down.")

    def where(records: np.ndarray) -> str:
        cells = [grid.address(rows[at // width], header.columns[at % width]) for at in records[:3]]
        return listed(cells, len(records))

    return Records(
        name=grid.name,
        origins=across if transposed else down[-1],
        developments=down[-1] if transposed else across,
        values=values.ravel(),
        dashes=dashes.ravel(),
        premium=premiums,
        groups=group_rows(down[:-1], values.size),
        where=where,
        heading=_heading(sheet),
        percent=percent,
        notes=grid.notes + sheet.notes,
    )


def _heading(sheet: _Sheet) -> str:
    """The titles over the table and the words in its corner, but no other column's name."""
    header, cells = sheet.header, sheet.grid.cells
    lines = [line[: header.columns[0] + 1] for line in cells[max(header.row - 3, 0) : header.row]]
    corner = next((cell for cell in cells[header.row] if cell is not None), None)
    words = [*(cell for line in lines for cell in line), corner]
    return " ".join(cell for cell in words if isinstance(cell, str) and not looks_numeric(cell))


def _labels(texts: list[str], repeat: int) -> Labels:
    levels = {text: code for code, text in enumerate(dict.fromkeys(texts))}
    return Labels(np.repeat([levels[text] for text in texts], repeat), list(levels))


def _premium_column(sheet: _Sheet, layout: TriangleLayout) -> int | None:
    if layout.premium:
        return sheet.column_named(layout.premium)
    names = sheet.header.names
    found = [at for at, name in enumerate(names) if PREMIUM_NAME.search(name) and "%" not in name]
    found = [at for at in found if "ratio" not in names[at].lower() and "/" not in names[at]]
    if len(found) > 1:
        choice = listed([quoted(names[at]) for at in found])
        sheet.notes.append(f"No premium is used. Choose from {choice} with --premium.")
    elif found:
        sheet.notes.append(f"The column {quoted(names[found[0]])} is taken as the premium.")
    return found[0] if len(found) == 1 else None


def _origin_column(sheet: _Sheet, layout: TriangleLayout, taken: set[int | None]) -> int:
    """Left of the amounts: the first column of periods, or failing that of counting numbers."""
    if layout.origin:
        return sheet.column_named(layout.origin)
    below = range(sheet.header.row + 1, len(sheet.grid.cells))
    rows = [row for row in below[:300] if sheet.amounts_in(row)][:4]
    scores = {}
    for column in set(range(sheet.header.columns[0])) - taken:
        marks, dated = origin_marks([sheet.grid.cells[row][column] for row in rows], sheet.grid)
        count = len(set(marks) - {None})
        scores[column] = (min(count, 2), bool(dated), -column)
    if not scores or max(scores.values())[0] == 0:
        raise InputError(
            f"{sheet.grid.name}: row {sheet.header.row + 1} has development labels, but no column "
            "to their left has origins such as 2019, 2019Q3, 2019-07 or 1, 2, 3."
        )
    return max(scores, key=scores.__getitem__)


def _body(sheet: _Sheet, origin: int, keys: list[int]) -> tuple[list[int], list[Key]]:
    """The triangle's rows, each with its keys and origin label."""
    cells = sheet.grid.cells
    below = range(sheet.header.row + 1, len(cells))
    marks, _ = origin_marks([cells[row][origin] for row in below], sheet.grid)
    rows: list[int] = []
    labels: list[Key] = []
    seen: set[tuple[Any, ...]] = set()
    strays, others = [], []
    key: Key = ("",) * len(keys)
    titled = False
    for row, mark in zip(below, marks, strict=True):
        amounts = sheet.amounts_in(row)
        # A merged cell, or a pivot table, gives a key on its first row only.
        key = tuple(label_of(cells[row][at]) or old for at, old in zip(keys, key, strict=True))
        if mark is None or sheet.header.is_repeated(cells[row]):
            titled |= bool(rows) and any(cell is not None for cell in cells[row])
            if amounts and not sheet.header.is_repeated(cells[row]):
                strays.append(row)
        elif (*key, mark) in seen and (titled or _are_ratios(sheet, amounts)):
            others = [at for at in range(row, len(cells)) if sheet.amounts_in(at)]
            break
        else:
            rows.append(row)
            labels.append((*key, label_of(cells[row][origin])))
            seen.add((*key, mark))
            titled = False
    if not rows:
        raise InputError(f"{sheet.grid.name}: no origin follows row {sheet.header.row + 1}.")
    for row in strays:
        if _may_be_origin(sheet, row, rows, label_of(cells[row][origin])):
            raise sheet.refuse(
                row,
                origin,
                "is not an origin like the others, yet its row has amounts. Correct it; or, if "
                "the row is no part of the triangle, label it Total or delete it.",
            )
    if strays:
        names = [f"{row + 1} ({label_of(cells[row][origin]) or 'no label'})" for row in strays]
        sheet.notes.append(f"Rows that are not origins are left out: {listed(names, most=6)}.")
    if others:
        sheet.notes.append(
            f"The origins start again in row {others[0] + 1}, and only the table above is read. "
            f"For a later one, give its header with {flag('header_row', 'N')}."
        )
    return rows, labels


def _may_be_origin(sheet: _Sheet, row: int, body: list[int], label: str) -> bool:
    """Whether a row without a readable origin stands where the next origin would."""
    amounts = sheet.amounts_in(row)
    if SUMMARY_LABEL.search(label) or _are_ratios(sheet, amounts):
        return False
    if body[0] < row < body[-1]:
        return True
    if row == body[0] - 1:
        return label == "" or any(letter.isdigit() for letter in label)
    return row == body[-1] + 1 and len(amounts) <= len(sheet.amounts_in(body[-1]))


def _are_ratios(sheet: _Sheet, cells: Sequence[Any]) -> bool:
    try:
        numbers = np.array([sheet.grid.number(cell) for cell in cells], dtype=float)
    except InputError:
        return False
    return len(numbers) > 1 and 0.9 < np.median(numbers) < 2.5 and abs(numbers[-1] - 1) < 0.2


def _refuse_ratios(sheet: _Sheet, values: np.ndarray) -> None:
    """Link ratios start high and end just above 1 for every origin, as no amounts do."""
    rows = [row[~np.isnan(row)] for row in values]
    long = [row for row in rows if len(row) >= max(3, values.shape[1] / 2)]
    if len(long) > 1 and all(row[0] > row[-1] and 0.95 <= row[-1] < 1.3 for row in long):
        raise InputError(
            f"{sheet.grid.name}: the table under row {sheet.header.row + 1} holds link ratios, "
            f"not amounts. Give the amounts' header with {flag('header_row', 'N')}. If they are "
            "loss ratios or money after all, give --value-unit ratio or amount (in Python, "
            "value_unit=)."
        )


def _is_percentage(cell: Any) -> bool:
    return isinstance(cell, str) and "%" in cell


def _numbers(
    sheet: _Sheet, rows: list[int], columns: list[int], *, percent: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """The cells' values, and which of them are dashes, which count as 0."""
    values = np.zeros((len(rows), len(columns)))
    dashes = np.zeros(values.shape, dtype=bool)
    problems = Problems()
    for i, j in np.ndindex(values.shape):
        cell = sheet.grid.cells[rows[i]][columns[j]]
        dashes[i, j] = is_dash(cell)
        number = 0.0 if dashes[i, j] else sheet.grid.number(cell)
        if number is None or (abs(number) > 0 and _is_percentage(cell) != percent):
            kind = "a percentage like the others" if percent else "an amount"
            remedy = f"is not {kind}. Correct it, or leave it blank if it is unknown."
            problems.add(str(sheet.refuse(rows[i], columns[j], remedy)))
            if len(problems) == 20:
                break
        values[i, j] = np.nan if number is None else number
    problems.raise_any()
    return values, dashes


def _note_other_columns(sheet: _Sheet, rows: list[int], read: set[int | None]) -> None:
    cells, header = sheet.grid.cells, sheet.header
    others = [
        column
        for column in range(len(header.names))
        if column not in read and any(looks_numeric(cells[row][column]) for row in rows)
    ]
    for column in others:
        name = label_of(cells[header.row][column])
        inside = any(left < column < right for left, right in pairwise(header.columns))
        beside = column in (header.columns[0] - 1, header.columns[-1] + 1)
        mistyped = beside and _fits_staircase(sheet, rows, column) and not _is_summary(name)
        astray = parse_lag(name) and cells[header.row][column] not in header.labels
        if inside or mistyped or (astray and column < header.columns[0]):
            raise sheet.refuse(
                header.row,
                column,
                "is not a development label like the others, yet its column has amounts. Correct "
                "it; or, if the column is no part of the triangle, name it Total or delete it.",
            )
    if others:
        names = [quoted(header.names[at]) if header.names[at] else at + 1 for at in others]
        sheet.notes.append(f"Columns that are not ages are left out: {listed(names, most=6)}.")


def _is_summary(name: str) -> bool:
    return bool(SUMMARY_LABEL.search(name)) or name.lower().startswith(("ult", "tail", "latest"))


def _fits_staircase(sheet: _Sheet, rows: list[int], column: int) -> bool:
    """Whether a column beside the block is filled as a further age, or an earlier one, would be."""
    cells, columns = sheet.grid.cells, sheet.header.columns

    def filled(at: int) -> int:
        return sum(looks_numeric(cells[row][at]) for row in rows)

    if column > columns[-1]:
        return filled(column) <= filled(columns[-1]) < len(rows)
    return filled(column) > filled(columns[0])
