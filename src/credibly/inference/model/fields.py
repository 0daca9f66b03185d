"""The Gaussian priors of latent terms."""

import math

import numpy as np
from numpy.polynomial.chebyshev import chebinterpolate
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from credibly.inference.model.latent import Field
from credibly.inference.model.priors import Hyper
from credibly.inference.numerics.cholesky import Pattern, factorise


def scaled(
    root: sparse.sparray, rank: int, sigma: Hyper, constraints: sparse.sparray | None = None
) -> Field:
    """Precision `root.T @ root / sigma**2`, of this rank where the constraints hold."""
    return Field((sigma,), (root,), lambda s: ((s**-2,), -rank * math.log(s)), constraints)


def independent(size: int, sigma: Hyper) -> Field:
    return scaled(sparse.eye_array(size), size, sigma)


def intrinsic(size: int, pairs: np.ndarray, sigma: Hyper) -> Field:
    """Precision (D - W) / sigma**2. Each component sums to zero; an island is N(0, sigma**2)."""
    root, sums, _ = _intrinsic_root(size, pairs)
    return scaled(root, size - sums.shape[0], sigma, sums)


def proper(size: int, pairs: np.ndarray, sigma: Hyper, psi: Hyper) -> Field:
    """Pettitt's CAR: precision (I + psi (D - W)) / sigma**2."""
    determinant = _Determinant(laplacian(size, pairs))

    def weigh(s: float, p: float) -> tuple[tuple[float, float], float]:
        return (s**-2, p * s**-2), determinant.half_log(p) - size * math.log(s)

    return Field((sigma, psi), (sparse.eye_array(size), _differences(size, pairs)), weigh)


class _Determinant:
    """Of I + psi G, interpolated within each unit of log psi to spare a factorisation a draw.

    The logarithm is a sum of terms log(1 + psi * eigenvalue), so smooth that twelve of Chebyshev's
    nodes give each to rounding.
    """

    def __init__(self, graph: sparse.csr_array) -> None:
        self._pattern = pattern = Pattern(graph)
        self._flat = pattern.flatten(sparse.eye_array(pattern.size)), pattern.flatten(graph)
        self._series: dict[int, list[float]] = {}

    def half_log(self, psi: float) -> float:
        if psi == 0:
            return 0.0
        unit, inside = divmod(math.log(psi), 1.0)
        if (series := self._series.get(int(unit))) is None:
            found = chebinterpolate(np.vectorize(lambda t: self._exact(unit + (t + 1) / 2)), 11)
            series = self._series[int(unit)] = found.tolist()
        angle = math.acos(2 * inside - 1)
        return sum(term * math.cos(degree * angle) for degree, term in enumerate(series))

    def _exact(self, log_psi: float) -> float:
        matrix = self._flat[0] + math.exp(log_psi) * self._flat[1]
        return factorise(self._pattern.structure, matrix, self._pattern.size)


def convolution(size: int, pairs: np.ndarray, sigma: Hyper, rho: Hyper) -> Field:
    """BYM2, on a spatial effect of variance sigma**2 rho followed by an independent one.

    Each component is scaled so that the geometric mean of its areas' variances is one.
    """
    root, sums, component = _intrinsic_root(size, pairs)
    log_variances = np.log(intrinsic_variances(size, pairs))
    scale = np.exp(np.bincount(component, log_variances) / np.bincount(component))[component]
    rank = size - sums.shape[0]

    def weigh(s: float, r: float) -> tuple[tuple[float, float], float]:
        spatial, own = 1 / (s * s * r), 1 / (s * s * (1 - r))
        return (spatial, own), 0.5 * (rank * math.log(spatial) + size * math.log(own))

    first, second = (sparse.eye_array(size, 2 * size, k=start) for start in (0, size))
    spatial = root @ sparse.diags_array(np.sqrt(scale)) @ first
    return Field((sigma, rho), (spatial, second), weigh, sums @ first)


def with_levels(field: Field, at: int, count: int, sd: float) -> Field:
    """With `count` more coefficients, independent and of this sd, inserted before number `at`."""
    if not count:
        return field
    identity = sparse.eye_array(field.roots[0].shape[1] + count, format="csr")
    others = sparse.csr_array(sparse.vstack([identity[:at], identity[at + count :]]))

    def weigh(*values: float) -> tuple[tuple[float, ...], float]:
        weights, half_log_determinant = field.weigh(*values)
        return (*weights, sd**-2), half_log_determinant

    roots = (*(root @ others for root in field.roots), identity[at : at + count])
    sums = None if field.constraints is None else field.constraints @ others
    return Field(field.hypers, roots, weigh, sums)


def components(size: int, pairs: np.ndarray) -> np.ndarray:
    """The connected part of the map in which each area lies."""
    return np.asarray(connected_components(laplacian(size, pairs), directed=False)[1])


def laplacian(size: int, pairs: np.ndarray) -> sparse.csr_array:
    """D - W, for neighbour pairs that are listed once."""
    differences = _differences(size, pairs)
    return sparse.csr_array(differences.T @ differences)


def _differences(size: int, pairs: np.ndarray) -> sparse.csr_array:
    """A row for each pair: its first area less its second."""
    identity = sparse.eye_array(size, format="csr")
    return identity[pairs[:, 0]] - identity[pairs[:, 1]]


def intrinsic_variances(size: int, pairs: np.ndarray) -> np.ndarray:
    """Each area's prior variance under the intrinsic field with sigma = 1."""
    graph = laplacian(size, pairs)
    component = components(size, pairs)
    members = np.bincount(component)[component]
    # Tying one area of each component to zero changes only its level, which centring removes.
    tied = np.zeros(size)
    tied[np.unique(component, return_index=True)[1]] = 1.0
    pattern = Pattern(graph)
    factor = pattern.flatten(graph + sparse.diags_array(tied))
    factorise(pattern.structure, factor, size)
    with_mean = pattern.solve(factor, 1.0 / members)
    of_mean = np.bincount(component, with_mean / members)[component]
    return np.where(members > 1, pattern.inverse_diagonal(factor) - 2 * with_mean + of_mean, 1.0)


def _intrinsic_root(
    size: int, pairs: np.ndarray
) -> tuple[sparse.csr_array, sparse.csr_array, np.ndarray]:
    """The root, the sums that must be zero, and each area's component."""
    component = components(size, pairs)
    members = np.bincount(component)
    sums = sparse.csr_array((np.ones(size), (component, np.arange(size))), (len(members), size))
    islands = sparse.eye_array(size, format="csr")[np.flatnonzero(members[component] == 1)]
    root = sparse.csr_array(sparse.vstack([_differences(size, pairs), islands]))
    return root, sums[np.flatnonzero(members > 1)], component
