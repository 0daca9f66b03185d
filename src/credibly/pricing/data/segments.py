"""A table's rows in groups by any column, for results by segment."""

from collections.abc import Callable

import numpy as np

from credibly.io.tables.table import Table

# From a column's numbers and the mask of the rows that have one, to their classes and names.
Cut = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, list[str]]]


def segments_of(
    table: Table, column: str, most_values: int, cut: Cut
) -> tuple[np.ndarray, list[str]]:
    """Each row's segment, and the segments' names. Blank cells are a last segment.

    A column with more than `most_values` different numbers is `cut` into classes.
    """
    values = table.numbers(column) if table.is_numeric(column) else np.zeros(0)
    known = np.isfinite(values)
    if len(np.unique(values[known])) > most_values:
        codes = np.full(len(values), -1)
        codes[known], names = cut(values[known], known)
    else:
        labels = table.labels(column)
        codes, names = labels.codes, list(labels.levels)
    blank = codes < 0
    return np.where(blank, len(names), codes), names + ["(blank)"] * bool(blank.any())
