"""The error that estimated increments add to the chain ladder, whose formulas take them as data.

It is the over-dispersed Poisson covariance of the log levels and shares given the known cells,
less what that would be if the estimated cells were known too.
"""

from dataclasses import dataclass

import numpy as np

from credibly.reserving.data.losses import Losses
from credibly.reserving.methods.ladder import overdispersed
from credibly.reserving.methods.ladder.development import Development

ASSUMPTION = " The error of the estimated increments is added, as over-dispersed Poisson."
_EXACT = (
    "The known increments are just enough to fix the reserve, and leave nothing by which to judge "
    "its uncertainty. That is taken from how origins differ at each age, so is only a rough guide."
)


@dataclass(frozen=True)
class EstimationError:
    losses: Losses
    ratio: float  # of variance to mean
    notes: tuple[str, ...]  # only if the known cells fit exactly
    expected: np.ndarray  # every cell's increment
    root: np.ndarray  # of the covariance: a row for each origin, then for each age

    @classmethod
    def of(cls, losses: Losses) -> "EstimationError | None":
        if losses.estimated is None or not losses.estimated.any():
            return None
        development = Development.of(losses)
        fitted, parameters = development.fitted(losses), development.parameters(losses)
        expected, known = np.diff(fitted, axis=1, prepend=0.0), ~np.isnan(losses.increments)
        if is_exact := known.sum() <= parameters:
            means = np.nansum(losses.increments, axis=0) / np.maximum(known.sum(axis=0), 1)
            fitted, parameters = means.cumsum(), int(known.any(axis=0).sum())
        ratio, _ = overdispersed.dispersion(losses, development, np.atleast_2d(fitted), parameters)
        partial, whole = (np.abs(expected) * cells for cells in (known, known | losses.estimated))
        values, vectors = np.linalg.eigh(ratio * (_covariance(partial) - _covariance(whole)))
        root = vectors * np.sqrt(np.maximum(values, 0))
        return cls(losses, ratio, (_EXACT,) * bool(is_exact), expected, root)

    def variances(self) -> tuple[np.ndarray, float]:
        """Of each origin's reserve, and of the total."""
        future = self.expected * self.losses.future
        loadings = np.c_[np.diag(future.sum(axis=1)), future] @ self.root
        return (loadings**2).sum(axis=1), float((loadings.sum(axis=0) ** 2).sum())

    def add_to(self, cells: np.ndarray, rng: np.random.Generator) -> None:
        """Give each future increment a lognormal factor of mean one, in place."""
        losses, origins = self.losses, len(self.expected)
        errors = rng.standard_normal((len(cells), len(self.root))) @ self.root.T
        paths = losses.paths(cells)
        for row, path in enumerate(paths):
            ages = origins + np.flatnonzero(losses.future[row])
            variance = ((self.root[row] + self.root[ages]) ** 2).sum(axis=1) + 1e-300
            spread = np.log1p(variance)
            logs = (errors[:, [row]] + errors[:, ages]) * np.sqrt(spread / variance) - spread / 2
            steps = np.diff(path, axis=1, prepend=losses.latest[row]) * np.exp(logs)
            path[:] = losses.latest[row] + steps.cumsum(axis=1)


def _covariance(weights: np.ndarray) -> np.ndarray:
    """With the heaviest age as the base, and nothing for origins and ages that have no weight."""
    rows, columns = weights.sum(axis=1), weights.sum(axis=0)
    information = np.block([[np.diag(rows), weights], [weights.T, np.diag(columns)]])
    free = information.diagonal() > 1e-12 * weights.sum()
    free[len(rows) + columns.argmax()] = False
    covariance = np.zeros(information.shape)
    covariance[np.ix_(free, free)] = np.linalg.pinv(information[np.ix_(free, free)], hermitian=True)
    return covariance
