"""The law of a claim's size over its mean: the data's own body, and a Pareto-type tail.

The law is a table of masses on a grid that is even on the log scale, and flat within a cell. There
is a table for each of several shapes of the generalised Pareto tail. Each tail takes the scale that
keeps its claims' mean, because the fit has the mean and its uncertainty already. The whole is then
scaled to a mean of 1.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import softmax

from credibly.inference.predictive.compound import Densities

LEAST_CLAIMS = 20
# Sums of more claims than this are not tabled.
MOST_SUMMED = 32
_STEP = 0.04
_SHAPES = np.linspace(0.0, 1.5, 31)
_SHAPE_PRIOR_SD = 0.6
# No claim exceeds this multiple of the largest seen: a shape over 1 would have no mean.
_REACH = 10.0
_FEWEST_IN_TAIL = 4
_MOST_CHECKED = 400
_SMALLEST = 1e-6
_GUIDES = 2048


@dataclass(frozen=True)
class SizeLaw:
    """`masses` has a line for each of `_SHAPES`, whose posterior chances are `chances`.

    The tail begins at `threshold`. `observed` has some of the sizes that it was fitted to, over the
    share of all that are at least as large.
    """

    edges: np.ndarray
    masses: np.ndarray
    chances: np.ndarray
    threshold: float
    observed: np.ndarray

    @classmethod
    def fitted(
        cls, singles: np.ndarray, totals: np.ndarray, counts: np.ndarray
    ) -> "SizeLaw | None":
        """From single claims, and from `totals` of a few claims, which tell only of the tail.

        None where the claims are too few, or too alike, to show a tail.
        """
        if len(singles) < LEAST_CLAIMS:
            return None
        claims = len(singles) + counts.sum()
        mean = (singles.sum() + totals.sum()) / claims
        singles, totals = np.sort(singles / mean).clip(_SMALLEST), totals / mean
        threshold = singles[-1 - int(min(len(singles) / 4, 3 * math.sqrt(len(singles))))]
        body = singles[singles <= threshold]
        # A large total is nearly always one large claim among ordinary ones.
        largest = np.concatenate([singles, totals - (counts - 1) * body.mean()])
        if len(tail := largest[largest > threshold * (1 + 1e-9)]) < _FEWEST_IN_TAIL:
            return None
        below = math.ceil((math.log(threshold / singles[0]) + 1) / _STEP)
        above = math.ceil(math.log(_REACH * tail.max() / threshold) / _STEP)
        edges, share = threshold * np.exp(_STEP * np.arange(-below, above + 1)), len(tail) / claims
        low = (1 - share) * _smoothed(body, edges[: below + 1])
        # Were the tail to make up the mean of all, a small gap in the body would distort it widely.
        high, chances = _tails(tail, edges[below:], tail.mean())
        masses = np.hstack([np.tile(low, (len(_SHAPES), 1)), share * high])
        scale = float(chances @ masses @ _centres(edges))
        return cls(edges / scale, masses, chances, threshold / scale, _ranked(singles / scale))

    def shapes(self, draws: int) -> np.ndarray:
        """The line of `masses` for each draw, spread evenly over the posterior."""
        spread = (0.5 + np.arange(draws) * (math.sqrt(5) - 1) / 2) % 1
        return np.searchsorted(np.cumsum(self.chances)[:-1], spread)

    @cached_property
    def cumulative(self) -> np.ndarray:
        """The chance of a size below each edge."""
        return np.pad(self.masses.cumsum(axis=1), ((0, 0), (1, 0)))

    @cached_property
    def guides(self) -> np.ndarray:
        """Where the search of `cumulative` may start, for each of some equal shares of it."""
        shares = np.arange(_GUIDES) / _GUIDES
        return np.array([np.searchsorted(c, shares * c[-1]) for c in self.cumulative], np.uint16)

    @property
    def typical(self) -> "SizeLaw":
        """The average over the shapes."""
        return replace(self, masses=(self.chances @ self.masses)[None], chances=np.ones(1))

    def mean_squares(self, draws: int) -> np.ndarray:
        return self._limited_at_edges[1][self.shapes(draws), -1]

    def limited(self, limits: np.ndarray, power: int) -> np.ndarray:
        """The mean of min(size, limit) ** power, for limits shaped (rows, draws)."""
        table, shapes = self._limited_at_edges[power - 1], self.shapes(limits.shape[1])
        edges = self.edges
        inside = limits.clip(edges[0], edges[-1])
        cell = np.minimum((np.log(inside / edges[0]) / _STEP).astype(int), len(edges) - 2)
        start, density = edges[cell], self.masses[shapes, cell] / np.diff(edges)[cell]
        survival = 1 - self.cumulative[shapes, cell]
        found = table[shapes, cell] + _rise(start, inside, survival, density, power)
        return np.where(limits < edges[0], np.minimum(limits, edges[0]) ** power, found)

    @cached_property
    def densities(self) -> Densities:
        """Of the average of up to `MOST_SUMMED` sizes, over all the shapes."""
        table = np.log(np.array(self._averages) / np.diff(self.edges) + 1e-300)
        return table, math.log(_centres(self.edges)[0]), _STEP

    @cached_property
    def peaks(self) -> np.ndarray:
        """The highest density of the sum of so many sizes, or of more."""
        highest = np.exp(self.densities[0].max(axis=1)) / np.arange(1, MOST_SUMMED + 1)
        return np.maximum.accumulate(highest[::-1])[::-1].copy()

    @cached_property
    def _limited_at_edges(self) -> list[np.ndarray]:
        start, end = self.edges[:-1], self.edges[1:]
        survival, density = 1 - self.cumulative[:, :-1], self.masses / (end - start)
        rises = (_rise(start, end, survival, density, power) for power in (1, 2))
        return [
            start[0] ** power + np.pad(rise.cumsum(axis=1), ((0, 0), (1, 0)))
            for power, rise in enumerate(rises, 1)
        ]

    @property
    def _averages(self) -> list[np.ndarray]:
        """The masses of the average of 1, 2, ... sizes."""
        centres, one = _centres(self.edges), self.typical.masses[0]
        found, size = [one], len(one)
        for count in range(2, MOST_SUMMED + 1):
            averages = ((count - 1) * centres[:, None] + centres) / count
            places = (np.log(averages / centres[0]) / _STEP).ravel().clip(0, size - 1 - 1e-9)
            cells, masses = places.astype(int), np.outer(found[-1], one).ravel()
            upper = masses * (places - cells)
            found.append(
                np.bincount(cells, masses - upper, size) + np.bincount(cells + 1, upper, size)
            )
        return found


def _centres(edges: np.ndarray) -> np.ndarray:
    return (edges[:-1] + edges[1:]) / 2


def _rise(
    start: np.ndarray, end: np.ndarray, survival: np.ndarray, density: np.ndarray, power: int
) -> np.ndarray:
    """What a limited moment gains within a cell: the integral of the survival by d(x ** power)."""
    width = end - start
    first = survival * width - density * width**2 / 2
    return (
        first if power == 1 else 2 * start * first + width**2 * (survival - density * width / 1.5)
    )


def _smoothed(sizes: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """A kernel estimate on the log scale, at Silverman's width."""
    from scipy.ndimage import gaussian_filter1d  # slow to import

    logs = np.log(sizes)
    spread = min(logs.std(), np.ptp(np.quantile(logs, [0.25, 0.75])) / 1.34)
    width = max(0.9 * spread * len(sizes) ** -0.2 / _STEP, 0.5)
    counts = np.histogram(sizes.clip(max=edges[-1]), edges)[0].astype(float)
    # One claim's worth is spread widely, for the gaps between rare small claims.
    masses = gaussian_filter1d(counts, width) + gaussian_filter1d(counts, 1 / _STEP) / len(sizes)
    return masses / masses.sum()


def _tails(sizes: np.ndarray, edges: np.ndarray, mean: float) -> tuple[np.ndarray, np.ndarray]:
    """For each shape, the masses of the tail that has this mean; and the shapes' chances."""
    shapes, start = _SHAPES[:, None] + 1e-9, edges[0]
    low, high = (np.full(shapes.shape, math.log(start) + reach) for reach in (-25, 25))
    for _ in range(50):
        scales = np.exp(middle := (low + high) / 2)
        survival = np.exp(-np.log1p(shapes * (edges[:-1] - start) / scales) / shapes)
        masses = -np.diff(survival, append=0.0)
        is_short = (masses @ _centres(edges))[:, None] < mean
        low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
    logs = -np.log(scales) - (1 + 1 / shapes) * np.log1p(shapes * (sizes - start) / scales)
    return masses, softmax(logs.sum(axis=1) - (_SHAPES / _SHAPE_PRIOR_SD) ** 2 / 2)


def _ranked(ordered: np.ndarray) -> np.ndarray:
    """All the largest sizes and ever fewer of the rest, over their shares."""
    ranks = np.unique(np.geomspace(1, len(ordered), _MOST_CHECKED).round().astype(int))
    return np.stack([ordered[-ranks], ranks / (len(ordered) + 1)])
