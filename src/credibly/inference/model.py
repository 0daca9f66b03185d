"""A latent Gaussian model: a likelihood of eta = A x, and x ~ N(., Q(theta)^-1)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from scipy import sparse

from credibly.inference.priors import Hyper

NO_GRADIENT = np.zeros(0)


class LogLikelihood(Protocol):
    def __call__(self, x: np.ndarray, gradient: bool = True) -> tuple[float, np.ndarray]:
        """The value at x and its gradient, which may be `NO_GRADIENT` if it is not wanted."""


class Likelihood(Protocol):
    """What the sampler needs of a family. `values` are those of its `hypers`."""

    hypers: tuple[Hyper, ...]

    def at(self, values: Sequence[float]) -> LogLikelihood:
        """The log-likelihood at these hyperparameters, up to a constant free of them."""

    def curvature(self, points: Sequence[np.ndarray], values: Sequence[float]) -> sparse.csr_array:
        """Minus the Hessian, averaged over some values of the coefficients."""

    def sharpness(self, values: Sequence[float]) -> float:
        """A factor that the curvature is proportional to, such as the Gamma shape; else 1."""


@dataclass(frozen=True)
class Field:
    """A Gaussian prior whose precision is a weighted sum of fixed matrices.

    `weigh` takes the hyperparameters' values and returns the weights and half the log determinant
    of the precision, up to a constant, on the subspace where `constraints @ x` is zero.
    """

    hypers: tuple[Hyper, ...]
    matrices: tuple[sparse.sparray, ...]
    weigh: Callable[..., tuple[Sequence[float], float]]
    constraints: sparse.sparray | None = None

    def placed(self, start: int, size: int) -> "Field":
        """The same prior, on the coefficients from `start` on in a model of `size`."""
        place = sparse.eye_array(self.matrices[0].shape[0], size, k=start, format="csr")
        return Field(
            self.hypers,
            tuple(place.T @ matrix @ place for matrix in self.matrices),
            self.weigh,
            None if self.constraints is None else self.constraints @ place,
        )


@dataclass(frozen=True)
class Beliefs:
    """Independent normal priors on `rows @ x`. An sd of zero fixes that combination."""

    rows: sparse.csr_array
    mean: np.ndarray
    sd: np.ndarray


@dataclass(frozen=True)
class LatentModel:
    """Coefficients that neither `beliefs` nor a field speaks of have a flat prior.

    `levels` may list coefficients whose column of the design holds only zeros and ones.
    """

    likelihood: Likelihood
    beliefs: Beliefs
    start: np.ndarray
    fields: tuple[Field, ...] = ()
    levels: np.ndarray = field(default_factory=lambda: np.zeros(0, int))

    @property
    def size(self) -> int:
        return len(self.start)

    @property
    def hyper_groups(self) -> list[tuple[Hyper, ...]]:
        return [self.likelihood.hypers, *(one.hypers for one in self.fields)]

    @property
    def hypers(self) -> list[Hyper]:
        return [hyper for group in self.hyper_groups for hyper in group]

    def constraints(self) -> tuple[sparse.csr_array, np.ndarray]:
        """C and t of the exact conditions C x = t."""
        exact = np.flatnonzero(self.beliefs.sd == 0)
        blocks = [one.constraints for one in self.fields if one.constraints is not None]
        rows = sparse.csr_array(sparse.vstack([self.beliefs.rows[exact], *blocks]))
        targets = np.zeros(rows.shape[0])
        targets[: len(exact)] = self.beliefs.mean[exact]
        return rows, targets

    def fixed_precision(self) -> tuple[sparse.csr_array, np.ndarray]:
        """Q and q of the beliefs' log density, q'x - x'Qx / 2."""
        soft = np.flatnonzero(self.beliefs.sd > 0)
        rows = self.beliefs.rows[soft]
        weighted = sparse.diags_array(self.beliefs.sd[soft] ** -2.0, shape=(len(soft),) * 2) @ rows
        return sparse.csr_array(rows.T @ weighted), weighted.T @ self.beliefs.mean[soft]
