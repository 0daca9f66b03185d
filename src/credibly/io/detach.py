"""A table that can be sent to another machine."""

from collections.abc import Sequence
from copy import copy, deepcopy

import numpy as np

from credibly.io.columns import Coded, Column, Texts
from credibly.io.conventions import Conventions
from credibly.io.names import positions_of
from credibly.io.table import Contents, Table


def detached(table: Table, columns: Sequence[str]) -> Table:
    """Only these rows and columns, with their numbers, and with no file or frame behind them."""
    contents, kept = table._contents, table._kept
    conventions = detached_conventions(contents.conventions)
    names = contents.row_names
    if kept is not None:
        names = names.start + kept if isinstance(names, range) else names[kept]
    wanted = list(positions_of(columns, table.columns))
    loaded = {position: _compact(table._column(position)) for position in wanted}
    notes = list(table.notes)
    return Table(
        Contents(
            table.name,
            table.columns,
            names,
            absent_column,
            conventions,
            loaded,
            notes,
            wanted=wanted,
        )
    )


def detached_conventions(conventions: Conventions) -> Conventions:
    """What is known so far, without the file that it was learnt from."""
    result = copy(conventions)
    result.decimal = conventions.decimal
    result._sample, result._decisions = tuple, deepcopy(conventions._decisions)
    return result


def _compact(column: Column) -> Column:
    """Else every piece of a long table would carry the policy numbers of all the others."""
    if not isinstance(column, Coded) or len(column.texts) <= max(len(column), 1000):
        return column
    used, codes = np.unique(column.codes, return_inverse=True)
    typed = None if column.texts.typed is None else column.texts.typed[used]
    texts = Texts(column.texts.values.take(used), typed)
    return Coded(texts, codes.astype(np.int32), column.categorical)


def absent_column(position: int) -> Column:
    raise LookupError(f"column {position + 1} was not sent with the table")
