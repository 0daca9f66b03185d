"""A table in pieces that can each be read alone, on any machine, and all in the same way."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, pairwise
from typing import Any

from credibly.errors import InputError
from credibly.io.base.findings import of_all_pieces
from credibly.io.base.options import ReadOptions
from credibly.io.base.text import quoted
from credibly.io.partitions.detach import detached, detached_conventions
from credibly.io.partitions.parquet_parts import ParquetPart, open_parquet, parts_of
from credibly.io.readers.read import read_chunks
from credibly.io.tables.table import Table

# The table, the column, what was decided about it, and how.
NumberFormat = tuple[str, str, str, str]


class Pieces:
    """The chunks of a table, to be gone through once.

    `settle` reads the `first` chunk here, and what that decides about text holds for every piece.
    Parquet is left for the workers of a `client` to read, which is then the `readers`.
    """

    def __init__(
        self,
        source: Any,
        columns: Sequence[str],
        options: ReadOptions | None,
        *,
        rows: int,
        settle: Callable[[Table], object],
        client: Any,
    ) -> None:
        whole = None if client is None else open_parquet(source, options)
        tables = read_chunks(source, columns=columns, options=options, rows=rows)
        self.first, self.readers = next(tables), None if whole is None else client
        settle(self.first)
        self._pieces: Iterator[Table | ParquetPart]
        if whole is None:
            self._pieces = (detached(table, columns) for table in chain([self.first], tables))
        else:
            decided = detached_conventions(self.first.contents.conventions)
            self._pieces = (replace(part, conventions=decided) for part in parts_of(whole, rows))

    def __iter__(self) -> Iterator[Table | ParquetPart]:
        return self._pieces


def read_piece(piece: Table | ParquetPart, columns: Sequence[str]) -> Table:
    return piece if isinstance(piece, Table) else piece.read(columns)


@dataclass(frozen=True)
class Remarks:
    """What reading a piece has to tell. `notes` is None for rows that were noted before."""

    notes: list[str] | None
    formats: list[NumberFormat]


class AllRemarks:
    """The remarks on all the pieces so far. `first` are the notes from settling how to read."""

    def __init__(self, first: Sequence[str] = ()) -> None:
        self._first, self._notes = list(first), list[list[str]]()
        self._formats = set[NumberFormat]()

    def add(self, remarks: Remarks) -> None:
        self._formats.update(remarks.formats)
        check_formats_agree(self._formats)
        if remarks.notes is not None:
            self._notes.append([*self._first, *remarks.notes])

    @property
    def notes(self) -> list[str]:
        return of_all_pieces(self._notes)


def number_formats(table: Table) -> list[NumberFormat]:
    """The decimal mark and the unit that were found in each column of text read as numbers."""
    decisions = map(table.contents.conventions.of, range(len(table.columns)))
    return [
        (table.name, column, what, found)
        for column, decided in zip(table.columns, decisions, strict=True)
        for what, found in (("decimal mark", decided.decimal), ("unit", decided.unit))
        if found
    ]


def check_formats_agree(formats: Iterable[NumberFormat]) -> None:
    """Parts are read apart, so none of them can tell that another writes its numbers otherwise."""
    for one, other in pairwise(sorted(set(formats))):
        if one[:3] == other[:3]:
            name, column, what, _ = one
            raise InputError(
                f"{name}: column {quoted(column)} has the {what} {quoted(one[3])} in some parts "
                f"and {quoted(other[3])} in others. Store it as numbers, in one unit."
            )
