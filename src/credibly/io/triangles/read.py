"""Reads triangles in whichever layout they come."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from credibly.errors import InputError
from credibly.io.base import files
from credibly.io.base.options import ReadOptions
from credibly.io.readers.grid import read_grid
from credibly.io.readers.read import read_table
from credibly.io.tables.totals import KEEP_TOTALS
from credibly.io.triangles.cells import TriangleFile, arrange
from credibly.io.triangles.chainladder import from_chainladder, is_chainladder
from credibly.io.triangles.header import is_long_table
from credibly.io.triangles.long import long_records, name_columns
from credibly.io.triangles.percent import are_shown_as_percentages
from credibly.io.triangles.records import TriangleLayout
from credibly.io.triangles.transactions import add_up_transactions, holds_transactions
from credibly.io.triangles.wide import wide_records

_LARGEST_RATIO = 100  # spares a workbook of money a second reading


def read_raw_triangles(
    source: Any, layout: TriangleLayout, options: ReadOptions | None
) -> TriangleFile:
    file = _read(source, layout, options or ReadOptions())
    if not file.triangles:
        raise InputError(next(iter(file.failures.values())))
    path = files.existing(source) if files.is_path(source) else None
    if path and not (file.percent or file.is_ledger) and files.kind_of(path) == "workbook":
        values = np.concatenate([raw.amounts.ravel() for raw in file.triangles.values()])
        values = values[np.abs(values) > 0]
        if len(values) and np.median(np.abs(values)) < _LARGEST_RATIO:
            return replace(file, percent=are_shown_as_percentages(path, values))
    return file


def _read(source: Any, layout: TriangleLayout, options: ReadOptions) -> TriangleFile:
    if is_chainladder(source):
        return from_chainladder(source, layout)
    if isinstance(source, pd.DataFrame) and all(
        axis.equals(pd.RangeIndex(len(axis))) and axis.name is None for axis in source.axes
    ):
        source = source.to_numpy()
    if isinstance(source, np.ndarray | list | tuple):
        source = _numbered(source, options)
    if not (layout.development or layout.value or layout.transactions):
        grid = read_grid(source, options)
        if not is_long_table(grid):
            return arrange(wide_records(grid, layout), layout, options.date_order)

    roles = [layout.origin, layout.development, layout.value]
    named = [name for name in (*roles, layout.premium, layout.claim, *layout.by) if name]
    table = read_table(source, columns=named if all(roles) else None, options=options)
    layout = name_columns(table, layout)
    if layout.transactions or holds_transactions(table, layout, options.date_order):
        return add_up_transactions(table, layout, options.date_order)
    if layout.claim:
        raise InputError(
            f"{table.name} is not a ledger of transactions, so leave out --claim (in Python, "
            "claim=), or give --transactions."
        )
    return arrange(long_records(table, layout), layout, options.date_order)


def _numbered(rows: Any, options: ReadOptions) -> pd.DataFrame:
    """An array, or rows of unequal length, with origins and lags counted from 1."""
    try:
        width = max(map(len, rows))
        frame = pd.DataFrame([[*row, *[np.nan] * (width - len(row))] for row in rows], dtype=float)
    except (TypeError, ValueError):
        raise InputError("A triangle given as an array must be rows of numbers.") from None
    for cells, line in ((frame, "row"), (frame.T, "column")):
        above, last = cells.iloc[:-1], cells.iloc[-1:].to_numpy()
        summed = ((above.abs() > 0).sum() > 1).sum() > 1
        if (
            summed
            and options.totals != "keep"
            and np.allclose(np.nan_to_num(last), above.sum(), rtol=1e-4, atol=0)
        ):
            raise InputError(
                f"The array's last {line} holds the totals of the others. Remove it. {KEEP_TOTALS}"
            )
    return frame.set_axis(range(1, len(frame) + 1)).set_axis(range(1, frame.shape[1] + 1), axis=1)
