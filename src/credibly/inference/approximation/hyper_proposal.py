"""Proposals for theta, tabulated from its approximate marginal posterior.

Hyperparameters of different terms are nearly independent, so each small group gets a table of its
own. A table grows outwards from the mode, which follows skewed tails and curved ridges.
"""

import copy
import math
from collections import deque
from collections.abc import Callable, Sequence
from itertools import combinations
from typing import Protocol

import numpy as np

LogDensity = Callable[[np.ndarray], float]

# A table reaches this far below the top of the log density, which leaves out little mass.
_DEPTH = 8.0
# By the group's dimension. Each cell costs a factorisation, so a larger table gets coarser cells.
_MOST_CELLS, _COARSER = (80, 400, 1200), 1.6
# In one dimension cells are cheap, so they are this fraction of a standard deviation.
_FINER = 0.6
# Of the log density across a cell, so that a cliff does not put all its mass at one edge.
_STEEPEST = 4.0
# On theta's unbounded scale. A flat top says nothing of how far the posterior reaches.
_WIDEST_SD = 1.0
# Terms whose hyperparameters have a partial correlation above this share a table.
_DEPENDENT = 0.2
# The share of proposals from a heavy-tailed Student t, which reaches beyond the table.
_DEFENSIVE = 0.02
_DEGREES, _HEAVY_SCALE = 3.0, 3.0
# A table is held against pilot draws at these quantiles, which a short run knows tolerably. It may
# fall short by a share of their distance that is about the run's noise. Once stretched it has
# width to spare: a wide table costs a few rejections, and a narrow one makes chains stick.
_ENDS = (0.1, 0.9)
_SHORTFALL = 0.1
_SPARE = 1.15
_END_DRAWS = 2000


class GroupProposal(Protocol):
    """Draws of the coordinates `indices` of theta, which spread about as far as `axes`."""

    indices: np.ndarray
    axes: np.ndarray

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray: ...

    def log_density(self, points: np.ndarray) -> np.ndarray: ...


class TabulatedProposal:
    """Some coordinates of theta: `centre + axes @ u`, with u in units of the local spread."""

    def __init__(self, indices: np.ndarray, centre: np.ndarray, precision: np.ndarray) -> None:
        self.indices, self.centre = indices, centre[indices]
        values, vectors = np.linalg.eigh(precision[np.ix_(indices, indices)])
        self.axes = vectors / np.sqrt(np.maximum(values, _WIDEST_SD**-2))
        self._cells: dict[tuple[int, ...], int] = {}
        self._heavy_share = 1.0

    def tabulate(self, log_density: LogDensity, theta: np.ndarray) -> None:
        """Fit a density that is log-linear within each unit cell of u."""

        def height(cell: tuple[int, ...]) -> float:
            moved = theta.copy()
            moved[self.indices] = self.centre + self.axes @ cell
            return log_density(moved)

        dimension = len(self.indices)
        if not math.isfinite(height((0,) * dimension)):
            return
        if dimension == 1:
            self.axes = _FINER * self.axes
        while (heights := _flood(height, dimension)) is None:
            self.axes = _COARSER * self.axes
        top = max(heights.values())
        cells = [cell for cell, value in heights.items() if value > top - _DEPTH]
        slopes = np.array(
            [[heights[up] - heights[down] for down, up in _neighbours(cell)] for cell in cells]
        )
        self._slopes = np.clip(slopes / 2, -_STEEPEST, _STEEPEST)
        self._slopes[np.abs(self._slopes) < 1e-6] = 1e-6
        level = np.array([heights[cell] - top for cell in cells])
        mass = np.exp(level) * (2 * np.sinh(self._slopes / 2) / self._slopes).prod(axis=1)
        self._chances, self._levels = mass / mass.sum(), level - math.log(mass.sum())
        self._corners = np.array(cells, float) - 0.5
        self._cells = {cell: position for position, cell in enumerate(cells)}
        self._heavy_share = _DEFENSIVE

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        shape = (count, len(self.indices))
        u = rng.standard_normal(shape) / np.sqrt(rng.chisquare(_DEGREES, (count, 1)) / _DEGREES)
        u *= self._heavy_scale
        if self._cells:
            cell = rng.choice(len(self._chances), count, p=self._chances)
            slopes = self._slopes[cell]
            inside = self._corners[cell] + np.log1p(rng.random(shape) * np.expm1(slopes)) / slopes
            u = np.where(rng.random((count, 1)) < self._heavy_share, u, inside)
        return self.centre + u @ self.axes.T

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Of rows of this group's coordinates, per unit of u."""
        u = np.linalg.solve(self.axes, (points - self.centre).T).T
        dimension, spread = u.shape[1], _DEGREES * self._heavy_scale**2
        half = (_DEGREES + dimension) / 2
        heavy = math.lgamma(half) - math.lgamma(_DEGREES / 2)
        heavy -= dimension / 2 * math.log(math.pi * spread)
        density = self._heavy_share * np.exp(heavy - half * np.log1p((u**2).sum(axis=1) / spread))
        if self._cells:
            nearest = np.floor(u + 0.5)
            cell = np.array([self._cells.get(tuple(row), -1) for row in nearest.tolist()])
            inside = np.exp(self._levels[cell] + (self._slopes[cell] * (u - nearest)).sum(axis=1))
            density += np.where(cell >= 0, (1 - self._heavy_share) * inside, 0.0)
        return np.log(density)

    def covering(self, points: np.ndarray, rng: np.random.Generator) -> "TabulatedProposal":
        """This group if it reaches as far as these points, or else one moved and stretched so."""
        (low, high), (least, most) = (
            np.quantile(np.linalg.solve(self.axes, (some - self.centre).T), _ENDS, axis=1)
            for some in (self.draw(rng, _END_DRAWS), points)
        )
        is_short = np.maximum(low - least, most - high) > _SHORTFALL * (high - low)
        if not is_short.any():
            return self
        stretch = np.where(is_short, _SPARE * np.maximum((most - least) / (high - low), 1.0), 1.0)
        shift = np.where(is_short, (least + most - stretch * (low + high)) / 2, 0.0)
        moved = copy.copy(self)
        moved.centre, moved.axes = self.centre + self.axes @ shift, self.axes * stretch
        return moved

    @property
    def _heavy_scale(self) -> float:
        return _HEAVY_SCALE if self._cells else 1.0


class Proposal:
    """Independent draws of theta, a group at a time. `sizes` counts each term's coordinates."""

    def __init__(
        self, log_density: LogDensity, mode: np.ndarray, sizes: Sequence[int], *, tabulate: bool
    ) -> None:
        precision = _precision(log_density, mode)
        self.size = len(mode)
        groups = [
            TabulatedProposal(indices, mode, precision) for indices in _cluster(precision, sizes)
        ]
        for group in groups if tabulate else ():
            group.tabulate(log_density, mode)
        self._join(groups)

    def _join(self, groups: Sequence[TabulatedProposal]) -> None:
        self.groups: Sequence[GroupProposal] = groups
        self.centre, self.axes = np.zeros(self.size), np.zeros((self.size, self.size))
        for group in groups:
            self.centre[group.indices] = group.centre
            self.axes[np.ix_(group.indices, group.indices)] = group.axes

    def covering(self, thetas: np.ndarray, rng: np.random.Generator) -> "Proposal":
        """This proposal if it reaches as far as these posterior draws, or else one that does.

        A mixture over modes is left alone: the spread of its draws says nothing of one mode's.
        """
        tables = [group for group in self.groups if isinstance(group, TabulatedProposal)]
        groups = [table.covering(thetas[:, table.indices], rng) for table in tables]
        if groups == tables:
            return self
        moved = copy.copy(self)
        moved._join(groups)
        return moved

    def draw(self, rng: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Draws of theta, and each group's log density at each."""
        thetas = np.empty((count, self.size))
        for group in self.groups:
            thetas[:, group.indices] = group.draw(rng, count)
        return thetas, self.log_densities(thetas)

    def log_densities(self, thetas: np.ndarray) -> np.ndarray:
        densities = np.empty((len(thetas), len(self.groups)))
        for position, group in enumerate(self.groups):
            densities[:, position] = group.log_density(thetas[:, group.indices])
        return densities


def _neighbours(cell: tuple[int, ...]) -> list[tuple[tuple[int, ...], tuple[int, ...]]]:
    return [
        ((*cell[:axis], at - 1, *cell[axis + 1 :]), (*cell[:axis], at + 1, *cell[axis + 1 :]))
        for axis, at in enumerate(cell)
    ]


def _flood(
    height: Callable[[tuple[int, ...]], float], dimension: int
) -> dict[tuple[int, ...], float] | None:
    """Heights of the cells near the top and of their neighbours; None if they are too many."""
    origin = (0,) * dimension
    top = height(origin)
    heights, waiting = {origin: top}, deque([origin])
    while waiting:
        cell = waiting.popleft()
        if heights[cell] <= top - _DEPTH:
            continue
        for other in (one for pair in _neighbours(cell) for one in pair if one not in heights):
            heights[other] = max(height(other), top - 1e3)
            top = max(top, heights[other])
            waiting.append(other)
        if len(heights) > _MOST_CELLS[dimension - 1]:
            return None
    return heights


def _precision(log_density: LogDensity, mode: np.ndarray) -> np.ndarray:
    """Minus the Hessian, by differences over about one standard deviation."""
    top, unit = log_density(mode), np.eye(len(mode))

    def second_difference(step: np.ndarray) -> float:
        return min(2 * top - log_density(mode + step) - log_density(mode - step), 1e6)

    steps, differences = np.full(len(mode), 0.3), np.zeros(len(mode))
    for axis in range(len(mode)):
        first = max(second_difference(steps[axis] * unit[axis]), 1e-9)
        steps[axis] = min(steps[axis] / math.sqrt(first), _WIDEST_SD)
        differences[axis] = second_difference(steps[axis] * unit[axis])
    scaled = np.diag(differences)
    for a, b in combinations(range(len(mode)), 2):
        # Short steps, because a long one leaves a narrow ridge and measures its walls.
        along, across = (0.25 * (steps[a] * unit[a] + s * steps[b] * unit[b]) for s in (1, -1))
        scaled[a, b] = scaled[b, a] = 4 * (second_difference(along) - second_difference(across))
    return scaled / np.outer(steps, steps)


def _cluster(precision: np.ndarray, sizes: Sequence[int]) -> list[np.ndarray]:
    """One group per term, joined where they depend on each other and stay small."""
    groups = [g for g in np.split(np.arange(len(precision)), np.cumsum(sizes)[:-1]) if len(g)]
    spread = np.sqrt(np.maximum(np.diag(precision), _WIDEST_SD**-2))
    dependence = np.abs(precision) / np.outer(spread, spread)
    while True:
        links = [
            (dependence[np.ix_(groups[a], groups[b])].max(), a, b)
            for a, b in combinations(range(len(groups)), 2)
            if len(groups[a]) + len(groups[b]) <= len(_MOST_CELLS)
        ]
        if not links or max(links)[0] < _DEPENDENT:
            return groups
        _, a, b = max(links)
        groups[a] = np.concatenate([groups[a], groups.pop(b)])
