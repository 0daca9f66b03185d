"""Arithmetic on many proposals at once, so that one look-up in a table serves them all.

An array of lanes has a cache line for each quantity: eight doubles, or sixteen singles. The
compiler does not vectorise so short a loop by itself, so the one operation that the kernels need
is written in its own language.
"""

from contextlib import ExitStack
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from credibly.inference.numerics.compiled import compiled

LANES = 8
# So many look-ups of a cell are written out, each behind a test. That is about as quick as code
# for their exact number, which would have to be compiled for each model.
UNROLLED = 6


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
def add_product(_: Any, sums: Any, row: Any, weight: Any, table: Any, codes: Any, cell: Any) -> Any:
    """`sums[row] += weight * table[codes[cell]].prod(axis=0)`, for uint32 codes.

    All the arrays must be C-contiguous, and nothing checks the indices.
    """
    number = table.dtype
    wanted = ((sums, number), (table, number), (codes, numba.uint32))
    if any(array.layout != "C" or array.dtype != dtype for array, dtype in wanted):
        return None

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> None:
        to, source, index = (
            context.make_array(signature.args[k])(context, builder, given[k]) for k in (0, 3, 4)
        )
        vector = ir.VectorType(context.get_value_type(number), LANES * 64 // number.bitwidth)
        width = builder.extract_value(index.shape, 1)
        first, term = builder.mul(width, given[5]), ir.Constant(vector, None)
        for lane in range(vector.count):
            term = builder.insert_element(term, given[2], ir.IntType(32)(lane))
        product = cgutils.alloca_once_value(builder, term)

        def address(array: Any, at: Any) -> Any:
            return builder.gep(builder.bitcast(array.data, vector.as_pointer()), [at])

        def multiply(lookup: Any) -> None:
            code = builder.load(builder.gep(index.data, [builder.add(first, lookup)]))
            factor = builder.load(address(source, builder.zext(code, width.type)), align=4)
            builder.store(builder.fmul(builder.load(product), factor), product)

        with ExitStack() as tests:
            for lookup in map(width.type, range(UNROLLED)):
                tests.enter_context(builder.if_then(builder.icmp_signed(">", width, lookup)))
                multiply(lookup)
            with cgutils.for_range(builder, width, width.type(UNROLLED)) as loop:
                multiply(loop.index)
        target = address(to, given[1])
        total = builder.fadd(builder.load(target, align=4), builder.load(product))
        builder.store(total, target, align=4)

    return numba.void(sums, numba.intp, number, table, codes, numba.intp), generate
