"""`iid(group)` and `experience(policy)`: independent effects, sampled or integrated out."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

from credibly.errors import InputError
from credibly.formula.column_statistics import ColumnStatistics
from credibly.formula.parse import Call
from credibly.formula.source import Source
from credibly.formula.term import SIGMA, Latent
from credibly.inference.model import fields
from credibly.inference.model.latent import Field
from credibly.inference.model.lookup import Lookup
from credibly.inference.model.priors import Hyper, Prior
from credibly.io.base.keys import KeyIndex

MOST_GROUPS = 100_000


@dataclass(frozen=True)
class LevelEffects(Latent):
    """A latent term with an effect for each level of a column."""

    function: str
    column: str
    levels: list[str]

    @property
    def label(self) -> str:
        return f"{self.function}({self.column})"

    @property
    def columns(self) -> list[str]:
        return [self.column]

    @property
    def size(self) -> int:
        return len(self.levels)

    @property
    def names(self) -> list[str]:
        return [f"{self.label}[{level}]" for level in self.levels]

    @cached_property
    def index(self) -> KeyIndex:
        return KeyIndex(self.levels)


@dataclass(frozen=True)
class IidTerm(LevelEffects):
    @classmethod
    def learn(cls, call: Call, data: ColumnStatistics) -> "IidTerm":
        call.bind("group", sigma=None)
        column = call.column()
        levels = data.levels(column).keys
        if not 1 < len(levels) <= MOST_GROUPS:
            raise InputError(
                f"{data.name}: {call} needs from 2 to {MOST_GROUPS:,} groups, and column "
                f"{column!r} has {len(levels):,}. For policies, use experience({column})."
            )
        return cls(call.function, column, levels)

    @classmethod
    def hypers(cls, call: Call) -> tuple[Hyper, ...]:
        if math.isnan(sigma := call.scale("sigma", call.bind("group", sigma=None)["sigma"])):
            return (SIGMA,)
        if not sigma:
            raise InputError(f"{call} has a sigma of zero. Remove the term.")
        return (replace(SIGMA, prior=Prior("fixed", (sigma,))),)

    def encode(self, source: Source) -> Lookup:
        """A level that was not seen gets no effect here; prediction draws it from the prior."""
        labels = source.labels(self.column)
        return Lookup.indicator(labels.codes, self.index.match(labels.levels))

    def field(self, *hypers: Hyper) -> Field:
        return fields.independent(self.size, *hypers)


@dataclass(frozen=True)
class Experience:
    """Has no coefficients: the likelihood integrates the policies' effects out."""

    column: str
    distribution: str

    @classmethod
    def of(cls, call: Call) -> "Experience":
        distribution = str(call.bind("policy", dist="normal")["dist"])
        if distribution not in ("normal", "gamma"):
            raise InputError(f'In {call}, dist must be "normal" or "gamma".')
        return cls(call.column(), distribution)

    @property
    def label(self) -> str:
        return f"experience({self.column})"
