"""Tables that can be sent to another machine, and be put together again there."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace

import numpy as np
import pandas as pd

from credibly.io.base.names import positions_of
from credibly.io.tables.columns import Coded, Column, Texts, join
from credibly.io.tables.conventions import Conventions
from credibly.io.tables.table import Contents, Table


def detached(table: Table, columns: Sequence[str]) -> Table:
    """Only these rows and columns, with their numbers, and with no file or frame behind them."""
    conventions = detached_conventions(table.contents.conventions)
    return _detached(table, columns, conventions, list(table.notes))


def dealt(
    table: Table, columns: Sequence[str], destinations: np.ndarray
) -> dict[int, tuple[Table, np.ndarray]]:
    """For each of the rows' destinations, its rows as a detached table, and their positions."""
    conventions = detached_conventions(table.contents.conventions)
    for decisions in conventions.decisions.values():
        # They could outweigh the rows. Each destination chooses its own, from all that it gets.
        decisions.spellings = {}
    order = np.argsort(destinations, kind="stable")
    found, starts = np.unique(destinations[order], return_index=True)
    return {
        destination: (_detached(table.take(rows), columns, conventions, []), rows)
        for destination, rows in zip(found.tolist(), np.split(order, starts[1:]), strict=False)
    }


def stacked(tables: Sequence[Table]) -> Table:
    """Detached rows of one table as one, read by what was decided about any of them."""
    first, *others = every = [table.contents for table in tables]
    conventions = detached_conventions(first.conventions)
    for other in others:
        for position, theirs in other.conventions.decisions.items():
            ours = conventions.of(position)
            ours.decimal, ours.unit = ours.decimal or theirs.decimal, ours.unit or theirs.unit
    names = pd.Index(first.row_names).append([pd.Index(other.row_names) for other in others])
    loaded = {at: join([contents.loaded[at] for contents in every]) for at in first.loaded}
    return Table(Contents(first.name, first.columns, names, absent_column, conventions, loaded))


def detached_conventions(conventions: Conventions) -> Conventions:
    """What is known so far, without the file that it was learnt from."""
    result = copy(conventions)
    result.decimal, result.sample = conventions.decimal, tuple
    result.decisions = {
        position: replace(decisions, spellings=dict(decisions.spellings))
        for position, decisions in conventions.decisions.items()
    }
    return result


def absent_column(position: int) -> Column:
    raise LookupError(f"column {position + 1} was not sent with the table")


def _detached(
    table: Table, columns: Sequence[str], conventions: Conventions, notes: list[str]
) -> Table:
    names, kept = table.contents.row_names, table.kept
    if kept is not None:
        names = names.start + kept if isinstance(names, range) else names[kept]
    wanted = positions_of(columns, table.columns)
    loaded = {position: _compact(table.stored(position)) for position in wanted}
    contents = Contents(table.name, table.columns, names, absent_column, conventions, loaded, notes)
    contents.index, contents.wanted = table.index, wanted
    return Table(contents)


def _compact(column: Column) -> Column:
    """Else every piece of a long table would carry the policy numbers of all the others."""
    if not isinstance(column, Coded) or len(column.texts) <= max(len(column), 1000):
        return column
    used, codes = np.unique(column.codes, return_inverse=True)
    typed = None if column.texts.typed is None else column.texts.typed[used]
    texts = Texts(column.texts.values.take(used), typed)
    return Coded(texts, codes.astype(np.int32), column.categorical)
