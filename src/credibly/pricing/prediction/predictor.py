"""Draws of a part's expected value for given rows, a block of rows at a time."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from credibly.formula.groups import IidTerm
from credibly.formula.source import Source
from credibly.inference.model.lookup import Lookup, entries
from credibly.inference.predictive.means import PartRows, exp_linear
from credibly.pricing.data.history import History
from credibly.pricing.model.part import Part
from credibly.pricing.prediction.experience import EffectLaw, Pasts, stratified_chances


@dataclass(frozen=True)
class NewLevels:
    """The rows whose level of an `iid` term was not seen: `codes` numbers them, else is -1.

    For each draw, a new level's effect is normal, with the mean and sd that `law` gives.
    """

    label: str
    codes: np.ndarray

    def law(self, part: Part) -> tuple[np.ndarray, np.ndarray]:
        sigma = part.hypers[f"{self.label}.sigma"]
        return -(sigma**2) / 2 * (self.label in part.credibility), sigma


@dataclass(frozen=True)
class Block:
    """Rows by draws. `expected` averages over the effects that were not sampled: those of
    policies and of new levels. `drawn` has them at evenly spread quantiles, for intervals."""

    expected: np.ndarray
    drawn: np.ndarray
    effects: np.ndarray | None = None
    credibility: np.ndarray | None = None


class Predictor:
    """A part's mean for each row: claims a year, cost per claim, or cost a year.

    It includes the large-loss loading. `claim_count()` is at one claim if counts are unknown.
    """

    def __init__(self, part: Part, source: Source, given: History | None = None) -> None:
        self.part, self.encoded = part, part.design.encode(source)
        self.new_levels = new_levels(part, source, self.encoded.lookups)
        self.pasts: Pasts | None = None
        if part.design.experience is not None:
            self.pasts = Pasts(part, source, [h for h in (given, part.history) if h is not None])

    def at_centre(self) -> "Predictor":
        """The same rows with one draw: the posterior mean of each parameter, or its estimate."""
        other = copy(self)
        other.part = self.part.plug_in
        return other

    @property
    def has_effects(self) -> bool:
        """Whether some were not sampled: those of policies, or of new levels."""
        return self.pasts is not None or bool(self.new_levels)

    def codes(self) -> list[np.ndarray]:
        """Codes that together determine a row's mean."""
        keys = [lookup.codes for lookup in self.encoded.lookups if lookup.levels > 1]
        if self.part.design.offsets or self.part.design.given:
            keys.append(np.unique(self.encoded.offset, return_inverse=True)[1])
        if self.pasts is not None:
            keys.insert(0, np.where(self.pasts.is_known[self.pasts.codes], self.pasts.codes + 1, 0))
        return keys

    def part_rows(self, rows: np.ndarray) -> PartRows:
        """What a kernel needs for `conditional`."""
        loading = np.zeros(0) if self.part.capping is None else self.part.capping.loading
        return *entries(self.encoded.lookups, rows), self.encoded.offset[rows], self.part.x, loading

    def conditional(self, rows: np.ndarray) -> np.ndarray:
        """Draws of the mean with the effects of policies and of new levels at zero."""
        *design, loading = self.part_rows(rows)
        means = exp_linear(*design, 1.0)
        if len(loading):
            means *= loading
        return means

    def block(self, rows: np.ndarray) -> Block:
        part = self.part
        expected = drawn = self.conditional(rows)
        for term in self.new_levels:
            if (is_new := term.codes[rows, None] >= 0).any():
                mean, sigma = term.law(part)
                normal = ndtri(stratified_chances(part.draws, part.name + term.label))
                drawn = drawn * np.where(is_new, np.exp(mean + sigma * normal), 1.0)
                expected = expected * np.where(is_new, np.exp(mean + sigma**2 / 2), 1.0)
        block = Block(expected, drawn)
        if self.pasts is None:
            return block
        law = EffectLaw(part)
        policies, inverse = np.unique(self.pasts.codes[rows], return_inverse=True)
        claims, log_loads = self.pasts.statistics(policies, law)
        effects = law.posteriors(claims, log_loads)[inverse]
        return replace(
            block,
            expected=expected * effects[:, 0],
            drawn=drawn * effects[:, 1],
            effects=np.divide(effects, law.average, out=effects),
            credibility=law.weights(claims, log_loads)[inverse],
        )


def new_levels(part: Part, source: Source, lookups: Sequence[Lookup]) -> list[NewLevels]:
    found = []
    for term, lookup in zip(part.design.terms, lookups, strict=True):
        if isinstance(term, IidTerm) and (is_new := lookup.values[:, 0] == 0).any():
            rows = is_new[lookup.codes]
            what, remedy = "has a new level", "Such a level is priced over the prior of its effect."
            source.note(source.table.problem(term.column, rows, what, remedy))
            found.append(NewLevels(term.label, np.where(rows, lookup.codes, -1)))
    return found
