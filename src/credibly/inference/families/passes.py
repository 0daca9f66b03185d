"""The compiled passes over a portfolio's cells.

`tables` holds every look-up's levels as sparse rows of the design, and `codes[cell, g]` a cell's
level in look-up g.
"""

import numpy as np

from credibly.inference.numerics.compiled import compiled, exp, inlined
from credibly.inference.numerics.gaussian import times, transposed_times
from credibly.inference.numerics.lanes import LANES, UNROLLED, add_product, zero_lanes

Tables = tuple[np.ndarray, np.ndarray, np.ndarray]

# Cells whose terms are added in the table's own precision: few, as equal terms round alike.
_BLOCK = 32


@compiled
def factors(tables: Tables, x: np.ndarray, slope: float) -> np.ndarray:
    """exp(slope * each level's part of eta)."""
    table = times(tables, x)
    for level in range(len(table)):
        table[level] = exp(slope * table[level])
    return table


@compiled
def factor_lanes(tables: Tables, xs: np.ndarray, slope: float) -> np.ndarray:
    """`factors` for each lane of `xs`."""
    pointers, columns, values = tables
    table, codes = zero_lanes(len(pointers) - 1), columns.reshape((len(columns), 1))
    for level in range(len(table)):
        for k in range(pointers[level], pointers[level + 1]):
            add_product(table, level, slope * values[k], xs, codes, k)
    flat = table.reshape(len(table) * LANES)
    for i in range(len(flat)):
        flat[i] = exp(flat[i])
    return table


@inlined
def _term(table: np.ndarray, codes: np.ndarray, cell: int, weight: float) -> float:
    for g in range(UNROLLED):
        if g == codes.shape[1]:
            return weight
        weight *= table[codes[np.uint64(cell), g]]
    for g in range(UNROLLED, codes.shape[1]):
        weight *= table[codes[np.uint64(cell), g]]
    return weight


@inlined
def _spread(sums: np.ndarray, codes: np.ndarray, cell: int, term: float) -> None:
    for g in range(UNROLLED):
        if g == codes.shape[1]:
            return
        sums[codes[np.uint64(cell), g]] += term
    for g in range(UNROLLED, codes.shape[1]):
        sums[codes[np.uint64(cell), g]] += term


@compiled
def exp_sum(
    tables: Tables,
    codes: np.ndarray,
    x: np.ndarray,
    slope: float,
    weights: np.ndarray,
    with_gradient: bool,
) -> tuple[float, np.ndarray]:
    table = factors(tables, x, slope)
    sums, total = np.zeros(len(table) if with_gradient else 0), 0.0
    for cell in range(len(weights)):
        term = _term(table, codes, cell, weights[cell])
        if with_gradient:
            _spread(sums, codes, cell, term)
        total += term
    return total, transposed_times(tables, sums, len(x))


@compiled
def lane_totals(table: np.ndarray, codes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The sum of all terms, from a table of lanes in either precision."""
    totals, block = np.zeros(table.shape[1]), np.zeros((1, table.shape[1]), table.dtype)
    for first in range(0, len(weights), _BLOCK):
        for cell in range(first, min(first + _BLOCK, len(weights))):
            add_product(block, 0, weights[np.uint64(cell)], table, codes, cell)
        for lane in range(len(totals)):
            totals[lane] += block[0, lane]
            block[0, lane] = 0
    return totals


@compiled
def pool_lanes(
    table: np.ndarray, codes: np.ndarray, weights: np.ndarray, starts: np.ndarray
) -> np.ndarray:
    """The sum of the terms in each group of cells, from `factor_lanes`."""
    sums = zero_lanes(len(starts) - 1)
    for group in range(len(sums)):
        for cell in range(starts[group], starts[group + 1]):
            add_product(sums, group, weights[cell], table, codes, cell)
    return sums


@compiled
def add_exp_terms(
    table: np.ndarray, codes: np.ndarray, weights: np.ndarray, terms: np.ndarray
) -> None:
    for cell in range(len(weights)):
        terms[cell] += _term(table, codes, cell, weights[cell])


@compiled
def level_totals(codes: np.ndarray, weights: np.ndarray, levels: int) -> np.ndarray:
    sums = np.zeros(levels)
    for cell in range(len(weights)):
        _spread(sums, codes, cell, weights[cell])
    return sums
