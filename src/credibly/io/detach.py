"""A table that can be sent to another machine."""

from collections.abc import Sequence
from copy import copy

from credibly.io.columns import Column
from credibly.io.names import positions_of
from credibly.io.table import Contents, Table


def detached(table: Table, columns: Sequence[str]) -> Table:
    """Only these rows and columns, with their numbers, and with no file or frame behind them."""
    contents, kept = table._contents, table._kept
    conventions = copy(contents.conventions)
    conventions.decimal = contents.conventions.decimal
    conventions.date_order = contents.conventions.date_order
    conventions._sample = tuple
    names = contents.row_names
    if kept is not None:
        names = names.start + kept if isinstance(names, range) else names[kept]
    wanted = list(positions_of(columns, table.columns))
    loaded = {position: table._column(position) for position in wanted}
    notes = list(table.notes)
    return Table(
        Contents(
            table.name, table.columns, names, _absent, conventions, loaded, notes, wanted=wanted
        )
    )


def _absent(position: int) -> Column:
    raise LookupError(f"column {position + 1} was not sent with the table")
