"""The empirical semivariogram of a triangle (Lally and Hartman, equation 18)."""

import numpy as np
import pandas as pd

from credibly.errors import InputError
from credibly.reserving.data.triangle_record import TriangleRecord


def semivariances(triangle: TriangleRecord, width: float) -> pd.DataFrame:
    """Half the mean squared difference of cumulative amounts, by their distance in years.

    Distances are rounded to multiples of `width`.
    """
    if not width >= 0.01:
        raise InputError(f"The width is in years, from 0.01, so not {width!r}.")
    losses = triangle.losses()
    rows, columns = np.nonzero(losses.known)
    origin, age = losses.origin_starts[rows], losses.ages[columns]
    amounts = losses.cumulative[losses.known]
    size = int(np.hypot(np.ptp(origin), np.ptp(age)) / width) + 2
    pairs, squares = np.zeros(size, dtype=int), np.zeros(size)
    for cell in range(1, len(amounts)):
        distance = np.hypot(origin[:cell] - origin[cell], age[:cell] - age[cell])
        bins = (distance / width + 0.5).astype(int)
        pairs += np.bincount(bins, minlength=size)
        squares += np.bincount(bins, (amounts[:cell] - amounts[cell]) ** 2, size)
    bins = np.flatnonzero(pairs)
    semivariance = squares[bins] / (2 * pairs[bins])
    return pd.DataFrame(
        {"distance": width * bins, "pairs": pairs[bins], "semivariance": semivariance}
    )
