"""Cholesky factors of many matrices with one pattern: sparse, with a dense border.

qdldl chooses the order. The numbers are computed here because the sampler refactors thousands of
times from threads, and because the dense border (coefficients that meet every area) vectorises.
The factor is L = [[S, 0], [B', T]], with S sparse by columns, its diagonal first in each.
"""

import numpy as np
import qdldl
from scipy import sparse

from credibly.inference.numerics.compiled import add, compiled, dot, log

Structure = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]
_PANEL = 48
# Unsigned indices spare a test for negative ones.
_ONE = np.uint64(1)


class Pattern:
    """The order and the fill of a symmetric pattern, and where each entry is stored.

    A matrix, and its factor after `factorise`, is one flat array: S, then B, then T.
    """

    def __init__(self, pattern: sparse.sparray) -> None:
        self.size = size = pattern.shape[0]
        graph = sparse.csr_array(abs(pattern) + abs(pattern.T) + sparse.eye_array(size))
        graph.data[:] = 1.0
        is_border = np.diff(graph.indptr) > min(0.2 * size, 10 * size**0.5)
        inner = np.flatnonzero(~is_border)
        inner = inner[_fill_reducing_order(graph[inner][:, inner])]
        self.order = np.concatenate([inner, np.flatnonzero(is_border)]).astype(np.uint32)
        self.place = np.argsort(self.order)
        self.inner, self.border = len(inner), size - len(inner)

        pointers, columns = _factor_pattern(graph[inner][:, inner])
        by_row = sparse.csr_array((np.ones(len(columns)), columns, pointers), (self.inner,) * 2)
        by_row.sort_indices()
        by_column = by_row.tocsc()
        self.structure: Structure = (
            by_column.indptr.astype(np.uint32),
            by_column.indices.astype(np.uint32),
            by_row.indptr.astype(np.uint32),
            by_row.indices.astype(np.uint32),
        )
        column_of = np.repeat(np.arange(self.inner), np.diff(by_column.indptr))
        self._keys = column_of * size + by_column.indices
        self.length = len(self._keys) + size * self.border

    def positions(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Where entries of the pattern lie in the flat storage."""
        row = np.maximum(self.place[rows], self.place[columns])
        column = np.minimum(self.place[rows], self.place[columns])
        return np.where(
            row < self.inner,
            np.searchsorted(self._keys, column * self.size + row),
            len(self._keys) + column * self.border + row - self.inner,
        )

    def flatten(self, matrix: sparse.sparray) -> np.ndarray:
        """The flat storage of a symmetric matrix within the pattern."""
        lower = sparse.tril(matrix, format="coo")
        lower.eliminate_zeros()
        flat = np.bincount(self.positions(lower.row, lower.col), lower.data, self.length)
        return flat.astype(float, copy=False)

    def solve(self, factor: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The solution of P x = right, from the factor of P."""
        work = right[self.order].astype(float)
        forward(self.structure, factor, work)
        backward(self.structure, factor, work)
        return work[self.place]

    def inverse_diagonal(self, factor: np.ndarray) -> np.ndarray:
        """The diagonal of P's inverse, without forming the inverse."""
        diagonal = np.zeros(self.size)
        diagonal[: self.inner] = _inner_inverse_diagonal(self.structure, factor)
        for position in range(self.inner, self.size):
            column = np.zeros(self.size)
            column[position] = 1.0
            backward(self.structure, factor, column)
            diagonal += column**2
        return diagonal[self.place]


def _fill_reducing_order(graph: sparse.csr_array) -> np.ndarray:
    if graph.shape[0] == 0:
        return np.zeros(0, int)
    dominant = graph + sparse.diags_array(graph.sum(axis=1))
    lower, _, order = qdldl.Solver(sparse.csc_matrix(dominant)).factors()
    if lower.nnz < len(order) ** 2 / 8:
        return np.asarray(order)
    # Crossed effects fill in less when one term goes wholly before the other.
    orders = (np.asarray(order), np.arange(len(order)), np.arange(len(order))[::-1])
    return min(orders, key=lambda one: len(_factor_pattern(graph[one][:, one])[1]))


def _factor_pattern(graph: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    lower = sparse.tril(graph, format="csr")
    return _fill(lower.indptr.astype(np.int64), lower.indices.astype(np.int64))


@compiled
def _fill(pointers: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The factor's pattern by rows: the paths up the elimination tree from each row's entries."""
    size = len(pointers) - 1
    starts = np.zeros(size + 1, np.int64)
    filled = np.zeros(0, np.int64)
    for storing in range(2):
        parent, visited = np.zeros(size, np.int64), np.zeros(size, np.int64)
        count = 0
        for row in range(size):
            parent[row], visited[row] = -1, -1
            for k in range(pointers[row], pointers[row + 1]):
                node = columns[k]
                while visited[node] != row:
                    visited[node] = row
                    if storing:
                        filled[count] = node
                    count += 1
                    if node != row:
                        parent[node] = row if parent[node] < 0 else parent[node]
                        node = parent[node]
            starts[row + 1] = count
        if not storing:
            filled = np.zeros(count, np.int64)
    return starts, filled


@compiled
def _first_full(starts: np.ndarray) -> int:
    """The last columns of S have no zeros, and need no indices. Crossed effects make them many."""
    top = inner = len(starts) - 1
    while top > 0 and starts[top] - starts[top - 1] == inner - top + 1:
        top -= 1
    return top


@compiled
def factorise(structure: Structure, flat: np.ndarray, size: int) -> float:
    """Overwrite a matrix with its factor. Returns log det L, or NaN unless positive definite."""
    starts, rows, row_starts, row_columns = structure
    inner = len(starts) - 1
    border = size - inner
    dense = flat[len(rows) :].reshape((size, border))
    # The full columns are only reduced here, and then factored with the border.
    top = _first_full(starts)
    corner = np.zeros((size - top, size - top))
    work = np.zeros(inner)
    cursor = starts.copy()
    one = np.uint32(1)
    for j in range(inner):
        for p in range(starts[j], starts[j + 1]):
            work[rows[p]] = flat[p]
        for q in range(row_starts[j], row_starts[j + 1] - one):
            k = row_columns[q]
            if k >= top:
                break
            cursor[k] += one
            entry = flat[cursor[k]]
            for p in range(cursor[k], starts[k + one]):
                work[rows[p]] -= entry * flat[p]
            for b in range(border):
                dense[j, b] -= entry * dense[k, b]
        if j >= top:
            for i in range(j, inner):
                corner[j - top, i - top] = work[i]
            continue
        if not work[j] > 0:
            return np.nan
        inverse = 1.0 / np.sqrt(work[j])
        for p in range(starts[j], starts[j + 1]):
            flat[p] = work[rows[p]] * inverse
        for b in range(border):
            dense[j, b] *= inverse
    overlap = np.dot(dense[:top].T, dense[:top]) if top and border else np.zeros((border, border))
    for j in range(top, size):
        for b in range(border):
            taken = overlap[j - inner, b] if j >= inner else 0.0
            corner[j - top, inner - top + b] = dense[j, b] - taken
    if not _factorise_dense(corner):
        return np.nan
    for j in range(top, size):
        for i in range(j, inner):
            flat[starts[j] + i - j] = corner[j - top, i - top]
        for b in range(border):
            dense[j, b] = corner[j - top, inner - top + b]
    return log_determinant(structure, flat, size)


@compiled
def _factorise_dense(upper: np.ndarray) -> bool:
    """Overwrite the upper triangle with L', a panel of rows at a time; False unless definite."""
    size = len(upper)
    for first in range(0, size, _PANEL):
        end = min(first + _PANEL, size)
        if first:
            left, right = upper[:first, first:end].copy(), upper[:first, first:].copy()
            taken = np.dot(left.T, right)
            for j in range(first, end):
                add(upper[j, first:], -1.0, taken[j - first])
        for j in range(first, end):
            row = upper[j, j:]
            for k in range(first, j):
                add(row, -upper[k, j], upper[k, j:])
            if not row[0] > 0:
                return False
            inverse = 1.0 / np.sqrt(row[0])
            for i in range(len(row)):
                row[i] *= inverse
    return True


@compiled
def log_determinant(structure: Structure, factor: np.ndarray, size: int) -> float:
    """Of L."""
    starts, inner = structure[0], len(structure[0]) - 1
    diagonal = np.empty(size)
    for j in range(inner):
        diagonal[j] = factor[starts[j]]
    for j in range(size - inner):
        diagonal[inner + j] = factor[starts[inner] + (inner + j) * (size - inner) + j]
    total = 0.0
    for j in range(size):
        total += log(diagonal[j])
    return total


@compiled
def forward(structure: Structure, factor: np.ndarray, y: np.ndarray) -> None:
    """Overwrite y with L^-1 y."""
    starts, rows = structure[0], structure[1]
    inner, top = len(starts) - 1, _first_full(starts)
    border = len(y) - inner
    dense = factor[len(rows) :].reshape((len(y), border))
    tail = y[inner:]
    for j in range(top):
        if y[j] != 0.0:
            p, last = np.uint64(starts[j]), np.uint64(starts[j + 1]) - _ONE
            y[j] = value = y[j] * (1 / factor[p])
            while p < last:
                p += _ONE
                y[rows[p]] -= value * factor[p]
    for j in range(top, inner):
        y[j] /= factor[starts[j]]
        add(y[j + 1 : inner], -y[j], factor[starts[j] + 1 :])
    for j in range(0, inner - 3, 4):
        first, second, third, fourth = y[j], y[j + 1], y[j + 2], y[j + 3]
        for b in range(border):
            pair = first * dense[j, b] + second * dense[j + 1, b]
            tail[b] -= pair + third * dense[j + 2, b] + fourth * dense[j + 3, b]
    for j in range(inner - inner % 4, inner):
        add(tail, -y[j], dense[j])
    for j in range(border):
        tail[j] /= dense[inner + j, j]
        add(tail[j + 1 :], -tail[j], dense[inner + j, j + 1 :])


@compiled
def backward(structure: Structure, factor: np.ndarray, y: np.ndarray) -> None:
    """Overwrite y with L^-T y."""
    starts, rows = structure[0], structure[1]
    inner, top = len(starts) - 1, _first_full(starts)
    border = len(y) - inner
    dense = factor[len(rows) :].reshape((len(y), border))
    tail = y[inner:]
    for j in range(border - 1, -1, -1):
        tail[j] = (tail[j] - dot(tail[j + 1 :], dense[inner + j, j + 1 :])) / dense[inner + j, j]
    for j in range(inner):
        value = 0.0
        for b in range(border):
            value += dense[j, b] * tail[b]
        y[j] -= value
    for j in range(inner - 1, top - 1, -1):
        y[j] = (y[j] - dot(y[j + 1 : inner], factor[starts[j] + 1 :])) / factor[starts[j]]
    for j in range(top - 1, -1, -1):
        # The entries solved last come last, so that the others need not wait for them.
        first, p = np.uint64(starts[j]), np.uint64(starts[j + 1]) - _ONE
        value, other = y[j], 0.0
        while p > first + _ONE:
            other -= factor[p] * y[rows[p]]
            value -= factor[p - _ONE] * y[rows[p - _ONE]]
            p -= _ONE + _ONE
        if p > first:
            value -= factor[p] * y[rows[p]]
        y[j] = (value + other) * (1 / factor[first])


@compiled
def _inner_inverse_diagonal(structure: Structure, factor: np.ndarray) -> np.ndarray:
    """The diagonal of (S S')^-1 by Takahashi's recursion, which stays within S's pattern."""
    starts, rows = structure[0], structure[1]
    inner = len(starts) - 1
    inverse = np.zeros(len(rows))
    slot = np.zeros(inner, np.int64)
    diagonal = np.zeros(inner)
    for j in range(inner - 1, -1, -1):
        first, last = np.int64(starts[j]), np.int64(starts[j + 1])
        for p in range(first + 1, last):
            slot[rows[p]] = p
        for p in range(first + 1, last):
            k = np.int64(rows[p])
            for q in range(np.int64(starts[k]), np.int64(starts[k + 1])):
                other = slot[rows[q]]
                if first < other < last:
                    inverse[other] -= inverse[q] * factor[p] / factor[first]
                    if other != p:
                        inverse[p] -= inverse[q] * factor[other] / factor[first]
        value = 1.0 / factor[first]
        for p in range(first + 1, last):
            value -= factor[p] * inverse[p]
        inverse[first] = diagonal[j] = value / factor[first]
    return diagonal
