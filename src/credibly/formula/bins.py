"""What curves and pairs share: a column cut into bins, and a prior whose scales are not sampled."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from credibly.errors import InputError
from credibly.formula.column_statistics import ColumnStatistics, Counted
from credibly.formula.extent import usual_range
from credibly.formula.factors import band_names
from credibly.formula.numbers import Reading
from credibly.formula.parse import Call
from credibly.formula.source import Source
from credibly.formula.term import Latent
from credibly.inference.model.latent import Field
from credibly.inference.model.priors import Hyper
from credibly.io.base.keys import KeyIndex

MOST_BINS = 128
# On a side of a pair, whose table should fit on a page.
MOST_PAIR_BINS = 20
# Of a term in the quick fit from which its scales are estimated.
_FIRST_SCALE = 0.1


@dataclass(frozen=True)
class Bins:
    """A number's bins hold their lower `edges`; a factor has `levels` instead.

    `shares` are of the exposure. `places` put ordered bins between 0 and 1, by their values, their
    ranks and their exposure alike, so that a curve bends about as freely in a dense range as in a
    long thin tail.
    """

    column: str
    shares: np.ndarray
    places: np.ndarray | None
    edges: np.ndarray | None = None
    levels: list[str] | None = None
    is_whole: bool = False

    @classmethod
    def of_number(cls, column: str, data: ColumnStatistics) -> "Bins":
        counted = Reading(column).counted(data)
        values, shares = Reading(column).weighted(data, 2, "a curve or a pair")
        edges = values[1:] if len(values) <= MOST_BINS else _edges(counted, shares)
        bins = np.searchsorted(edges, values, side="right")
        totals = np.bincount(bins, shares)
        means = np.bincount(bins, shares * values.clip(*usual_range(counted))) / totals
        return cls(column, totals, _places(totals, means), edges, None, not (values % 1).any())

    @classmethod
    def of_levels(
        cls, column: str, data: ColumnStatistics, order: list[str] | None = None
    ) -> "Bins":
        """In the given `order`, which may have levels that the data lacks; or else in none."""
        found = data.levels(column)
        levels = found.keys if order is None else order
        if (at := KeyIndex(levels).match(found.keys)).min() < 0:
            raise InputError(
                f"{data.name}: column {column!r} has the level {found.keys[at.argmin()]!r}, which "
                "its order leaves out. List every level."
            )
        if len(found.keys) < 2:
            raise InputError(
                f"{data.name}: column {column!r} is {found.keys[0]!r} in every row. Remove it."
            )
        shares = np.bincount(at, found.weights, len(levels)) / found.weights.sum() + 1e-6
        shares /= shares.sum()
        places = None if order is None else _places(shares, np.arange(len(levels)))
        return cls(column, shares, places, levels=list(levels))

    def __len__(self) -> int:
        return len(self.shares)

    @cached_property
    def labels(self) -> list[str]:
        return self.levels or band_names(self.edges, self.is_whole)

    @cached_property
    def index(self) -> KeyIndex:
        return KeyIndex(self.labels)

    @property
    def reading(self) -> Reading:
        return Reading(self.column)

    def places_of(self, finer: "Bins") -> np.ndarray:
        """Which of these bins holds each of the same column's finer ones; -1 if none does."""
        if self.edges is None or finer.edges is None:
            return self.index.match(finer.labels)
        return np.append(0, np.searchsorted(self.edges, finer.edges, side="right"))

    def coarse(self) -> "Bins":
        """With neighbouring bins of a number merged, for a pair."""
        if self.edges is None or self.places is None or len(self) <= MOST_PAIR_BINS:
            return self
        # A bin with much of the exposure lies far from its neighbours, and so stays alone.
        steps = np.minimum(self.places * MOST_PAIR_BINS, MOST_PAIR_BINS - 1).astype(int)
        groups = np.unique(steps, return_inverse=True)[1]
        shares = np.bincount(groups, self.shares)
        places = np.bincount(groups, self.shares * self.places) / shares
        return replace(self, shares=shares, places=places, edges=self.edges[np.diff(groups) > 0])

    def codes(self, source: Source) -> np.ndarray:
        """Each row's bin; -1 for a level that is not among them."""
        if self.edges is not None:
            found = np.searchsorted(self.edges, source.numbers(self.column), side="right")
            return found.astype(np.int32)
        labels = source.labels(self.column)
        return self.index.match(labels.levels).astype(np.int32)[labels.codes]


@dataclass(frozen=True)
class Binned(Latent):
    """A term over the bins of its `sides`. Its prior's covariance is the sum of `covariances` times
    the squared `scales`. Those are not sampled: NaN stands for one that is yet to be estimated."""

    sides: list[Bins]
    scales: np.ndarray

    @staticmethod
    @abstractmethod
    def given_scales(call: Call) -> np.ndarray: ...

    @property
    @abstractmethod
    def named_scales(self) -> dict[str, float]: ...

    @property
    @abstractmethod
    def covariances(self) -> list[np.ndarray]: ...

    @abstractmethod
    def prior(self, covariance: np.ndarray) -> tuple[sparse.sparray, sparse.sparray | None]:
        """A root of the precision, and the constraints."""

    @classmethod
    def hypers(cls, call: Call) -> tuple[Hyper, ...]:
        cls.given_scales(call)
        return ()

    @property
    def columns(self) -> list[str]:
        return [side.column for side in self.sides]

    @property
    def covariance(self) -> np.ndarray:
        return np.tensordot(np.nan_to_num(self.scales, nan=_FIRST_SCALE) ** 2, self.covariances, 1)

    def field(self, *hypers: Hyper) -> Field:
        root, constraints = self.prior(self.covariance)
        return Field((), (root,), _unweighted, constraints)


def _unweighted() -> tuple[tuple[float], float]:
    return (1.0,), 0.0


def _places(shares: np.ndarray, means: np.ndarray) -> np.ndarray:
    scales = (np.cumsum(shares) - shares / 2, np.arange(len(shares)), means)
    places = sum((one - one[0]) / (np.ptp(one) or 1.0) for one in scales)
    return np.asarray(places / np.max(places))


def _edges(counted: Counted, shares: np.ndarray) -> np.ndarray:
    """Round numbers that give bins about equal exposure, and thin tails a few of their own.

    A value with more than a bin's exposure gets a bin to itself.
    """
    values = counted.keys
    spread = np.diff(values.clip(*usual_range(counted)), prepend=values[0]).clip(0)
    mass = 0.9 * shares + 0.1 * spread / (spread.sum() or 1.0)
    for count in range(MOST_BINS, 1, -4):
        is_heavy = shares > 1 / count
        steps = (count * (np.cumsum(mass) - mass)).astype(int)
        firsts = np.flatnonzero((np.diff(steps) > 0) | is_heavy[1:] | is_heavy[:-1]) + 1
        if len(firsts) < MOST_BINS:
            break
    # An edge may move down by a quarter of a bin to be round, but must still part a heavy value.
    before = np.append(0, firsts[:-1])
    lowest = np.where(is_heavy[firsts], firsts, firsts - (firsts - before - 1) // 4) - 1
    return np.array([_roundest(values[a], values[b]) for a, b in zip(lowest, firsts, strict=True)])


def _roundest(above: float, most: float) -> float:
    """The number with the fewest digits that lies above one number, and at most at another."""
    for digits in range(1, 16):
        unit = 10.0 ** (np.floor(np.log10(max(abs(above), abs(most)))) - digits + 1)
        if above < (rounded := float(f"{np.floor(most / unit + 1e-9) * unit:.15g}")) <= most:
            return rounded
    return float(most)
