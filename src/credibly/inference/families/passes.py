"""The compiled passes over a portfolio's cells.

`tables` holds every look-up's levels as sparse rows of the design, and `codes[g, cell]` a cell's
level in look-up g. `unroll` has an entry for each look-up: a tuple's length is part of its type, so
that loop is unrolled.
"""

import numpy as np

from credibly.inference.numerics.compiled import compiled, exp, inlined
from credibly.inference.numerics.gaussian import times, transposed_times
from credibly.inference.numerics.lanes import LANES, add_product, zero_lanes

Tables = tuple[np.ndarray, np.ndarray, np.ndarray]
Unroll = tuple[int, ...]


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
    table, codes = zero_lanes(len(pointers) - 1), columns.reshape((1, len(columns)))
    for level in range(len(table)):
        for k in range(pointers[level], pointers[level + 1]):
            add_product(table, level, slope * values[k], xs, codes, (0,), k)
    flat = table.reshape(len(table) * LANES)
    for i in range(len(flat)):
        flat[i] = exp(flat[i])
    return table


@inlined
def _term(table: np.ndarray, codes: np.ndarray, unroll: Unroll, cell: int, weight: float) -> float:
    for g in range(len(unroll)):
        weight *= table[codes[g, np.uint64(cell)]]
    return weight


@compiled
def exp_sum(
    tables: Tables,
    codes: np.ndarray,
    unroll: Unroll,
    x: np.ndarray,
    slope: float,
    weights: np.ndarray,
) -> tuple[float, np.ndarray]:
    table = factors(tables, x, slope)
    sums = np.zeros(len(table))
    total = 0.0
    for cell in range(len(weights)):
        term = _term(table, codes, unroll, cell, weights[cell])
        for g in range(len(unroll)):
            sums[codes[g, cell]] += term
        total += term
    return total, transposed_times(tables, sums, len(x))


@compiled
def exp_total(
    tables: Tables,
    codes: np.ndarray,
    unroll: Unroll,
    x: np.ndarray,
    slope: float,
    weights: np.ndarray,
) -> float:
    table = factors(tables, x, slope)
    total = 0.0
    for cell in range(len(weights)):
        total += _term(table, codes, unroll, cell, weights[cell])
    return total


@compiled
def exp_total_lanes(
    tables: Tables,
    codes: np.ndarray,
    unroll: Unroll,
    xs: np.ndarray,
    slope: float,
    weights: np.ndarray,
) -> np.ndarray:
    table, totals = factor_lanes(tables, xs, slope), np.zeros((1, LANES))
    for cell in range(len(weights)):
        add_product(totals, 0, weights[cell], table, codes, unroll, cell)
    return totals[0]


@compiled
def pool_lanes(
    table: np.ndarray, codes: np.ndarray, unroll: Unroll, weights: np.ndarray, starts: np.ndarray
) -> np.ndarray:
    """The sum of the terms in each group of cells, from `factor_lanes`."""
    sums = zero_lanes(len(starts) - 1)
    for group in range(len(sums)):
        for cell in range(starts[group], starts[group + 1]):
            add_product(sums, group, weights[cell], table, codes, unroll, cell)
    return sums


@compiled
def add_exp_terms(
    tables: Tables,
    codes: np.ndarray,
    unroll: Unroll,
    x: np.ndarray,
    slope: float,
    weights: np.ndarray,
    first: int,
    terms: np.ndarray,
) -> None:
    table = factors(tables, x, slope)
    for cell in range(len(weights)):
        terms[cell] += _term(table, codes, unroll, first + cell, weights[cell])


@compiled
def total(
    tables: Tables, codes: np.ndarray, unroll: Unroll, weights: np.ndarray, size: int, first: int
) -> np.ndarray:
    sums = np.zeros(len(tables[0]) - 1)
    for cell in range(len(weights)):
        for g in range(len(unroll)):
            sums[codes[g, np.uint64(first + cell)]] += weights[cell]
    return transposed_times(tables, sums, size)
