"""Kernels for a Gaussian held as a Cholesky factor and conditioned on C x = t.

With P = L L', a point is x = mean + L^-T (I - U'U) z, where the rows of U are an orthonormal basis
of L^-1 C'. A standard normal z gives the conditioned Gaussian, and its part along U is idle.
Vectors named x are in the model's order, and z in the factor's.
"""

import numpy as np

from credibly.inference.cholesky import Structure, backward, factorise, forward
from credibly.inference.compiled import compiled, exp

Sparse = tuple[np.ndarray, np.ndarray, np.ndarray]


@compiled
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@compiled
def _add(target: np.ndarray, times: float, source: np.ndarray) -> None:
    for i in range(len(target)):
        target[i] += times * source[i]


@compiled
def _to_model_order(order: np.ndarray, work: np.ndarray) -> np.ndarray:
    x = np.empty(len(work))
    for i in range(len(work)):
        x[order[i]] = work[i]
    return x


@compiled
def condition(
    structure: Structure,
    order: np.ndarray,
    curvature: np.ndarray,
    sharpness: float,
    prior: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    weights: np.ndarray,
    linear: np.ndarray,
    constraints: np.ndarray,
    targets: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float, float]:
    """Factor P = sharpness * curvature + Q and maximise linear'x - x'Px / 2 where C x = t.

    `prior` lists Q's lower entries as (matrix, flat position, row, column, value), to be multiplied
    by their matrix's weight. Returns L, U, the maximiser m, m'Qm and the log volume of x per z.
    """
    size = len(order)
    which, position, row, column, value = prior
    factor = np.empty(len(curvature))
    for p in range(len(factor)):
        factor[p] = sharpness * curvature[p]
    for k in range(len(which)):
        factor[position[k]] += weights[which[k]] * value[k]
    log_volume = -factorise(structure, factor, size)

    work = np.empty(size)
    for i in range(size):
        work[i] = linear[order[i]]
    forward(structure, factor, work)
    basis, wanted = constraints.copy(), targets.copy()
    for c in range(len(basis)):
        forward(structure, factor, basis[c])
        for earlier in range(c):
            overlap = _dot(basis[c], basis[earlier])
            _add(basis[c], -overlap, basis[earlier])
            wanted[c] -= overlap * wanted[earlier]
        length = np.sqrt(_dot(basis[c], basis[c]))
        log_volume -= np.log(length)
        for i in range(size):
            basis[c, i] *= 1 / length
        wanted[c] /= length
        _add(work, wanted[c] - _dot(basis[c], work), basis[c])
    backward(structure, factor, work)
    mean = _to_model_order(order, work)

    penalty = 0.0
    for k in range(len(which)):
        twice = 1.0 if row[k] == column[k] else 2.0
        penalty += twice * weights[which[k]] * value[k] * mean[row[k]] * mean[column[k]]
    return factor, basis, mean, penalty, log_volume


@compiled
def position(
    structure: Structure,
    order: np.ndarray,
    factor: np.ndarray,
    basis: np.ndarray,
    mean: np.ndarray,
    z: np.ndarray,
) -> np.ndarray:
    work = z.copy()
    for c in range(len(basis)):
        _add(work, -_dot(basis[c], work), basis[c])
    backward(structure, factor, work)
    x = _to_model_order(order, work)
    _add(x, 1.0, mean)
    return x


@compiled
def quadratic(
    curvature: Sparse, sharpness: float, centre: np.ndarray, slope: np.ndarray, x: np.ndarray
) -> tuple[float, np.ndarray]:
    """slope'd - sharpness d'Hd / 2 at d = x - centre, and its gradient."""
    pointers, columns, values = curvature
    step = x.copy()
    _add(step, -1.0, centre)
    gradient = np.empty(len(x))
    total = 0.0
    for i in range(len(x)):
        bend = 0.0
        for k in range(pointers[i], pointers[i + 1]):
            bend += values[k] * step[columns[k]]
        gradient[i] = slope[i] - sharpness * bend
        total += 0.5 * step[i] * (slope[i] + gradient[i])
    return total, gradient


@compiled
def remainder(
    structure: Structure,
    order: np.ndarray,
    factor: np.ndarray,
    basis: np.ndarray,
    curvature: Sparse,
    sharpness: float,
    centre: np.ndarray,
    slope: np.ndarray,
    x: np.ndarray,
    gradient: np.ndarray,
) -> tuple[float, np.ndarray]:
    """The quadratic's value, and the gradient in z of the log-likelihood less the quadratic."""
    value, explained = quadratic(curvature, sharpness, centre, slope, x)
    force = np.empty(len(x))
    for i in range(len(x)):
        force[i] = gradient[order[i]] - explained[order[i]]
    forward(structure, factor, force)
    for c in range(len(basis)):
        _add(force, -_dot(basis[c], force), basis[c])
    return value, force


@compiled
def glide(
    structure: Structure,
    order: np.ndarray,
    curvature: Sparse,
    centre: np.ndarray,
    skew: tuple[np.ndarray, np.ndarray, np.ndarray, float],
    gaussian: tuple[np.ndarray, np.ndarray, np.ndarray, float],
    steps: int,
    angle: float,
    z: np.ndarray,
    momentum: np.ndarray,
) -> None:
    """Advance z and the momentum in place, kicking by `skew.Skew`'s stand-in for the remainder.

    A step is half a rotation, a kick and half a rotation; `gaussian` is L, U, the mean and the
    sharpness. A kick of 2 sin(angle / 2) makes the step exact under a constant force.
    """
    pointers, columns, values = curvature
    levels, inverse_weights, log_averages, slope = skew
    factor, basis, mean, sharpness = gaussian
    cos, sin = np.cos(angle / 2), np.sin(angle / 2)
    pull, force = np.empty(len(levels)), np.empty(len(z))
    for half in range(2 * steps):
        for i in range(len(z)):
            z[i], momentum[i] = cos * z[i] + sin * momentum[i], cos * momentum[i] - sin * z[i]
        if half % 2 or len(levels) == 0:
            continue
        step = position(structure, order, factor, basis, mean, z)
        _add(step, -1.0, centre)
        for a in range(len(levels)):
            shift = 0.0
            for k in range(pointers[levels[a]], pointers[levels[a] + 1]):
                shift += values[k] * step[columns[k]]
            pull[a] = slope * shift * inverse_weights[a]
        for a in range(len(levels)):
            pull[a] = (1 + pull[a] - exp(pull[a] - log_averages[a])) * (sharpness / slope)
        gradient = np.zeros(len(z))
        for a in range(len(levels)):
            for k in range(pointers[levels[a]], pointers[levels[a] + 1]):
                gradient[columns[k]] += values[k] * pull[a]
        for i in range(len(z)):
            force[i] = gradient[order[i]]
        forward(structure, factor, force)
        for c in range(len(basis)):
            _add(force, -_dot(basis[c], force), basis[c])
        _add(momentum, 2 * sin, force)
