"""A table of relativities that is given and not fitted: an offset that is looked up."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from credibly.formula.axes import Axis, Corners, Ranges
from credibly.formula.column_statistics import ColumnStatistics
from credibly.formula.source import Source
from credibly.io.base.problems import Problems


@dataclass(frozen=True, eq=False)
class GivenTable:
    """`logs` has a log relativity for each combination of rows; the last axis varies fastest."""

    axes: list[Axis]
    logs: np.ndarray

    @property
    def columns(self) -> list[str]:
        return [axis.column for axis in self.axes]

    def values(self, source: Source) -> np.ndarray:
        total = np.zeros(len(source.table))
        add_looked_up([total], [self.logs], self.axes, [a.locate(source) for a in self.axes])
        return total

    def suited_to(self, data: ColumnStatistics) -> "GivenTable":
        """Bands are levels, where the data holds their names in place of numbers."""
        axes = [
            a.as_levels()
            if isinstance(a, Ranges) and a.names and not data.is_numeric(a.column)
            else a
            for a in self.axes
        ]
        table = replace(self, axes=axes)
        data.check(table.check)
        return table

    def check(self, rows: Source) -> None:
        self.values(_Fitted(rows.table, notes=rows.notes))


class _Fitted(Source):
    @property
    def remedy_for_unseen(self) -> str:
        return "Correct them, or give them a relativity in the current tariff."


def suited_tables(tables: Sequence[GivenTable], data: ColumnStatistics) -> list[GivenTable]:
    """Raises one error for all the rows that the tables cannot rate."""
    problems, suited = Problems(), []
    for table in tables:
        with problems.collect():
            suited.append(table.suited_to(data))
    problems.raise_any()
    return suited


def add_looked_up(
    totals: Sequence[np.ndarray],
    tables: Sequence[np.ndarray],
    axes: Sequence[Axis],
    located: Sequence[Corners],
) -> None:
    """Add to each of the `totals` the policies' entries in its table."""
    for corner in product(*located):
        row, power = corner[0] if corner else (np.zeros((), int), 1.0)
        for axis, (rows, share) in zip(axes[1:], corner[1:], strict=True):
            row, power = row * len(axis) + rows, power * share
        for total, table in zip(totals, tables, strict=True):
            total += table[row] if isinstance(power, float) else power * table[row]
