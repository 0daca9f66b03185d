"""Finding the posterior mode: of x for a given theta, and of theta's approximate marginal."""

import numpy as np
from scipy.optimize import minimize

from credibly.errors import InputError
from credibly.inference.approximation.gaussian_approximation import Frame, Guide
from credibly.inference.model.latent import LatentModel


def frame_at(guide: Guide, theta: np.ndarray) -> Frame:
    frame = guide.frame(theta)
    if frame is None:
        raise InputError(
            "The model cannot be fitted: the data and priors leave some coefficients undetermined, "
            "or fixed values contradict each other. Remove overlapping terms or use proper priors."
        )
    return frame


def conditional_mode(guide: Guide, theta: np.ndarray, tolerance: float = 0.05) -> Guide:
    """Damped Newton steps from the guide's centre, until one gains less than `tolerance`.

    The curvature costs a hundred gradients, so it is renewed only when progress slows.
    """
    model, gain = guide.model, np.inf
    rows, targets = model.constraints()
    for _ in range(200):
        frame, x = frame_at(guide, theta), guide.centre

        def objective(at: np.ndarray, guide: Guide = guide, frame: Frame = frame) -> float:
            return frame.log_likelihood(at, False)[0] + guide.log_prior(frame.weights, at)

        is_feasible = np.allclose(rows @ x, targets, atol=1e-6)
        here = objective(x) if is_feasible else -np.inf
        length = 1.0
        with np.errstate(all="ignore"):
            while not (there := objective(x + length * (frame.mean - x))) >= here:
                length /= 2
                if length < 1e-9:
                    return guide
        is_slow = length < 0.4 or there - here > 0.5 * gain
        is_done = there - here < tolerance and length == 1.0
        gain = np.inf if is_slow else there - here
        point = x + length * (frame.mean - x)
        guide = Guide(model, [point], theta, guide, keep_curvature=is_done or not is_slow)
        if is_done:
            break
    return guide


def marginal_mode(guide: Guide, theta: np.ndarray) -> np.ndarray:
    """The best theta under this guide, within a range where the guide can be trusted."""
    if len(theta) == 0:
        return theta
    here = guide.log_marginal(theta)
    result = minimize(
        lambda at: min(here - guide.log_marginal(at), 1e12),
        theta,
        method="L-BFGS-B",
        bounds=[(u - 2.0, u + 2.0) for u in theta],
        options={"eps": 1e-4, "ftol": 1e-3, "gtol": 0.05, "maxiter": 40},
    )
    return result.x if result.fun < 0 else theta


def laplace_guide(model: LatentModel) -> tuple[Guide, np.ndarray]:
    """The guide at the joint mode, and that mode's theta."""
    theta = np.array([hyper.unbounded_start() for hyper in model.hypers if not hyper.is_fixed])
    guide = Guide(model, [model.start], theta)
    for round_ in range(12):
        guide = conditional_mode(guide, theta, tolerance=0.5)
        if round_ % 2 == 0:
            guide = Guide(model, [guide.centre], theta, guide)
        better = marginal_mode(guide, theta)
        gain = guide.log_marginal(better) - guide.log_marginal(theta)
        theta = better
        if gain < 2.0:
            break
        guide = Guide(model, [guide.centre], theta, guide, keep_curvature=True)
    return guide, theta
