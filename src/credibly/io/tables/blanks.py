"""A view of a table in which blanks have a level of their own."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from credibly.io.base.keys import fold
from credibly.io.tables.labels import Labels
from credibly.io.tables.table import Table

BLANK = "(missing)"
FLAG = " missing"
# By column: the level that a blank is read as; or a number or an area that stands in for it.
Blanks = Mapping[str, str | float]


def with_blanks(table: Table, blanks: Blanks) -> Table:
    return _WithBlanks(table, blanks) if blanks else table


class _WithBlanks(Table):
    """A column with a stand-in gains a second, "age missing", which says "yes" at its blanks."""

    def __init__(self, table: Table, blanks: Blanks) -> None:
        super().__init__(table.contents, table.kept)
        self._blanks = blanks
        self._fills = {fold(column): fill for column, fill in blanks.items()}
        self._flags = {fold(c + FLAG): c for c, fill in blanks.items() if fill != BLANK}

    def take(self, rows: Any) -> Table:
        return _WithBlanks(super().take(rows), self._blanks)

    def has(self, column: str) -> bool:
        return super().has(self._flags.get(fold(column), column))

    def require(self, columns: Any) -> None:
        super().require([self._flags.get(fold(column), column) for column in columns])

    def is_numeric(self, column: str) -> bool:
        return fold(column) not in self._flags and super().is_numeric(column)

    def numbers(self, column: str) -> np.ndarray:
        values, fill = super().numbers(column), self._fills.get(fold(column))
        return np.where(np.isnan(values), fill, values) if isinstance(fill, float) else values

    def labels(self, column: str) -> Labels:
        if (flagged := self._flags.get(fold(column))) is not None:
            present, codes = np.unique(self._is_blank(flagged), return_inverse=True)
            return Labels(codes.astype(np.int32), ["yes" if one else "no" for one in present])
        labels, fill = super().labels(column), self._fills.get(fold(column))
        if fill is None or not (is_blank := labels.codes < 0).any():
            return labels
        level = fill if isinstance(fill, str) else f"{fill:.15g}"
        levels = list(dict.fromkeys([*labels.levels, level]))
        return Labels(np.where(is_blank, np.int32(levels.index(level)), labels.codes), levels)

    def _is_blank(self, column: str) -> np.ndarray:
        if isinstance(self._blanks[column], float):
            return np.isnan(super().numbers(column))
        return super().labels(column).codes < 0

    def position(self, column: str) -> int:
        return super().position(self._flags.get(fold(column), column))
