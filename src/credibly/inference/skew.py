"""A stand-in for what the guide misses, which steers a trajectory without reading the data.

Most of the remainder is the lopsidedness of levels with few claims. The rows of level a shift on
average by d = (H (x - centre))[a] / H[a, a], and for some slope s their log-likelihood goes as
-H[a, a] e^(s d) / s^2, of which the guide holds only the quadratic part.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

# Poisson counts have 1 and Gamma sizes -1; policy effects and Tweedie costs lie between.
_SLOPES = (1.0, 0.75, 0.5, 0.25, -0.25, -0.5, -1.0)


class Skew(NamedTuple):
    levels: np.ndarray
    inverse_weights: np.ndarray
    log_averages: np.ndarray
    slope: float


NO_SKEW = Skew(np.zeros(0, np.uint32), np.zeros(0), np.zeros(0), 1.0)


def fit_skew(
    curvature: sparse.csr_array, levels: np.ndarray, steps: np.ndarray, slopes: np.ndarray
) -> Skew:
    """Choose the slope that best explains the gradients at posterior draws.

    `steps` and `slopes` have a column for each draw: x and its gradient, less their means.
    """
    weights = curvature.diagonal()[levels]
    levels, weights = levels[weights > 1e-3], weights[weights > 1e-3, None]
    shifts = (curvature[levels] @ steps / weights).clip(-50, 50)
    missed = slopes[levels] + weights * shifts
    best, least = NO_SKEW, 0.8 * np.sum(missed**2 / (1 + weights))
    for slope in _SLOPES:
        grown = np.exp(slope * shifts)
        averages = grown.mean(axis=1, keepdims=True)
        explained = weights * (1 + slope * shifts - grown / averages) / slope
        if (error := np.sum((missed - explained) ** 2 / (1 + weights))) < least:
            found = (levels.astype(np.uint32), 1 / weights[:, 0], np.log(averages[:, 0]))
            best, least = Skew(*found, slope), error
    return best
