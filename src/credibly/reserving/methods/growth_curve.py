"""Guszcza (2008): cumulative amounts follow one growth curve, times a random level per origin.

C ~ N(m, sigma^2 m), m = U G(t), U ~ N(mu, sd^2). As in his fit, the m in the variance is the
maximum-likelihood fitted value. The levels and mu are then Gaussian and are integrated out; the
curve and the two scales are sampled, so that the reserve carries their uncertainty.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from credibly.errors import InputError
from credibly.inference.mcmc.tempered import sample
from credibly.reserving.data.losses import Losses
from credibly.reserving.methods.contract import Projection

CURVES = {"weibull": lambda power: -np.expm1(-np.exp(power)), "log-logistic": expit}
_PRIOR_SD = np.array([1.0, 1.5, 1.5, 3.0])


@dataclass
class _GrowthCurve:
    """Amounts are scaled to a mean size of 1, and curves to 1 at the last age.

    A row of `logs` holds the logarithms of omega, theta, sd and sigma.
    """

    losses: Losses
    curve: str
    amounts: np.ndarray  # 0 where not fitted
    weights: np.ndarray  # 1 / m; 0 where not fitted

    def growth(self, logs: np.ndarray) -> np.ndarray:
        """G at the mean age of the accidents so far, times their share of the period (Clark)."""
        elapsed = np.minimum(self.losses.ages, self.losses.origin_length)
        log_months = np.log(12 * (self.losses.ages - elapsed / 2))
        power = np.exp(logs[:, :1]) * (log_months - logs[:, 1:2])
        return CURVES[self.curve](power) * elapsed / self.losses.origin_length

    def solve(self, logs: np.ndarray) -> "_Solution":
        shape = self.growth(logs)
        shape /= shape[:, -1:]
        between, noise = np.exp(2 * logs[:, 2:3]), np.exp(2 * logs[:, 3:4])
        information = shape**2 @ self.weights.T
        own = shape @ (self.weights * self.amounts).T / information
        misfit = (self.weights * self.amounts**2).sum() - (own**2 * information).sum(axis=1)
        precision = 1 / (between + noise / information)
        mu = (precision * own).sum(axis=1, keepdims=True) / precision.sum(axis=1, keepdims=True)
        squares = np.maximum(misfit, 0) / noise[:, 0] + (precision * (own - mu) ** 2).sum(axis=1)
        volume = np.count_nonzero(self.weights) * np.log(noise[:, 0])
        volume += np.log1p(between * information / noise).sum(axis=1)
        return _Solution(squares, squares + volume, shape, own, precision, between * precision, mu)


@dataclass(frozen=True)
class _Solution:
    squares: np.ndarray  # the penalised sum of squares, at the best mu and levels
    deviance: np.ndarray
    shape: np.ndarray
    own: np.ndarray  # each origin's level from its own cells
    precision: np.ndarray  # of `own` around mu
    credibility: np.ndarray
    mu: np.ndarray

    def levels(self, mu: np.ndarray) -> np.ndarray:
        return mu + self.credibility * (self.own - mu)


def _variance_scale(fitted: np.ndarray) -> np.ndarray:
    """The m of the variance, kept off zero so that a loss-free origin cannot rule the fit."""
    return np.maximum(np.abs(fitted), 0.02 * np.abs(fitted).mean(axis=0) + 1e-6)


def _maximise(model: _GrowthCurve, centre: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Guszcza's fit, by the alternation of Lindstrom and Bates: parameters and fitted values."""
    from scipy.optimize import minimize  # slow to import

    used, logs = model.weights > 0, centre
    bounds = np.c_[centre - 3 * _PRIOR_SD, centre + 3 * _PRIOR_SD]

    def with_curve(curve: np.ndarray) -> np.ndarray:
        """Holds the sd of the ultimates, of which `logs` has the share at the last age."""
        new, old = model.growth(np.array([curve, logs[:2]]))[:, -1]
        return np.array([[*curve, logs[2] + np.log(new / old), logs[3]]])

    def with_scales(scales: np.ndarray) -> np.ndarray:
        return np.array([[*logs[:2], *scales]])

    for _ in range(30):
        previous = logs
        curve = minimize(
            lambda x: model.solve(with_curve(x)).squares[0], logs[:2], bounds=bounds[:2]
        )
        logs = with_curve(curve.x)[0]
        scales = minimize(
            lambda x: model.solve(with_scales(x)).deviance[0], logs[2:], bounds=bounds[2:]
        )
        logs = with_scales(scales.x)[0]
        solution = model.solve(logs[None])
        fitted = np.outer(solution.levels(solution.mu), solution.shape)
        model.weights = used / _variance_scale(fitted)
        if np.abs(logs - previous).max() < 1e-5:
            break
    return logs, fitted


def project(
    losses: Losses, *, draws: int, rng: np.random.Generator, curve: str = "weibull"
) -> Projection:
    if curve not in CURVES:
        raise InputError(f"There is no curve {curve!r}. Choose from {', '.join(CURVES)}.")
    losses.require("growth-curve", origins=3, lags=3, cells=6)
    used = ~np.isnan(losses.levels)
    unit = np.nanmean(np.abs(losses.levels))
    if unit == 0:
        raise InputError("Every amount that is not excluded is zero, so there is no curve to fit.")
    model = _GrowthCurve(losses, curve, np.nan_to_num(losses.levels) / unit, used.astype(float))
    centre = np.log([1.3, 12 * losses.ages[-1] / 4, 0.3, 0.05])
    with np.errstate(all="ignore"):
        best, fitted = _maximise(model, centre)
    if not np.isfinite(fitted).all():
        raise InputError("No growth curve fits these amounts. Use another method.")

    def log_density(logs: np.ndarray) -> np.ndarray:
        solution = model.solve(logs)
        prior = -0.5 * (((logs - centre) / _PRIOR_SD) ** 2).sum(axis=1)
        return prior - 0.5 * (solution.deviance + np.log(solution.precision.sum(axis=1)))

    chains = sample(log_density, best + rng.standard_normal((200, 4)), draws=draws, rng=rng)
    logs = chains.draws.reshape(-1, 4)
    solution = model.solve(logs)
    mu = rng.normal(solution.mu, solution.precision.sum(axis=1, keepdims=True) ** -0.5)
    level_sd = np.exp(logs[:, 2:3]) * np.sqrt(np.maximum(1 - solution.credibility, 0))
    rows, columns = np.nonzero(losses.future)
    cells = rng.normal(solution.levels(mu), level_sd)[:, rows] * solution.shape[:, columns]
    noise_sd = np.sqrt(_variance_scale(fitted))
    cells += rng.standard_normal(cells.shape) * noise_sd[losses.future] * np.exp(logs[:, 3:])

    to_infinity = unit / model.growth(best[None])[0, -1]
    omega, theta, between, sigma = np.exp(best)
    units = {"omega": 1.0, "theta": 1.0, "sd_at_last_age": unit, "sigma": np.sqrt(unit)}
    return Projection(
        unit * cells,
        assumptions={
            "Model": f"Cumulative amounts follow a {curve} curve times a normal level per origin, "
            "with variance proportional to the fitted amount. The curve stops at the last age.",
            "Priors": "Flat on mu; lognormal on omega (median 1.3, log sd 1), theta (a quarter of "
            "the last age, 1.5), sd (0.3 of the mean amount, 1.5) and sigma (0.05 of its root, 3).",
        },
        parameters={
            name: scale * np.exp(chains.draws[..., j])
            for j, (name, scale) in enumerate(units.items())
        },
        estimates={
            "ml_mu": float(model.solve(best[None]).mu[0, 0] * to_infinity),
            "ml_omega": float(omega),
            "ml_theta": float(theta),
            "ml_sd": float(between * to_infinity),
            "ml_sigma": float(sigma * np.sqrt(unit)),
        },
        chains=len(chains.draws),
        problems=chains.problems,
        residuals=(losses.levels / unit - fitted) / (sigma * noise_sd),
    )
