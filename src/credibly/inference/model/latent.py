"""A latent Gaussian model: a likelihood of eta = A x, and x ~ N(., Q(theta)^-1)."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Protocol, Self

import numpy as np
from scipy import sparse

from credibly.inference.model.priors import LIMIT, Hyper, Prior, hyper_values

NO_GRADIENT = np.zeros(0)


class LogLikelihood(Protocol):
    def __call__(self, x: np.ndarray, gradient: bool = True) -> tuple[float, np.ndarray]:
        """The value at x and its gradient, which may be `NO_GRADIENT` if it is not wanted."""


class Likelihood(ABC):
    """What the sampler needs of a family. `values` are those of its `hypers`."""

    hypers: tuple[Hyper, ...] = ()

    @abstractmethod
    def at(self, values: Sequence[float]) -> LogLikelihood:
        """The log-likelihood at these hyperparameters, up to a constant free of them."""

    @abstractmethod
    def curvature(self, points: Sequence[np.ndarray], values: Sequence[float]) -> sparse.csr_array:
        """Minus the Hessian, averaged over some values of the coefficients."""

    def curvature_scale(self, values: Sequence[float]) -> float:
        """A factor that the curvature is proportional to, such as the Gamma shape."""
        return 1.0

    def at_each(self, values: Sequence[Sequence[float]], xs: np.ndarray) -> np.ndarray:
        """The log-likelihood of each row of `xs`, at its own hyperparameters."""
        return np.array([self.at(v)(x, False)[0] for v, x in zip(values, xs, strict=True)])

    def with_fixed(self, values: Mapping[str, float]) -> Self:
        """The same likelihood, with the hyperparameters of these names held at these values."""
        other = copy(self)
        other.hypers = tuple(
            replace(h, prior=Prior("fixed", (values[h.name],))) if h.name in values else h
            for h in self.hypers
        )
        return other


@dataclass(frozen=True)
class Field:
    """A Gaussian prior whose precision is a weighted sum of R'R over some fixed `roots` R.

    Roots give x'Qx as a sum of squares. Summed entry by entry, it would drown in rounding when a
    weight is huge and x lies along a direction that the prior leaves free.

    `weigh` takes the hyperparameters' values and returns the weights and half the log determinant
    of the precision, up to a constant, on the subspace where `constraints @ x` is zero.
    """

    hypers: tuple[Hyper, ...]
    roots: tuple[sparse.sparray, ...]
    weigh: Callable[..., tuple[Sequence[float], float]]
    constraints: sparse.sparray | None = None

    def placed(self, start: int, size: int) -> "Field":
        """The same prior, on the coefficients from `start` on in a model of `size`."""
        place = sparse.eye_array(self.roots[0].shape[1], size, k=start, format="csr")
        return Field(
            self.hypers,
            tuple(root @ place for root in self.roots),
            self.weigh,
            None if self.constraints is None else self.constraints @ place,
        )


@dataclass(frozen=True)
class NormalPrior:
    """Independent normal priors on `rows @ x`. An sd of zero fixes that combination."""

    rows: sparse.csr_array
    mean: np.ndarray
    sd: np.ndarray


class SmoothBlock(NamedTuple):
    """Coefficients whose part of a row's eta is close to one row of `basis` times them."""

    columns: np.ndarray
    basis: np.ndarray


class Setting(NamedTuple):
    """What follows from theta. `weights` are 1 for the normal prior, then those of the fields.

    `log_scale` is theta's log prior plus the log normalising constant of the prior of x.
    """

    values: list[float]
    family_values: list[float]
    curvature_scale: float
    weights: list[float]
    log_scale: float


@dataclass(frozen=True)
class LatentModel:
    """Coefficients that neither `normal_prior` nor a field speaks of have a flat prior.

    `levels` may list coefficients whose column of the design holds only zeros and ones. With
    `curves`, they help the sampler to foresee the posterior's skew, and never change the result.

    `intercept_aliases` are sets of coefficients, each of which adds the same to every eta when all
    its members rise. List them if the posterior may have a mode where each holds the overall level.
    """

    likelihood: Likelihood
    normal_prior: NormalPrior
    start: np.ndarray
    fields: tuple[Field, ...] = ()
    levels: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    curves: tuple[SmoothBlock, ...] = ()
    intercept_aliases: tuple[np.ndarray, ...] = ()

    @property
    def size(self) -> int:
        return len(self.start)

    @property
    def hyper_groups(self) -> list[tuple[Hyper, ...]]:
        return [self.likelihood.hypers, *(one.hypers for one in self.fields)]

    @cached_property
    def hypers(self) -> list[Hyper]:
        return [hyper for group in self.hyper_groups for hyper in group]

    def with_fixed(self, values: Mapping[str, float]) -> "LatentModel":
        return replace(self, likelihood=self.likelihood.with_fixed(values))

    def setting(self, theta: np.ndarray) -> Setting | None:
        """None where theta is too extreme to compute with."""
        if not all(abs(u) < LIMIT for u in theta.tolist()):
            return None
        values, log_scale = hyper_values(self.hypers, theta)
        position = len(self.likelihood.hypers)
        family_values, weights = values[:position], [1.0]
        for one in self.fields:
            more, half_log_determinant = one.weigh(*values[position:][: len(one.hypers)])
            weights.extend(more)
            log_scale += half_log_determinant
            position += len(one.hypers)
        curvature_scale = self.likelihood.curvature_scale(family_values)
        return Setting(values, family_values, curvature_scale, weights, log_scale)

    def constraints(self) -> tuple[sparse.csr_array, np.ndarray]:
        """C and t of the exact conditions C x = t."""
        exact = np.flatnonzero(self.normal_prior.sd == 0)
        blocks = [one.constraints for one in self.fields if one.constraints is not None]
        rows = sparse.csr_array(sparse.vstack([self.normal_prior.rows[exact], *blocks]))
        targets = np.zeros(rows.shape[0])
        targets[: len(exact)] = self.normal_prior.mean[exact]
        return rows, targets

    def soft_priors(self) -> tuple[sparse.csr_array, np.ndarray]:
        """R and r of the other normal priors' log density, -|R x - r|^2 / 2."""
        soft = np.flatnonzero(self.normal_prior.sd > 0)
        scales = sparse.diags_array(1 / self.normal_prior.sd[soft], shape=(len(soft),) * 2)
        return sparse.csr_array(
            scales @ self.normal_prior.rows[soft]
        ), scales @ self.normal_prior.mean[soft]
