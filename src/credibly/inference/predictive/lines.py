"""What kernels need that are called for each row, to work on lines of its draws."""

from collections.abc import Callable
from typing import Any

import numpy as np

from credibly.inference.numerics.compiled import compiled
from credibly.inference.numerics.lanes import LANES, zero_lanes


def borrowing(function: Callable[..., Any], *, inline: bool = False) -> Any:
    """`compiled`, for a kernel that neither makes an array nor returns one.

    Numba then need not count the references to each slice, which takes a lock on shared memory.
    """
    kernel = compiled(function, inline=inline)
    getattr(kernel, "targetoptions", {})["_nrt"] = False
    return kernel


@compiled
def zero_lines(count: int, draws: int) -> np.ndarray:
    """Room for so many lines of at least `draws`, each of which starts a cache line."""
    lanes = draws // LANES + 1
    return zero_lanes(count * lanes).reshape((count, lanes * LANES))
