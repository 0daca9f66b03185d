"""The groups of a table that is read in pieces, found without holding a code for every row."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from credibly.errors import InputError
from credibly.formula.source import Source
from credibly.inference.model.lookup import combine_codes
from credibly.io.base.text import listed, quoted
from credibly.io.partitions.parquet_parts import ParquetPart
from credibly.io.partitions.pieces import read_piece
from credibly.io.readers.read import read_table
from credibly.io.tables.labels import Labels
from credibly.io.tables.table import Table


@dataclass(frozen=True)
class Found:
    """The groups of one piece, in its own order: their label in each column, and their rows."""

    labels: list[Labels]
    sizes: np.ndarray

    @classmethod
    def of(cls, by: Sequence[str], piece: Table | ParquetPart) -> "Found":
        labels = labels_of(read_piece(piece, by), by)
        codes, example = _combinations(labels)
        return cls([Labels(one.codes[example], one.levels) for one in labels], np.bincount(codes))


@dataclass(frozen=True)
class RowGroups:
    """The groups' `labels` and `sizes` in rows, and which of them each piece has, in its order."""

    labels: pd.DataFrame
    sizes: np.ndarray
    of_pieces: list[np.ndarray]
    notes: list[str]

    @classmethod
    def of(cls, name: str, by: Sequence[str], found: Iterable[Found]) -> "RowGroups":
        columns, sizes = [_Column(name, column) for column in by], []
        for piece in found:
            sizes.append(piece.sizes)
            for column, labels in zip(columns, piece.labels, strict=True):
                column.add(labels)
        merged, notes = zip(*(column.merged() for column in columns), strict=True)
        codes, example = _combinations(merged)
        names = [np.array(one.levels, object)[one.codes[example]] for one in merged]
        return cls(
            pd.DataFrame(dict(zip(by, names, strict=True))),
            np.bincount(codes, np.concatenate(sizes)).astype(int),
            np.split(codes, np.cumsum([len(piece) for piece in sizes])[:-1]),
            [note for note in notes if note],
        )


class _Column:
    """One column's labels in each piece in turn. Each spelling is held once."""

    def __init__(self, table: str, name: str) -> None:
        self._table, self._name = table, name
        self._spellings, self._codes = dict[str, int](), list[np.ndarray]()

    def add(self, labels: Labels) -> None:
        known = self._spellings
        places = np.array([known.setdefault(text, len(known)) for text in labels.levels], np.int32)
        self._codes.append(places[labels.codes])

    def merged(self) -> tuple[Labels, str | None]:
        """As if they were one table's; with a note if a spelling gives way to another."""
        written = Labels(np.concatenate(self._codes), list(self._spellings))
        if len(self._codes) == 1:
            return written, None
        column = pd.Categorical.from_codes(written.codes, written.levels)
        merged = read_table(pd.DataFrame({"level": column})).labels("level")
        usual = set(merged.levels)
        if not (odd := [quoted(level) for level in written.levels if level not in usual]):
            return merged, None
        return merged, (
            f"{self._table}: column {quoted(self._name)} spells a level with other capitals or "
            f"spaces in some parts ({listed(odd)}). It is merged with the level's usual spelling."
        )


def labels_of(table: Table, by: Sequence[str]) -> list[Labels]:
    table.require(by)
    if not len(table):
        raise InputError(f"{table.name} has no rows.")
    return [Source(table).labels(column) for column in by]


def groups_of_rows(table: Table, by: Sequence[str], of_piece: np.ndarray) -> np.ndarray:
    codes, example = _combinations(labels_of(table, by))
    if len(example) != len(of_piece):
        raise changed(table.name)
    return of_piece[codes]


def changed(name: str) -> InputError:
    return InputError(f"{name} changed while it was read. Run the simulation again.")


def _combinations(labels: Sequence[Labels]) -> tuple[np.ndarray, np.ndarray]:
    return combine_codes([one.codes for one in labels], [len(one.levels) for one in labels])
