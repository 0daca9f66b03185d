"""The portfolio packed for the sampler's inner loop.

Rows with the same design are merged into cells, and small look-ups into a few larger ones. Since
exp(eta) is then a product of a few table entries, a pass takes no exponential per row.
"""

from collections.abc import Sequence
from copy import copy
from functools import reduce
from itertools import combinations, pairwise
from operator import add

import numpy as np
from scipy import sparse

from credibly.inference.families import passes
from credibly.inference.model.lookup import (
    Lookup,
    combine_codes,
    crossed_gram,
    level_rows,
    matrix,
    merge,
)
from credibly.inference.numerics.crosstab import code_totals
from credibly.inference.numerics.gaussian import transposed_times
from credibly.inference.numerics.lanes import LANES, in_lanes, zero_lanes

# Measured costs, in units of one look-up for one cell.
_COST_OF_LEVEL = 4.0
_COST_OF_ENTRY = 2.5
# Tables with more levels than this fall out of the cache unless they are read in order.
_CACHED_LEVELS = 2**15
_MOST_LEVELS_IN_LANES = 2**18
_STRETCHES = 8
_CHUNK = 2**17
_DENSE_COLUMNS = 40
# With a look-up wider than this, as a pair's is, the Hessian is dense and rows of it are costly.
_WIDE = 16
# From so many cells on, passes in single precision save more time than they take to compile.
_MANY_CELLS = 2**16
# The least number that single precision holds in full, and the share of a total that may be lost
# below it.
_TINY, _MOST_LOST = float(np.finfo(np.float32).tiny), 1e-9


class Cells:
    """The distinct rows of a design. With `groups`, cells are distinct within each group and
    group g owns cells `starts[g]` to `starts[g + 1]`."""

    def __init__(
        self, lookups: Sequence[Lookup], size: int, groups: np.ndarray | None = None
    ) -> None:
        lookups = sorted(lookups, key=lambda lookup: -lookup.levels)
        keys, levels = [a.codes for a in lookups], [a.levels for a in lookups]
        if groups is not None:
            keys, levels = [groups, *keys], [int(groups.max()) + 1, *levels]
        self.of_row, example = combine_codes(keys, levels)
        self.size, self.count = size, len(example)
        self.starts = np.zeros(0, np.int64)
        if groups is not None:
            self.starts = np.searchsorted(groups[example], np.arange(levels[0] + 1))
        elif levels[0] <= _CACHED_LEVELS:
            # Neighbours that add to the same table entry would wait for each other. So cells are
            # dealt from several stretches of the rows, each of which is read in order.
            example = np.sort(example)
            dealt = self.count - self.count % _STRETCHES
            example[:dealt] = example[:dealt].reshape(_STRETCHES, -1).T.ravel()
            place = np.empty(self.count, np.int32)
            place[self.of_row.take(example)] = np.arange(self.count, dtype=np.int32)
            self.of_row = place.take(self.of_row)
        singles = [merge([lookup.take(example)]) for lookup in lookups]
        self._lay_out(_pack(singles))
        self._singles = singles if max(a.width for a in singles) > _WIDE else []

    def singles(self, chosen: np.ndarray) -> "Cells":
        """Some of the cells, each as a row and a group of its own."""
        other = copy(self)
        other.count, other.starts = len(chosen), np.arange(len(chosen) + 1)
        other.of_row, other._singles = other.starts[:-1], []
        other._lay_out([lookup.take(chosen) for lookup in self.lookups])
        return other

    def _lay_out(self, lookups: list[Lookup]) -> None:
        self.lookups = lookups
        first = np.cumsum([0, *(a.levels for a in lookups)], dtype=np.int32)
        codes = [a.codes + start for a, start in zip(lookups, first, strict=False)]
        self._codes = np.stack(codes, axis=1, dtype=np.uint32, casting="unsafe")
        used = [a.values != 0 for a in lookups]
        pairs = list(zip(lookups, used, strict=True))
        self._tables = (
            np.cumsum(np.concatenate([[0], *(u.sum(axis=1) for u in used)])).astype(np.uint32),
            np.concatenate([a.columns[u] for a, u in pairs]).astype(np.uint32),
            np.concatenate([a.values[u] for a, u in pairs]),
        )
        # As `passes` takes them.
        self.packed = (self._tables, self._codes)

    @property
    def suits_lanes(self) -> bool:
        """A continuous variable can have as many levels as cells: too many to hold eight times."""
        return len(self._tables[0]) <= _MOST_LEVELS_IN_LANES

    def gather(self, per_row: np.ndarray) -> np.ndarray:
        """Sum a quantity over the rows of each cell."""
        return code_totals(self.of_row, per_row, self.count)

    def exp_sum(self, x: np.ndarray, slope: float, weights: np.ndarray) -> tuple[float, np.ndarray]:
        """The sum over cells of `weights * exp(slope * eta)`, and of that times the design row."""
        return passes.exp_sum(*self.packed, x, slope, weights, True)

    def exp_total(self, x: np.ndarray, slope: float, weights: np.ndarray) -> float:
        """The first result of `exp_sum`, in half the time."""
        return passes.exp_sum(*self.packed, x, slope, weights, False)[0]

    def exp_totals(
        self, xs: np.ndarray, slope: float, weights: np.ndarray, *, may_round: bool = False
    ) -> np.ndarray:
        """`exp_total` for each row of `xs`, eight to a pass; or sixteen, to about seven digits."""
        if not self.suits_lanes:
            return np.array([self.exp_total(x, slope, weights) for x in xs])
        lanes, totals, rounded = in_lanes(xs), [], None
        if may_round and self.count >= _MANY_CELLS:
            rounded = (weights / (unit := weights.max())).astype(np.float32)
        for first in range(0, len(lanes), 2):
            tables = [passes.factor_lanes(self._tables, x, slope) for x in lanes[first : first + 2]]
            if rounded is not None and (found := self._in_singles(tables, rounded)) is not None:
                totals.append(unit * found)
            else:
                totals += [passes.lane_totals(table, self._codes, weights) for table in tables]
        return np.concatenate(totals)[: len(xs)]

    def _in_singles(self, tables: list[np.ndarray], weights: np.ndarray) -> np.ndarray | None:
        """None unless single precision has the range, for weights of at most 1."""
        both = zero_lanes(len(tables[0])).view(np.float32)
        with np.errstate(all="ignore"):
            both[:, :LANES], both[:, LANES:] = tables[0], tables[-1]
            totals = passes.lane_totals(both, self._codes, weights)
            lost = _TINY * self._codes.size * both.max(initial=1).astype(float) ** len(self.lookups)
        return totals if np.isfinite(totals).all() and lost < _MOST_LOST * totals.min() else None

    def exp_terms(
        self, x: np.ndarray, slope: float, weights: np.ndarray, first: int = 0
    ) -> np.ndarray:
        """`weights * exp(slope * eta)` for as many cells as there are weights, from `first` on."""
        terms, table = np.zeros(len(weights)), passes.factors(self._tables, x, slope)
        passes.add_exp_terms(table, self._codes[first:], weights, terms)
        return terms

    def mean_exp_terms(
        self, points: Sequence[np.ndarray], slope: float, weights: np.ndarray
    ) -> np.ndarray:
        terms = np.zeros(self.count)
        for x in points:
            table = passes.factors(self._tables, x, slope)
            passes.add_exp_terms(table, self._codes, weights, terms)
        return terms / len(points)

    def total(self, weights: np.ndarray, first: int = 0) -> np.ndarray:
        """The weighted sum of the design's rows, from `first` on."""
        sums = passes.level_totals(self._codes[first:], weights, len(self._tables[0]) - 1)
        return transposed_times(self._tables, sums, self.size)

    def runs(self, length: int | None = None) -> np.ndarray:
        """The groups at which to cut the cells into runs that stay in the cache, and the end.

        By default a run is long enough to be worth computing the tables again.
        """
        length = length or max(_CHUNK // 2, 8 * len(self._tables[0]))
        cuts = np.append(np.arange(0, self.count, length), self.count)
        return np.unique(np.searchsorted(self.starts, cuts))

    def gram(self, weights: np.ndarray, pooled: np.ndarray | None = None) -> sparse.csr_array:
        """A' diag(weights) A, less u u' for each group's sum u of rows weighted by `pooled`."""
        if self._singles:
            whole = crossed_gram(self._singles, self.size, weights)
            return whole if pooled is None else whole - self._pooled_gram(pooled)
        is_short = all(a.values.size < max(_CHUNK, self.count // 2) for a in self.lookups)
        if pooled is None and is_short:
            return self._gram_by_levels(weights)
        edges = np.append(np.arange(0, self.count, _CHUNK), self.count)
        if pooled is not None:
            edges = np.unique(self.starts[np.searchsorted(self.starts, edges)])
        result = sparse.csr_array((self.size, self.size))
        for begin, end in pairwise(edges):
            rows = matrix(self.lookups, self.size, slice(begin, end))
            weighted = rows.copy()
            weighted.data *= np.repeat(weights[begin:end], np.diff(rows.indptr))
            result = result + rows.T.tocsr() @ weighted
            if pooled is not None:
                inside = self.starts[(self.starts >= begin) & (self.starts <= end)] - begin
                sums = sparse.csr_array((pooled[begin:end], np.arange(end - begin), inside)) @ rows
                result = result - sums.T.tocsr() @ sums
        return result

    def _pooled_gram(self, pooled: np.ndarray) -> sparse.csr_array:
        result, tables = np.zeros((self.size, self.size)), level_rows(self._singles, self.size)
        for first, last in pairwise(self.runs(_CHUNK // 32)):
            cells, starts = slice(*self.starts[[first, last]]), self.starts[first : last + 1]
            sums = reduce(
                add,
                (
                    sparse.csr_array(
                        (pooled[cells], a.codes[cells], starts - starts[0]),
                        (last - first, a.levels),
                    )
                    @ table
                    for a, table in zip(self._singles, tables, strict=True)
                ),
            ).toarray()
            result += sums.T @ sums
        return sparse.csr_array(result)

    def _gram_by_levels(self, weights: np.ndarray) -> sparse.csr_array:
        """From the weights' totals over each pair of look-ups, which is far less work."""
        tables = level_rows(self.lookups, self.size)
        used = [np.unique(table.indices) for table in tables]
        order = sorted(range(len(tables)), key=lambda k: -len(used[k]))
        half = sparse.csr_array((self.size, self.size))
        for a, table in zip(self.lookups, tables, strict=True):
            half += table.T @ (table * code_totals(a.codes, weights, a.levels)[:, None] / 2)
        for wide, narrow in combinations(order, 2):
            a, b, columns = self.lookups[wide], self.lookups[narrow], used[narrow]
            totals = sparse.coo_array((weights, (a.codes, b.codes)), (a.levels, b.levels))
            if len(columns) > _DENSE_COLUMNS:
                half += tables[wide].T @ (totals.tocsr() @ tables[narrow])
            elif len(columns):
                block = tables[wide].T @ (totals @ tables[narrow][:, columns].toarray())
                half += sparse.csr_array(block) @ sparse.eye_array(self.size, format="csr")[columns]
        return sparse.csr_array(half + half.T)


def _pack(lookups: list[Lookup]) -> list[Lookup]:
    """Merge pairs of look-ups while a longer table costs less than a further look-up per cell."""
    cells = len(lookups[0].codes)

    def cost(levels: int, width: int) -> float:
        return levels * (_COST_OF_LEVEL + _COST_OF_ENTRY * width)

    def added_cost(a: Lookup, b: Lookup, levels: int) -> float:
        return cost(levels, a.width + b.width) - cost(a.levels, a.width) - cost(b.levels, b.width)

    def at_most(pair: tuple[int, int]) -> float:
        a, b = lookups[pair[0]], lookups[pair[1]]
        return added_cost(a, b, min(a.levels * b.levels, cells))

    while len(lookups) > 1:
        pair = min(combinations(range(len(lookups)), 2), key=at_most)
        a, b = lookups[pair[0]], lookups[pair[1]]
        # Many combinations of levels never occur, so a pair somewhat over the limit is tried.
        if at_most(pair) > 4 * cells or added_cost(a, b, (both := merge([a, b])).levels) > cells:
            break
        lookups = [both, *(lookup for i, lookup in enumerate(lookups) if i not in pair)]
    return lookups
