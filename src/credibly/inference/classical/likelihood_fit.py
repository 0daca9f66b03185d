"""Maximum likelihood, and normal draws that stand in for its sampling distribution."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from credibly.inference.approximation.gaussian_approximation import GaussianApproximation
from credibly.inference.approximation.mode import conditional_mode, whitening_at
from credibly.inference.model.latent import LatentModel, Likelihood, LogLikelihood
from credibly.inference.model.priors import hyper_values

# Past this on the standardised log scale, an estimate is on its way to infinity.
_DIVERGED = 200.0


@dataclass
class Held(Likelihood):
    """A likelihood with its hyperparameters held at `values`; `information` replaces its
    curvature, if given."""

    likelihood: Likelihood
    values: Sequence[float]
    information: sparse.csr_array | None = None

    def at(self, values: Sequence[float]) -> LogLikelihood:
        return self.likelihood.at(self.values)

    def curvature(self, points: Sequence[np.ndarray], values: Sequence[float]) -> sparse.csr_array:
        if self.information is not None:
            return self.information
        return self.likelihood.curvature(points, self.values)


def best_coefficients(model: LatentModel, held: Held, x: np.ndarray) -> np.ndarray:
    """The maximum from x on, under the model's exact conditions; its fields are left out."""
    approximation = GaussianApproximation(
        LatentModel(held, model.normal_prior, x), [x], np.zeros(0)
    )
    return conditional_mode(approximation, np.zeros(0), tolerance=1e-11).centre


def best_hypers(
    likelihood: Likelihood, x: np.ndarray, theta: np.ndarray, *, with_prior: bool = False
) -> np.ndarray:
    from scipy.optimize import minimize  # slow to import

    if len(theta) == 0:
        return theta

    def loss(at: np.ndarray) -> float:
        values, log_prior = hyper_values(likelihood.hypers, at)
        value = likelihood.at(values)(x)[0] + with_prior * log_prior
        return -value if np.isfinite(value) else np.inf

    simplex = np.vstack([theta, theta + 0.1 * np.eye(len(theta))])
    options = {"initial_simplex": simplex, "xatol": 1e-7, "fatol": 1e-6, "maxfev": 1000}
    bounds = [(-20.0, 20.0)] * len(theta)
    return minimize(loss, theta, method="Nelder-Mead", bounds=bounds, options=options).x


def maximum_likelihood(model: LatentModel) -> tuple[np.ndarray, np.ndarray, bool]:
    """The coefficients, the family's hyperparameters as theta, and whether they settled."""
    family, x = model.likelihood, model.start
    theta = np.array([hyper.unbounded_start() for hyper in family.hypers if not hyper.is_fixed])
    for _ in range(30):
        x = best_coefficients(model, Held(family, hyper_values(family.hypers, theta)[0]), x)
        before, theta = theta, best_hypers(family, x, theta)
        if np.abs(theta - before).max(initial=0.0) < 1e-5:
            return x, theta, bool(np.abs(x).max() < _DIVERGED)
    return x, theta, False


def hyper_information(
    likelihood: Likelihood, x: np.ndarray, theta: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """In theta: the score, the information, and the cross information with x, by differences."""
    step, unit = 0.01, np.eye(len(theta))

    def at(shift: np.ndarray) -> tuple[float, np.ndarray]:
        return likelihood.at(hyper_values(likelihood.hypers, theta + step * shift)[0])(x)

    ups, downs = [at(e) for e in unit], [at(-e) for e in unit]
    pairs = list(zip(ups, downs, strict=True))
    score = np.array([(up[0] - down[0]) / (2 * step) for up, down in pairs])
    cross = np.array([(down[1] - up[1]) / (2 * step) for up, down in pairs])
    own = np.array(
        [[at(a - b)[0] + at(b - a)[0] - at(a + b)[0] - at(-a - b)[0] for b in unit] for a in unit]
    )
    size = len(theta)
    return score, own.reshape(size, size) / (4 * step**2), cross.reshape(size, len(x))


def normal_deviations(model: LatentModel, held: Held, x: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Turn rows of standard normals into deviations with covariance inverse to the curvature."""
    approximation = GaussianApproximation(
        LatentModel(held, model.normal_prior, x), [x], np.zeros(0)
    )
    whitening = whitening_at(approximation, np.zeros(0))
    return np.array([approximation.position(whitening, row) - whitening.mean for row in z])


def matched_normals(rng: np.random.Generator, draws: int, size: int, mirrored: bool) -> np.ndarray:
    """Normals with a sample mean of 0 and, given enough draws, a sample covariance of exactly I.

    The second half repeats the first, or mirrors it; one set of each kind is exactly uncorrelated.
    """
    half = rng.standard_normal((draws // 2, size))
    if size < len(half):
        half = np.linalg.qr(half - half.mean(axis=0))[0] * np.sqrt((draws - 1) / 2)
    return np.vstack([half, -half if mirrored else half, np.zeros((draws % 2, size))])
