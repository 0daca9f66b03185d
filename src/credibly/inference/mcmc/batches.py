"""Many draws at once, from candidates that are made without the data and then weighed by it.

The state and the candidates take arcs of a circle, as long as their importance weights. The chain
stands at a uniform place in the state's arc and goes round in equal steps. A rotation keeps the
uniform distribution, so each draw is exact; with even weights, none is repeated.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from credibly.inference.approximation.flows import Mix, Run
from credibly.inference.approximation.gaussian_approximation import Whitening
from credibly.inference.approximation.lattice import Lattice
from credibly.inference.model.latent import Setting
from credibly.inference.numerics import gaussian

# The log weights of some rows of z, all under one whitening.
Weigher = Callable[[Lattice, Whitening, np.ndarray], np.ndarray]

# In standard deviations: about the farthest of a few thousand candidates.
_FAR = 3.5
# Coefficients probed at once: with the middle, their two ends nearly fill whole passes.
_PROBES = 31


@dataclass(frozen=True)
class Candidates:
    """Until a kernel has made a candidate its weight is zero, and its z is a standard normal."""

    lattice: Lattice
    thetas: np.ndarray
    settings: list[Setting | None]
    zs: np.ndarray
    xs: np.ndarray
    log_weights: np.ndarray

    @classmethod
    def at(cls, lattice: Lattice, thetas: np.ndarray, zs: np.ndarray) -> "Candidates":
        settings = [lattice.approximation.model.setting(theta) for theta in thetas]
        return cls(lattice, thetas, settings, zs, np.zeros(zs.shape), np.full(len(zs), -np.inf))

    def runs(self, first: int = 0, end: int | None = None) -> Iterator[Run]:
        """Those from `first` to `end` whose whitening can be computed, in order, for a kernel."""
        usable = {k: s for k, s in list(enumerate(self.settings))[first:end] if s is not None}
        places, shares = self.lattice.mixes(self.thetas)
        is_covered = (places.min(axis=1) >= 0).tolist()

        def run(rows: list[int], mix: Mix) -> Run:
            scales = np.array([usable[k].curvature_scale for k in rows])
            weights = np.array([usable[k].weights for k in rows])
            return np.array(rows), mix, scales, weights

        for covered, alike in groupby(usable, is_covered.__getitem__):
            rows = list(alike)
            if covered:
                yield run(rows, (*self.lattice.stored, places[rows], shares[rows]))
                continue
            for k in rows:
                if (own := self.lattice.approximation.whitening(self.thetas[k])) is not None:
                    alone = (np.zeros((1, 1), int), np.ones((1, 1)))
                    yield run([k], (own.factor[None], own.mean[None], *alone))

    def weigh(self, rows: np.ndarray, log_densities: np.ndarray) -> None:
        """Complete these weights with the data, theta's prior and theta's proposal density."""
        if settings := [s for s in map(self.settings.__getitem__, rows.tolist()) if s is not None]:
            likelihood = self.lattice.approximation.model.likelihood
            fits = likelihood.at_each([s.family_values for s in settings], self.xs[rows])
            self.log_weights[rows] += fits + [s.log_scale for s in settings] - log_densities[rows]


@dataclass(frozen=True)
class Circle:
    """Each arc holds 0 for the state, which comes first, or k + 1 for candidate k."""

    candidates: Candidates
    own_log_weight: float
    arcs: np.ndarray


def go_round(log_weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The arcs visited on the way round from the first, the state's own, up to the last step."""
    weights = np.exp(log_weights - log_weights.max())
    ends = np.cumsum(weights)
    places = rng.random() * weights[0] + np.arange(1, len(ends)) * (ends[-1] / len(ends))
    return np.searchsorted(ends, places % ends[-1], side="right")


def tail_excess(lattice: Lattice, theta: np.ndarray, columns: np.ndarray, weigh: Weigher) -> float:
    """The largest log weight far out along any of these coefficients, less that of the middle.

    It is high where the posterior has a long tail, which candidates would too seldom reach.
    """
    approximation, whitening, excess = lattice.approximation, lattice.whitening(theta), 0.0
    if whitening is None:
        return np.inf
    for first in range(0, len(columns), _PROBES):
        zs = [np.zeros(approximation.model.size)]
        for column in columns[first : first + _PROBES]:
            unit = np.eye(1, approximation.model.size, column)[0]
            z = gaussian.pull_back(approximation.layout.shape, whitening.gaussian, unit)
            z *= _FAR / (np.linalg.norm(z) + 1e-9)
            zs += [z, -z]
        middle, *ends = weigh(lattice, whitening, np.array(zs))
        excess = max(excess, np.nanmax([*ends, middle]) - middle if np.isfinite(middle) else np.inf)
    return float(excess)
