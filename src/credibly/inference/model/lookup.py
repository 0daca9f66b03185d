"""A block of design columns held as a code per row and a short table per code."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from scipy import sparse

from credibly.inference.numerics.crosstab import code_totals, cross_totals, ranked_codes

# Cells of a cross-tab beyond which it is mostly empty, and is held as a sparse matrix.
_MOST_CROSSED = 2**22


@dataclass(frozen=True)
class Lookup:
    """Row i adds `values[codes[i]] @ x[columns[codes[i]]]` to the linear predictor.

    A factor has one entry for each level, a cubic spline four for each distinct value.
    """

    codes: np.ndarray
    columns: np.ndarray
    values: np.ndarray

    @classmethod
    def indicator(cls, codes: np.ndarray, columns: np.ndarray) -> "Lookup":
        """Level j switches on `columns[j]`, or nothing where that is negative."""
        used = (columns >= 0)[:, None]
        return cls(codes, np.where(used, columns[:, None], 0).astype(np.int32), used.astype(float))

    @classmethod
    def dense(cls, codes: np.ndarray, values: np.ndarray) -> "Lookup":
        """Level j has the row `values[j]`."""
        columns = np.broadcast_to(np.arange(values.shape[1], dtype=np.int32), values.shape)
        return cls(codes, columns, values)

    @property
    def levels(self) -> int:
        return len(self.values)

    @property
    def width(self) -> int:
        return self.values.shape[1]

    def shifted(self, start: int) -> "Lookup":
        """The same block, placed at column `start` of a wider design."""
        return Lookup(self.codes, self.columns + np.int32(start), self.values)

    def take(self, rows: np.ndarray | slice) -> "Lookup":
        return Lookup(self.codes[rows], self.columns, self.values)

    def times(self, x: np.ndarray) -> np.ndarray:
        """This block's part of the linear predictor, for each row."""
        return (self.values * x[self.columns]).sum(axis=1).take(self.codes)

    def total(self, weights: np.ndarray, size: int) -> np.ndarray:
        """The weighted sum of the rows, as a vector of `size` columns."""
        by_level = code_totals(self.codes, weights, self.levels)
        return np.bincount(self.columns.ravel(), (self.values * by_level[:, None]).ravel(), size)


def entries(lookups: Sequence[Lookup], rows: np.ndarray | slice) -> tuple[np.ndarray, np.ndarray]:
    """The columns and the values of some rows of the design, each shaped (rows, entries)."""
    codes = [lookup.codes[rows] for lookup in lookups]
    pairs = list(zip(lookups, codes, strict=True))
    return (
        np.concatenate([lookup.columns.take(code, axis=0) for lookup, code in pairs], axis=1),
        np.concatenate([lookup.values.take(code, axis=0) for lookup, code in pairs], axis=1),
    )


def matrix(
    lookups: Sequence[Lookup], size: int, rows: np.ndarray | slice = slice(None)
) -> sparse.csr_array:
    """Some rows of the design as a sparse matrix."""
    columns, values = entries(lookups, rows)
    pointers = np.arange(len(values) + 1) * values.shape[1]
    pointers = pointers.astype(np.int32 if values.size < 2**31 else np.int64)
    result = sparse.csr_array((values.ravel(), columns.ravel(), pointers), (len(values), size))
    result.eliminate_zeros()
    return result


def combine_codes(
    codes: Sequence[np.ndarray], levels: Sequence[int]
) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct combinations of codes in sorted order.

    Returns each row's combination and, for each combination, a row that has it.
    """
    key, span = codes[0], int(levels[0])
    for code, count in zip(codes[1:], map(int, levels[1:]), strict=True):
        if span * count >= 2**62:
            key, example = _renumber(key, span)
            span = len(example)
        span *= count
        key = np.multiply(key, count, dtype=np.int32 if span < 2**31 else np.int64)
        key += code
    return _renumber(key, span)


def _renumber(key: np.ndarray, span: int) -> tuple[np.ndarray, np.ndarray]:
    if span <= 4 * len(key):
        return ranked_codes(key.astype(np.int32 if span < 2**31 else np.int64, copy=False), span)
    order = np.argsort(key)
    ordered = key[order]
    is_first, ranks = np.ones(len(key), bool), np.empty(len(key), np.int32)
    is_first[1:] = ordered[1:] != ordered[:-1]
    ranks[order] = np.cumsum(is_first, dtype=np.int32) - 1
    return ranks, order[is_first]


def merge(lookups: Sequence[Lookup]) -> Lookup:
    """One look-up equal to the sum of several, with only the levels that occur."""
    codes, example = combine_codes([a.codes for a in lookups], [a.levels for a in lookups])
    return Lookup(codes, *entries(lookups, example))


def level_rows(lookups: Sequence[Lookup], size: int) -> list[sparse.csr_array]:
    """For each look-up, the design's row of each level."""
    return [matrix([Lookup(np.arange(a.levels), a.columns, a.values)], size) for a in lookups]


def crossed_gram(lookups: Sequence[Lookup], size: int, weights: np.ndarray) -> sparse.csr_array:
    """A' diag(weights) A for look-ups that share no column, some of them dense, by cross-tabs."""
    rows = level_rows(lookups, size)
    used = [np.unique(table.indices) for table in rows]
    tables = [table[:, columns] for table, columns in zip(rows, used, strict=True)]
    tables = [t.toarray() if 8 * t.nnz > t.shape[0] * t.shape[1] else t for t in tables]
    blocks: list[list[Any]] = [[None] * len(lookups) for _ in lookups]
    for (i, a), (j, b) in combinations_with_replacement(enumerate(lookups), 2):
        if i == j:
            totals = sparse.diags_array(code_totals(a.codes, weights, a.levels))
        elif a.levels * b.levels <= _MOST_CROSSED:
            totals = cross_totals(a.codes, b.codes, weights, a.levels, b.levels)
        else:
            totals = sparse.csr_array((weights, (a.codes, b.codes)), (a.levels, b.levels))
        blocks[i][j] = sparse.csr_array(tables[i].T @ (totals @ tables[j]))
        blocks[j][i] = sparse.csr_array(blocks[i][j].T)
    place = sparse.eye_array(size, format="csr")[np.concatenate(used)]
    return sparse.csr_array(place.T.tocsr() @ sparse.block_array(blocks, format="csr") @ place)
