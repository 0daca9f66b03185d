"""The prior covariances of curves and pairs, over bins that have places from 0 to 1.

Each averages zero over the bins' `shares` of the exposure and has a mean variance of 1, so that a
scale is the typical size of what it adds to the log of the rate.
"""

import numpy as np

# Of the smooth part, as a share of the whole range: it makes about two bends.
_LENGTH = 0.5


def curve_covariances(places: np.ndarray, shares: np.ndarray) -> list[np.ndarray]:
    """Smooth (Matern 5/2), steps (a random walk), and spikes (independent)."""
    distances = np.abs(places[:, None] - places)
    scaled = np.sqrt(5) * distances / _LENGTH
    smooth = (1 + scaled + scaled**2 / 3) * np.exp(-scaled)
    return [_standardised(one, shares) for one in (smooth, -distances, np.eye(len(places)))]


def margin_covariance(places: np.ndarray | None, shares: np.ndarray) -> np.ndarray:
    """Of one side of a pair. Levels without places are independent."""
    if places is None:
        return _standardised(np.eye(len(shares)), shares)
    smooth, steps, _ = curve_covariances(places, shares)
    return (smooth + steps) / 2


def pair_basis(margins: list[tuple[np.ndarray, np.ndarray]], rank: int) -> np.ndarray:
    """Cells by coefficients: the leading products of two margins' eigenfunctions.

    Each margin is a covariance and its shares. Every column averages zero along both, which is what
    keeps a pair apart from its main effects.
    """
    (first, first_values), (second, second_values) = (_eigenfunctions(*one) for one in margins)
    products = np.outer(first_values, second_values).ravel()
    kept = np.argsort(-products.round(12), kind="stable")[:rank]
    left, right = np.unravel_index(kept, (len(first_values), len(second_values)))
    basis = first[:, None, left] * second[None, :, right]
    return basis.reshape(-1, len(kept)) * np.sqrt(products[kept] / products[kept].sum())


def _standardised(covariance: np.ndarray, shares: np.ndarray) -> np.ndarray:
    centring = np.eye(len(shares)) - shares
    centred = centring @ covariance @ centring.T
    return centred / (shares @ np.diag(centred))


def _eigenfunctions(covariance: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal under the shares, less the constant. Their signs do not depend on rounding."""
    roots = np.sqrt(shares)
    values, vectors = np.linalg.eigh(covariance * np.outer(roots, roots))
    vectors = vectors[:, 1:] * np.where(np.arange(1, len(roots) + 1) @ vectors[:, 1:] < 0, -1, 1)
    return vectors / roots[:, None], values[1:].clip(0)
