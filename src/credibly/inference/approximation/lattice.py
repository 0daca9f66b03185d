"""Whitenings blended from a few stored ones, which spares a factorisation at each new theta.

The stored whitenings lie on a lattice, and a theta takes the average of those at the corners of its
simplex. That is not quite the approximation's Gaussian, but any Gaussian gives exact draws. A theta
whose corners are not all stored gets the approximation's own whitening.
"""

import math

import numpy as np

from credibly.inference.approximation.gaussian_approximation import (
    GaussianApproximation,
    Mapper,
    Whitening,
)
from credibly.inference.approximation.hyper_proposal import Proposal
from credibly.inference.numerics import gaussian

# Proposals that show which nodes are used; a lattice must cover this share of them to pay.
_SAMPLE, _LEAST_COVERED = 1000, 0.7
# Beyond these, making the lattice would cost more time or memory than it saves.
_MOST_AXES, _MOST_NODES, _MOST_BYTES = 4, 250, 2**29
# Steps from the centre along an axis, bounded so that a node's coordinates pack into one number.
_REACH = 100
# The error is tried at so many thetas, from so many values of z each.
_TRIED_THETAS, _TRIED_ZS = 4, 8
# Spacings to try, in the proposal's units, and the error in the log density that is borne.
_SPACINGS = (2.0, 1.0)
_TOLERANCE = 0.1


class Lattice:
    """`nodes` are rows of whole numbers: steps of `spacing` along the proposal's axes."""

    def __init__(
        self,
        approximation: GaussianApproximation,
        proposal: Proposal,
        spacing: float = 1.0,
        nodes: np.ndarray | None = None,
        map_: Mapper = map,
    ) -> None:
        self.approximation, self._centre, self._axes = (
            approximation,
            proposal.centre,
            spacing * proposal.axes,
        )
        self._inverse_axes = np.linalg.inv(self._axes)
        nodes = np.zeros((0, proposal.size), int) if nodes is None else nodes
        nodes = nodes[np.argsort(_keys(nodes))]
        factors = np.empty((len(nodes), approximation.layout.pattern.length))
        means, kept = np.empty((len(nodes), approximation.model.size)), list[int]()
        for position, whitening in enumerate(
            map_(approximation.whitening, self._centre + nodes @ self._axes.T)
        ):
            if whitening is not None:
                factors[len(kept)], means[len(kept)] = whitening.factor, whitening.mean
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

    def whitening(
        self, theta: np.ndarray, mix: tuple[np.ndarray, np.ndarray] | None = None
    ) -> Whitening | None:
        """`mix` is theta's row of `mixes`, if that is at hand."""
        if not len(self):
            return self.approximation.whitening(theta)
        places, shares = mix or (one[0] for one in self.mixes(theta[None]))
        if -1 in places.tolist() or (setting := self.approximation.model.setting(theta)) is None:
            return self.approximation.whitening(theta)
        blended = gaussian.blend(self.approximation.layout.shape, *self.stored, places, shares)
        return self.approximation.whitened(theta, setting, *blended)


def fit_lattice(
    approximation: GaussianApproximation, proposal: Proposal, rng: np.random.Generator, map_: Mapper
) -> Lattice:
    """The coarsest lattice that is accurate and covers most proposals; else an empty one."""
    thetas = proposal.draw(rng, _SAMPLE)[0]
    most = min(_MOST_NODES, _MOST_BYTES // (8 * approximation.layout.pattern.length))
    for spacing in _SPACINGS if proposal.size <= _MOST_AXES else ():
        corners = Lattice(approximation, proposal, spacing).corners(thetas)[0]
        keys = _keys(corners)
        distinct, first, uses = np.unique(keys, return_index=True, return_counts=True)
        nodes = corners.reshape(keys.size, proposal.size)[first]
        uses[(np.abs(nodes) > _REACH).any(axis=1)] = 0
        chosen = np.argsort(-uses, kind="stable")[: min(most, np.count_nonzero(uses > 1))]
        covered = np.flatnonzero(np.isin(keys, distinct[chosen]).all(axis=1))
        if len(covered) < _LEAST_COVERED * _SAMPLE:
            break
        trial = Lattice(
            approximation,
            proposal,
            spacing,
            nodes[np.isin(distinct, keys[covered[:_TRIED_THETAS]])],
            map_,
        )
        if all(_error(trial, theta, rng) < _TOLERANCE for theta in thetas[covered[:_TRIED_THETAS]]):
            return Lattice(approximation, proposal, spacing, nodes[chosen], map_)
    return Lattice(approximation, proposal)


def _keys(nodes: np.ndarray) -> np.ndarray:
    """A number for each node, different for all that `corners` can give."""
    return nodes @ (2 * _REACH + 5) ** np.arange(nodes.shape[-1])


def _error(lattice: Lattice, theta: np.ndarray, rng: np.random.Generator) -> float:
    """The spread over z of what would be constant in the approximation's own whitening."""
    approximation, whitening = lattice.approximation, lattice.whitening(theta)
    if whitening is None:
        return math.inf
    normals = rng.standard_normal((_TRIED_ZS, approximation.model.size))
    return float(np.std([approximation.stand_in(whitening, z) + 0.5 * (z @ z) for z in normals]))
