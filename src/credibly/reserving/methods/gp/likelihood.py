"""How an increment scatters around its expected size: a chance of nil, else a skewed Student t.

Amounts are in units of the average origin's volume. With A the expected size and psi the size of
a lone payment, an increment is nil with probability 1 - A / M, where M = sqrt(A^2 + psi^2), and
otherwise has mean M * direction. Its mean is thus A * direction, whatever the noise.
"""

import math
from typing import NamedTuple

import numpy as np

from credibly.inference.numerics.compiled import compiled

# The noise parameters come first in every vector of hyperparameters, in this order.
NOISE = ("noise", "noise_by_age", "noise_by_size", "lone_payment", "skew", "tail_weight")
N_NOISE = len(NOISE)
LOG_REFERENCE_SIZE = math.log(0.05)  # `noise` is the log relative scale of an increment this big
HALF_SKEW_SCALE = 0.2  # the relative scale at which half of the full skew is reached


class GpCells(NamedTuple):
    """Cells as sums of effects. The last term is the direction; the others add to the log size."""

    offset: np.ndarray  # (cells,)
    effect: np.ndarray  # (cells, terms): which effect each term takes
    loading: np.ndarray  # (cells, terms): and what multiplies it
    log_age: np.ndarray  # (cells,), centred


class GpObservations(NamedTuple):
    """Increments, each the sum of a run of cells: more than one where it spans a hole."""

    cells: GpCells
    starts: np.ndarray  # (increments + 1,): where each run begins in `cells`
    amounts: np.ndarray
    basis: np.ndarray  # (effects, coefficients): effects = basis @ coefficients


class Noise(NamedTuple):
    log_scale: float
    by_age: float
    by_size: float
    lone_squared: float
    skew: float
    freedom: float
    log_constant: float  # of the t density
    mean_absolute: float  # of the t distribution


@compiled
def noise_of(hyper: np.ndarray) -> Noise:
    freedom = 2.5 + math.exp(hyper[5])  # keeps the variance finite
    constant = math.lgamma((freedom + 1) / 2) - math.lgamma(freedom / 2)
    constant -= 0.5 * math.log(math.pi * freedom)
    mean_absolute = 2 * math.exp(constant) * freedom / (freedom - 1)
    lone_squared, skew = math.exp(2 * hyper[3]), 0.9 * math.tanh(hyper[4])
    return Noise(hyper[0], hyper[1], hyper[2], lone_squared, skew, freedom, constant, mean_absolute)


@compiled
def scatter(size: float, log_age: float, noise: Noise) -> tuple[float, float, float]:
    """Size, relative scale and skew of an increment that is not nil."""
    paid_size = math.sqrt(size * size + noise.lone_squared)
    relative_size = math.log(paid_size) - LOG_REFERENCE_SIZE
    scale = math.exp(noise.log_scale + noise.by_age * log_age - noise.by_size * relative_size)
    return paid_size, scale, noise.skew * scale / (scale + HALF_SKEW_SCALE)


@compiled
def expectations(cells: GpCells, effects: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The expected size and direction of every cell."""
    count, terms = cells.effect.shape
    sizes, directions = np.empty(count), np.empty(count)
    for cell in range(count):
        log_size = cells.offset[cell]
        for term in range(terms - 1):
            log_size += cells.loading[cell, term] * effects[cells.effect[cell, term]]
        sizes[cell] = math.exp(log_size)
        directions[cell] = 1 + cells.loading[cell, -1] * effects[cells.effect[cell, -1]]
    return sizes, directions


@compiled
def _run_totals(
    sizes: np.ndarray, directions: np.ndarray, first: int, stop: int
) -> tuple[float, float]:
    """The expected size and the mean of one increment."""
    size, net = 0.0, 0.0
    for cell in range(first, stop):
        size += sizes[cell]
        net += sizes[cell] * directions[cell]
    return size, net


@compiled
def increment_density(
    amount: float, size: float, direction: float, log_age: float, noise: Noise
) -> tuple[float, float, float]:
    """Log density of one increment, and its derivatives in the log size and in the direction."""
    paid_size, scale, skew = scatter(size, log_age, noise)
    chance = size / paid_size
    if amount == 0:
        nil = noise.lone_squared / (paid_size * (paid_size + size))
        return math.log(nil), -chance * (1 + chance), 0.0
    centred = (amount / paid_size - direction) / scale
    from_mode = centred + 2 * skew * noise.mean_absolute
    side = 1.0 if from_mode > 0 else -1.0
    stretch = 1 + side * skew
    t = from_mode / stretch
    density = noise.log_constant + math.log(chance / (paid_size * scale))
    density -= (noise.freedom + 1) / 2 * math.log(1 + t * t / noise.freedom)
    pull = (noise.freedom + 1) * t / (noise.freedom + t * t) / stretch
    skew_slope = -noise.by_size * skew * HALF_SKEW_SCALE / (scale + HALF_SKEW_SCALE)
    t_slope = noise.by_size * centred - amount / (paid_size * scale)
    t_slope += (2 * noise.mean_absolute - side * t) * skew_slope
    return density, 1 + chance * chance * (noise.by_size - 2 - pull * t_slope), pull / scale


@compiled
def log_likelihood_given(
    data: GpObservations, sizes: np.ndarray, directions: np.ndarray, hyper: np.ndarray
) -> float:
    """The log-likelihood alone, from the cells' expectations."""
    noise, total = noise_of(hyper), 0.0
    amounts, starts, log_age = data.amounts, data.starts, data.cells.log_age
    for index in range(len(amounts)):
        size, net = _run_totals(sizes, directions, starts[index], starts[index + 1])
        age = log_age[starts[index]]
        total += increment_density(amounts[index], size, net / size, age, noise)[0]
    return total


@compiled
def log_likelihood(
    data: GpObservations, effects: np.ndarray, hyper: np.ndarray
) -> tuple[float, np.ndarray]:
    """The log-likelihood and its gradient in the effects."""
    cells, noise = data.cells, noise_of(hyper)
    sizes, directions = expectations(cells, effects)
    total, gradient = 0.0, np.zeros(len(effects))
    for index in range(len(data.amounts)):
        first, stop = data.starts[index], data.starts[index + 1]
        size, net = _run_totals(sizes, directions, first, stop)
        density, by_size, by_direction = increment_density(
            data.amounts[index], size, net / size, cells.log_age[first], noise
        )
        total += density
        for cell in range(first, stop):
            share = sizes[cell] / size
            slope = share * (by_size + by_direction * (directions[cell] - net / size))
            for term in range(cells.effect.shape[1] - 1):
                gradient[cells.effect[cell, term]] += slope * cells.loading[cell, term]
            gradient[cells.effect[cell, -1]] += share * by_direction * cells.loading[cell, -1]
    return total, gradient


@compiled
def information(data: GpObservations, coefficients: np.ndarray, hyper: np.ndarray) -> np.ndarray:
    """Roughly the Fisher information of the coefficients. It steers the sampler, nothing more."""
    cells, noise = data.cells, noise_of(hyper)
    sizes, directions = expectations(cells, data.basis @ coefficients)
    roots = np.zeros((2 * len(data.amounts), len(coefficients)))
    for index in range(len(data.amounts)):
        first, stop = data.starts[index], data.starts[index + 1]
        size = sizes[first:stop].sum()
        paid_size, scale, skew = scatter(size, cells.log_age[first], noise)
        chance = size / paid_size
        of_mean = (noise.freedom + 1) / (noise.freedom + 3) / (scale**2 * (1 - skew**2))
        of_scale = 2 * noise.freedom / (noise.freedom + 3) * (1 - noise.by_size) ** 2
        mean_root = math.sqrt(chance * of_mean)
        size_root = math.sqrt(chance**5 * of_scale + chance * (1 + chance) * (1 - chance**2))
        for cell in range(first, stop):
            share = sizes[cell] / size
            for term in range(cells.effect.shape[1]):
                is_direction = term == cells.effect.shape[1] - 1
                weight = share * cells.loading[cell, term]
                on_mean = mean_root * (1.0 if is_direction else chance**2 * directions[cell])
                on_size = 0.0 if is_direction else size_root
                for column, value in enumerate(data.basis[cells.effect[cell, term]]):
                    roots[2 * index, column] += weight * on_mean * value
                    roots[2 * index + 1, column] += weight * on_size * value
    return roots.T @ roots


@compiled
def simulate(
    cells: GpCells, effects: np.ndarray, hyper: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """An increment for every cell, for each row of `effects` and `hyper`."""
    amounts = np.zeros((len(effects), len(cells.offset)))
    for draw in range(len(effects)):
        noise = noise_of(hyper[draw])
        sizes, directions = expectations(cells, effects[draw])
        for cell in range(len(sizes)):
            paid_size, scale, skew = scatter(sizes[cell], cells.log_age[cell], noise)
            if rng.random() * paid_size < sizes[cell]:
                stretch = skew + 1 if 2 * rng.random() < 1 + skew else skew - 1
                t = stretch * abs(rng.standard_t(noise.freedom)) - 2 * skew * noise.mean_absolute
                amounts[draw, cell] = paid_size * (directions[cell] + scale * t)
    return amounts


@compiled
def standardised(data: GpObservations, effects: np.ndarray, hyper: np.ndarray) -> np.ndarray:
    """Each increment less its mean, over its standard deviation."""
    noise = noise_of(hyper)
    sizes, directions = expectations(data.cells, effects)
    residuals = np.empty(len(data.amounts))
    for index in range(len(residuals)):
        first, stop = data.starts[index], data.starts[index + 1]
        size, net = _run_totals(sizes, directions, first, stop)
        paid_size, scale, skew = scatter(size, data.cells.log_age[first], noise)
        of_t = (1 + 3 * skew**2) * noise.freedom / (noise.freedom - 2)
        of_t -= (2 * skew * noise.mean_absolute) ** 2
        variance = size * paid_size * ((net / size) ** 2 + scale**2 * of_t) - net**2
        residuals[index] = (data.amounts[index] - net) / math.sqrt(variance)
    return residuals
