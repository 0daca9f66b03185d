"""Scores one fit on one portfolio, a block of rows at a time on every core."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from credibly import evaluation
from credibly.errors import InputError
from credibly.formula.source import Source
from credibly.inference.predictive import counter_rng
from credibly.io.base.options import ReadOptions
from credibly.io.tables.blanks import with_blanks
from credibly.parallel.tasks import keep_freed_blocks
from credibly.parallel.threads import Threads
from credibly.pricing.comparison.ordinary import score_ordinary
from credibly.pricing.comparison.outcomes import Outcomes, Scored, ScoringSettings, targets_of
from credibly.pricing.comparison.predictive import Arrays, Gathered, TargetPredictive, in_blocks
from credibly.pricing.data.history import History
from credibly.pricing.data.policies import Policies, part_data
from credibly.pricing.data.portfolio import Portfolio
from credibly.pricing.model.families import FAMILIES
from credibly.pricing.model.fit import FitRecord
from credibly.pricing.prediction.predictive import Own, PartPredictive
from credibly.pricing.prediction.predictor import Predictor
from credibly.pricing.prediction.premiums import Basis, headline, price_rows
from credibly.pricing.prediction.pricer import Pricer

_MOST_CLAIMS = 1e6
# By Markov's inequality for each of two parts, no interval ends further above its mean.
_WIDEST = 1e4


@dataclass(frozen=True)
class Scores:
    """One fit's, by target."""

    targets: dict[str, Scored]
    notes: list[str]


def score_fit(
    fit: FitRecord,
    portfolio: Portfolio,
    settings: ScoringSettings,
    *,
    in_sample: bool = False,
    history: Any = None,
    options: ReadOptions | None = None,
) -> Scores:
    """`in_sample` adds the criteria, and makes a row's history the rest of its policy."""
    keep_freed_blocks()
    scorer = _Scorer(fit, portfolio, settings, in_sample, history, options)
    targets = {target: scorer.score(target) for target in targets_of(list(fit.parts))}
    return Scores(targets, scorer.source.notes)


class _Scorer:
    def __init__(
        self,
        fit: FitRecord,
        portfolio: Portfolio,
        settings: ScoringSettings,
        in_sample: bool,
        history: Any,
        options: ReadOptions | None,
    ) -> None:
        portfolio = replace(portfolio, table=with_blanks(portfolio.table, fit.audit.blanks))
        self._fit, self._portfolio, self._settings = fit, portfolio, settings
        self._plug_in = settings.estimate == "plug-in" or not fit.is_sampled
        self._basis = Basis(settings.estimate, asymptotic=not fit.is_sampled)
        self._has_criteria = in_sample and not self._plug_in
        self._counts = Policies.of(portfolio).counts
        self._keys = counter_rng.derive(np.arange(len(portfolio.table)), settings.seed)
        has_experience = any(part.design.experience for part in fit.parts.values())
        history = history if has_experience else None
        pricer = Pricer(fit, unseen=settings.unseen, history=history, options=options)
        self.source = Source(portfolio.table, None, settings.unseen == "base", pricer.notes)
        self._given, self._own = dict(pricer.given), dict[str, Own]()
        for name, part in fit.parts.items():
            if in_sample and part.design.experience:
                capped, source = part.capped(portfolio), replace(self.source, counts=self._counts)
                data = part_data(name, part.design, capped, source)
                self._given[name] = History.of(data, FAMILIES[part.family].slope)
                self._own[name] = self._own_share(name, capped)
        self._predictors = {
            name: Predictor(part, self.source, self._given.get(name))
            for name, part in fit.parts.items()
        }
        self._predictives = {name: self._predictive(p) for name, p in self._predictors.items()}
        self._targets = {
            name: TargetPredictive(
                self._predictives, Outcomes.of(name, portfolio), self._keys, self._counts
            )
            for name in targets_of(list(fit.parts))
        }
        self._ordinary = self._score_ordinary()

    def _score_ordinary(self) -> dict[str, Gathered]:
        """Where the fit's draws are all that is uncertain, one pass serves counts and costs."""
        frequency = self._fit.parts.get("frequency")
        if frequency is None or self._plug_in or "dispersion" in frequency.hypers:
            return {}
        if any(p.has_effects for p in self._predictors.values()) or not len(self._keys):
            return {}
        targets = [whole for name, whole in self._targets.items() if name != "severity"]
        return score_ordinary(self._predictives, targets, self._keys, self._settings)

    def score(self, target: str) -> Scored:
        whole, settings = self._targets[target], self._settings
        if not len((outcomes := whole.outcomes).rows):
            return Scored(np.zeros(0))
        found = self._ordinary.get(target) or Gathered(len(outcomes.rows))
        has_all_draws = all(part.draws == settings.draws for part in self._fit.parts.values())
        is_priced = has_all_draws and found.is_scored.all()
        predicted = self._premiums(outcomes, found.rows["mean"] if is_priced else None)
        # A block also holds the chance of every count for each of its rows.
        widest = 4 * int(np.max([predicted, outcomes.observed])) if target == "frequency" else 0
        width = max(settings.draws, widest)
        _score_the_rest(partial(whole.scores, settings=settings), found, width)
        rows, mean = found.rows, found.rows.pop("mean")
        if self._own and (target == "cost" or target in self._own):
            predicted = mean * outcomes.divisor
        if self._has_criteria and (target != "cost" or "pure_premium" in self._fit.parts):
            rows |= self._criteria(target, width)
        return Scored(predicted, rows, found.draws)

    def _own_share(self, name: str, portfolio: Portfolio) -> Own:
        assert portfolio.counts is not None and self._counts is not None
        if name == "frequency":
            return Own(portfolio.counts, portfolio.exposure, self._counts)
        assert portfolio.costed is not None and portfolio.amounts is not None
        return Own(portfolio.costed, portfolio.amounts, self._counts)

    def _predictive(self, predictor: Predictor, **changes: Any) -> PartPredictive:
        settings, own = self._settings, self._own.get(predictor.part.name)
        given: dict[str, Any] = {"seed": settings.seed, "draws": settings.draws}
        given["plug_in"] = self._plug_in
        return PartPredictive(
            predictor, self._portfolio.table, self._keys, own=own, **given | changes
        )

    @cached_property
    def _prices(self) -> Arrays:
        """Of the rows on cover: one pass gives their claims and their costs."""
        exposure = self._portfolio.exposure
        return price_rows(self._predictors, exposure, self._basis, needs_interval=False)

    def _premiums(self, outcomes: Outcomes, premiums: np.ndarray | None) -> np.ndarray:
        """The totals that `price` gives, from all the fit's draws; sizes at the observed counts."""
        table, target, predictors = self._portfolio.table, outcomes.target, self._predictors
        if target == "frequency":
            predictors = {target: predictors[target]}
        elif target == "severity":
            assert self._counts is not None
            rows, part = outcomes.rows, self._fit.parts[target]
            source = Source(table.take(rows), self._counts[rows], self.source.unseen_at_base)
            predictors = {target: Predictor(part, source, self._given.get(target))}
        price = partial(price_rows, predictors, outcomes.weights, self._basis)
        name, ceiling = headline(predictors), _MOST_CLAIMS if target == "frequency" else 1e15
        if premiums is None:
            prices = price(needs_interval=False) if target == "severity" else self._prices
            premiums = prices[name] * outcomes.divisor
        highest = premiums
        if not (premiums < ceiling / _WIDEST).all():
            highest = np.maximum(premiums, price()[f"{name}_upper"])
        is_sound = (premiums > 1e-30) & (highest < ceiling)
        if not is_sound.all():
            raise InputError(
                f"{table.name}: the predicted {target} is too extreme to score in "
                f"{table.rows(outcomes.rows[~is_sound])}. A number there lies far outside the "
                "fitted data; check its unit."
            )
        return premiums

    def _criteria(self, target: str, width: int) -> Arrays:
        """Of the likelihood that was fitted: to capped costs, if they were."""
        name = "pure_premium" if target == "cost" else target
        predictor, part = copy(self._predictors[name]), self._fit.parts[name]
        predictor.part = replace(part, capping=None, size_law=None, occurrence=None)
        outcomes = Outcomes.of(target, part.capped(self._portfolio))
        draws = min(self._settings.draws, part.draws)
        sampled, centre = (
            TargetPredictive(
                {name: self._predictive(predictor, **how)}, outcomes, self._keys, self._counts
            )
            for how in ({"draws": draws}, {"draws": 1, "plug_in": True})
        )

        likeliest, ratio = None, 1.0
        if part.likeliest:
            other, family = copy(predictor), FAMILIES[part.family]
            other.part = replace(predictor.part, hyper_centres=part.hyper_centres | part.likeliest)
            predictive = self._predictive(other, draws=1, plug_in=True)
            likeliest = TargetPredictive({name: predictive}, outcomes, self._keys, self._counts)
            first = family.hypers[0].name
            ratio = (part.likeliest[first] / part.hyper_centres[first]) ** -family.dispersion_power

        def criteria(block: np.ndarray) -> tuple[Arrays, Arrays]:
            values = sampled.log_likelihood(block)
            joint = sampled.log_likelihood(block, by_policy=True) if name in self._own else values
            at_mean = centre.log_likelihood(block, by_policy=True)[:, 0]
            found = (*evaluation.dic(joint, at_mean), *evaluation.waic(values))
            rows = dict(zip(("dic", "p_d", "waic", "p_waic"), found, strict=True))
            loo = zip(("loo", "p_loo", "pareto_k"), evaluation.psis_loo(values), strict=True)
            rows |= dict(loo)
            if likeliest is not None:
                # A likelihood that is held at Pearson's dispersion fits the small claims badly, and
                # that would swamp the comparison. So the fit is measured at its own dispersion, and
                # the penalty grows with the real scatter, as in Takeuchi's criterion.
                best = -2 * likeliest.log_likelihood(block, by_policy=True)[:, 0]
                rows |= {k: best + ratio * (rows[k] + 2 * at_mean) for k in ("dic", "waic", "loo")}
                rows |= {k: ratio * rows[k] for k in ("p_d", "p_waic", "p_loo")}
            return rows, {}

        found = Gathered(len(outcomes.rows))
        if draws >= 100:
            _score_the_rest(criteria, found, width)
        return found.rows


def _score_the_rest(
    function: Callable[[np.ndarray], tuple[Arrays, Arrays]], found: Gathered, width: int
) -> None:
    blocks = in_blocks(np.flatnonzero(~found.is_scored), width)
    with Threads() as threads:
        for block, values in zip(blocks, threads.map(function, blocks), strict=True):
            found.add(block, *values)
