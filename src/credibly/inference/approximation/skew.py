"""A surrogate for what the quadratic misses, whose gradient needs no pass over the data.

Most of the residual is the lopsidedness of levels with few claims. The rows of level a shift on
average by d = (H (x - centre))[a] / H[a, a], and for some slope s their log-likelihood goes as
-H[a, a] e^(s d) / s^2, of which the approximation holds only the quadratic part. A curve is taken
as a few such levels: points along it, with weights that reproduce its block of H.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from credibly.inference.model.latent import SmoothBlock
from credibly.inference.numerics.gaussian import Sparse, arrays

# Poisson counts have 1 and Gamma sizes -1; policy effects and Tweedie costs lie between.
_SLOPES = (1.0, 0.75, 0.5, 0.25, -0.25, -0.5, -1.0)
# Levels with less curvature than this have next to no data, and are left out.
_LEAST_WEIGHT = 1e-3
# A slope is used only if it leaves less than this share of what the quadratic misses.
_MOST_LEFT = 0.8


class Skew(NamedTuple):
    """The levels shift by `spread @ rows @ (x - centre)`, where `rows` are some of H."""

    rows: Sparse
    spread: Sparse
    centre: np.ndarray
    weights: np.ndarray
    log_averages: np.ndarray
    slope: float


_NOTHING = arrays(sparse.csr_array((0, 0)))
NO_SKEW = Skew(_NOTHING, _NOTHING, np.zeros(0), np.zeros(0), np.zeros(0), 1.0)


def fit_skew(
    curvature: sparse.csr_array,
    levels: np.ndarray,
    curves: Sequence[SmoothBlock],
    points: np.ndarray,
    slopes: np.ndarray,
) -> tuple[Skew, float]:
    """Choose the slope that best explains the gradients at posterior draws, one in each row.

    Also returns the largest third cumulant of a level's standardised shift, per unit of
    curvature_scale.
    """
    diagonal = curvature.diagonal()
    levels = levels[diagonal[levels] > _LEAST_WEIGHT]
    blocks = [(levels, sparse.eye_array(len(levels)), sparse.diags_array(1 / diagonal[levels]))]
    weights = [diagonal[levels]]
    for curve in curves:
        own = curvature[curve.columns][:, curve.columns].toarray()
        basis, found = _points_on(curve, own)
        inverse = np.linalg.inv(own + _LEAST_WEIGHT * np.eye(len(own)))
        blocks.append((curve.columns, basis, basis @ inverse))
        weights.append(found)
    chosen, bases, spreads = zip(*blocks, strict=True)
    columns, weight = np.concatenate(chosen), np.concatenate(weights)[:, None]
    basis, spread = (sparse.block_diag(parts, format="csr") for parts in (bases, spreads))

    centre, ridge = points.mean(axis=0), np.full(len(diagonal), _LEAST_WEIGHT)
    # With the same ridge as its inverse, a curve's own coefficients shift it in full.
    ridge[levels] = 0.0
    rows = sparse.csr_array(curvature + sparse.diags_array(ridge))[columns]
    moved = curvature[columns] @ (points - centre).T
    shifts = (spread @ (rows @ (points - centre).T)).clip(-50, 50)
    missed = (slopes - slopes.mean(axis=0)).T[columns] + moved
    noise = 1 + diagonal[columns, None]
    best, least = NO_SKEW, _MOST_LEFT * np.sum(missed**2 / noise)
    for slope in _SLOPES:
        grown = np.exp(slope * shifts)
        averages = grown.mean(axis=1, keepdims=True)
        explained = basis.T @ (weight * (1 + slope * shifts - grown / averages) / slope)
        if (error := np.sum((missed - explained) ** 2 / noise)) < least:
            fitted = (centre, weight[:, 0], np.log(averages[:, 0]), slope)
            best, least = Skew(arrays(rows), arrays(spread), *fitted), error
    return best, float(np.max(weight[:, 0] * shifts.var(axis=1) ** 1.5, initial=0.0))


def _points_on(curve: SmoothBlock, block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rows B of the curve's basis and positive weights w, with B' diag(w) B close to `block`."""
    from scipy.optimize import nnls  # slow to import

    row, column = np.nonzero(np.tril(curve.basis.T @ curve.basis))
    spread = np.sqrt(np.diag(block) + _LEAST_WEIGHT)
    scale = spread[row] * spread[column]
    products = curve.basis[:, row] * curve.basis[:, column] / scale
    lengths = np.linalg.norm(products, axis=1)
    try:
        weights = nnls(products.T / lengths, block[row, column] / scale, maxiter=10_000)[0]
    except RuntimeError:  # The curve then has no surrogate, which costs only speed.
        weights = np.zeros(len(lengths))
    return curve.basis[weights > 0], (weights / lengths)[weights > 0]
