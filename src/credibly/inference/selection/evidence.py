"""The marginal likelihood of normal priors on blocks of coefficients, under a quadratic likelihood.

With the log-likelihood b'x - x'Hx / 2 and the prior covariance K, all is held as the curvature
V = (I + HK)^-1 H and the score u = (I + HK)^-1 b that are left once x is integrated out. The mode
is K u. No covariance is inverted, so a block's may be singular, or zero to leave the block out.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import blas, cho_factor, cho_solve

# Scales are sought between these, on the log of the rate. The least is as good as none.
LEAST_SCALE, _MOST_SCALE = 1e-3, 3.0
# The scale at which a search starts: the likelihood is too flat near the least to climb from there.
_START = 0.05
# The power of the first scale that weighs the likelihood. It keeps that scale as large as the data
# cannot rule out: at zero, a term's intervals would claim to know that it has no effect.
_WARINESS = 0.5
# What chance gains 1 time in 20, by a scale that is truly zero.
_CLEAR_GAIN = 1.35


class Marginal:
    def __init__(self, curvature: np.ndarray, score: np.ndarray) -> None:
        """With no prior variance yet. The arrays are taken over."""
        self.curvature, self.score = np.asfortranarray(curvature), score

    def add_prior(self, block: slice, change: np.ndarray) -> None:
        """Add to the prior covariance of a block."""
        columns = self.curvature[:, block].copy()
        middle = np.linalg.solve(np.eye(len(change)) + change @ columns[block], change)
        left = columns @ middle
        self.score = self.score - left @ self.score[block]
        self.curvature = blas.dgemm(
            -1.0, left, columns, 1.0, self.curvature, trans_b=True, overwrite_c=True
        )

    def without(self, block: slice, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The curvature and score that the data give a block, were its own prior taken away."""
        own = self.curvature[block, block]
        undone = np.eye(len(own)) - own @ covariance
        both = np.linalg.solve(undone, np.column_stack([own, self.score[block]]))
        return both[:, :-1], both[:, -1]


def fewest_scales(
    curvature: np.ndarray,
    score: np.ndarray,
    covariances: Sequence[np.ndarray],
    given: np.ndarray | None = None,
) -> tuple[np.ndarray, float]:
    """As `best_scales`, with each scale after the first at zero unless the data clearly show it."""
    given = np.full(len(covariances), np.nan) if given is None else given
    best = best_scales(curvature, score, covariances, given)
    for at in reversed(np.flatnonzero(np.isnan(given))):
        fewer = np.where(np.arange(len(given)) == at, 0.0, given)
        if at and np.nan_to_num(fewer, nan=1).any():
            found = best_scales(curvature, score, covariances, fewer)
            if found[1] > best[1] - _CLEAR_GAIN:
                best, given = found, fewer
    return best


def best_scales(
    curvature: np.ndarray,
    score: np.ndarray,
    covariances: Sequence[np.ndarray],
    given: np.ndarray | None = None,
) -> tuple[np.ndarray, float]:
    """The scales of the covariances whose sum has the best marginal likelihood, but for those that
    are `given` and not NaN; and how much the log of that likelihood gains over having none."""
    from scipy.optimize import minimize  # slow to import

    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    is_informed = values > 1e-9 * max(values[-1], 1e-300)
    roots = vectors[:, is_informed] * np.sqrt(values[is_informed])
    # The data as independent observations of variance 1, and each covariance as they see it.
    observed = score @ roots / values[is_informed]
    seen = np.array([roots.T @ one @ roots for one in covariances])
    scales = np.full(len(seen), np.nan) if given is None else given.copy()
    is_free = np.isnan(scales)
    if not len(observed):
        return np.nan_to_num(scales), 0.0

    def loss(logs: np.ndarray, wariness: float = _WARINESS) -> tuple[float, np.ndarray]:
        scales[is_free] = np.exp(logs)
        unit = np.eye(len(observed))
        factor = cho_factor(unit + np.tensordot(scales**2, seen, 1), check_finite=False)
        inverse = cho_solve(factor, unit, check_finite=False)
        pull = inverse @ observed
        slopes = scales**2 * np.tensordot(seen, inverse - np.outer(pull, pull), 2)
        value = np.log(np.diag(factor[0])).sum() + (pull - observed) @ observed / 2
        slopes[0] -= wariness
        return float(value - wariness * np.log(scales[0] or 1.0)), slopes[is_free]

    logs = np.full(is_free.sum(), np.log(_START))
    if is_free.any():
        bounds = [np.log([LEAST_SCALE, _MOST_SCALE])] * len(logs)
        options = {"ftol": 1e-5, "gtol": 1e-2}
        logs = minimize(loss, logs, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
    gain = -loss(logs, 0.0)[0]
    return scales, gain
