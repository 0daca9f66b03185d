"""A policy's own effect v, given a history whose likelihood is exp(a v - L e^v).

For counts, a is the number of claims and L the expected number. For sizes, v is minus the effect,
a is the shape times the number of claims, and L the shape times the sizes over their expectations.
"""

import numpy as np
from scipy.special import betaln, gammaln

from credibly.inference.numerics.compiled import compiled, exp, log

# Nodes where the integrand is below e^-24 of its peak are left out.
_NEGLIGIBLE = -24.0


def gamma_parameters(sigma: np.ndarray | float, slope: float) -> tuple[np.ndarray, np.ndarray]:
    """Shape and rate of e^v that give the factor e^(slope v) a mean of 1 and an sd of sigma."""
    precision = np.asarray(sigma) ** -2.0
    return (precision, precision) if slope > 0 else (precision + 2, precision + 1)


def log_rising(start: np.ndarray | float, steps: np.ndarray) -> np.ndarray:
    """log Gamma(start + steps) - log Gamma(start), accurate also for a huge start."""
    some = np.where(steps > 0, steps, 1.0)
    return np.where(steps > 0, gammaln(some) - betaln(start, some), 0.0)


@compiled
def effect_mode(a: float, log_load: float, sigma: float) -> tuple[float, float]:
    """The mode under a normal prior, and L e^v there. It solves y + e^y = t for y = log W."""
    log_variance = 2 * np.log(sigma)
    t = log_load + log_variance + a * sigma * sigma
    y = t if t < 1 else np.log(t)
    for _ in range(50):
        grown = np.exp(y)
        step = (y + grown - t) / (1 + grown)
        y -= step
        if abs(step) < 1e-7:
            break
    return y - log_variance - log_load, np.exp(y - log_variance)


@compiled
def normal_moments(a: float, log_load: float, sigma: float) -> tuple[float, float, float]:
    """log g = log E[exp(a v - L e^v)] for v ~ N(0, sigma^2), and the mean and variance of L e^v.

    The trapezoidal rule, outwards from the mode. Its error falls exponentially with the step, also
    for the lopsided integrands of a large sigma, where Gauss-Hermite needs hundreds of nodes.
    """
    mode, load = effect_mode(a, log_load, sigma)
    precision = 1 / (sigma * sigma)
    step = 1 / np.sqrt((precision + load) / 0.64 + 5.0)
    tilt = a - mode * precision
    mass, first, second = 1.0, 0.0, 0.0
    for side in range(2):
        signed = step if side else -step
        growth, excess, distance = np.expm1(signed), 0.0, 0.0
        while True:
            distance += signed
            excess += growth * (1 + excess)
            height = distance * (tilt - 0.5 * precision * distance) - load * excess
            weight = exp(height)
            mass += weight
            first += weight * excess
            second += weight * excess * excess
            if not height + (2 * distance if side else 0.0) > _NEGLIGIBLE:
                break
    peak = mode * (a - 0.5 * precision * mode) - load
    mean = first / mass
    log_g = peak + np.log(mass * step / (sigma * np.sqrt(2 * np.pi)))
    return log_g, load * (1 + mean), load * load * (second / mass - mean * mean)


@compiled
def gamma_terms(
    loads: np.ndarray, a: np.ndarray, shape: float, rate: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For e^v ~ Gamma(shape, rate): log g less its part free of L, and the moments of e^v."""
    log_g, means, variances = np.empty(len(loads)), np.empty(len(loads)), np.empty(len(loads))
    for p in range(len(loads)):
        ratio, inverse = loads[p] / rate, 1 / (rate + loads[p])
        log1p = ratio * (1 - ratio * (0.5 - ratio / 3)) if ratio < 1e-4 else log(1 + ratio)
        log_g[p] = -(shape + a[p]) * log1p
        means[p] = (shape + a[p]) * inverse
        variances[p] = means[p] * inverse
    return log_g, means, variances


@compiled
def normal_posteriors(
    a: np.ndarray, log_load: float, sigma: np.ndarray, slope: float, chances: np.ndarray
) -> np.ndarray:
    """For each draw, log E[e^(slope v)] and the quantile of slope * v at that draw's chance."""
    result = np.empty((2, len(a)))
    heights, masses = np.empty(4000), np.empty(4000)
    for s in range(len(a)):
        result[0, s] = (
            normal_moments(a[s] + slope, log_load, sigma[s])[0]
            - normal_moments(a[s], log_load, sigma[s])[0]
        )
        mode, load = effect_mode(a[s], log_load, sigma[s])
        precision = 1 / sigma[s] ** 2
        step = 0.25 / np.sqrt(precision + load + 1.0)
        # Start where a bound on the log density, from either of its two terms, falls to -16.
        reach = min(np.sqrt(32 / precision), 16 / load + np.sqrt(32 / load))
        nodes, distance, total, before = 0, -reach, 0.0, 0.0
        while nodes < len(heights) and (distance < step or heights[nodes - 1] > -16):
            height = load * (1 + distance - exp(distance)) - 0.5 * precision * distance**2
            density = exp(height)
            if nodes:
                rise = height - heights[nodes - 1]
                total += (density - before) / rise if abs(rise) > 1e-6 else density
            heights[nodes], masses[nodes], before = height, total, density
            nodes, distance = nodes + 1, distance + step
        wanted = total * (chances[s] if slope > 0 else 1 - chances[s])
        cell = 0
        while cell < nodes - 2 and masses[cell + 1] < wanted:
            cell += 1
        rise, inside = (
            heights[cell + 1] - heights[cell],
            (wanted - masses[cell]) / exp(heights[cell]),
        )
        if abs(rise) > 1e-6:
            inside = np.log1p(inside * rise) / rise
        result[1, s] = slope * (mode - reach + (cell + inside) * step)
    return result
