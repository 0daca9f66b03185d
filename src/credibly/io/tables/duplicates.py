"""Finds rows that repeat, and tells when they were copied: policies are often alike by chance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from credibly.io.base.names import find_columns
from credibly.io.tables.columns import Column, Typed
from credibly.io.tables.table import Table

# So many different rows do not recur in one order, or all equally often, by chance.
_LEAST_IN_ORDER = 12
_LEAST_IN_ANY_ORDER = 25
_MOST_COMPARED = 1_000_000
_MIX = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True)
class Prints:
    """The hashes, positions and names of some rows in a piece of a table that has `length` rows."""

    hashes: np.ndarray
    positions: np.ndarray
    names: np.ndarray
    length: int

    @classmethod
    def of(cls, table: Table, columns: Sequence[str], rows: np.ndarray, among: int) -> "Prints":
        """Of these `rows`, which are `among` so many in all the pieces."""
        hashes = np.zeros(len(rows), np.uint64)
        taken = table.take(rows)
        for name in columns:
            if len(found := find_columns(name, table.columns)) == 1:
                hashes = pd.util.hash_array(hashes * _MIX + _hashes(taken.stored(found[0])))
        # Thinned by content, so that a row and its copy are both kept, wherever they lie.
        kept = hashes % np.uint64(1 + among // _MOST_COMPARED) == 0
        names, rows = table.contents.row_names, rows[kept]
        at = rows if table.kept is None else table.kept[rows]
        names = names.start + at if isinstance(names, range) else np.asarray(names[at])
        return cls(hashes[kept], rows, names, len(table))


def _hashes(column: Column) -> np.ndarray:
    """Alike in every piece, though one may store as integers what another has as floats."""
    if isinstance(column, Typed):
        return pd.util.hash_array(np.where(column.blank(), np.nan, column.values.astype(float)))
    codes, used = pd.factorize(column.codes)
    texts = column.texts.values.take(used).to_numpy(zero_copy_only=False)
    return pd.util.hash_array(texts, categorize=False)[codes]


def copy_notes(name: str, pieces: Sequence[Prints], what: str) -> list[str]:
    """A note if the rows, which are `what`, show a copy. It is the same however they are cut up."""
    hashes = np.concatenate([piece.hashes for piece in pieces])
    starts = np.cumsum([0, *(piece.length for piece in pieces)])
    positions = np.concatenate([p.positions + at for p, at in zip(pieces, starts, strict=False)])
    counts = np.unique(hashes, return_counts=True)[1]
    if len(counts) >= _LEAST_IN_ANY_ORDER and (times := np.gcd.reduce(counts)) > 1:
        found = f"all the {what} come in sets of {times} equal ones"
    elif len(counts) < len(hashes) and (run := _longest_repeat(hashes, positions)):
        first, last, of_first, of_last = np.concatenate([piece.names for piece in pieces])[run]
        found = (
            f"the {what} from row {first} to row {last} repeat, in the same order, those from "
            f"row {of_first} to row {of_last}"
        )
    else:
        return []
    return [
        f"{name}: {found}. Every row is used, so any copies count again. Remove them if data were "
        "appended twice, or a join has multiplied rows."
    ]


def _longest_repeat(hashes: np.ndarray, positions: np.ndarray) -> list[int]:
    """The ends of the longest run that has come before with the same spacing, and of that one."""
    count = len(hashes) - _LEAST_IN_ORDER + 1
    if count < 2:
        return []
    gaps = np.diff(positions).astype(np.uint64)
    steps, windows = pd.util.hash_array(hashes[1:] + gaps), hashes[:count]
    for shift in range(_LEAST_IN_ORDER - 1):
        windows = windows * _MIX + steps[shift : shift + count]
    _, firsts, which = np.unique(windows, return_index=True, return_inverse=True)
    lags = np.arange(count) - firsts[which]
    edges = np.flatnonzero(np.diff(lags, prepend=-1, append=-1))
    longest = int(np.argmax(np.diff(edges) * (lags[edges[:-1]] > 0)))
    first, last = edges[longest], edges[longest + 1] + _LEAST_IN_ORDER - 2
    if not (lag := lags[first]) or len(np.unique(steps[first:last])) < _LEAST_IN_ORDER - 1:
        return []
    return [first, last, first - lag, last - lag]


def notes_on_copies(table: Table, columns: Sequence[str], what: str) -> list[str]:
    """For a table that is all here, and whose rows all count."""
    prints = Prints.of(table, columns, np.arange(len(table)), len(table))
    return copy_notes(table.name, [prints], what)


def repeated_rows(table: Table) -> np.ndarray:
    """The positions of the rows that repeat an earlier one in every column."""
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
