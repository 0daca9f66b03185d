"""Variables with levels: factors, numbers cut into bands, and the claim count."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from credibly.errors import InputError
from credibly.formula.numbers import Reading
from credibly.formula.parse import Call
from credibly.formula.source import Source, Training
from credibly.inference.lookup import Lookup
from credibly.io.keys import KeyIndex, match_keys
from credibly.io.tables import Labels

MOST_LEVELS = 2_000


@dataclass(frozen=True)
class Factor:
    column: str
    levels: list[str]
    base: int

    @classmethod
    def learn(cls, call: Call, data: Training) -> "Factor":
        base = call.bind("x", base=None)["base"] if call.function else None
        column = call.column() if call.function else str(call)
        labels = data.labels(column)
        where, count = f"{data.table.name}: column {column!r}", len(labels.levels)
        if count == 1:
            raise InputError(f"{where} is {labels.levels[0]!r} in every row. Remove the term.")
        if count > MOST_LEVELS or count > max(50, len(labels.codes) / 2):
            raise InputError(
                f"{where} has {count:,} levels in {len(labels.codes):,} rows "
                f"({', '.join(labels.levels[:3])}, ...), too many for a factor, whose limit is "
                f"{MOST_LEVELS:,}. For an identifier use experience({column}); for groups, "
                f"iid({column})."
            )
        return cls(column, labels.levels, _base(call, column, base, labels, data))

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
    def learn(cls, call: Call, data: Training) -> "Bands":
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
        codes = np.searchsorted(edges, reading.values(data), side="right")
        base = _base(call, f"bands({reading})", base, Labels(codes, levels), data)
        return cls(reading.column, levels, base, reading, edges)

    @property
    def label(self) -> str:
        return f"bands({self.reading})"

    def encode(self, source: Source) -> Lookup:
        codes = np.searchsorted(self.edges, self.reading.values(source), side="right")
        return Lookup.indicator(codes.astype(np.int32), np.arange(len(self.levels)))


@dataclass(frozen=True)
class ClaimCount(Factor):
    """The row's number of claims. A count never observed takes the effect of the next lower."""

    counts: np.ndarray

    @classmethod
    def learn(cls, call: Call, data: Training) -> "ClaimCount":
        assert data.counts is not None
        most = call.bind(max=None)["max"]
        most = np.inf if most is None else call.whole_number("max", most, 2, MOST_LEVELS)
        counts = np.unique(np.minimum(data.counts[data.counts > 0], most)).astype(np.int64)
        if len(counts) < 2:
            raise InputError(
                f"{data.table.name}: every row with a cost has the same number of claims, so "
                f"{call} has nothing to estimate. Remove the term."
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


def band_names(edges: Any) -> list[str]:
    shown = [f"{edge:.12g}" for edge in edges]
    return [f"<{shown[0]}", *(f"{a} to <{b}" for a, b in pairwise(shown)), f">={shown[-1]}"]


def _base(call: Call, label: str, given: Any, labels: Labels, data: Training) -> int:
    levels = labels.levels
    if given is None and data.bases.get(label) in levels:
        given = data.bases[label]
    if given is None:
        return int(np.bincount(labels.codes, data.weights).argmax())
    if (found := int(match_keys([str(given)], levels)[0])) < 0:
        shown = ", ".join(levels[:20]) + (", ..." if len(levels) > 20 else "")
        raise InputError(f"The base of {call} is not one of its levels: {shown}.")
    return found
