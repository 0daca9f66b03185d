"""Volume-preserving moves of (z, momentum) that read no data: `skew.Skew` gives their gradient."""

import math

import numpy as np

from credibly.inference.approximation.skew import Skew
from credibly.inference.numerics.compiled import add, compiled, dot, exp
from credibly.inference.numerics.gaussian import (
    Gaussian,
    Roots,
    Shape,
    blend,
    place,
    position,
    pull_back,
    times,
    transposed_times,
)

# Kicks of +-c at angles -+a add 2 c n sin(n a) times a residual's n-th harmonic to the log
# density. These make that factor one for n = 1 and 3, which are all that a cubic has.
_SKEW_ANGLE = math.asin(math.sqrt(2 / 3))
_SKEW_KICK = 0.5 / math.sin(_SKEW_ANGLE)


@compiled
def _rotate(z: np.ndarray, momentum: np.ndarray, angle: float) -> None:
    cos, sin = np.cos(angle), np.sin(angle)
    for i in range(len(z)):
        z[i], momentum[i] = cos * z[i] + sin * momentum[i], cos * momentum[i] - sin * z[i]


@compiled
def _kick(
    shape: Shape,
    skew: Skew,
    gaussian: Gaussian,
    strength: float,
    z: np.ndarray,
    momentum: np.ndarray,
) -> None:
    rows, spread, centre, weights, log_averages, slope = skew
    if len(weights) == 0:
        return
    step = position(shape, gaussian, z)
    add(step, -1.0, centre)
    pull = times(spread, times(rows, step))
    for a in range(len(pull)):
        shift = slope * pull[a]
        pull[a] = (1 + shift - exp(shift - log_averages[a])) * weights[a]
    gradient = transposed_times(rows, transposed_times(spread, pull, len(rows[0]) - 1), len(z))
    add(momentum, strength / slope, pull_back(shape, gaussian, gradient))


@compiled
def surrogate_steps(
    shape: Shape,
    skew: Skew,
    gaussian: Gaussian,
    curvature_scale: float,
    steps: int,
    angle: float,
    z: np.ndarray,
    momentum: np.ndarray,
) -> None:
    """Hamiltonian steps in place, each half a rotation, a kick and half a rotation.

    A kick of 2 sin(angle / 2) makes the step exact under a constant gradient.
    """
    for _ in range(steps):
        _rotate(z, momentum, angle / 2)
        _kick(shape, skew, gaussian, 2 * np.sin(angle / 2) * curvature_scale, z, momentum)
        _rotate(z, momentum, angle / 2)


@compiled
def skew_transform(
    shape: Shape,
    skew: Skew,
    gaussian: Gaussian,
    curvature_scale: float,
    direction: float,
    z: np.ndarray,
    momentum: np.ndarray,
) -> None:
    """Give standard normals the posterior's skew, in place. A direction of -1 undoes that."""
    angle = direction * _SKEW_ANGLE
    _rotate(z, momentum, -angle)
    _kick(shape, skew, gaussian, _SKEW_KICK * curvature_scale, z, momentum)
    _rotate(z, momentum, 2 * angle)
    _kick(shape, skew, gaussian, -_SKEW_KICK * curvature_scale, z, momentum)
    _rotate(z, momentum, -angle)


@compiled
def skew_transform_each(
    shape: Shape,
    skew: Skew,
    prior: Roots,
    stored: tuple[np.ndarray, np.ndarray],
    mixes: tuple[np.ndarray, np.ndarray],
    settings: tuple[np.ndarray, np.ndarray],
    rows: np.ndarray,
    normals: np.ndarray,
    xs: np.ndarray,
) -> np.ndarray:
    """Transform these rows of `normals` in place, and put their x in `xs`.

    Each has its own mix of the stored Gaussians, and its curvature_scale and weights in `settings`.
    Returns the log of each one's prior over its proposal density.
    """
    (factors, means), (nodes, shares), (curvature_scale, weights) = stored, mixes, settings
    log_ratios = np.empty(len(rows))
    for k in range(len(rows)):
        z, momentum = normals[rows[k], 0], normals[rows[k], 1]
        gaussian, log_volume = blend(shape, factors, means, nodes[k], shares[k])
        energy = dot(z, z) + dot(momentum, momentum)
        skew_transform(shape, skew, gaussian, curvature_scale[k], 1.0, z, momentum)
        x, log_density = place(shape, gaussian, prior, weights[k], z)
        for i in range(len(x)):
            xs[rows[k], i] = x[i]
        log_ratios[k] = log_volume + log_density + 0.5 * (energy - dot(momentum, momentum))
    return log_ratios
