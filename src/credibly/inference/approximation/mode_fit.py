"""A quick fit at the posterior mode, for choices that are made before the sampling."""

from dataclasses import dataclass

import numpy as np

from credibly.inference.approximation.gaussian_approximation import GaussianApproximation
from credibly.inference.approximation.mode import (
    conditional_mode,
    laplace_approximation,
    whitening_at,
)
from credibly.inference.model.latent import LatentModel

# In log density: a hundredth of a standard deviation or so.
_TOLERANCE = 1e-4
# Up to this many coefficients a trace is exact; beyond, it takes as many random probes.
_PROBES = 128


@dataclass(frozen=True)
class ModeFit:
    """`theta` is the mode of its approximate marginal, and `x` the mode given theta."""

    approximation: GaussianApproximation
    theta: np.ndarray

    @classmethod
    def of(cls, model: LatentModel) -> "ModeFit":
        with np.errstate(all="ignore"):
            approximation, theta = laplace_approximation(model)
        x = conditional_mode(approximation, theta, _TOLERANCE).centre
        return cls(GaussianApproximation(model, [x], theta, approximation), theta)

    @property
    def x(self) -> np.ndarray:
        return self.approximation.centre

    def refitted(self, model: LatentModel) -> np.ndarray:
        """The mode of the same design with other responses, at the same theta."""
        approximation = GaussianApproximation(model, [self.x], self.theta, self.approximation)
        return conditional_mode(approximation, self.theta, _TOLERANCE).centre

    def effective_parameters(self) -> float:
        """The trace of the posterior covariance times the likelihood's curvature."""
        whitening, model = whitening_at(self.approximation, self.theta), self.approximation.model
        probes = np.eye(model.size) if model.size <= _PROBES else _signs(model.size)
        deviations = np.array(
            [self.approximation.position(whitening, z) - whitening.mean for z in probes]
        ).T
        curvature = model.likelihood.curvature([self.x], whitening.setting.family_values)
        return float(np.sum(deviations * (curvature @ deviations)))


def _signs(size: int) -> np.ndarray:
    return np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, size)) / np.sqrt(_PROBES)
