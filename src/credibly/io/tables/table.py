"""A table whose columns are typed on request, and whose messages point at the user's own rows."""

import hashlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import reduce
from typing import Any, TypeVar

import numpy as np

from credibly.errors import InputError
from credibly.io.base.findings import MOST_SHOWN, Examples, Finding, RowList, Topic
from credibly.io.base.names import absent_message, crossed, find_columns
from credibly.io.base.options import ReadOptions
from credibly.io.base.problems import Problems
from credibly.io.base.text import listed, quoted
from credibly.io.tables.columns import Coded, Column, Typed
from credibly.io.tables.conventions import Conventions
from credibly.io.tables.labels import Labels, to_labels
from credibly.io.tables.numbers import parse_number
from credibly.io.tables.totals import KEEP_TOTALS, are_totals, suspected_totals
from credibly.io.tables.values import ColumnReading, is_numeric, to_numbers

T = TypeVar("T")

_REMOVE_TOTALS = f". Remove every total and subtotal, or their amounts count twice. {KEEP_TOTALS}"


@dataclass(eq=False)
class Contents:
    """What a reader hands over. `load` fetches a column, by position, that is not yet `loaded`."""

    name: str
    columns: list[str]
    row_names: Any  # a range, an array or a pandas index
    load: Callable[[int], Column]
    conventions: Conventions
    loaded: dict[int, Column] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    index: Any = None
    file_checksum: Callable[[], str] | None = None
    wanted: Sequence[int] = ()
    nested: set[str] = field(default_factory=set)
    noted: set[tuple[int, str]] = field(default_factory=set)

    def column(self, position: int) -> Column:
        if position not in self.loaded:
            self.loaded[position] = self.load(position)
        return self.loaded[position]


def _shown(text: str) -> str:
    bare = len(text) < 30 and text.isprintable() and parse_number(text) and "," not in text
    return text.strip() if bare else quoted(text)


class Table:
    """Rows from a file or a frame. Column names match regardless of case and spaces.

    `notes` lists every treatment of the data. It grows as columns are read, so read it last.
    """

    def __init__(self, contents: Contents, kept: np.ndarray | None = None) -> None:
        self.contents = contents
        self.kept = kept
        self.name = contents.name
        self.columns = contents.columns
        self.notes = contents.notes

    def __len__(self) -> int:
        return len(self.contents.row_names if self.kept is None else self.kept)

    def __repr__(self) -> str:
        return f"<Table {self.name}: {len(self):,} rows, {len(self.columns)} columns>"

    @property
    def index(self) -> Any:
        """The index of a pandas source, else None."""
        index = self.contents.index
        return index if index is None or self.kept is None else index[self.kept]

    @property
    def options(self) -> ReadOptions:
        return self.contents.conventions.options

    def checksum(self) -> str:
        """The SHA-256 of the file, or of a frame's wanted columns."""
        if self.contents.file_checksum:
            return self.contents.file_checksum()
        digest = hashlib.sha256()
        for position in self.contents.wanted:
            column = self.stored(position)
            digest.update(repr((self.columns[position], len(column))).encode())
            if isinstance(column, Typed):
                digest.update(column.values.dtype.str.encode())
                digest.update(np.ascontiguousarray(column.values).view(np.uint8).data)
                digest.update(column.blank().tobytes())
            else:
                digest.update(repr(column.texts.values.to_pylist()).encode())
                digest.update(column.codes.astype("<i4").data)
        return digest.hexdigest()

    def has(self, column: str) -> bool:
        return all(find_columns(c, self.columns) for c in crossed(column, self.columns) or [column])

    def require(self, columns: Sequence[str]) -> None:
        """Raises one error for all the columns that are absent."""
        parts = (part for column in columns for part in crossed(column, self.columns) or [column])
        if absent := [column for column in dict.fromkeys(parts) if not self.has(column)]:
            raise InputError(absent_message(self.name, absent, self.columns))

    def is_numeric(self, column: str) -> bool:
        """Whether the column is meant as numbers, even if a stray word makes `numbers` fail."""
        return not crossed(column, self.columns) and self._read(column, is_numeric)

    def numbers(self, column: str) -> np.ndarray:
        """A new float64 array, NaN where blank."""
        values = self._read(column, to_numbers)
        if self.options.totals != "keep":
            self._refuse_totals(values)
        return values

    def labels(self, column: str) -> Labels:
        """The levels that occur, in natural order, and each row's level.

        Those of "make:model" are the combinations of two columns' levels, such as "Ford:Focus".
        """
        if parts := crossed(column, self.columns):
            return reduce(Labels.crossed, map(self.labels, parts))
        return self._read(column, to_labels)

    def categories(self, column: str) -> list[str]:
        """Those of a frame's categorical column, in their own order; else none."""
        stored = self.contents.column(self.position(column))
        return (
            stored.texts.values.to_pylist()
            if isinstance(stored, Coded) and stored.categorical
            else []
        )

    def stored_columns(self) -> list[Column]:
        return [self.stored(position) for position in range(len(self.columns))]

    def take(self, rows: Any) -> "Table":
        """The rows of a mask or of positions. They keep their numbers, and share these notes."""
        positions = self._positions(rows)
        if self.kept is None and (positions < 0).any():
            positions = np.arange(len(self))[positions]
        return Table(self.contents, positions if self.kept is None else self.kept[positions])

    def rows(self, mask: Any) -> str:
        """Such as "rows 3, 17, 20 and 412 more", numbered as the user sees them."""
        return str(self.row_list(mask))

    def row_list(self, mask: Any) -> RowList:
        """As `rows`, for a `Finding`."""
        positions = self._positions(mask)
        first = positions[:MOST_SHOWN] if self.kept is None else self.kept[positions[:MOST_SHOWN]]
        return RowList([self.contents.row_names[at] for at in first.tolist()], len(positions))

    def problem(
        self, column: str, mask: Any, what: str, remedy: str, topic: Topic | None = None
    ) -> str:
        """Such as "a.csv: column 'expo' is negative in row 7 (-0.5). Correct it."."""
        position, rows = self.position(column), self._positions(mask)
        whole = self.contents.column(position)
        first = rows[:1000] if self.kept is None else self.kept[rows[:1000]]
        texts = list(dict.fromkeys(whole.take(first).shown()))
        values = [_shown(text) if text.strip() else "blank" for text in texts[: MOST_SHOWN + 1]]
        start = f"{self.name}: column {quoted(self.columns[position])} {what} in "
        finding = Finding.of(start, self.row_list(rows), Examples(values), f". {remedy}")
        return finding.about(topic, column)

    def _positions(self, rows: Any) -> np.ndarray:
        if isinstance(rows, slice):
            return np.arange(*rows.indices(len(self)))
        rows = np.asarray(rows)
        if rows.dtype != bool:
            return rows.astype(np.intp, copy=False)
        if len(rows) != len(self):
            raise ValueError(f"a mask of {len(rows)} rows for a table of {len(self)}")
        return np.flatnonzero(rows)

    def position(self, column: str) -> int:
        """Of a crossed column, that of its last part."""
        found = find_columns([column, *crossed(column, self.columns)][-1], self.columns)
        if not found:
            raise InputError(absent_message(self.name, [column], self.columns))
        if len(found) > 1:
            places = listed([at + 1 for at in found])
            raise InputError(
                f"{self.name}: the name {quoted(column)} fits columns {places}. "
                "Rename or remove all but one."
            )
        return found[0]

    def stored(self, position: int) -> Column:
        column = self.contents.column(position)
        return column if self.kept is None else column.take(self.kept)

    def _refuse_totals(self, values: np.ndarray) -> None:
        """Leaving the rows out would put the results out of step with the user's own frame."""
        for rows in suspected_totals(values):
            columns = []
            for position in range(len(self.columns)):
                # A worker has only the columns that were sent to it.
                with suppress(LookupError, InputError):
                    columns.append(self.stored(position))
            kept = rows if self.kept is None else self.kept[rows]
            if are_totals(rows, values, columns, [self.contents.row_names[at] for at in kept]):
                start, end = f"{self.name}: other rows are added up in ", _REMOVE_TOTALS
                raise InputError(Finding.of(start, self.row_list(rows), end))

    def _read(self, column: str, convert: Callable[[Column, ColumnReading], T]) -> T:
        contents, position = self.contents, self.position(column)
        if self.columns[position] in contents.nested:
            raise InputError(
                f"{self.name}: column {quoted(column)} is nested: it holds lists or records. "
                "Flatten it into plain columns."
            )
        reading = ColumnReading(contents.conventions, contents.conventions.of(position))
        result = convert(self.stored(position), reading)
        problems = Problems()
        for fault in reading.faults:
            problems.add(self.problem(column, *fault))
        problems.raise_any()
        for rows, what, treatment, topic in reading.notes:
            if (position, what) not in contents.noted:
                contents.noted.add((position, what))
                self.notes.append(self.problem(column, rows, what, treatment, topic))
        return result
