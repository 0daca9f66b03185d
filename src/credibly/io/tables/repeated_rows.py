"""Finds the rows of a table that repeat an earlier one in every column."""

import numpy as np
import pandas as pd

from credibly.io.tables.columns import Column, Typed
from credibly.io.tables.table import Table


def repeated_rows(table: Table) -> np.ndarray:
    """Their positions. The first of some equal rows is not among them."""
    if len(set(table.columns)) < len(table.columns):  # Parquet cannot read such columns
        return np.zeros(0, int)
    rows, groups = np.arange(len(table)), np.zeros(len(table), np.int64)
    for column in table.stored_columns():
        if not len(rows):
            break
        codes = _codes(column.take(rows))
        groups = pd.factorize(groups * (int(codes.max()) + 1) + codes)[0]
        has_twin = np.bincount(groups)[groups] > 1
        rows, groups = rows[has_twin], groups[has_twin]
    return rows[pd.Index(groups).duplicated()]


def _codes(column: Column) -> np.ndarray:
    """From 0, and equal where the cells are."""
    if isinstance(column, Typed):
        return column.factorize()[0] + 1
    return np.asarray(column.texts.values.dictionary_encode().indices)[column.codes]
