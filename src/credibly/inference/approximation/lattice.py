"""Frames blended from a few stored ones, which spares a factorisation at each new theta.

The stored frames lie on a lattice, and a theta takes the average of those at the corners of its
simplex. That is not quite the guide's Gaussian, but any Gaussian gives exact draws. A theta whose
corners are not all stored gets the guide's own frame.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from credibly.inference.approximation.gaussian_approximation import Frame, Guide
from credibly.inference.approximation.hyper_proposal import Proposal
from credibly.inference.numerics import gaussian

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]

_SAMPLE = 1000
_MOST_AXES = 4
_MOST_NODES = 250
_REACH = 100
_MOST_BYTES = 2**29
# Spacings to try, in the proposal's units, and the error in the log density that is borne.
_SPACINGS = (2.0, 1.0)
_TOLERANCE = 0.1


class Lattice:
    """`nodes` are rows of whole numbers: steps of `spacing` along the proposal's axes."""

    def __init__(
        self,
        guide: Guide,
        proposal: Proposal,
        spacing: float = 1.0,
        nodes: np.ndarray | None = None,
        map_: Mapper = map,
    ) -> None:
        self.guide, self._centre, self._axes = guide, proposal.centre, spacing * proposal.axes
        self._inverse_axes = np.linalg.inv(self._axes)
        nodes = np.zeros((0, proposal.size), int) if nodes is None else nodes
        nodes = nodes[np.argsort(_keys(nodes))]
        factors = np.empty((len(nodes), guide.layout.pattern.length))
        means, kept = np.empty((len(nodes), guide.model.size)), list[int]()
        for position, frame in enumerate(map_(guide.frame, self._centre + nodes @ self._axes.T)):
            if frame is not None:
                factors[len(kept)], means[len(kept)] = frame.gaussian[0], frame.mean
                kept.append(position)
        self._keys, self.stored = _keys(nodes[kept]), (factors[: len(kept)], means[: len(kept)])

    def __len__(self) -> int:
        return len(self._keys)

    def corners(self, thetas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The simplex around each theta, by Kuhn's triangulation, and each corner's share."""
        u = ((thetas - self._centre) @ self._inverse_axes.T).clip(-_REACH - 1, _REACH + 1)
        low = np.floor(u)
        ranks = np.argsort(np.argsort(low - u, axis=1), axis=1)
        corners = low[:, None].astype(int) + (ranks[:, None] < np.arange(u.shape[1] + 1)[:, None])
        shares = np.diff(np.sort(u - low, axis=1), axis=1, prepend=0.0, append=1.0)[:, ::-1]
        return corners, np.ascontiguousarray(shares)

    def mixes(self, thetas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where each theta's corners are stored, or -1, and their shares."""
        corners, shares = self.corners(thetas)
        if not len(self):
            return np.full(shares.shape, -1), shares
        keys = _keys(corners)
        places = np.searchsorted(self._keys, keys).clip(max=len(self) - 1)
        return np.where(self._keys[places] == keys, places, -1), shares

    def frame(
        self, theta: np.ndarray, mix: tuple[np.ndarray, np.ndarray] | None = None
    ) -> Frame | None:
        """`mix` is theta's row of `mixes`, if that is at hand."""
        if not len(self):
            return self.guide.frame(theta)
        places, shares = mix or (one[0] for one in self.mixes(theta[None]))
        if -1 in places.tolist() or (setting := self.guide.model.setting(theta)) is None:
            return self.guide.frame(theta)
        blended = gaussian.blend(self.guide.layout.shape, *self.stored, places, shares)
        return self.guide.framed(theta, setting, *blended)


def fit_lattice(
    guide: Guide, proposal: Proposal, rng: np.random.Generator, map_: Mapper
) -> Lattice:
    """The coarsest lattice that is accurate and covers most proposals; else an empty one."""
    thetas = proposal.draw(rng, _SAMPLE)[0]
    most = min(_MOST_NODES, _MOST_BYTES // (8 * guide.layout.pattern.length))
    for spacing in _SPACINGS if proposal.size <= _MOST_AXES else ():
        corners = Lattice(guide, proposal, spacing).corners(thetas)[0]
        keys = _keys(corners)
        distinct, first, uses = np.unique(keys, return_index=True, return_counts=True)
        nodes = corners.reshape(keys.size, proposal.size)[first]
        uses[(np.abs(nodes) > _REACH).any(axis=1)] = 0
        chosen = np.argsort(-uses, kind="stable")[: min(most, np.count_nonzero(uses > 1))]
        covered = np.flatnonzero(np.isin(keys, distinct[chosen]).all(axis=1))
        if len(covered) < 0.7 * _SAMPLE:
            break
        trial = Lattice(guide, proposal, spacing, nodes[np.isin(distinct, keys[covered[:4]])], map_)
        if all(_error(trial, theta, rng) < _TOLERANCE for theta in thetas[covered[:4]]):
            return Lattice(guide, proposal, spacing, nodes[chosen], map_)
    return Lattice(guide, proposal)


def _keys(nodes: np.ndarray) -> np.ndarray:
    """A number for each node, different for all that `corners` can give."""
    return nodes @ (2 * _REACH + 5) ** np.arange(nodes.shape[-1])


def _error(lattice: Lattice, theta: np.ndarray, rng: np.random.Generator) -> float:
    """The spread over z of what would be constant in the guide's own frame."""
    guide, frame = lattice.guide, lattice.frame(theta)
    if frame is None:
        return math.inf
    normals = rng.standard_normal((8, guide.model.size))
    return float(np.std([guide.stand_in(frame, z) + 0.5 * (z @ z) for z in normals]))
