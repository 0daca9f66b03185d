"""Checks of the arrays that the measures take."""

import numpy as np
from numpy.typing import ArrayLike

from credibly.errors import InputError


def vectors(**named: ArrayLike) -> list[np.ndarray]:
    """Finite vectors of one length. A single number stands for every row."""
    arrays = {name: np.asarray(values, float) for name, values in named.items()}
    shapes = {array.shape for array in arrays.values() if array.ndim}
    if len(shapes) > 1 or any(len(shape) > 1 or shape == (0,) for shape in shapes):
        given = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise InputError(f"Give one value for each row, and some rows. The shapes are: {given}.")
    for name, array in arrays.items():
        require(np.isfinite(array), f"{name} is missing or infinite")
    shape = shapes.pop() if shapes else (1,)
    return [np.broadcast_to(array, shape) for array in arrays.values()]


def matrix(name: str, values: ArrayLike, rows: int | None = None) -> np.ndarray:
    """An array with a line for each row of the data."""
    array = np.asarray(values, float)
    if array.ndim != 2 or array.size == 0 or rows not in (None, len(array)):
        raise InputError(
            f"{name} must be shaped ({rows or 'rows'}, draws or classes), not {array.shape}."
        )
    return array


def require(holds: np.ndarray, fault: str) -> None:
    if not holds.all():
        bad = np.flatnonzero(~holds)
        raise InputError(f"{fault} at position {bad[0]} ({len(bad):,} in all).")


def log_mean_exp(values: np.ndarray) -> np.ndarray:
    """Along the last axis."""
    top = values.max(axis=-1, keepdims=True)
    top[np.isneginf(top)] = 0.0
    shifted = values - top
    with np.errstate(divide="ignore"):
        return np.log(np.exp(shifted, out=shifted).mean(axis=-1)) + top[..., 0]
