"""Variables with levels: factors, numbers cut into bands, and the claim count."""

from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np

from credibly.errors import InputError
from credibly.formula.column_statistics import ColumnStatistics
from credibly.formula.numbers import Reading
from credibly.formula.parse import Call
from credibly.formula.source import Source
from credibly.inference.model.lookup import Lookup
from credibly.io.base.keys import KeyIndex, match_keys
from credibly.io.base.text import listed

MOST_LEVELS = 2_000


@dataclass(frozen=True)
class Factor:
    column: str
    levels: list[str]
    base: int

    @classmethod
    def learn(cls, call: Call, data: ColumnStatistics) -> "Factor":
        base = call.bind("x", base=None)["base"] if call.function else None
        column = call.column() if call.function else str(call)
        found = data.levels(column)
        more = data.more_levels.get(column, [])
        absent = set(range(len(more))) - set(match_keys(found.keys, more).tolist())
        levels, rows = [*found.keys, *(more[at] for at in sorted(absent))], found.rows.sum()
        where, count = f"{data.name}: column {column!r}", len(levels)
        if count == 1:
            raise InputError(f"{where} is {levels[0]!r} in every row. Remove the term.")
        if count > MOST_LEVELS or len(found.keys) > max(50, rows / 2):
            raise InputError(
                f"{where} has {count:,} levels in {rows:,} rows "
                f"({', '.join(levels[:3])}, ...), too many for a factor, whose limit is "
                f"{MOST_LEVELS:,}. For an identifier use experience({column}); for groups, "
                f"iid({column})."
            )
        return cls(column, levels, _base(call, column, base, levels, found.weights, data))

    @property
    def label(self) -> str:
        return self.column

    @property
    def names(self) -> list[str]:
        return [f"{self.label}[{level}]" for level in self.levels]

    @property
    def mean(self) -> np.ndarray:
        """The reference point: the base level."""
        return (np.arange(len(self.levels)) == self.base).astype(float)

    @property
    def spread(self) -> np.ndarray:
        return np.ones(len(self.levels))

    @cached_property
    def _index(self) -> KeyIndex:
        return KeyIndex(self.levels)

    def encode(self, source: Source) -> Lookup:
        what = "has a level that the model has not seen"
        codes, found = source.known(self.column, self._index, what)
        return Lookup.indicator(codes, np.where(found < 0, self.base, found))


@dataclass(frozen=True)
class Bands(Factor):
    """Classes that include their lower edge and not their upper one."""

    reading: Reading
    edges: np.ndarray

    @classmethod
    def learn(cls, call: Call, data: ColumnStatistics) -> "Bands":
        given = call.bind("x", "edges", base=None)
        reading, edges = Reading.of(given["x"], call), given["edges"]
        if not (
            isinstance(edges, tuple)
            and 0 < len(edges) < MOST_LEVELS
            and all(isinstance(edge, int | float) and np.isfinite(edge) for edge in edges)
            and all(a < b for a, b in pairwise(edges))
        ):
            raise InputError(f"{call} needs a list of rising numbers, such as [25, 35, 65].")
        levels, edges = band_names(edges), np.array(edges, float)
        base = given["base"]
        if isinstance(base, int | float):
            base = levels[np.searchsorted(edges, base, side="right")]
        weights = data.tally(partial(_bands, reading, edges)).weights
        base = _base(call, f"bands({reading})", base, levels, weights, data)
        return cls(reading.column, levels, base, reading, edges)

    @property
    def label(self) -> str:
        return f"bands({self.reading})"

    def encode(self, source: Source) -> Lookup:
        codes, bands = _bands(self.reading, self.edges, source)
        return Lookup.indicator(codes.astype(np.int32), bands)


@dataclass(frozen=True)
class ClaimCount(Factor):
    """The row's number of claims. A count never observed takes the effect of the next lower."""

    counts: np.ndarray

    @classmethod
    def learn(cls, call: Call, data: ColumnStatistics) -> "ClaimCount":
        most = call.bind(max=None)["max"]
        most = np.inf if most is None else call.whole_number("max", most, 2, MOST_LEVELS)
        counts = np.unique(np.minimum(np.concatenate(data.partitions.ask(_claim_counts)), most))
        if len(counts) < 2:
            raise InputError(
                f"{data.name}: every row with a cost has the same number of claims, so "
                f"{call} has nothing to estimate. Remove the term."
            )
        counts = counts.astype(np.int64)
        if counts[-1] > MOST_LEVELS:
            raise InputError(
                f"{data.name}: a row has {counts[-1]:,} claims, too many for {call}. Pool "
                "high counts, as in claim_count(max=5), or remove the term if rows are aggregates."
            )
        return cls("", [f"{n}+" if n == most else str(n) for n in counts], 0, counts)

    @property
    def label(self) -> str:
        return "claim_count()"

    def level_of(self, counts: np.ndarray) -> np.ndarray:
        return np.maximum(np.searchsorted(self.counts, counts, side="right") - 1, 0)

    def encode(self, source: Source) -> Lookup:
        """At the base where the counts are not known, as when pricing."""
        counts = np.zeros(len(source.table)) if source.counts is None else source.counts
        return Lookup.indicator(self.level_of(counts).astype(np.int32), np.arange(len(self.levels)))


def band_names(edges: Any, is_whole: bool = False) -> list[str]:
    """Of whole numbers, a band that holds only one is named by it."""
    inner = [
        f"{a:.12g}" if is_whole and b == a + 1 else f"{a:.12g} to <{b:.12g}"
        for a, b in pairwise(edges)
    ]
    return [f"<{edges[0]:.12g}", *inner, f">={edges[-1]:.12g}"]


def _bands(reading: Reading, edges: np.ndarray, rows: Source) -> tuple[np.ndarray, np.ndarray]:
    return np.searchsorted(edges, reading.values(rows), side="right"), np.arange(len(edges) + 1)


def _claim_counts(rows: Source) -> np.ndarray:
    assert rows.counts is not None
    return np.unique(rows.counts[rows.counts > 0])


def _base(
    call: Call,
    label: str,
    given: Any,
    levels: list[str],
    weights: np.ndarray,
    data: ColumnStatistics,
) -> int:
    if given is None and data.bases.get(label) in levels:
        given = data.bases[label]
    if given is None:
        # A tie goes to the first level, however the sums were rounded.
        return int(np.argmax(weights >= weights.max() * (1 - 1e-9)))
    if (found := int(match_keys([str(given)], levels)[0])) < 0:
        raise InputError(f"The base of {call} is not one of its levels: {listed(levels, most=20)}.")
    return found
