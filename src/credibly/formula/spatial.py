"""`icar`, `car` and `bym2`: an effect for every area of a map, with or without policies."""

import math
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from credibly.errors import InputError
from credibly.formula.column_statistics import ColumnStatistics
from credibly.formula.groups import LevelEffects
from credibly.formula.parse import Call
from credibly.formula.source import Source
from credibly.formula.term import SIGMA
from credibly.inference.model import fields
from credibly.inference.model.latent import Field
from credibly.inference.model.lookup import Lookup, matrix
from credibly.inference.model.priors import Hyper, Prior
from credibly.io.base.keys import match_keys
from credibly.io.base.text import listed

# Before its claims are seen, a detached part is within a factor of 1.8 of the main one (95%).
_DETACHED_SD = 0.3
_TIED = "such part is drawn towards the average of the rest: add a factor if it may differ."


@dataclass(frozen=True)
class Areas(LevelEffects):
    """If `detached` is above zero, it is the prior sd of a level for each connected part of the map
    but that of area number `mainland`. Those levels follow the areas' spatial coefficients."""

    pairs: np.ndarray
    _: KW_ONLY
    detached: float = 0.0
    mainland: int = 0

    @classmethod
    def learn(cls, call: Call, data: ColumnStatistics) -> "Areas":
        call.bind("area")
        return cls(**_on_map(call, data, 0.0))

    @cached_property
    def _parts(self) -> np.ndarray:
        """The number of each area's detached part; -1 if it takes no level from one."""
        if not self.detached:
            return np.full(len(self.levels), -1)
        parts = fields.components(len(self.levels), self.pairs)
        main = parts[self.mainland]
        return np.where(parts == main, -1, parts - (parts > main))

    @cached_property
    def _part_count(self) -> int:
        return int(self._parts.max()) + 1

    @cached_property
    def _effects(self) -> Lookup:
        """The coefficients that add up to each area's effect."""
        areas = np.arange(len(self.levels))
        columns, values = [areas], list[np.ndarray]([np.ones(len(areas))])
        if self._part_count:
            columns.append(len(areas) + self._parts.clip(0))
            values.append(1.0 * (self._parts >= 0))
        if (start := len(areas) + self._part_count) < self.size:
            columns.append(start + areas)
            values.append(values[0])
        stacked = np.column_stack(columns).astype(np.int32)
        return Lookup(areas.astype(np.int32), stacked, np.column_stack(values))

    @property
    def size(self) -> int:
        return len(self.levels) + self._part_count

    def encode(self, source: Source) -> Lookup:
        codes, found = source.known(self.column, self.index, "has an area that is not on the map")
        effects, rows = self._effects, found.clip(0)
        return Lookup(codes, effects.columns[rows], effects.values[rows] * (found >= 0)[:, None])

    def reported(self) -> sparse.sparray:
        result = matrix([self._effects], self.size)
        result.eliminate_zeros()
        return result

    def _with_levels(self, field: Field) -> Field:
        return fields.with_levels(field, len(self.levels), self._part_count, self.detached)


@dataclass(frozen=True)
class Intrinsic(Areas):
    """`kappa` fixes the precision, 1 / sigma**2. It is text, as JSON has no infinity."""

    kappa: str = ""

    @classmethod
    def learn(cls, call: Call, data: ColumnStatistics) -> "Intrinsic":
        kappa = _kappa(call)
        detached = _detached(call, kappa=None)
        found = _on_map(call, data, None if kappa in (0, math.inf) else detached)
        return cls(**found, kappa="" if kappa is None else repr(kappa))

    @classmethod
    def hypers(cls, call: Call) -> tuple[Hyper, ...]:
        if (kappa := _kappa(call)) is None:
            return (SIGMA,)
        if kappa in (0, math.inf):
            return ()
        return (replace(SIGMA, prior=Prior("fixed", (kappa**-0.5,))),)

    @property
    def _is_off(self) -> bool:
        return self.kappa == "inf"

    def encode(self, source: Source) -> Lookup:
        lookup = super().encode(source)
        return replace(lookup, values=0 * lookup.values) if self._is_off else lookup

    def reported(self) -> sparse.sparray:
        return super().reported() * (0.0 if self._is_off else 1.0)

    def field(self, *hypers: Hyper) -> Field:
        if hypers:
            return self._with_levels(fields.intrinsic(len(self.levels), self.pairs, *hypers))
        # Free effects get a factor's prior, since a flat one prices an area without claims at zero.
        return Field((), (sparse.eye_array(self.size),), lambda: ((1.0,), 0.0))


@dataclass(frozen=True)
class Proper(Areas):
    @classmethod
    def hypers(cls, call: Call) -> tuple[Hyper, ...]:
        return SIGMA, Hyper("psi", Prior("lomax", (1, 1)), 1.0)

    def field(self, *hypers: Hyper) -> Field:
        return fields.proper(self.size, self.pairs, *hypers)


@dataclass(frozen=True)
class Convolution(Areas):
    """Each area also has an independent effect. These come last, and the sum is reported."""

    @classmethod
    def learn(cls, call: Call, data: ColumnStatistics) -> "Convolution":
        return cls(**_on_map(call, data, _detached(call)))

    @property
    def size(self) -> int:
        return super().size + len(self.levels)

    @classmethod
    def hypers(cls, call: Call) -> tuple[Hyper, ...]:
        return SIGMA, Hyper("rho", Prior("beta", (1, 1)), 0.5, upper=1.0)

    def field(self, *hypers: Hyper) -> Field:
        return self._with_levels(fields.convolution(len(self.levels), self.pairs, *hypers))


def _kappa(call: Call) -> float | None:
    kappa = call.bind("area", kappa=None, detached=None)["kappa"]
    if kappa is not None and not (isinstance(kappa, int | float) and kappa >= 0):
        raise InputError(f"In {call}, kappa must be a number from 0 to inf.")
    return None if kappa is None else float(kappa)


def _detached(call: Call, **other_options: Any) -> float:
    sd = call.bind("area", **other_options, detached=_DETACHED_SD)["detached"]
    if not (isinstance(sd, int | float) and (sd == 0 or 0.001 <= sd <= 10)):
        raise InputError(
            f"In {call}, detached must be 0, or a standard deviation from 0.001 to 10."
        )
    return float(sd)


def _on_map(call: Call, data: ColumnStatistics, detached: float | None) -> dict[str, Any]:
    """The fields that all spatial terms have. `detached` is None if borders play no part."""
    regions = data.regions(column := call.column())
    names, pairs = list(regions.names), np.asarray(regions.pairs, np.int64).reshape(-1, 2)
    if len(pairs) == 0:
        raise InputError(
            f"No two areas of the map touch, so {call} has nothing to smooth. Give a map of "
            f"polygons or a table of neighbours, or use iid({column})."
        )
    parts, seen = fields.components(len(names), pairs), data.levels(column)
    sizes, areas = np.bincount(parts), match_keys(seen.keys, names)
    weights = np.bincount(parts[areas[areas >= 0]], seen.weights[areas >= 0], len(sizes))
    # A tie goes to the first part, however the sums were rounded.
    main = np.argmax(weights >= weights.max() * (1 - 1e-9))
    if len(islands := np.flatnonzero(sizes[parts] == 1)):
        shown = ", ".join(names[i] for i in islands[:5]) + ", ..." * (len(islands) > 5)
        data.note(
            f"{len(islands):,} of the map's areas touch no other ({shown}). Each has an "
            "independent effect."
        )
    apart = np.flatnonzero((sizes[parts] > 1) & (parts != main))
    if len(apart) and detached is not None:
        data.note(
            f"{len(apart):,} areas are cut off from the part of the map with most exposure "
            f"({listed([names[i] for i in apart], most=5)}). In {call.function}({column}), each "
            + ("such part has a level of its own." if detached else _TIED)
        )
    found = {"function": call.function, "column": column, "levels": names, "pairs": pairs}
    return found | {"detached": detached or 0.0, "mainland": int(np.argmax(parts == main))}
