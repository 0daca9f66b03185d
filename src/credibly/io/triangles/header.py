"""Finds the row of development labels on a sheet."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from credibly.errors import InputError
from credibly.io.base.options import flag
from credibly.io.readers.grid import Grid
from credibly.io.tables.numbers import looks_numeric
from credibly.io.tables.periods import label_of, parse_periods
from credibly.io.triangles.axes import parse_lag
from credibly.io.triangles.long import columns_for

_ROWS_SEARCHED = 200
_LAG_STEPS = (0.25, 0.5, 1, 3, 6, 12)


@dataclass(frozen=True)
class Header:
    row: int
    columns: list[int]  # of the development labels
    labels: list[Any]
    dated: bool
    names: list[str]  # of every column, from this row or the one above or below

    def is_repeated(self, cells: Sequence[Any]) -> bool:
        pairs = zip(self.columns, self.labels, strict=True)
        same = sum(cells[column] == label for column, label in pairs)
        return same >= max(3, len(self.columns) - 1) and not any(
            looks_numeric(cell) for cell in cells[: self.columns[0]]
        )


def origin_marks(cells: Sequence[Any], grid: Grid) -> tuple[list[float | None], bool | None]:
    """Each cell's place in time, or None, and whether the cells are dated or only numbered."""
    lags = [parse_lag(cell) for cell in cells]
    unnumbered = [None if lag else cell for cell, lag in zip(cells, lags, strict=True)]
    periods = parse_periods(unnumbered, date_order=grid.options.date_order)
    dated, numbered = (sum(map(bool, found)) for found in (periods, lags))
    if dated >= numbered:
        return [period.start if period else None for period in periods], dated > 0 or None
    return [lag[0] if lag else None for lag in lags], False


def _longest_run(marks: dict[int, float], steps: Sequence[float]) -> list[int]:
    """The most columns whose marks rise by a usual step, or now and then by a multiple of it."""
    runs: list[list[int]] = []
    for column, mark in marks.items():
        rise = mark - marks[runs[-1][-1]] if runs else 0
        if 0 < rise <= 5 * steps[-1] and rise % steps[0] == 0:
            runs[-1].append(column)
        else:
            runs.append([column])

    def is_regular(run: list[int]) -> bool:
        rises = np.diff([marks[column] for column in run])
        return (
            len(run) > 1 and np.isin(rises, steps).mean() > 0.6 and not (rises % rises.min()).any()
        )

    regular = [run for run in runs if is_regular(run)]
    # A second table may stand beside the first: the first is read, unless it is a mere scrap.
    return next((run for run in regular if 2 * len(run) > max(map(len, regular))), [])


def _development_labels(cells: Sequence[Any], date_order: str | None) -> tuple[list[int], bool]:
    lags = {at: lag[0] for at, cell in enumerate(cells) if at and (lag := parse_lag(cell))}
    by_lag = _longest_run(lags, _LAG_STEPS)
    # Lags that were sorted as text: 1, 10, 2, 3.
    rising = dict(sorted(lags.items(), key=lambda lag: lag[1]))
    if len(_longest_run(rising, _LAG_STEPS)) == len(lags):
        by_lag = list(lags)
    if by_lag and min(lags[at] for at in by_lag) > 60:
        by_lag = []
    undecided = [None if at in lags or at == 0 else cell for at, cell in enumerate(cells)]
    periods = parse_periods(undecided, date_order=date_order)
    times = {at: float(period.start) for at, period in enumerate(periods) if period}
    backwards = {at: -time for at, time in times.items()}
    by_date = max((_longest_run(marks, _LAG_STEPS[2:]) for marks in (times, backwards)), key=len)
    return max((by_lag, False), (by_date, True), key=lambda found: len(found[0]))


def _rows_searched(grid: Grid) -> range:
    stated = grid.options.header_row
    return range(len(grid.cells))[slice(stated - 1, stated) if stated else slice(_ROWS_SEARCHED)]


def is_long_table(grid: Grid) -> bool:
    """Whether the first row with names for origins and development heads a long table."""
    for row in _rows_searched(grid):
        cells = grid.cells[row]
        origins, ages = columns_for("origin", cells), columns_for("development", cells)
        if origins and set(ages) - {origins[0]} and sum(map(bool, map(parse_lag, cells))) < 2:
            below = next((line for line in grid.cells[row + 1 :] if any(line)), [None] * len(cells))
            # Under a merged heading such as "Development year" come the lags of a wide table.
            has_origin = any(map(str.isdigit, label_of(below[origins[0]])))
            return has_origin or sum(any(map(str.isdigit, label_of(c))) for c in below) < 2
    return False


def find_header(grid: Grid) -> Header:
    unclear = None
    for row in _rows_searched(grid):
        cells = grid.cells[row]
        try:
            columns, dated = _development_labels(cells, grid.options.date_order)
        except InputError as error:  # perhaps only a date in a title
            unclear = unclear or InputError(f"{grid.name}: {error}")
            continue
        # A row of amounts can look like lags by chance, but it starts with its origin.
        if columns and not any(map(looks_numeric, [*filter(None, cells[: columns[0]])][:1])):
            return Header(row, columns, [cells[at] for at in columns], dated, _names(grid, row))
    raise unclear or InputError(
        f"{grid.name}: no row of development labels (such as 1, 2, 3 or 12, 24, 36 or dates) was "
        f"found. For a wide table, add one, or point to it with {flag('header_row', 'N')}. For a "
        "long table, name its columns with --origin, --development and --value."
    )


def _names(grid: Grid, row: int) -> list[str]:
    def text(at: int, column: int) -> str:
        cell = grid.cells[at][column] if 0 <= at < len(grid.cells) else None
        return cell if isinstance(cell, str) and not looks_numeric(cell) else ""

    def name(column: int) -> str:
        # A title above the first column names no column.
        above = text(row - 1, column) if column else ""
        return text(row, column) or above or text(row + 1, column)

    return [name(column) for column in range(len(grid.cells[row]))]
