"""The Gaussian guide: a quadratic stand-in for the likelihood, and the coordinates it gives.

For each theta the guide's posterior of x is Gaussian. Writing x through a standard normal z of
that Gaussian, the true log posterior is exactly

    frame(theta).log_mass - z'z / 2 + (log-likelihood - quadratic)(x),

whatever the quadratic. A good one only makes the last term nearly constant.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from credibly.inference import gaussian
from credibly.inference.cholesky import Pattern
from credibly.inference.model import NO_GRADIENT, LatentModel, LogLikelihood
from credibly.inference.priors import LIMIT, hyper_values
from credibly.inference.skew import NO_SKEW, fit_skew

# Curvature added along each constraint, where the matrix may be singular without it.
_RIDGE = 0.01
# Spacing, on the unbounded scale, at which the slope's change with the family's hypers is taken.
_SLOPE_SPACING = 0.125


@dataclass(frozen=True, slots=True)
class Frame:
    """The guide's Gaussian at one theta."""

    theta: np.ndarray
    values: list[float]
    log_mass: float
    weights: list[float]
    mean: np.ndarray
    factor: np.ndarray
    basis: np.ndarray
    sharpness: float
    slope: np.ndarray
    log_likelihood: LogLikelihood


@dataclass(frozen=True, slots=True)
class Point:
    """A state of the chain. `remainder` and its gradient `force` are what the guide misses."""

    frame: Frame
    z: np.ndarray
    x: np.ndarray
    remainder: float
    force: np.ndarray

    @property
    def log_density(self) -> float:
        return self.frame.log_mass - 0.5 * float(self.z @ self.z) + self.remainder


class Layout:
    """The prior and the constraints, arranged for one sparsity pattern of the curvature."""

    def __init__(self, model: LatentModel, curvature: sparse.csr_array) -> None:
        fixed, self.linear = model.fixed_precision()
        self.matrices = [fixed, *(m for one in model.fields for m in one.matrices)]
        self.support = sparse.csr_array(sum(map(abs, self.matrices), abs(curvature)))
        self.support.data[:] = 1.0
        self.pattern = pattern = Pattern(self.support)
        listed = []
        for which, matrix in enumerate(self.matrices):
            lower = sparse.tril(matrix, format="coo")
            lower.eliminate_zeros()
            where = pattern.positions(lower.row, lower.col)
            listed.append((np.full(lower.nnz, which), where, lower.row, lower.col, lower.data))
        *indices, values = (np.concatenate(column) for column in zip(*listed, strict=True))
        self.prior = (*(index.astype(np.uint32) for index in indices), values.astype(float))
        rows, self.targets = model.constraints()
        dense = rows.toarray()
        self.constraints = np.ascontiguousarray(dense[:, pattern.order])
        self.ridge = _RIDGE * (dense**2 / (dense**2).sum(axis=1, keepdims=True)).sum(axis=0)

    def log_prior(self, weights: Sequence[float], x: np.ndarray) -> float:
        """The log prior of x at a frame's weights, up to a constant."""
        penalty = sum(w * (x @ (m @ x)) for w, m in zip(weights, self.matrices, strict=True))
        return float(self.linear @ x - 0.5 * penalty)

    def holds(self, curvature: sparse.csr_array) -> bool:
        return (self.support + abs(curvature)).nnz == self.support.nnz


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
        self.model, self._hypers, family = model, model.hypers, model.likelihood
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
        self._rows = (
            self._curvature.indptr.astype(np.uint32),
            self._curvature.indices.astype(np.uint32),
            self._curvature.data,
        )
        self._pull = self._curvature @ self.centre
        slopes = np.array([log_likelihood(x)[1] for x in points]) / sharpness
        self._slope, skew = slopes.mean(axis=0), NO_SKEW
        if len(points) > 1:
            steps = np.array(points) - self.centre
            skew = fit_skew(self._curvature, model.levels, steps.T, (slopes - self._slope).T)
        self._skew = tuple(skew)
        self._centre_slopes: dict[tuple[int, int], np.ndarray] = {}
        self._centre_values: dict[bytes, float] = {}
        self._tilt = self._fit_tilt(points[:: max(1, len(points) // 16)])

    def frame(self, theta: np.ndarray) -> Frame | None:
        """The Gaussian at theta, or None where it cannot be computed."""
        if not all(abs(u) < LIMIT for u in theta.tolist()):
            return None
        values, log_mass = hyper_values(self._hypers, theta)
        family, layout = self.model.likelihood, self.layout
        position = len(family.hypers)
        family_values, weights = values[:position], [1.0]
        for field in self.model.fields:
            more, half_log_determinant = field.weigh(*values[position:][: len(field.hypers)])
            weights.extend(more)
            log_mass += half_log_determinant
            position += len(field.hypers)
        sharpness = family.sharpness(family_values)
        slope = sharpness * self._slope_at(theta[: len(self._family_theta)])
        factor, basis, mean, penalty, log_volume = gaussian.condition(
            layout.pattern.structure,
            layout.pattern.order,
            self._flat,
            sharpness,
            layout.prior,
            np.array(weights),
            slope + sharpness * self._pull + layout.linear,
            layout.constraints,
            layout.targets,
        )
        fitted = gaussian.quadratic(self._rows, sharpness, self.centre, slope, mean)[0]
        log_mass += log_volume + float(layout.linear @ mean) - 0.5 * penalty + fitted
        if not math.isfinite(log_mass):
            return None
        at = family.at(family_values)
        return Frame(theta, values, log_mass, weights, mean, factor, basis, sharpness, slope, at)

    def position(self, frame: Frame, z: np.ndarray) -> np.ndarray:
        pattern = self.layout.pattern
        return gaussian.position(
            pattern.structure, pattern.order, frame.factor, frame.basis, frame.mean, z
        )

    def point(self, frame: Frame, z: np.ndarray) -> Point:
        """The state at (theta, z). This is the one pass over the data."""
        x = self.position(frame, z)
        value, gradient = frame.log_likelihood(x)
        fitted, force = gaussian.remainder(
            self.layout.pattern.structure,
            self.layout.pattern.order,
            frame.factor,
            frame.basis,
            self._rows,
            frame.sharpness,
            self.centre,
            frame.slope,
            x,
            gradient,
        )
        return Point(frame, z, x, value - fitted, force)

    def point_without_force(self, frame: Frame, z: np.ndarray) -> Point:
        x = self.position(frame, z)
        fitted = gaussian.quadratic(self._rows, frame.sharpness, self.centre, frame.slope, x)[0]
        return Point(frame, z, x, frame.log_likelihood(x, False)[0] - fitted, NO_GRADIENT)

    def glide(
        self, frame: Frame, steps: int, angle: float, z: np.ndarray, momentum: np.ndarray
    ) -> None:
        """Hamiltonian steps in place, under a force that needs no pass over the data."""
        pattern, at = self.layout.pattern, (frame.factor, frame.basis, frame.mean, frame.sharpness)
        fixed = (pattern.structure, pattern.order, self._rows, self.centre, self._skew)
        gaussian.glide(*fixed, at, steps, angle, z, momentum)

    def log_marginal(self, theta: np.ndarray) -> float:
        """The guide's approximation to the log posterior of theta."""
        frame = self.frame(theta)
        if frame is None:
            return -math.inf
        shift = theta[: len(self._family_theta)] - self._family_theta
        if (key := shift.tobytes()) not in self._centre_values:
            self._centre_values[key] = frame.log_likelihood(self.centre, False)[0]
        result = frame.log_mass + self._centre_values[key] + float(self._tilt @ np.tanh(shift))
        if np.abs(shift).max(initial=0.0) > 2 * _SLOPE_SPACING:
            # Far from where it was fitted, the quadratic can promise a peak that is not there.
            at_mean = self.point_without_force(frame, np.zeros(self.model.size)).remainder
            result += min(at_mean + 2.0 - self._centre_values[key], 0.0)
        return result if math.isfinite(result) else -math.inf

    def _family_values(self, family_theta: np.ndarray) -> list[float]:
        return hyper_values(self.model.likelihood.hypers, family_theta)[0]

    def _slope_at(self, family_theta: np.ndarray) -> np.ndarray:
        """The slope per unit of sharpness, interpolated along each of the family's hypers."""
        slope = self._slope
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
        family, step = self.model.likelihood, 0.02
        for axis in range(len(tilt) if len(points) > 1 else 0):
            for sign in (-1, 1):
                moved = self._family_theta.copy()
                moved[axis] += sign * step
                values = self._family_values(moved)
                sharpness, log_likelihood = family.sharpness(values), family.at(values)
                stand_in = (self._rows, sharpness, self.centre, sharpness * self._slope_at(moved))
                gaps = [log_likelihood(x)[0] - gaussian.quadratic(*stand_in, x)[0] for x in points]
                tilt[axis] += sign * (np.mean(gaps) - log_likelihood(self.centre)[0]) / (2 * step)
        return tilt
