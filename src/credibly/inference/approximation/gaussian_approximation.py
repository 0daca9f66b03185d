"""The Gaussian approximation: a quadratic in place of the log-likelihood, and its whitening.

For each theta the approximation's posterior of x is Gaussian, and x is written through a standard
normal z of it. Any Gaussian would do, as the chain works with the true posterior of (theta, z). A
good one leaves that close to -z'z / 2 plus a function of theta.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from operator import call
from typing import Any

import numpy as np
from scipy import sparse

from credibly.inference.approximation.prior_layout import PriorLayout
from credibly.inference.approximation.skew import NO_SKEW, fit_skew
from credibly.inference.model.latent import NO_GRADIENT, LatentModel, LogLikelihood, Setting
from credibly.inference.model.priors import hyper_values
from credibly.inference.numerics import gaussian

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]

# Spacing, on the unbounded scale, at which the slope's change with the family's hypers is taken.
_SLOPE_SPACING = 0.125
# The tilt is a central difference of this step, averaged over about this many draws.
_TILT_STEP, _TILT_DRAWS = 0.02, 16
# How far the approximate marginal may exceed the true log density at the middle.
_MOST_EXCESS = 2.0


@dataclass(frozen=True)
class Whitening:
    """The map from z to x at one theta. `log_volume` is that of x per z."""

    theta: np.ndarray
    setting: Setting
    weights: np.ndarray
    gaussian: gaussian.Gaussian
    log_volume: float
    log_likelihood: LogLikelihood

    @property
    def factor(self) -> np.ndarray:
        return self.gaussian[0]

    @property
    def mean(self) -> np.ndarray:
        return self.gaussian[2]


@dataclass(frozen=True, slots=True)
class State:
    """A state of the chain. `residual_gradient` is the gradient of `residual` in z."""

    whitening: Whitening
    z: np.ndarray
    x: np.ndarray
    log_density: float
    residual_gradient: np.ndarray

    @property
    def residual(self) -> float:
        return self.log_density + 0.5 * float(self.z @ self.z)


class GaussianApproximation:
    """The likelihood's slope and curvature averaged over `points`, at the family's part of theta.

    One point gives Laplace's approximation; posterior draws give the best quadratic on average.
    """

    def __init__(
        self,
        model: LatentModel,
        points: Sequence[np.ndarray],
        theta: np.ndarray,
        earlier: "GaussianApproximation | None" = None,
        *,
        keep_curvature: bool = False,
        map_: Mapper = map,
    ) -> None:
        self.model, family = model, model.likelihood
        self._family_theta = theta[: sum(not hyper.is_fixed for hyper in family.hypers)].copy()
        values = self._family_values(self._family_theta)
        curvature_scale, log_likelihood = family.curvature_scale(values), family.at(values)
        self.centre = np.mean(points, axis=0)
        is_kept = earlier is not None and keep_curvature
        jobs = (
            lambda: None if is_kept else family.curvature(points, values),
            lambda: np.array([log_likelihood(x)[1] for x in points]) / curvature_scale,
        )
        curvature, slopes = map_(call, jobs)
        if earlier is not None and is_kept:
            self.layout: PriorLayout = earlier.layout
            self._curvature: sparse.csr_array = earlier._curvature
            self._flat: np.ndarray = earlier._flat
        else:
            reusable = earlier is not None and earlier.layout.holds(curvature)
            self.layout = earlier.layout if earlier and reusable else PriorLayout(model, curvature)
            ridged = curvature + sparse.diags_array(self.layout.ridge)
            self._curvature = sparse.csr_array(ridged / curvature_scale)
            self._flat = self.layout.pattern.flatten(self._curvature)
        self._rows, self._pull = gaussian.arrays(self._curvature), self._curvature @ self.centre
        self._slope, skew, cumulant = slopes.mean(axis=0), NO_SKEW, 0.0
        if len(points) > 1:
            parts = (self._curvature, model.levels, model.curves)
            skew, cumulant = fit_skew(*parts, np.array(points), slopes)
        # A plain tuple is quicker to pass to a kernel.
        self.skew, self.largest_skewness = tuple(skew), curvature_scale * cumulant
        self._centre_slopes: dict[tuple[int, int], np.ndarray] = {}
        self._centre_values: dict[bytes, float] = {}
        self._tilt = self._fit_tilt(points[:: max(1, len(points) // _TILT_DRAWS)])

    @property
    def surrogate(self) -> tuple[gaussian.Shape, tuple[Any, ...], gaussian.Roots]:
        """The first arguments of the kernels in `flows`."""
        return self.layout.shape, self.skew, self.layout.prior

    def whitening(self, theta: np.ndarray) -> Whitening | None:
        """The approximation's Gaussian at theta, or None where it cannot be computed."""
        if (setting := self.model.setting(theta)) is None:
            return None
        layout, curvature_scale = self.layout, setting.curvature_scale
        linear = curvature_scale * (self._slope_at(theta) + self._pull) + layout.linear
        prior = (layout.entries, np.array(setting.weights))
        found = gaussian.condition(
            layout.shape, self._flat, curvature_scale, *prior, linear, layout.targets
        )
        return self.whitened(theta, setting, *found)

    def whitened(
        self, theta: np.ndarray, setting: Setting, normal: gaussian.Gaussian, log_volume: float
    ) -> Whitening | None:
        _, _, mean = normal
        if not math.isfinite(log_volume + setting.log_scale + mean.sum()):
            return None
        at = self.model.likelihood.at(setting.family_values)
        return Whitening(theta, setting, np.array(setting.weights), normal, log_volume, at)

    def position(self, whitening: Whitening, z: np.ndarray) -> np.ndarray:
        return gaussian.position(self.layout.shape, whitening.gaussian, z)

    def log_prior(self, weights: np.ndarray, x: np.ndarray) -> float:
        """Of x, up to a constant."""
        return gaussian.log_prior(self.layout.prior, weights, x)

    def state(self, whitening: Whitening, z: np.ndarray, *, with_gradient: bool = True) -> State:
        """The state at (theta, z). This is the one pass over the data."""
        where = (self.layout.shape, whitening.gaussian, self.layout.prior, whitening.weights, z)
        x, log_prior = gaussian.place(*where)
        value, gradient = whitening.log_likelihood(x, with_gradient)
        of_z = gaussian.residual_gradient(*where, x, gradient) if with_gradient else NO_GRADIENT
        log_density = whitening.setting.log_scale + whitening.log_volume + log_prior + value
        return State(whitening, z, x, log_density, of_z)

    def stand_in(self, whitening: Whitening, z: np.ndarray) -> float:
        """The log density of (theta, z) if the log-likelihood were the quadratic."""
        layout, curvature_scale = self.layout, whitening.setting.curvature_scale
        x, log_prior = gaussian.place(
            layout.shape, whitening.gaussian, layout.prior, whitening.weights, z
        )
        slope = curvature_scale * self._slope_at(whitening.theta)
        fitted = gaussian.quadratic(self._rows, curvature_scale, self.centre, slope, x)
        return whitening.setting.log_scale + whitening.log_volume + log_prior + fitted

    def log_marginal(self, theta: np.ndarray) -> float:
        """The approximation's approximation to the log posterior of theta."""
        whitening = self.whitening(theta)
        if whitening is None:
            return -math.inf
        shift = theta[: len(self._family_theta)] - self._family_theta
        if (key := shift.tobytes()) not in self._centre_values:
            self._centre_values[key] = whitening.log_likelihood(self.centre, False)[0]
        middle = np.zeros(self.model.size)
        result = self.stand_in(whitening, middle) + self._centre_values[key]
        if np.abs(shift).max(initial=0.0) > 2 * _SLOPE_SPACING:
            # Far from where it was fitted, the quadratic can promise a peak that is not there.
            result = min(
                self.state(whitening, middle, with_gradient=False).log_density + _MOST_EXCESS,
                result,
            )
        result += float(self._tilt @ np.tanh(shift))
        return result if math.isfinite(result) else -math.inf

    def _family_values(self, family_theta: np.ndarray) -> list[float]:
        return hyper_values(self.model.likelihood.hypers, family_theta)[0]

    def _slope_at(self, theta: np.ndarray) -> np.ndarray:
        """The slope per unit of curvature_scale, interpolated along each of the family's hypers."""
        slope, family_theta = self._slope, theta[: len(self._family_theta)]
        for axis, steps in enumerate((family_theta - self._family_theta).tolist()):
            node, fraction = divmod(steps / _SLOPE_SPACING, 1.0)
            if steps != 0:
                slope = slope + (1 - fraction) * self._slope_change(axis, int(node))
                slope += fraction * self._slope_change(axis, int(node) + 1)
        return slope

    def _slope_change(self, axis: int, node: int) -> np.ndarray:
        if (axis, node) not in self._centre_slopes:
            moved = self._family_theta.copy()
            moved[axis] += node * _SLOPE_SPACING
            family, gradients = self.model.likelihood, []
            for values in map(self._family_values, (moved, self._family_theta)):
                gradients.append(family.at(values)(self.centre)[1] / family.curvature_scale(values))
            self._centre_slopes[axis, node] = gradients[0] - gradients[1]
        return self._centre_slopes[axis, node]

    def _fit_tilt(self, points: Sequence[np.ndarray]) -> np.ndarray:
        """How the average residual changes with the family's hypers, beyond the centre's."""
        tilt = np.zeros(len(self._family_theta))
        family, step, xs = self.model.likelihood, _TILT_STEP, np.array([self.centre, *points])
        for axis in range(len(tilt) if len(points) > 1 else 0):
            for sign in (-1, 1):
                moved = self._family_theta.copy()
                moved[axis] += sign * step
                values = self._family_values(moved)
                curvature_scale = family.curvature_scale(values)
                stand_in = (
                    self._rows,
                    curvature_scale,
                    self.centre,
                    curvature_scale * self._slope_at(moved),
                )
                gaps = family.at_each([values] * len(xs), xs)
                gaps -= [gaussian.quadratic(*stand_in, x) for x in xs]
                tilt[axis] += sign * (gaps[1:].mean() - gaps[0]) / (2 * step)
        return tilt
