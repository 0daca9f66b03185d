"""Each policy's own effect, from its history and the draws of the model. Nothing is refitted."""

import zlib
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import pandas as pd
from scipy.special import gammaincinv

from credibly.errors import InputError
from credibly.formula.source import Source
from credibly.inference.families import effects
from credibly.inference.predictive.means import interpolate_effects
from credibly.io.base.findings import Throughout
from credibly.pricing.data.history import History
from credibly.pricing.model.families import FAMILIES
from credibly.pricing.model.part import Part

# Effects are computed exactly at this spacing of the log load; cubics between err by 1e-5.
_SPACING = 0.25
NO_LOAD = -30.0
_MOST_TABLE_BYTES = 2**27


@lru_cache(maxsize=32)
def stratified_chances(count: int, label: str) -> np.ndarray:
    """Evenly spread probabilities, in an order that depends only on the label."""
    order = np.random.default_rng(zlib.crc32(label.encode())).permutation(count)
    return (order + 0.5) / count


class EffectLaw:
    """The distribution of a part's policy effects, and of one policy's effect given its past."""

    def __init__(self, part: Part) -> None:
        assert part.design.experience is not None
        self.part, self.term = part, part.design.experience
        self.slope = FAMILIES[part.family].slope
        self.sigma = part.hypers[f"{self.term.label}.sigma"]
        self.curvature_scale = part.hypers.get("shape", np.ones(part.draws))
        self.is_normal = self.term.distribution == "normal"
        # The mean of e^u over all policies, and the squared coefficient of variation.
        self.average = np.exp(self.sigma**2 / 2) if self.is_normal else np.ones(part.draws)
        self.variation = np.expm1(self.sigma**2) if self.is_normal else self.sigma**2

    def posteriors(self, claims: np.ndarray, log_loads: np.ndarray) -> np.ndarray:
        """Shaped (policies, 2, draws): E[e^u] given each draw, and a quantile of e^u.

        The quantiles run evenly over the draws, so they have the posterior distribution of e^u.
        They are the same for every policy, so they do not serve for effects that are added up.
        """
        result = np.empty((len(claims), 2, self.part.draws))
        firsts = np.floor(log_loads.min(axis=1) / _SPACING).astype(int) - 1
        lasts = np.floor(log_loads.max(axis=1) / _SPACING).astype(int) + 2
        stacks: dict[tuple[float, int, int], np.ndarray] = {}
        for p, key in enumerate(zip(claims.tolist(), firsts.tolist(), lasts.tolist(), strict=True)):
            if key not in stacks:
                stacks[key] = np.stack([self._node(key[0], k) for k in range(key[1], key[2] + 1)])
            interpolate_effects(log_loads[p], key[1], _SPACING, stacks[key], result[p])
        return result

    def weights(self, claims: np.ndarray, log_loads: np.ndarray) -> np.ndarray:
        """Buhlmann's credibility of each policy's own history; exact for Gamma effects."""
        if self.slope > 0:
            volume = np.exp(log_loads) * (self.average * self.variation)
        else:
            volume = claims[:, None] * (
                self.curvature_scale * self.variation / (1 + self.variation)
            )
        return np.where(log_loads[:, 0] > NO_LOAD, (volume / (1 + volume)).mean(axis=1), 0.0)

    def _node(self, claims: float, node: int) -> np.ndarray:
        tables = self.part.effect_tables
        if (table := tables.get((claims, node))) is None:
            if len(tables) * 16 * self.part.draws > _MOST_TABLE_BYTES:
                tables.clear()
            table = tables[claims, node] = self._compute(
                claims * self.curvature_scale, node * _SPACING
            )
        return table

    def _compute(self, a: np.ndarray, log_load: float) -> np.ndarray:
        chances = stratified_chances(self.part.draws, self.part.name + self.term.label)
        if self.is_normal:
            return effects.normal_posteriors(a, log_load, self.sigma, self.slope, chances)
        shape, rate = effects.gamma_parameters(self.sigma, self.slope)
        shape, rate = shape + a, rate + np.exp(log_load)
        mean = shape / rate if self.slope > 0 else rate / (shape - 1)
        quantile = gammaincinv(shape, chances if self.slope > 0 else 1 - chances) / rate
        return np.stack([np.log(mean), self.slope * np.log(np.maximum(quantile, 1e-300))])


class Pasts:
    """The history of each row's policy: from the first of `histories` that lists it."""

    def __init__(self, part: Part, source: Source, histories: Sequence[History]) -> None:
        assert part.design.experience is not None
        column, self._histories = part.design.experience.column, histories
        self.codes = np.arange(len(source.table), dtype=np.int32)
        self._which, self._position = np.full((2, len(self.codes)), -1)
        self.is_keyed = source.table.has(column)
        if not self.is_keyed:
            source.note(f"{source.table.name} has no column {column!r}, so every policy is new.")
            return
        labels = source.labels(column)
        self.codes = labels.codes
        self._which, self._position = np.full((2, len(labels.levels)), -1)
        for which, history in reversed(list(enumerate(histories))):
            found = history.index.match(labels.levels)
            self._which[found >= 0], self._position[found >= 0] = which, found[found >= 0]
        if not histories:
            source.note(
                "The model was saved without its policies, so every policy is priced as new. "
                "Give their claims to date with --history (history=)."
            )
        elif (is_new := ~self.is_known).any() and part.name == "frequency":
            what, remedy = "has no frequency history", "Those policies are priced as new."
            source.note(source.table.problem(column, is_new[self.codes], what, remedy))
        elif len(is_new) and is_new.all():
            # For severity it is normal to have no history, so only a complete miss is told.
            miss = f"No policy of {source.table.name} has a {part.name} history: all count as new."
            source.note(Throughout(miss))
        if len(histories) > 1 and len(self.codes) and not (self._which == 0).any():
            miss = f"The history lists none of the policies of {source.table.name}."
            source.note(Throughout(miss))

    @property
    def is_known(self) -> np.ndarray:
        """For each policy code, whether it has a history."""
        return self._which >= 0

    def statistics(self, policies: np.ndarray, law: EffectLaw) -> tuple[np.ndarray, np.ndarray]:
        """The claims of some policy codes, and the draws of their log loads."""
        claims, log_loads = np.zeros(len(policies)), np.zeros((len(policies), law.part.draws))
        log_loads[self._which[policies] < 0] = NO_LOAD
        for which, history in enumerate(self._histories):
            if (listed := self._which[policies] == which).any():
                positions = self._position[policies[listed]]
                claims[listed] = history.claims[positions]
                loads = history.loads(positions, law.part.x, law.slope)
                log_loads[listed] = np.log(np.maximum(loads * law.curvature_scale, 1e-300)).clip(
                    NO_LOAD
                )
        return claims, log_loads


def experience_table(
    part: Part | None, years: Sequence[float], claims: Sequence[int], frequency: float
) -> pd.DataFrame:
    """Factors on a new policy's frequency, for one whose rating factors give it `frequency`."""
    if part is None or part.design.experience is None:
        raise InputError("The table needs a frequency formula with an experience() term.")
    spans, counts = np.array(years, float), np.array(claims, float)
    if not (0 < frequency < np.inf and spans.size and ((spans > 0) & (spans < np.inf)).all()):
        raise InputError("The years insured and the yearly frequency must be positive numbers.")
    if not (counts.size and ((counts >= 0) & (counts <= 1e6) & (counts == counts.round())).all()):
        raise InputError("The numbers of claims must be whole numbers, from 0 to a million.")
    law = EffectLaw(part)
    rows = []
    for span in spans:
        log_loads = np.tile(np.log(span * frequency / law.average), (len(counts), 1))
        rows.append((law.posteriors(counts, log_loads)[:, 0] / law.average).mean(axis=1))
    index, columns = pd.Index(list(years), name="years"), pd.Index(list(claims), name="claims")
    return pd.DataFrame(rows, index, columns)
