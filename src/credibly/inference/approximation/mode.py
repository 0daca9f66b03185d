"""Finding the posterior mode: of x for a given theta, and of theta's approximate marginal."""

import numpy as np

from credibly.errors import InputError
from credibly.inference.approximation.gaussian_approximation import GaussianApproximation, Whitening
from credibly.inference.model.latent import LatentModel

# Newton's method stops after so many steps, or when halving leaves this much of one.
_MOST_STEPS, _SHORTEST_STEP = 200, 1e-9
# Progress is slow if a step is cut below this length, or gains over this share of the last one's.
_SHORT_STEP, _SLOW_GAIN = 0.4, 0.5
# How far theta may move, on its unbounded scale, before the approximation must be made afresh.
_TRUST = 2.0
# The search for the joint mode ends at a gain in log density that the warm-up will make up anyway.
_MOST_ROUNDS, _SMALL_GAIN = 12, 2.0


def whitening_at(approximation: GaussianApproximation, theta: np.ndarray) -> Whitening:
    whitening = approximation.whitening(theta)
    if whitening is None:
        raise InputError(
            "The model cannot be fitted: the data and priors leave some coefficients undetermined, "
            "or fixed values contradict each other. Remove overlapping terms or use proper priors."
        )
    return whitening


def conditional_mode(
    approximation: GaussianApproximation, theta: np.ndarray, tolerance: float = 0.05
) -> GaussianApproximation:
    """Damped Newton steps from the centre, until one gains less than `tolerance`.

    The curvature costs a hundred gradients, so it is renewed only when progress slows.
    """
    model, gain = approximation.model, np.inf
    rows, targets = model.constraints()
    for _ in range(_MOST_STEPS):
        whitening, x = whitening_at(approximation, theta), approximation.centre

        def objective(
            at: np.ndarray,
            approximation: GaussianApproximation = approximation,
            whitening: Whitening = whitening,
        ) -> float:
            return whitening.log_likelihood(at, False)[0] + approximation.log_prior(
                whitening.weights, at
            )

        is_feasible = np.allclose(rows @ x, targets, atol=1e-6)
        here = objective(x) if is_feasible else -np.inf
        length = 1.0
        with np.errstate(all="ignore"):
            while not (there := objective(x + length * (whitening.mean - x))) >= here:
                length /= 2
                if length < _SHORTEST_STEP:
                    return approximation
        is_slow = length < _SHORT_STEP or there - here > _SLOW_GAIN * gain
        is_done = there - here < tolerance and length == 1.0
        gain = np.inf if is_slow else there - here
        point = x + length * (whitening.mean - x)
        approximation = GaussianApproximation(
            model, [point], theta, approximation, keep_curvature=is_done or not is_slow
        )
        if is_done:
            break
    return approximation


def marginal_mode(approximation: GaussianApproximation, theta: np.ndarray) -> np.ndarray:
    """The best theta under this approximation, within the range where it can be trusted."""
    from scipy.optimize import minimize  # slow to import

    if len(theta) == 0:
        return theta
    here = approximation.log_marginal(theta)
    result = minimize(
        lambda at: min(here - approximation.log_marginal(at), 1e12),
        theta,
        method="L-BFGS-B",
        bounds=[(u - _TRUST, u + _TRUST) for u in theta],
        options={"eps": 1e-4, "ftol": 1e-3, "gtol": 0.05, "maxiter": 40},
    )
    return result.x if result.fun < 0 else theta


def laplace_approximation(model: LatentModel) -> tuple[GaussianApproximation, np.ndarray]:
    """The approximation at the joint mode, and that mode's theta."""
    theta = np.array([hyper.unbounded_start() for hyper in model.hypers if not hyper.is_fixed])
    approximation = GaussianApproximation(model, [model.start], theta)
    for round_ in range(_MOST_ROUNDS):
        approximation = conditional_mode(approximation, theta, tolerance=0.5)
        if round_ % 2 == 0:
            approximation = GaussianApproximation(
                model, [approximation.centre], theta, approximation
            )
        better = marginal_mode(approximation, theta)
        gain = approximation.log_marginal(better) - approximation.log_marginal(theta)
        theta = better
        if gain < _SMALL_GAIN:
            break
        approximation = GaussianApproximation(
            model, [approximation.centre], theta, approximation, keep_curvature=True
        )
    return approximation, theta
