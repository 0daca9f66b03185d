"""What one fitted part foresees for given rows, with the effects that its fit did not sample."""

import zlib
from copy import copy
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from credibly.formula.groups import IidTerm
from credibly.inference.families.effect_table import EffectTable
from credibly.inference.families.effects import gamma_parameters
from credibly.inference.predictive import counter_rng
from credibly.io.tables.table import Table
from credibly.pricing.model.part import Part
from credibly.pricing.prediction.experience import NO_LOAD, EffectLaw, stratified_chances
from credibly.pricing.prediction.predictor import Predictor


class Means(NamedTuple):
    """Rows by draws, per unit of weight. They differ in the effects of policies and new levels.

    `expected` averages over them. `marginal` has them at evenly spread quantiles, for one row's
    distribution. `joint` has them drawn at random, for sums over rows.
    """

    expected: np.ndarray
    marginal: np.ndarray
    joint: np.ndarray


@dataclass(frozen=True)
class Own:
    """What each row adds to its policy's history, where the rows themselves are that history.

    `volume` is the exposure, or for sizes the cost of `counts` claims.
    """

    claims: np.ndarray
    volume: np.ndarray
    counts: np.ndarray


def with_draws(part: Part, draws: int) -> Part:
    """Evenly spaced draws, which repeat if more are asked for than there are."""
    if draws == part.draws:
        return part
    picked = np.arange(draws) * part.draws // draws
    capping = part.capping
    if capping is not None:
        loading = capping.loading[picked]
        # Its mean is known, and a few draws of a heavy tail would miss it.
        scale = (capping.loading.mean() - 1) / (loading.mean() - 1) if loading.mean() > 1 else 1.0
        capping = replace(capping, loading=1 + (loading - 1) * scale)
    hypers = {name: values[picked] for name, values in part.hypers.items()}
    return replace(part, x=part.x.take(picked, axis=1), hypers=hypers, capping=capping)


def stream(keys: np.ndarray, name: str) -> np.ndarray:
    """The keys of the random numbers that serve one purpose."""
    return counter_rng.derive(keys, zlib.crc32(name.encode()))


class PartPredictive:
    """`keys` are the rows' own, for `inference.keyed`. At `plug_in`, every draw is the estimate."""

    def __init__(
        self,
        predictor: Predictor,
        table: Table,
        keys: np.ndarray,
        *,
        seed: int,
        draws: int,
        plug_in: bool,
        own: Own | None = None,
    ) -> None:
        fitted, self._own = predictor.part, own
        self.predictor, self._uncertain = copy(predictor), copy(predictor) if plug_in else None
        self.predictor.part = self.part = with_draws(fitted.plug_in if plug_in else fitted, draws)
        if self._uncertain is not None:
            self._uncertain.part = with_draws(fitted, draws)
        self.loading = np.ones(draws) if self.part.capping is None else self.part.capping.loading
        effects = self.part.count_effects
        self.count_effects = np.ones((1, draws)) if effects is None else effects

        def keys_of(column: str, label: str) -> np.ndarray:
            hashes = pd.util.hash_array(np.array(table.labels(column).levels, object))
            return stream(counter_rng.derive(hashes, seed), fitted.name + label)

        columns = {t.label: t.column for t in fitted.design.terms if isinstance(t, IidTerm)}
        self._level_keys = {
            t.label: keys_of(columns[t.label], t.label) for t in predictor.new_levels
        }
        if predictor.pasts is not None:
            self._law = law = EffectLaw(self.part)
            self.table = EffectTable(law.sigma, law.curvature_scale, law.slope, law.is_normal)
            self._policy_keys = (
                keys_of(law.term.column, law.term.label)
                if predictor.pasts.is_keyed
                else stream(keys, fitted.name + law.term.label)
            )

    @property
    def has_effects(self) -> bool:
        return self.predictor.has_effects

    def theta(self, claims: np.ndarray) -> np.ndarray:
        """For `inference.compound`, at these mean counts. Quasi-Poisson counts are negative
        binomial with the variance dispersion * mean, or Poisson where that would be less."""
        hypers = self.part.hypers
        if "dispersion" in hypers and (excess := hypers["dispersion"][0] - 1) > 1e-6:
            return claims.clip(1e-100) / excess
        return self.part.theta

    def means(self, rows: np.ndarray) -> Means:
        expected = marginal = joint = base = self.predictor.conditional(rows)
        if self.predictor.new_levels:
            expected, marginal, joint = (base * factor for factor in self.new_levels(rows))
        if self.predictor.pasts is not None:
            claims, log_loads = self.past(rows, base)
            effects = self._law.posteriors(claims, log_loads)
            expected, marginal = expected * effects[:, 0], marginal * effects[:, 1]
            joint = joint * self._policy_effects(rows, claims, log_loads)
        return Means(expected, marginal, joint)

    def joint(self, rows: np.ndarray) -> np.ndarray:
        """`means(rows).joint` alone."""
        result = self.predictor.conditional(rows)
        if self.predictor.pasts is not None:
            result *= self._policy_effects(rows, *self.past(rows, result))
        return result * self.new_levels(rows).joint if self.predictor.new_levels else result

    def with_estimation_error(self, rows: np.ndarray, means: np.ndarray) -> np.ndarray:
        """Plug-in means, spread as the fit's draws are but with the same average."""
        if self._uncertain is None:
            return means
        draws = self._uncertain.conditional(rows)
        return means * draws / draws.mean(axis=1, keepdims=True)

    def at_counts(self, counts: np.ndarray) -> np.ndarray:
        """The factor on the size of each of so many claims."""
        return self.count_effects[np.clip(counts, 1, len(self.count_effects)).astype(int) - 1]

    def new_levels(self, rows: np.ndarray) -> Means:
        """The factors of the levels that the fit has not seen."""
        logs = np.zeros((3, len(rows), self.part.draws))
        for term in self.predictor.new_levels:
            is_new = term.codes[rows] >= 0
            mean, sigma = term.law(self.part)
            keys = self._level_keys[term.label][term.codes[rows][is_new]]
            chances = stratified_chances(self.part.draws, self.part.name + term.label)
            logs[0, is_new] += mean + sigma**2 / 2
            logs[1, is_new] += mean + sigma * ndtri(chances)
            logs[2, is_new] += mean + sigma * counter_rng.draw_normals(keys, self.part.draws)
        return Means(*np.exp(logs))

    def past(self, rows: np.ndarray, conditional: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The claims and the log loads of each row's policy, without the row's own."""
        pasts, own = self.predictor.pasts, self._own
        assert pasts is not None
        policies, which = np.unique(pasts.codes[rows], return_inverse=True)
        claims, log_loads = (values[which] for values in pasts.statistics(policies, self._law))
        if own is None:
            return claims, log_loads
        means = conditional / self.loading * self.at_counts(own.counts[rows])
        loads = own.volume[rows, None] * self._law.curvature_scale * means**self._law.slope
        whole = np.exp(log_loads)
        # What is left of a policy with no other row is rounding.
        rest = np.where(whole - loads > 1e-9 * whole, whole - loads, np.exp(NO_LOAD))
        return claims - own.claims[rows], np.log(rest).clip(NO_LOAD)

    def _policy_effects(
        self, rows: np.ndarray, claims: np.ndarray, log_loads: np.ndarray
    ) -> np.ndarray:
        assert self.predictor.pasts is not None
        law, keys = self._law, self._policy_keys[self.predictor.pasts.codes[rows]]
        a = claims[:, None] * law.curvature_scale
        if law.is_normal:
            return np.exp(
                law.slope * counter_rng.draw_normal_effects(keys, a, log_loads, law.sigma)
            )
        shape, rate = gamma_parameters(law.sigma, law.slope)
        return (counter_rng.draw_gammas(keys, shape + a) / (rate + np.exp(log_loads))) ** law.slope
