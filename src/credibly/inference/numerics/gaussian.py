"""Kernels for a Gaussian held as a Cholesky factor and conditioned on C x = t.

With P = L L', a point is x = mean + L^-T (I - U'U) z, where the rows of U are an orthonormal basis
of L^-1 C'. A standard normal z gives the conditioned Gaussian, and its part along U is idle.
Vectors named x are in the model's order, and z in the factor's.
"""

import math

import numpy as np
from scipy import sparse

from credibly.inference.numerics.cholesky import (
    Structure,
    backward,
    factorise,
    forward,
    log_determinant,
)
from credibly.inference.numerics.compiled import add, compiled, dot, pasted

# Plain tuples, as named ones are slower to pass to a kernel and to get back from one.
# A sparse matrix by rows: where each row starts, the columns, and the values.
Sparse = tuple[np.ndarray, np.ndarray, np.ndarray]
# The factor's structure, its order, and C in that order.
Shape = tuple[Structure, np.ndarray, np.ndarray]
# L, U and the mean.
Gaussian = tuple[np.ndarray, np.ndarray, np.ndarray]
# The log prior is -weight * (row @ x - centre)**2 / 2, summed over some rows. These are the rows,
# which weight each takes, and their centres.
Roots = tuple[Sparse, np.ndarray, np.ndarray]
# The precision Q's lower entries: which weight each takes, its place in the factor, and its value.
Entries = tuple[np.ndarray, np.ndarray, np.ndarray]


def arrays(matrix: sparse.sparray) -> Sparse:
    """A matrix as the kernels take it."""
    rows = sparse.csr_array(matrix)
    return rows.indptr.astype(np.uint32), rows.indices.astype(np.uint32), rows.data.astype(float)


@compiled
def times(matrix: Sparse, vector: np.ndarray) -> np.ndarray:
    pointers, columns, values = matrix
    result = np.empty(len(pointers) - 1)
    for i in range(len(result)):
        total = 0.0
        for k in range(pointers[i], pointers[i + 1]):
            total += values[k] * vector[columns[k]]
        result[i] = total
    return result


@compiled
def transposed_times(matrix: Sparse, vector: np.ndarray, size: int) -> np.ndarray:
    pointers, columns, values = matrix
    result = np.zeros(size)
    for i in range(len(vector)):
        entry = vector[i]
        for k in range(pointers[i], pointers[i + 1]):
            result[columns[k]] += values[k] * entry
    return result


@pasted
def _whiten(shape: Shape, factor: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """L^-1 times a vector in the model's order."""
    structure, order, _ = shape
    work = np.empty(len(vector))
    for i in range(len(work)):
        work[i] = vector[order[i]]
    forward(structure, factor, work)
    return work


@pasted
def _colour(shape: Shape, factor: np.ndarray, work: np.ndarray) -> np.ndarray:
    """L^-T times `work`, which is overwritten, in the model's order."""
    structure, order, _ = shape
    backward(structure, factor, work)
    x = np.empty(len(work))
    for i in range(len(work)):
        x[order[i]] = work[i]
    return x


@compiled
def _project(basis: np.ndarray, z: np.ndarray) -> None:
    for c in range(len(basis)):
        add(z, -dot(basis[c], z), basis[c])


@compiled
def _constrain(shape: Shape, factor: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, float]:
    """U and the log volume of x per z. `targets` become those of U L' x."""
    structure, order, constraints = shape
    basis, log_volume = constraints.copy(), -log_determinant(structure, factor, len(order))
    for c in range(len(basis)):
        forward(structure, factor, basis[c])
        for earlier in range(c):
            overlap = dot(basis[c], basis[earlier])
            add(basis[c], -overlap, basis[earlier])
            targets[c] -= overlap * targets[earlier]
        length = np.sqrt(dot(basis[c], basis[c]))
        log_volume -= np.log(length)
        for i in range(len(order)):
            basis[c, i] *= 1 / length
        targets[c] /= length
    return basis, log_volume


def condition(
    shape: Shape,
    curvature: np.ndarray,
    curvature_scale: float,
    entries: Entries,
    weights: np.ndarray,
    linear: np.ndarray,
    targets: np.ndarray,
) -> tuple[Gaussian, float]:
    """Factor P = curvature_scale * curvature + Q and maximise linear'x - x'Px / 2 where C x = t.

    Returns the Gaussian about that maximum, and its log volume: NaN unless P is positive definite.
    """
    # As one kernel, this would compile the factorisation a second time.
    factor = _precision(curvature, curvature_scale, entries, weights)
    is_definite = math.isfinite(factorise(shape[0], factor, len(linear)))
    basis, mean, log_volume = _maximum(shape, factor, linear, targets)
    return (factor, basis, mean), log_volume if is_definite else math.nan


@compiled
def _precision(
    curvature: np.ndarray, curvature_scale: float, entries: Entries, weights: np.ndarray
) -> np.ndarray:
    (which, places, values), flat = entries, np.empty(len(curvature))
    for p in range(len(flat)):
        flat[p] = curvature_scale * curvature[p]
    for k in range(len(which)):
        flat[places[k]] += weights[which[k]] * values[k]
    return flat


@compiled
def _maximum(
    shape: Shape, factor: np.ndarray, linear: np.ndarray, targets: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    work, wanted = _whiten(shape, factor, linear), targets.copy()
    basis, log_volume = _constrain(shape, factor, wanted)
    for c in range(len(basis)):
        add(work, wanted[c] - dot(basis[c], work), basis[c])
    return basis, _colour(shape, factor, work), log_volume


@compiled
def blend(
    shape: Shape, factors: np.ndarray, means: np.ndarray, nodes: np.ndarray, shares: np.ndarray
) -> tuple[Gaussian, float]:
    """As `condition`, from weighted averages of some stored factors and means."""
    factor, mean = np.empty(factors.shape[1]), np.zeros(means.shape[1])
    first, share = factors[nodes[0]], shares[0]
    for p in range(len(factor)):
        factor[p] = share * first[p]
    for k in range(len(nodes)):
        add(mean, shares[k], means[nodes[k]])
        if k:
            add(factor, shares[k], factors[nodes[k]])
    _, _, constraints = shape
    basis, log_volume = _constrain(shape, factor, np.zeros(len(constraints)))
    return (factor, basis, mean), log_volume


@compiled
def position(shape: Shape, gaussian: Gaussian, z: np.ndarray) -> np.ndarray:
    factor, basis, mean = gaussian
    work = z.copy()
    _project(basis, work)
    x = _colour(shape, factor, work)
    add(x, 1.0, mean)
    return x


@compiled
def pull_back(shape: Shape, gaussian: Gaussian, gradient: np.ndarray) -> np.ndarray:
    """A gradient in x as one in z."""
    factor, basis, _ = gaussian
    of_z = _whiten(shape, factor, gradient)
    _project(basis, of_z)
    return of_z


@compiled
def log_prior(prior: Roots, weights: np.ndarray, x: np.ndarray) -> float:
    """Without its normalising constant."""
    rows, which, centres = prior
    values, penalty = times(rows, x), 0.0
    for r in range(len(values)):
        penalty += weights[which[r]] * (values[r] - centres[r]) ** 2
    return -0.5 * penalty


@compiled
def place(
    shape: Shape, gaussian: Gaussian, prior: Roots, weights: np.ndarray, z: np.ndarray
) -> tuple[np.ndarray, float]:
    """x, and the log prior of x and of the idle part of z."""
    _, basis, _ = gaussian
    x, idle = position(shape, gaussian, z), 0.0
    for c in range(len(basis)):
        idle += dot(basis[c], z) ** 2
    return x, log_prior(prior, weights, x) - 0.5 * idle


@compiled
def residual_gradient(
    shape: Shape,
    gaussian: Gaussian,
    prior: Roots,
    weights: np.ndarray,
    z: np.ndarray,
    x: np.ndarray,
    gradient: np.ndarray,
) -> np.ndarray:
    """The gradient in z of the log posterior plus z'z / 2, from the log-likelihood's in x."""
    rows, which, centres = prior
    pulls = times(rows, x)
    for r in range(len(pulls)):
        pulls[r] = weights[which[r]] * (centres[r] - pulls[r])
    total = transposed_times(rows, pulls, len(x))
    add(total, 1.0, gradient)
    factor, basis, _ = gaussian
    of_z = _whiten(shape, factor, total)
    add(of_z, 1.0, z)
    _project(basis, of_z)
    return of_z


@compiled
def quadratic(
    curvature: Sparse, curvature_scale: float, centre: np.ndarray, slope: np.ndarray, x: np.ndarray
) -> float:
    """slope'd - curvature_scale d'Hd / 2 at d = x - centre."""
    step = x.copy()
    add(step, -1.0, centre)
    return dot(step, slope) - 0.5 * curvature_scale * dot(step, times(curvature, step))
