"""Monte Carlo EM for a GLM with one set of independent group effects (Hoiback, 2022)."""

from copy import copy
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from credibly.inference.classical.likelihood_fit import Held, best_coefficients, hyper_information
from credibly.inference.families.experience import WithPolicyEffects
from credibly.inference.model.latent import LatentModel
from credibly.inference.model.lookup import matrix
from credibly.inference.model.priors import hyper_values
from credibly.inference.predictive import counter_rng

_FIRST_SAMPLE, _GROWTH, _MOST_SAMPLE = 10, 1.4, 5_000
_MOST_ITERATIONS = 200
# In standard errors: a step this small is calm, and the fit must end this near the maximum.
_CALM_STEP, _NEAR = 0.1, 0.15
_BLOCK = 2**18


@dataclass(frozen=True)
class Estimate:
    """`covariance` is of x followed by theta. `distance` is the largest gap to the exact maximum,
    in standard errors: the Monte Carlo error that remains."""

    x: np.ndarray
    theta: np.ndarray
    covariance: np.ndarray
    distance: float
    iterations: int
    sample: int
    converged: bool


def monte_carlo_em(model: LatentModel, rng: np.random.Generator) -> Estimate:
    """The sample grows whenever its noise stops a step from gaining. It stops after three calm
    steps, once the exact score confirms that the maximum is near: small steps alone can also mean
    slow progress."""
    family = model.likelihood
    assert isinstance(family, WithPolicyEffects)
    values = [
        h.prior.numbers[0] ** (1 / h.prior.power) if h.is_fixed else h.start for h in family.hypers
    ]
    x = best_coefficients(model, Held(family.base, values[:-1]), model.start)
    shifts, sample, calm = _GroupColumns(model, family), float(_FIRST_SAMPLE), 0
    iteration, distance, converged = 0, np.inf, False
    while not converged and iteration < _MOST_ITERATIONS:
        iteration += 1
        before = np.concatenate([x, _theta(family, values)])
        x, values = _step(model, family, shifts, x, values, int(sample), rng)
        values = _towards_zero(family, x, values)
        theta = _theta(family, values)
        earlier = distance
        covariance, distance = _standing(model, family, x, theta)
        errors = np.sqrt(np.maximum(np.diag(covariance), 1e-16))
        step = float(np.max(np.abs(np.concatenate([x, theta]) - before) / errors))
        calm = calm + 1 if step < _CALM_STEP else 0
        converged = calm >= 3 and distance < _NEAR
        if not converged and (distance > 0.98 * earlier or distance < _NEAR):
            sample = min(sample * _GROWTH, _MOST_SAMPLE)
    return Estimate(x, theta, covariance, distance, iteration, int(sample), converged)


def _towards_zero(family: WithPolicyEffects, x: np.ndarray, values: list[float]) -> list[float]:
    """EM never arrives where the groups do not differ, so halve sigma whenever that is better."""
    halved = [*values[:-1], values[-1] / 2]
    gain = family.at(halved)(x, False)[0] - family.at(values)(x, False)[0]
    return halved if gain > 1e-3 and not family.hypers[-1].is_fixed else values


def _theta(family: WithPolicyEffects, values: list[float]) -> np.ndarray:
    pairs = zip(family.hypers, values, strict=True)
    return np.log([value for hyper, value in pairs if not hyper.is_fixed])


class _GroupColumns:
    """The free columns that are constant within groups, the intercept among them.

    EM moves these very slowly when groups are large. Regressing the effects on them, and moving the
    fitted part into the coefficients, is parameter expansion (Liu, Rubin and Wu, 1998).
    """

    def __init__(self, model: LatentModel, family: WithPolicyEffects) -> None:
        cells = family.base.cells
        rows = matrix(cells.lookups, cells.size)
        firsts = rows[cells.starts[:-1]]
        repeated = firsts[np.repeat(np.arange(firsts.shape[0]), np.diff(cells.starts))]
        is_constant = (abs(rows - repeated).sum(axis=0) == 0) & (abs(firsts).sum(axis=0) > 0)
        self.columns = np.flatnonzero(is_constant & (abs(model.constraints()[0]).sum(axis=0) == 0))
        self.design = sparse.csr_array(firsts[:, self.columns])
        self.inverse = np.linalg.pinv((self.design.T @ self.design).toarray(), hermitian=True)


def _step(
    model: LatentModel,
    family: WithPolicyEffects,
    shifts: _GroupColumns,
    x: np.ndarray,
    values: list[float],
    sample: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, list[float]]:
    base, sigma = family.base, values[-1]
    a, loads = family.policy_statistics(x, values)
    logs, moments = np.log(loads), np.empty((3, len(a)))
    for start in range(0, len(a), rows := max(1, _BLOCK // sample)):
        block = slice(start, start + rows)
        each, log_loads = (one[block, None].repeat(sample, axis=1) for one in (a, logs))
        keys = counter_rng.fresh(rng, len(each))
        v = counter_rng.draw_normal_effects(keys, each, log_loads, np.full(sample, sigma))
        moments[:, block] = v.mean(axis=1), (v * v).mean(axis=1), np.exp(v).mean(axis=1)
    mean, square, factor = moments

    with_offsets = copy(base)
    with_offsets.weights = base.weights * factor.repeat(np.diff(base.cells.starts))
    x = best_coefficients(model, Held(with_offsets, values[:-1]), x)
    if base.hypers and not base.hypers[0].is_fixed:
        fit = base.slope * base.statistic @ x + family.claims @ mean
        fit -= base.cells.exp_sum(x, base.slope, with_offsets.weights)[0]
        values = [_best_shape(family, fit), sigma]

    shift = shifts.inverse @ (shifts.design.T @ mean)
    fitted = shifts.design @ shift
    x = x.copy()
    x[shifts.columns] += base.slope * shift
    if not family.hypers[-1].is_fixed:
        sigma = float(np.sqrt(np.mean(square - 2 * fitted * mean + fitted**2)))
    return x, [*values[:-1], sigma]


def _best_shape(family: WithPolicyEffects, fit: float) -> float:
    """The maximum of shape * fit + constant(shape)."""
    from scipy.optimize import minimize_scalar  # slow to import

    def loss(log_shape: float) -> float:
        return -np.exp(log_shape) * fit - family.base.constant([np.exp(log_shape)])

    return float(np.exp(minimize_scalar(loss, bounds=(-10, 15), options={"xatol": 1e-8}).x))


def _standing(
    model: LatentModel, family: WithPolicyEffects, x: np.ndarray, theta: np.ndarray
) -> tuple[np.ndarray, float]:
    """From the exact likelihood: the covariance, and the Newton step's size in standard errors."""
    values = hyper_values(family.hypers, theta)[0]
    score, own, cross = hyper_information(family, x, theta)
    # Where the likelihood is flat or convex in a hyperparameter, as near sigma = 0, cap its error.
    own = own + np.diag(np.abs(score) + 0.25)
    rows, means = model.soft_priors()
    precision, linear = rows.T @ rows, rows.T @ means
    curvature = (family.curvature([x], values) + precision).toarray()
    information = np.block([[curvature, cross.T], [cross, own]])
    free = linalg.block_diag(
        linalg.null_space(model.constraints()[0].toarray()), np.eye(len(theta))
    )
    scales, vectors = np.linalg.eigh(free.T @ information @ free)
    root = free @ vectors / np.sqrt(np.abs(scales))
    covariance = root @ root.T
    step = covariance @ np.concatenate([family.at(values)(x)[1] + linear - precision @ x, score])
    return covariance, float(np.max(np.abs(step) / np.sqrt(np.maximum(np.diag(covariance), 1e-16))))
