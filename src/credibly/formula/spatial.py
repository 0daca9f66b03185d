"""`icar`, `car` and `bym2`: an effect for every area of a map, with or without policies."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from credibly.errors import InputError
from credibly.formula.census import Census
from credibly.formula.groups import LevelEffects
from credibly.formula.parse import Call
from credibly.formula.source import Source
from credibly.formula.term import SIGMA
from credibly.inference import fields
from credibly.inference.lookup import Lookup
from credibly.inference.model import Field
from credibly.inference.priors import Hyper, Prior


@dataclass(frozen=True)
class Areas(LevelEffects):
    pairs: np.ndarray

    @classmethod
    def learn(cls, call: Call, data: Census) -> "Areas":
        call.bind("area")
        return cls(call.function, call.column(), *_map_of(call, data))

    def encode(self, source: Source) -> Lookup:
        what = "has an area that is not on the map"
        return Lookup.indicator(*source.known(self.column, self.index, what))


@dataclass(frozen=True)
class Intrinsic(Areas):
    """`kappa` fixes the precision, 1 / sigma**2. It is text, as JSON has no infinity."""

    kappa: str = ""

    @classmethod
    def learn(cls, call: Call, data: Census) -> "Intrinsic":
        kappa = _kappa(call)
        fixed = "" if kappa is None else repr(kappa)
        return cls(call.function, call.column(), *_map_of(call, data), fixed)

    @staticmethod
    def hypers(call: Call) -> tuple[Hyper, ...]:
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
        return sparse.eye_array(self.size) * (0.0 if self._is_off else 1.0)

    def field(self, *hypers: Hyper) -> Field:
        if hypers:
            return fields.intrinsic(self.size, self.pairs, *hypers)
        # Free effects get a factor's prior, since a flat one prices an area without claims at zero.
        return Field((), (sparse.eye_array(self.size),), lambda: ((1.0,), 0.0))


@dataclass(frozen=True)
class Proper(Areas):
    @staticmethod
    def hypers(call: Call) -> tuple[Hyper, ...]:
        return SIGMA, Hyper("psi", Prior("lomax", (1, 1)), 1.0)

    def field(self, *hypers: Hyper) -> Field:
        return fields.proper(self.size, self.pairs, *hypers)


@dataclass(frozen=True)
class Convolution(Areas):
    """Two coefficients an area, the spatial and the independent effect, reported as their sum."""

    @property
    def size(self) -> int:
        return 2 * len(self.levels)

    def encode(self, source: Source) -> Lookup:
        spatial = super().encode(source)
        columns = np.hstack([spatial.columns, spatial.columns + len(self.levels)])
        return Lookup(spatial.codes, columns, np.hstack([spatial.values] * 2))

    def reported(self) -> sparse.sparray:
        return sparse.hstack([sparse.eye_array(len(self.levels))] * 2)

    @staticmethod
    def hypers(call: Call) -> tuple[Hyper, ...]:
        return SIGMA, Hyper("rho", Prior("beta", (1, 1)), 0.5, upper=1.0)

    def field(self, *hypers: Hyper) -> Field:
        return fields.convolution(len(self.levels), self.pairs, *hypers)


def _kappa(call: Call) -> float | None:
    kappa = call.bind("area", kappa=None)["kappa"]
    if kappa is not None and not (isinstance(kappa, int | float) and kappa >= 0):
        raise InputError(f"In {call}, kappa must be a number from 0 to inf.")
    return None if kappa is None else float(kappa)


def _map_of(call: Call, data: Census) -> tuple[list[str], np.ndarray]:
    regions = data.regions(call.column())
    pairs = np.asarray(regions.pairs, np.int64).reshape(-1, 2)
    if len(pairs) == 0:
        raise InputError(
            f"No two areas of the map touch, so {call} has nothing to smooth. Give a map of "
            f"polygons or a table of neighbours, or use iid({call.column()})."
        )
    islands = np.setdiff1d(np.arange(len(regions.names)), pairs)
    if len(islands):
        shown = ", ".join(regions.names[i] for i in islands[:5]) + ", ..." * (len(islands) > 5)
        data.note(
            f"{len(islands):,} of the map's areas touch no other ({shown}). Each has an "
            "independent effect."
        )
    return list(regions.names), pairs
