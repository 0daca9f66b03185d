"""The covariance functions of Lally and Hartman (their Table 2), on a grid of two axes."""

from dataclasses import dataclass

import numpy as np

from credibly.errors import InputError


def _squared_exponential(squared_distance: np.ndarray) -> np.ndarray:
    return np.exp(-squared_distance)


def _matern32(squared_distance: np.ndarray) -> np.ndarray:
    scaled = np.sqrt(3 * squared_distance)
    return (1 + scaled) * np.exp(-scaled)


def _matern52(squared_distance: np.ndarray) -> np.ndarray:
    scaled = np.sqrt(5 * squared_distance)
    return (1 + scaled * (1 + scaled / 3)) * np.exp(-scaled)


SHAPES = {
    "squared-exponential": _squared_exponential,
    "matern32": _matern32,
    "matern52": _matern52,
}


@dataclass(frozen=True)
class Kernel:
    """One shape of the distance over both axes, or a shape per axis joined by + or *."""

    development: str
    origin: str | None = None
    additive: bool = False

    @classmethod
    def parse(cls, text: str) -> "Kernel":
        additive = "+" in str(text)
        names = [name.strip() for name in str(text).split("+" if additive else "*")]
        if len(names) > 2 or not set(names) <= set(SHAPES):
            raise InputError(
                f"There is no kernel {text!r}. Choose from {', '.join(SHAPES)}, or join one for "
                "development and one for origins, as in 'matern52*matern32' or 'matern52+matern32'."
            )
        return cls(names[0], names[1] if len(names) == 2 else None, additive)

    def table(self, development: np.ndarray, origin: np.ndarray, signal: np.ndarray) -> np.ndarray:
        """Covariances at each pairing of squared distances, (points, development, origin).

        `signal` has a column of variances, or one per axis if the kernel is a sum.
        """
        development, origin, signal = development[:, :, None], origin[:, None], signal[:, :, None]
        if self.origin is None and self.development != "squared-exponential":
            return signal * SHAPES[self.development](development + origin)
        along = signal[:, :1] * SHAPES[self.development](development)
        across = SHAPES[self.origin or self.development](origin)
        return along + signal[:, 1:] * across if self.additive else along * across
