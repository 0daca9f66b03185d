"""Frames blended from a few stored ones, which spares a factorisation at each new theta.

The stored frames lie on a lattice, and a theta takes the average of those at the corners of its
simplex. That is not quite the guide's Gaussian, but any Gaussian gives exact draws. A theta whose
corners are not all stored gets the guide's own frame.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from credibly.inference import gaussian
from credibly.inference.guide import Frame, Guide
from credibly.inference.hyper_proposal import Proposal

Node = tuple[int, ...]
Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]

_SAMPLE = 1000
_MOST_NODES = 250
_MOST_BYTES = 2**29
# Spacings to try, in the proposal's units, and the error in the log density that is borne.
_SPACINGS = (2.0, 1.0)
_TOLERANCE = 0.1


class Lattice:
    def __init__(
        self,
        guide: Guide,
        proposal: Proposal,
        spacing: float = 1.0,
        nodes: Sequence[Node] = (),
        map_: Mapper = map,
    ) -> None:
        self.guide, self._centre, self._axes = guide, proposal.centre, spacing * proposal.axes
        self._inverse_axes = np.linalg.inv(self._axes)
        self._places: dict[Node, int] = {}
        factors = np.empty((len(nodes), guide.layout.pattern.length))
        means = np.empty((len(nodes), guide.model.size))
        frames = map_(lambda node: guide.frame(self._centre + self._axes @ node), nodes)
        for place, (node, frame) in enumerate(zip(nodes, frames, strict=True)):
            if frame is not None:
                factors[place], means[place] = frame.gaussian[0], frame.mean
                self._places[node] = place
        self.stored = factors, means

    def corners(self, thetas: np.ndarray) -> tuple[list[list[Node]], np.ndarray]:
        """The simplex around each theta, by Kuhn's triangulation, and each corner's share."""
        u = ((thetas - self._centre) @ self._inverse_axes.T).clip(-1e6, 1e6)
        low = np.floor(u)
        ranks = np.argsort(np.argsort(low - u, axis=1), axis=1)
        corners = low[:, None].astype(int) + (ranks[:, None] < np.arange(u.shape[1] + 1)[:, None])
        shares = np.diff(np.sort(u - low, axis=1), axis=1, prepend=0.0, append=1.0)[:, ::-1]
        return [list(map(tuple, one)) for one in corners.tolist()], np.ascontiguousarray(shares)

    def mixes(self, thetas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where each theta's corners are stored, or -1, and their shares."""
        corners, shares = self.corners(thetas)
        return np.array([[self._places.get(node, -1) for node in one] for one in corners]), shares

    def frame(
        self, theta: np.ndarray, mix: tuple[np.ndarray, np.ndarray] | None = None
    ) -> Frame | None:
        """`mix` is theta's row of `mixes`, if that is at hand."""
        if not self._places:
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
    for spacing in _SPACINGS:
        corners = Lattice(guide, proposal, spacing).corners(thetas)[0]
        uses = Counter(node for one in corners for node in one).most_common(most)
        nodes = {node: None for node, count in uses if count > 1}
        covered = [k for k, one in enumerate(corners) if all(node in nodes for node in one)]
        if len(covered) < 0.7 * _SAMPLE:
            break
        needed = list({node: None for k in covered[:4] for node in corners[k]})
        trial = Lattice(guide, proposal, spacing, needed, map_)
        if all(_error(trial, thetas[k], rng) < _TOLERANCE for k in covered[:4]):
            return Lattice(guide, proposal, spacing, list(nodes), map_)
    return Lattice(guide, proposal)


def _error(lattice: Lattice, theta: np.ndarray, rng: np.random.Generator) -> float:
    """The spread over z of what would be constant in the guide's own frame."""
    guide, frame = lattice.guide, lattice.frame(theta)
    if frame is None:
        return math.inf
    normals = rng.standard_normal((8, guide.model.size))
    return float(np.std([guide.stand_in(frame, z) + 0.5 * (z @ z) for z in normals]))
