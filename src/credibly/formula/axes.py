"""The rows that a column has in a tariff, and how a policy finds its own."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from credibly.formula.factors import band_names
from credibly.formula.numbers import TRANSFORMS, Reading
from credibly.formula.source import Source
from credibly.io.base.keys import KeyIndex

NEW_LEVEL = "(new level)"

# Rows of an axis for each policy, and the power to which their relativity is raised.
Corners = list[tuple[np.ndarray, Any]]


@dataclass(frozen=True)
class Classes:
    """What a column holds: `levels` if some term reads labels, `values` if some term reads numbers.

    Of very many numbers, those that share their first `digits` are one class.
    """

    levels: list[str] | None
    values: np.ndarray | None
    digits: int | None = None

    def __len__(self) -> int:
        return len(self.levels or ()) if self.values is None else len(self.values)


def _plain(column: str, points: Classes) -> dict[str, Any]:
    """The fields of an axis that has no portfolio behind it."""
    rows = np.arange(len(points))
    fields = {"row_of_point": rows, "weights": np.ones(len(rows)), "row_of_class": rows}
    return {"column": column, "points": points, **fields}


@dataclass(frozen=True, kw_only=True)
class Axis(ABC):
    """The model is evaluated at `points`, and averaged by `weights` over those in each row.

    `row_of_class` places the classes of the fitted portfolio. `inexact` names the approximation
    that these rows make, if any.
    """

    column: str
    points: Classes
    row_of_point: np.ndarray
    weights: np.ndarray
    row_of_class: np.ndarray
    base: int = 0
    inexact: str = ""

    def __len__(self) -> int:
        return len(self.labels)

    @property
    @abstractmethod
    def labels(self) -> list[str]: ...

    @property
    def example(self) -> str | float:
        """What a policy in the base row might hold."""
        point = int(np.argmax(self.weights * (self.row_of_point == self.base)))
        if self.points.levels is not None:
            return self.points.levels[point]
        return float(np.asarray(self.points.values)[point])

    def rows_of(self, finer: "Axis") -> np.ndarray:
        """Which row holds each row of the same column's other axis."""
        return np.arange(len(self))

    @abstractmethod
    def locate(self, source: Source) -> Corners: ...


@dataclass(frozen=True, kw_only=True)
class Levels(Axis):
    """A row for each level, or for each zone of levels. If `is_open`, the last level stands for
    every one that the model has not seen. Of a crossed column such as make:model, `parts` are the
    make and the model of a policy that is at the base of every table, if there can be one."""

    is_open: bool = False
    zones: int = 0
    parts: dict[str, str] = field(default_factory=dict)
    zone_names: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, column: str, levels: list[str]) -> "Levels":
        is_open = NEW_LEVEL in levels
        members = [level for level in levels if level != NEW_LEVEL] + [NEW_LEVEL] * is_open
        return cls(**_plain(column, Classes(members, None)), is_open=is_open)

    @cached_property
    def crossings(self) -> list[dict[str, str]]:
        """For each member of a crossed column, its level in each of the parts; else nothing."""
        names, split = self.column.split(":"), (member.split(":") for member in self.members)
        return [dict(zip(names, s, strict=True)) if len(s) == len(names) > 1 else {} for s in split]

    @property
    def example(self) -> str | float:
        return ":".join(self.parts.values()) or super().example

    @property
    def members(self) -> list[str]:
        return self.points.levels or []

    @cached_property
    def labels(self) -> list[str]:
        return self.zone_names or [f"zone {n + 1}" for n in range(self.zones)] or self.members

    @cached_property
    def index(self) -> KeyIndex:
        return KeyIndex(self.members)

    def locate(self, source: Source) -> Corners:
        if not self.is_open:
            codes, found = source.known(
                self.column, self.index, "has a level that is not in the tariff"
            )
            return [(np.where(found < 0, self.base, self.row_of_point[found])[codes], 1.0)]
        labels = source.labels(self.column)
        found = self.index.match(labels.levels)[labels.codes]
        if (found < 0).any():
            remedy = f"Such a level gets the relativity of {NEW_LEVEL}."
            source.note(source.table.problem(self.column, found < 0, "has a new level", remedy))
        return [(self.row_of_point[found], 1.0)]


@dataclass(frozen=True, kw_only=True)
class Ranges(Axis):
    """Bands that include their lower edge and not their upper one, from `lowest` to `highest`.

    `names` are those of a tariff that was read. A column may hold them in place of numbers.
    """

    edges: np.ndarray
    is_whole: bool = False
    lowest: float = -np.inf
    highest: float = np.inf
    names: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, column: str, ends: np.ndarray, names: list[str]) -> "Ranges":
        """`ends` are the lowest number, the edges and the highest."""
        points = Classes(None, np.append(max(ends[0], ends[1] - 1), ends[1:-1]))
        lowest, highest = ends[[0, -1]].tolist()
        own = {"edges": ends[1:-1], "lowest": lowest, "highest": highest, "names": names}
        is_whole = any(name.isdecimal() for name in names)
        return cls(**_plain(column, points) | own, is_whole=is_whole)

    @cached_property
    def labels(self) -> list[str]:
        ends = np.array([self.lowest, *self.edges, self.highest])
        first, last = np.isfinite(ends[[0, -1]]).tolist()
        usual = band_names(ends[np.isfinite(ends)], self.is_whole)
        return self.names or usual[first : len(usual) - last]

    def as_levels(self) -> Levels:
        return replace(Levels.of(self.column, self.labels), base=self.base)

    @property
    def example(self) -> str | float:
        return float(self.edges[self.base - 1]) if self.base else super().example

    def rows_of(self, finer: Axis) -> np.ndarray:
        lowest = (
            np.append(-np.inf, finer.edges)
            if isinstance(finer, Ranges)
            else finer.points.levels or finer.points.values
        )
        return np.searchsorted(self.edges, np.asarray(lowest, float), side="right")

    def locate(self, source: Source) -> Corners:
        if self.names and not source.is_numeric(self.column):
            return self.as_levels().locate(source)
        values = source.numbers(self.column)
        rows = np.searchsorted(self.edges, values, side="right")
        if (outside := (values < self.lowest) | (values >= self.highest)).any():
            what = f"lies outside the tariff's bands ({self.labels[0]} up to {self.labels[-1]})"
            source.refuse_unseen(self.column, outside, what)
            rows[outside] = self.base
        return [(rows, 1.0)]


@dataclass(frozen=True, kw_only=True)
class Values(Axis):
    """Between two values the log relativity is interpolated on the scale of `transform`.

    Beyond the ends it goes on if the model `is_straight` on that scale, and else is held flat.
    """

    transform: str
    is_straight: bool

    @classmethod
    def of(cls, column: str, values: np.ndarray, transform: str, is_straight: bool) -> "Values":
        fields = _plain(column, Classes(None, values))
        return cls(**fields, transform=transform, is_straight=is_straight)

    @property
    def values(self) -> np.ndarray:
        return np.asarray(self.points.values)

    @cached_property
    def labels(self) -> list[str]:
        return [f"{value:z.12g}" for value in self.values]

    def locate(self, source: Source) -> Corners:
        known = TRANSFORMS[self.transform][0](self.values) if self.transform else self.values
        given = Reading(self.column, self.transform).values(source)
        below = np.clip(np.searchsorted(known, given, side="right") - 1, 0, len(known) - 2)
        share = (given - known[below]) / np.diff(known)[below]
        if not self.is_straight and (outside := (share < 0) | (share > 1)).any():
            what, remedy = "lies beyond the tariff's values", "The nearest one is used."
            source.note(source.table.problem(self.column, outside, what, remedy))
            share = share.clip(0, 1)
        return [(below, 1 - share), (below + 1, share)]


def can_occur(axes: Mapping[str, Axis], rows: Mapping[str, np.ndarray]) -> np.ndarray:
    """Which combinations of rows a policy could have: no Ford is a Fiat:Panda."""
    possible = np.ones(max(map(len, rows.values()), default=1), bool)
    for column, axis in axes.items():
        for name in column.split(":") if ":" in column else ():
            if isinstance(axis, Levels) and isinstance(part := axes.get(name), Levels):
                found = part.index.match([crossing.get(name, "") for crossing in axis.crossings])
                fits = np.zeros((len(axis), len(part)), bool)
                fits[axis.row_of_point[found >= 0], part.row_of_point[found[found >= 0]]] = True
                fits[axis.row_of_point[found < 0]] = True
                possible &= fits[rows[column], rows[name]]
    return possible
