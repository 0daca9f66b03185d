"""What kernels need that are called for each row, to work on lines of its draws."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from credibly.inference.numerics.compiled import compiled
from credibly.inference.numerics.lanes import LANES, zero_lanes


def borrowing(function: Callable[..., Any]) -> Any:
    """`compiled`, for a kernel that neither makes an array nor returns one.

    Numba then need not count the references to each slice, which takes a lock on shared memory.
    """
    kernel = compiled(function)
    getattr(kernel, "targetoptions", {})["_nrt"] = False
    return kernel


@compiled
def zero_lines(count: int, draws: int) -> np.ndarray:
    """Room for so many lines of at least `draws`, each of which starts a cache line."""
    lanes = draws // LANES + 1
    return zero_lanes(count * lanes).reshape((count, lanes * LANES))


@borrowing
def places_up_to(values: np.ndarray, sign: float, bound: float, room: np.ndarray) -> np.uint64:
    """Lists in `room[0]`, in no order, the places where `sign * values` is not above the bound.

    Returns their number. `room` has two lines of uint64, as long as `values`. Where few qualify,
    this beats a plain loop: it marks them by bits, which vectorises, and then visits only those.
    """
    count, one, found, left = len(values) // 64, np.uint64(1), np.uint64(0), np.uint64(0)
    places, words, firsts = room[0], room[1], room[1][count:]
    for w in range(count):
        word, first = np.uint64(0), np.uint64(64 * w)
        for b in range(64):
            word |= np.uint64(not sign * values[first + np.uint64(b)] > bound) << np.uint64(b)
        words[left], firsts[left] = word, first
        left += np.uint64(word != 0)
    # Each round takes a bit from every word that has one left, so no branch depends on a word.
    while left:
        active, left = left, np.uint64(0)
        for w in range(active):
            word, first = words[w], firsts[w]
            places[found], word = first + trailing_zeros(word), word & (word - one)
            words[left], firsts[left] = word, first
            found, left = found + one, left + np.uint64(word != 0)
    for s in range(64 * count, len(values)):
        places[found] = s
        found += np.uint64(not sign * values[s] > bound)
    return found
