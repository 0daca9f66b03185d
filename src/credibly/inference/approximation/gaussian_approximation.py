"""The Gaussian guide: a quadratic stand-in for the likelihood, and the coordinates it gives.

For each theta the guide's posterior of x is Gaussian, and x is written through a standard normal z
of it. Any Gaussian would do, as the chain works with the true posterior of (theta, z). A good one
leaves that close to -z'z / 2 plus a function of theta.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from credibly.inference.approximation import flows
from credibly.inference.approximation.prior_layout import Layout
from credibly.inference.approximation.skew import NO_SKEW, fit_skew
from credibly.inference.model.latent import NO_GRADIENT, LatentModel, LogLikelihood, Setting
from credibly.inference.model.priors import hyper_values
from credibly.inference.numerics import gaussian

# Spacing, on the unbounded scale, at which the slope's change with the family's hypers is taken.
_SLOPE_SPACING = 0.125


@dataclass(frozen=True)
class Frame:
    """The coordinates at one theta. `log_volume` is that of x per z."""

    theta: np.ndarray
    setting: Setting
    weights: np.ndarray
    gaussian: gaussian.Gaussian
    log_volume: float
    log_likelihood: LogLikelihood

    @property
    def mean(self) -> np.ndarray:
        return self.gaussian[2]


@dataclass(frozen=True, slots=True)
class Point:
    """A state of the chain. `force` is the gradient of `remainder` in z."""

    frame: Frame
    z: np.ndarray
    x: np.ndarray
    log_density: float
    force: np.ndarray

    @property
    def remainder(self) -> float:
        return self.log_density + 0.5 * float(self.z @ self.z)


class Guide:
    """The likelihood's slope and curvature averaged over `points`, at the family's part of theta.

    One point gives Laplace's approximation; posterior draws give the best quadratic on average.
    """

    def __init__(
        self,
        model: LatentModel,
        points: Sequence[np.ndarray],
        theta: np.ndarray,
        earlier: "Guide | None" = None,
        *,
        keep_curvature: bool = False,
    ) -> None:
        self.model, family = model, model.likelihood
        self._family_theta = theta[: sum(not hyper.is_fixed for hyper in family.hypers)].copy()
        values = self._family_values(self._family_theta)
        sharpness, log_likelihood = family.sharpness(values), family.at(values)
        self.centre = np.mean(points, axis=0)
        if earlier is not None and keep_curvature:
            self.layout: Layout = earlier.layout
            self._curvature: sparse.csr_array = earlier._curvature
            self._flat: np.ndarray = earlier._flat
        else:
            curvature = family.curvature(points, values)
            reusable = earlier is not None and earlier.layout.holds(curvature)
            self.layout = earlier.layout if earlier and reusable else Layout(model, curvature)
            ridged = curvature + sparse.diags_array(self.layout.ridge)
            self._curvature = sparse.csr_array(ridged / sharpness)
            self._flat = self.layout.pattern.flatten(self._curvature)
        self._rows, self._pull = gaussian.arrays(self._curvature), self._curvature @ self.centre
        slopes = np.array([log_likelihood(x)[1] for x in points]) / sharpness
        self._slope, skew, cumulant = slopes.mean(axis=0), NO_SKEW, 0.0
        if len(points) > 1:
            steered = (self._curvature, model.levels, model.curves)
            skew, cumulant = fit_skew(*steered, np.array(points), slopes)
        # A plain tuple is quicker to pass to a kernel.
        self.skew, self.largest_skewness = tuple(skew), sharpness * cumulant
        self._centre_slopes: dict[tuple[int, int], np.ndarray] = {}
        self._centre_values: dict[bytes, float] = {}
        self._tilt = self._fit_tilt(points[:: max(1, len(points) // 16)])

    def frame(self, theta: np.ndarray) -> Frame | None:
        """The guide's Gaussian at theta, or None where it cannot be computed."""
        if (setting := self.model.setting(theta)) is None:
            return None
        layout, sharpness = self.layout, setting.sharpness
        linear = sharpness * (self._slope_at(theta) + self._pull) + layout.linear
        prior = (layout.entries, np.array(setting.weights))
        found = gaussian.condition(
            layout.shape, self._flat, sharpness, *prior, linear, layout.targets
        )
        return self.framed(theta, setting, *found)

    def framed(
        self, theta: np.ndarray, setting: Setting, normal: gaussian.Gaussian, log_volume: float
    ) -> Frame | None:
        if not math.isfinite(log_volume + setting.log_scale + normal[2].sum()):
            return None
        at = self.model.likelihood.at(setting.family_values)
        return Frame(theta, setting, np.array(setting.weights), normal, log_volume, at)

    def position(self, frame: Frame, z: np.ndarray) -> np.ndarray:
        return gaussian.position(self.layout.shape, frame.gaussian, z)

    def log_prior(self, weights: np.ndarray, x: np.ndarray) -> float:
        """Of x, up to a constant."""
        return gaussian.log_prior(self.layout.prior, weights, x)

    def point(self, frame: Frame, z: np.ndarray, *, with_force: bool = True) -> Point:
        """The state at (theta, z). This is the one pass over the data."""
        where = (self.layout.shape, frame.gaussian, self.layout.prior, frame.weights, z)
        x, log_prior = gaussian.place(*where)
        value, gradient = frame.log_likelihood(x, with_force)
        force = gaussian.remainder_force(*where, x, gradient) if with_force else NO_GRADIENT
        log_density = frame.setting.log_scale + frame.log_volume + log_prior + value
        return Point(frame, z, x, log_density, force)

    def glide(
        self, frame: Frame, steps: int, angle: float, z: np.ndarray, momentum: np.ndarray
    ) -> None:
        """Hamiltonian steps in place, under a force that needs no pass over the data."""
        at = (self.layout.shape, self.skew, frame.gaussian, frame.setting.sharpness)
        flows.glide(*at, steps, angle, z, momentum)

    def stand_in(self, frame: Frame, z: np.ndarray) -> float:
        """The log density of (theta, z) if the log-likelihood were the quadratic."""
        layout, sharpness = self.layout, frame.setting.sharpness
        x, log_prior = gaussian.place(layout.shape, frame.gaussian, layout.prior, frame.weights, z)
        slope = sharpness * self._slope_at(frame.theta)
        fitted = gaussian.quadratic(self._rows, sharpness, self.centre, slope, x)
        return frame.setting.log_scale + frame.log_volume + log_prior + fitted

    def log_marginal(self, theta: np.ndarray) -> float:
        """The guide's approximation to the log posterior of theta."""
        frame = self.frame(theta)
        if frame is None:
            return -math.inf
        shift = theta[: len(self._family_theta)] - self._family_theta
        if (key := shift.tobytes()) not in self._centre_values:
            self._centre_values[key] = frame.log_likelihood(self.centre, False)[0]
        middle = np.zeros(self.model.size)
        result = self.stand_in(frame, middle) + self._centre_values[key]
        if np.abs(shift).max(initial=0.0) > 2 * _SLOPE_SPACING:
            # Far from where it was fitted, the quadratic can promise a peak that is not there.
            result = min(self.point(frame, middle, with_force=False).log_density + 2.0, result)
        result += float(self._tilt @ np.tanh(shift))
        return result if math.isfinite(result) else -math.inf

    def _family_values(self, family_theta: np.ndarray) -> list[float]:
        return hyper_values(self.model.likelihood.hypers, family_theta)[0]

    def _slope_at(self, theta: np.ndarray) -> np.ndarray:
        """The slope per unit of sharpness, interpolated along each of the family's hypers."""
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
                gradients.append(family.at(values)(self.centre)[1] / family.sharpness(values))
            self._centre_slopes[axis, node] = gradients[0] - gradients[1]
        return self._centre_slopes[axis, node]

    def _fit_tilt(self, points: Sequence[np.ndarray]) -> np.ndarray:
        """How the average remainder changes with the family's hypers, beyond the centre's."""
        tilt = np.zeros(len(self._family_theta))
        family, step, xs = self.model.likelihood, 0.02, np.array([self.centre, *points])
        for axis in range(len(tilt) if len(points) > 1 else 0):
            for sign in (-1, 1):
                moved = self._family_theta.copy()
                moved[axis] += sign * step
                values = self._family_values(moved)
                sharpness = family.sharpness(values)
                stand_in = (self._rows, sharpness, self.centre, sharpness * self._slope_at(moved))
                gaps = family.at_each([values] * len(xs), xs)
                gaps -= [gaussian.quadratic(*stand_in, x) for x in xs]
                tilt[axis] += sign * (gaps[1:].mean() - gaps[0]) / (2 * step)
        return tilt
