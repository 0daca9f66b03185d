"""The Markov chain: compiled moves, each ending in a Metropolis test on the true posterior.

A Gaussian approximation to the coefficients given the hyperparameters, with precision L L', writes
them as L^-T (centre + z). Then z is nearly standard normal and nearly independent of the
hyperparameters, so both can move far. A poor approximation slows the chain but does not change what
it converges to.
"""

import math
from typing import NamedTuple

import numpy as np

from credibly.inference.numerics.compiled import compiled
from credibly.reserving.methods.gp.likelihood import (
    N_NOISE,
    GpObservations,
    expectations,
    log_likelihood,
    log_likelihood_given,
)

JOINT_MOVES = 2
NOISE_MOVES = 6
# The acceptance rates that tuning aims at: about the best for Hamiltonian and for random moves.
_HMC_RATE, _TARGET_RATE = 0.75, 0.3


class GpPrior(NamedTuple):
    """Hyperparameters are normal, cut off at `upper`; given them, coefficients are independent."""

    mean: np.ndarray
    precision: np.ndarray
    upper: np.ndarray
    # (1 + amplitudes, coefficients): a fixed variance, then what each squared amplitude adds.
    spectra: np.ndarray


class GpApproximation(NamedTuple):
    information: np.ndarray  # the likelihood as a quadratic in the coefficients, ...
    linear: np.ndarray
    linear_slopes: np.ndarray  # (coefficients, noise parameters)
    hyper_mean: np.ndarray  # ... made at these hyperparameters
    hyper_root: np.ndarray  # Cholesky factor of the hyperparameters' covariance
    noise_root: np.ndarray  # and of the noise parameters' covariance given all else
    held: int  # the joint moves leave this many leading hyperparameters alone


@compiled
def variances(prior: GpPrior, hyper: np.ndarray) -> np.ndarray:
    """The prior variance of each coefficient."""
    total = prior.spectra[0].copy()
    for amplitude in range(1, len(prior.spectra)):
        squared = math.exp(2 * hyper[N_NOISE + amplitude - 1])
        for index in range(len(total)):
            total[index] += squared * prior.spectra[amplitude, index]
    return total


@compiled
def _log_hyperprior(prior: GpPrior, hyper: np.ndarray) -> float:
    total = 0.0
    for row in range(len(hyper)):
        if hyper[row] > prior.upper[row]:
            return -np.inf
        for column in range(len(hyper)):
            weight = (hyper[row] - prior.mean[row]) * prior.precision[row, column]
            total += weight * (hyper[column] - prior.mean[column])
    return -0.5 * total


@compiled
def log_prior(prior: GpPrior, coefficients: np.ndarray, hyper: np.ndarray) -> float:
    total = 0.0
    for index, variance in enumerate(variances(prior, hyper)):
        total += coefficients[index] ** 2 / variance + math.log(variance)
    return _log_hyperprior(prior, hyper) - 0.5 * total


@compiled
def _solve(lower: np.ndarray, vector: np.ndarray) -> np.ndarray:
    solution = np.empty(len(vector))
    for row in range(len(vector)):
        total = vector[row]
        for column in range(row):
            total -= lower[row, column] * solution[column]
        solution[row] = total / lower[row, row]
    return solution


@compiled
def _solve_transposed(lower: np.ndarray, vector: np.ndarray) -> np.ndarray:
    solution = vector.copy()
    for row in range(len(vector) - 1, -1, -1):
        value = solution[row] / lower[row, row]
        solution[row] = value
        for column in range(row):
            solution[column] -= lower[row, column] * value
    return solution


@compiled
def _factorise(
    prior: GpPrior, approximation: GpApproximation, hyper: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """The approximation's L, centre and log det L."""
    # Bounded, so that the matrix can be factorised however wild the proposal.
    weight = math.exp(min(-2 * (hyper[0] - approximation.hyper_mean[0]), 8.0))
    precision = weight * approximation.information
    for row, variance in enumerate(variances(prior, hyper)):
        precision[row, row] = precision[row, row] * (1 + 1e-12) + 1 / variance
    lower, log_determinant = np.ascontiguousarray(np.linalg.cholesky(precision)), 0.0
    linear = np.empty(len(lower))
    for row in range(len(lower)):
        total = approximation.linear[row]
        for index in range(N_NOISE):
            total += approximation.linear_slopes[row, index] * (
                hyper[index] - approximation.hyper_mean[index]
            )
        linear[row] = weight * total
        log_determinant += math.log(lower[row, row])
    return lower, _solve(lower, linear), log_determinant


@compiled
def _normals(count: int, rng: np.random.Generator) -> np.ndarray:
    values = np.empty(count)
    for index in range(count):
        values[index] = rng.standard_normal()
    return values


@compiled
def _accepts(log_ratio: float, rng: np.random.Generator) -> bool:
    return math.isfinite(log_ratio) and math.log(rng.random()) < log_ratio


@compiled
def _hamiltonian_move(
    data: GpObservations,
    prior: GpPrior,
    lower: np.ndarray,
    centre: np.ndarray,
    start: np.ndarray,
    hyper: np.ndarray,
    angle: float,
    rng: np.random.Generator,
) -> tuple[np.ndarray, bool]:
    """About a quarter angle of z: its Gaussian part rotates exactly and the residual kicks."""
    angle *= 0.5 + rng.random()
    steps = min(math.ceil(1.5 / angle), 24)
    cosine, sine = math.cos(angle), math.sin(angle)
    variance = variances(prior, hyper)
    z, momentum = start.copy(), _normals(len(start), rng)
    log_ratio = 0.5 * (momentum @ momentum)
    for step in range(steps + 1):
        coefficients = _solve_transposed(lower, centre + z)
        density, by_effect = log_likelihood(data, data.basis @ coefficients, hyper)
        gradient = by_effect @ data.basis
        for index in range(len(z)):
            gradient[index] -= coefficients[index] / variance[index]
            density -= 0.5 * coefficients[index] ** 2 / variance[index]
        kick = _solve(lower, gradient)
        duration = angle if 0 < step < steps else angle / 2
        for index in range(len(z)):
            speed = momentum[index] + duration * (kick[index] + z[index])
            if step < steps:
                momentum[index] = cosine * speed - sine * z[index]
                z[index] = cosine * z[index] + sine * speed
            else:
                log_ratio -= 0.5 * speed * speed
        if step == 0:
            log_ratio -= density
    if _accepts(log_ratio + density, rng):
        return z, True
    return start, False


@compiled
def _centred_moves(
    data: GpObservations,
    prior: GpPrior,
    approximation: GpApproximation,
    coefficients: np.ndarray,
    hyper: np.ndarray,
    noise_step: float,
    rng: np.random.Generator,
) -> tuple[np.ndarray, float]:
    """Move the hyperparameters at fixed coefficients: cheap, and needs no good approximation."""
    of_prior = log_prior(prior, coefficients, hyper)
    for index in range(N_NOISE, len(hyper)):
        proposal = hyper.copy()
        proposal[index] += 0.6 * rng.standard_normal()
        proposed = log_prior(prior, coefficients, proposal)
        if _accepts(proposed - of_prior, rng):
            hyper, of_prior = proposal, proposed
    sizes, directions = expectations(data.cells, data.basis @ coefficients)
    density = _log_hyperprior(prior, hyper) + log_likelihood_given(data, sizes, directions, hyper)
    accepted = 0
    for _ in range(NOISE_MOVES):
        proposal, shift = hyper.copy(), approximation.noise_root @ _normals(N_NOISE, rng)
        for index in range(N_NOISE):
            proposal[index] += noise_step * shift[index]
        proposed = log_likelihood_given(data, sizes, directions, proposal)
        proposed += _log_hyperprior(prior, proposal)
        if _accepts(proposed - density, rng):
            hyper, density, accepted = proposal, proposed, accepted + 1
    return hyper, accepted / NOISE_MOVES


@compiled
def advance(
    data: GpObservations,
    prior: GpPrior,
    approximation: GpApproximation,
    coefficients: np.ndarray,
    hyper: np.ndarray,
    step_sizes: np.ndarray,
    draws: int,
    thinning: int,
    tuning_rate: float,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """The state after every `thinning` sweeps. Tunes `step_sizes` in place."""
    all_coefficients = np.empty((draws, len(coefficients)))
    all_hyper = np.empty((draws, len(hyper)))
    for sweep in range(draws * thinning):
        angle, joint_angle, noise_step = step_sizes[0], step_sizes[1], step_sizes[2]
        hyper, noise_rate = _centred_moves(
            data, prior, approximation, coefficients, hyper, noise_step, rng
        )
        lower, centre, log_determinant = _factorise(prior, approximation, hyper)
        z = coefficients @ lower - centre
        z, moved = _hamiltonian_move(data, prior, lower, centre, z, hyper, angle, rng)
        coefficients = _solve_transposed(lower, centre + z)

        # Crank-Nicolson proposals at fixed z, reversible under the hyperparameters' normal law.
        white = _solve(approximation.hyper_root, hyper - approximation.hyper_mean)
        density = log_likelihood(data, data.basis @ coefficients, hyper)[0] - log_determinant
        density += log_prior(prior, coefficients, hyper) + 0.5 * (white @ white)
        joint_rate = 0.0
        for _ in range(JOINT_MOVES):
            new_white = _normals(len(white), rng)
            for index in range(len(white)):
                own = joint_angle if index >= approximation.held else 0.0
                new_white[index] = math.cos(own) * white[index] + math.sin(own) * new_white[index]
            new_hyper = approximation.hyper_mean + approximation.hyper_root @ new_white
            lower, centre, log_determinant = _factorise(prior, approximation, new_hyper)
            moved_to = _solve_transposed(lower, centre + z)
            proposed = log_likelihood(data, data.basis @ moved_to, new_hyper)[0] - log_determinant
            proposed += log_prior(prior, moved_to, new_hyper) + 0.5 * (new_white @ new_white)
            if _accepts(proposed - density, rng):
                coefficients, hyper, white, density = moved_to, new_hyper, new_white, proposed
                joint_rate += 1 / JOINT_MOVES

        step_sizes[0] = min(max(angle * math.exp(tuning_rate * (moved - _HMC_RATE)), 0.005), 1.0)
        step_sizes[1] = min(
            joint_angle * math.exp(tuning_rate * (joint_rate - _TARGET_RATE)), math.pi / 2
        )
        step_sizes[2] = noise_step * math.exp(tuning_rate * (noise_rate - _TARGET_RATE))
        for index in range(len(coefficients)):
            all_coefficients[sweep // thinning, index] = coefficients[index]
        for index in range(len(hyper)):
            all_hyper[sweep // thinning, index] = hyper[index]
    return all_coefficients, all_hyper
