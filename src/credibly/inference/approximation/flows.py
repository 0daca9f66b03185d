"""Moves of (z, momentum) that read no data: `skew.Skew` gives their gradient."""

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

# Stored factors and means, and each row's nodes and shares among them, as `blend` takes them.
Mix = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]
# Some rows of a batch, with their mixes, their curvature_scale and their prior's weights.
Run = tuple[np.ndarray, Mix, np.ndarray, np.ndarray]
# Where a surrogate chain stands: its Gaussian, curvature_scale, z, and `remainder`.
Here = tuple[Gaussian, float, np.ndarray, float]
# For each of its moves: the number of steps, their angle, the discount, and the log of a uniform.
Moves = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]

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
def remainder(skew: Skew, x: np.ndarray, curvature_scale: float, discount: float) -> float:
    """What the quadratic misses at x, on average about zero. A discount takes from a gain only."""
    rows, spread, centre, weights, log_averages, slope = skew
    if len(weights) == 0:
        return 0.0
    step, total = x.copy(), 0.0
    add(step, -1.0, centre)
    shifts = times(spread, times(rows, step))
    for a in range(len(shifts)):
        shift = slope * shifts[a]
        over = shift - log_averages[a]
        total += (1 + over + shift * shift / 2 - exp(over)) * weights[a]
    total *= curvature_scale / (slope * slope)
    return total if total < 0 else max(total - discount, 0.0)


@compiled
def surrogate_moves(
    shape: Shape,
    skew: Skew,
    prior: Roots,
    run: Run,
    here: Here,
    moves: Moves,
    zs: np.ndarray,
    xs: np.ndarray,
    log_weights: np.ndarray,
) -> Here:
    """A Metropolis move for each row, whose momentum is in `zs`. If accepted, it leaves its z, its
    x, and the log of its prior over the surrogate.

    A move takes so many steps under the old theta and as many under the new, which the reverse
    swaps back. A kick of 2 sin(angle / 2) makes a step exact under a constant gradient.
    """
    rows, (factors, means, nodes, shares), scales, weights = run
    all_steps, angles, discounts, log_uniforms = moves
    new, log_volume = blend(shape, factors, means, nodes[0], shares[0])
    for k in range(len(rows)):
        steps, angle = all_steps[rows[k]], angles[rows[k]]
        old, old_scale, old_z, old_missed = here
        z, momentum = old_z.copy(), zs[rows[k]]
        if k and len(factors) > 1:
            new, log_volume = blend(shape, factors, means, nodes[k], shares[k])
        before = old_missed - 0.5 * (dot(z, z) + dot(momentum, momentum))
        for step in range(2 * steps):
            gaussian, scale = (old, old_scale) if step < steps else (new, scales[k])
            _rotate(z, momentum, angle if step else angle / 2)
            _kick(shape, skew, gaussian, 2 * np.sin(angle / 2) * scale, z, momentum)
        _rotate(z, momentum, angle / 2)
        x, log_prior = place(shape, new, prior, weights[k], z)
        missed = remainder(skew, x, scales[k], discounts[rows[k]])
        target = missed - 0.5 * dot(z, z)
        if target - 0.5 * dot(momentum, momentum) - before > log_uniforms[rows[k]]:
            here = new, scales[k], z, missed
            log_weights[rows[k]] = log_volume + log_prior - target
            for i in range(len(x)):
                xs[rows[k], i], momentum[i] = x[i], z[i]
    return here


@compiled
def skew_transform(
    shape: Shape,
    skew: Skew,
    prior: Roots,
    run: Run,
    direction: float,
    zs: np.ndarray,
    momenta: np.ndarray,
    xs: np.ndarray,
    log_weights: np.ndarray,
) -> None:
    """Give rows of standard normals the posterior's skew, in place; a direction of -1 undoes that.

    Each leaves its x, and the log of its prior over its density.
    """
    rows, (factors, means, nodes, shares), scales, weights = run
    gaussian, log_volume = blend(shape, factors, means, nodes[0], shares[0])
    for k in range(len(rows)):
        z, momentum = zs[rows[k]], momenta[rows[k]]
        if k and len(factors) > 1:
            gaussian, log_volume = blend(shape, factors, means, nodes[k], shares[k])
        energy = dot(z, z) + dot(momentum, momentum)
        angle = direction * _SKEW_ANGLE
        for turn, kick in ((-angle, _SKEW_KICK), (2 * angle, -_SKEW_KICK)):
            _rotate(z, momentum, turn)
            _kick(shape, skew, gaussian, kick * scales[k], z, momentum)
        _rotate(z, momentum, -angle)
        x, log_prior = place(shape, gaussian, prior, weights[k], z)
        for i in range(len(x)):
            xs[rows[k], i] = x[i]
        log_weights[rows[k]] = log_volume + log_prior + 0.5 * (energy - dot(momentum, momentum))
