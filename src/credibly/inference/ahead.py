"""Compiles, on a second core, the kernels that a first fit reaches last.

The fit compiles the others as it meets them, and then finds these in the cache. Nothing waits for
this process or depends on it: a kernel that it has not finished is compiled by whoever needs it.
"""

import atexit
import gc
import os
import subprocess
import sys
import threading
from contextlib import suppress

from numba import float32, float64, int32, int64, uint32
from numba.types import Tuple

from credibly.inference.approximation import flows
from credibly.inference.numerics import gaussian
from credibly.inference.numerics.compiled import is_first_use
from credibly.inference.predictive import means
from credibly.parallel.threads import cores

_VECTOR, _MATRIX, _INDICES = float64[::1], float64[:, ::1], uint32[::1]
_SPARSE = Tuple((_INDICES, _INDICES, _VECTOR))
_SHAPE = Tuple((Tuple((_INDICES,) * 4), _INDICES, _MATRIX))
_GAUSSIAN, _ROOTS = Tuple((_VECTOR, _MATRIX, _VECTOR)), Tuple((_SPARSE, _INDICES, _VECTOR))
_SKEW = Tuple((_SPARSE, _SPARSE, _VECTOR, _VECTOR, _VECTOR, float64))
_RUN = Tuple((int64[::1], Tuple((_MATRIX, _MATRIX, int64[:, ::1], _MATRIX)), _VECTOR, _MATRIX))
_BATCH, _HERE = (_SHAPE, _SKEW, _ROOTS, _RUN), Tuple((_GAUSSIAN, float64, _VECTOR, float64))
_MOVES = Tuple((int64[::1], _VECTOR, _VECTOR, _VECTOR))
_DESIGN = (int32[:, ::1], _MATRIX, _VECTOR, float32[:, ::1])
_PART = Tuple((*_DESIGN, _VECTOR))

# In the order in which a fit and its prices need them. The fit compiles its diagnostics meanwhile.
NEEDED = {
    flows.skew_transform: (*_BATCH, float64, _MATRIX, _MATRIX, _MATRIX, _VECTOR),
    gaussian.residual_gradient: (_SHAPE, _GAUSSIAN, _ROOTS, *(_VECTOR,) * 4),
    means.summaries: (_PART, _PART, _VECTOR, _MATRIX, _VECTOR, _VECTOR),
    means.exp_linear: (*_DESIGN, float64),
}
# For a later fit, perhaps.
SPARE = {flows.surrogate_moves: (*_BATCH, _HERE, _MOVES, _MATRIX, _MATRIX, _VECTOR)}


def compile_ahead() -> None:
    """Start the process, if this is the first fit that the cache has seen."""
    # In a program that embeds Python, the executable is that program.
    is_python = (sys.executable or "").rpartition(os.sep)[2].lower().startswith("python")
    if not (is_python and cores() > 1 and is_first_use(flows.skew_transform)):
        return
    with suppress(OSError):
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, map(str, sys.path)))},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        atexit.register(process.kill)
        threading.Thread(target=process.wait, daemon=True).start()


def _compile() -> None:
    gc.disable()
    for kernel, arguments in (NEEDED | SPARE).items():
        if kernel in SPARE and hasattr(os, "nice"):
            os.nice(19)
        kernel.compile(arguments)


if __name__ == "__main__":
    _compile()
