"""Arithmetic on eight proposals at once, so that one look-up in a table serves them all.

An array of lanes has a row of eight numbers for each quantity. The compiler does not vectorise so
short a loop by itself, so the one operation that the kernels need is written in its own language.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from credibly.inference.numerics.compiled import compiled

LANES = 8


def in_lanes(xs: np.ndarray) -> np.ndarray:
    """Rows of `xs`, eight at a time, as columns. The last row is repeated to fill up."""
    padded = xs[np.minimum(np.arange(-(-len(xs) // LANES) * LANES), len(xs) - 1)]
    return np.ascontiguousarray(padded.reshape(-1, LANES, xs.shape[1]).transpose(0, 2, 1))


@compiled
def zero_lanes(rows: int) -> np.ndarray:
    """Each row lies within one cache line."""
    room = np.zeros((rows + 1) * LANES)
    first = (LANES - np.int64(room.ctypes.data) // 8 % LANES) % LANES
    return room[first : first + rows * LANES].reshape((rows, LANES))


@intrinsic
def add_product(
    _: Any, sums: Any, row: Any, weight: Any, table: Any, codes: Any, unroll: Any, cell: Any
) -> Any:
    """`sums[row] += weight * table[codes[0, cell]] * ...`, over `len(unroll)` rows of uint32 codes.

    All the arrays must be C-contiguous, and nothing checks the indices.
    """
    wanted = ((sums, numba.float64), (table, numba.float64), (codes, numba.uint32))
    if any(array.layout != "C" or array.dtype != dtype for array, dtype in wanted):
        return None

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> None:
        to, source, index = (
            context.make_array(signature.args[k])(context, builder, given[k]) for k in (0, 3, 4)
        )
        vector, width = ir.VectorType(ir.DoubleType(), LANES), builder.extract_value(index.shape, 1)

        def address(array: Any, at: Any) -> Any:
            return builder.gep(builder.bitcast(array.data, vector.as_pointer()), [at])

        term = ir.Constant(vector, None)
        for lane in range(LANES):
            term = builder.insert_element(term, given[2], ir.IntType(32)(lane))
        for g in range(len(unroll)):
            place = builder.add(builder.mul(width, width.type(g)), given[6])
            code = builder.zext(builder.load(builder.gep(index.data, [place])), width.type)
            term = builder.fmul(term, builder.load(address(source, code), align=8))
        target = address(to, given[1])
        builder.store(builder.fadd(builder.load(target, align=8), term), target, align=8)

    return numba.void(sums, numba.intp, numba.float64, table, codes, unroll, numba.intp), generate
