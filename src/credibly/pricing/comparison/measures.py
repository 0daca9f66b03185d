"""Every measure of one target, with each model's difference from a reference."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from credibly import evaluation
from credibly.pricing.comparison.outcomes import Outcomes, Scored, ScoringSettings

COLUMNS = (
    *("target", "measure", "model", "value", "se", "lower", "upper"),
    *("reference", "difference", "difference_se", "verdict"),
)
CRITERIA = ("dic", "p_d", "waic", "p_waic", "loo", "p_loo")
_UNRELIABLE_K = 0.7
# The sign of a difference that is an improvement. The other measures rank no model: the absolute
# error and PMCC reward a premium that is too low, and the rest describe.
_IMPROVEMENT = {"deviance": -1, "mse": -1, "gini": 1, "crps": -1, "dic": -1, "waic": -1, "loo": -1}


class _Estimate(NamedTuple):
    """Its standard error is `scale` times that of `sum(terms) / sum(weights)`."""

    value: float
    terms: np.ndarray | None = None
    weights: np.ndarray | float = 1.0
    scale: float = 1.0
    draws: np.ndarray | None = None


@dataclass(frozen=True)
class Contest:
    """The models that predict one target. `clusters` labels the rows that may be dependent."""

    outcomes: Outcomes
    models: dict[str, Scored]
    settings: ScoringSettings
    clusters: np.ndarray | None
    rebalanced: bool
    in_sample: frozenset[str]

    @property
    def power(self) -> float:
        return {"frequency": 1, "severity": 2}.get(self.outcomes.target, self.settings.power)

    def predicted(self, model: str) -> np.ndarray:
        """Totals by row, rebalanced if the comparison is."""
        predicted, observed = self.models[model].predicted, self.outcomes.observed
        return evaluation.rebalance(observed, predicted) if self.rebalanced else predicted

    def residuals(self, model: str) -> np.ndarray:
        scored, divisor = self.models[model], self.outcomes.divisor
        return evaluation.standardised_residuals(
            self.outcomes.observed / divisor, scored.predicted / divisor, scored.rows["variance"]
        )

    def influential_rows(self, model: str) -> int:
        return int(np.sum(self.models[model].rows.get("pareto_k", np.zeros(0)) > _UNRELIABLE_K))

    def table(self, reference: str) -> Iterator[dict[str, Any]]:
        """A record with `COLUMNS` for each measure and model."""
        for name, measure in self._measures(reference).items():
            yield from self._records(name, measure, reference)

    def against(self, name: str, reference: str) -> dict[str, dict[str, Any]]:
        """The records of one measure, by model."""
        measure = self._measures(reference).get(name, lambda _: None)
        return {record["model"]: record for record in self._records(name, measure, reference)}

    def _records(
        self, name: str, measure: Callable[[str], _Estimate | None], reference: str
    ) -> Iterator[dict[str, Any]]:
        base, level = measure(reference), self.settings.level
        if base is None:
            # A plain premium has no distribution, so the first model with one stands in.
            found = ((model, measure(model)) for model in self.models)
            reference, base = next(((m, e) for m, e in found if e), (reference, None))
        for model in self.models:
            if (own := base if model == reference else measure(model)) is None:
                continue
            record: dict[str, Any] = {"target": self.outcomes.target, "measure": name}
            record["model"] = model
            record |= {"value": own.value, "se": self._error(own, own.terms), "verdict": ""}
            record["reference"] = reference
            if own.draws is not None:
                ends = np.quantile(own.draws, [(1 - level) / 2, (1 + level) / 2])
                record["lower"], record["upper"] = ends
            if model != reference and base and base.terms is not None and own.terms is not None:
                gap, error = own.value - base.value, self._error(own, own.terms - base.terms)
                # Rounding is no evidence, however alike it is from row to row.
                gap *= abs(gap) > 1e-7 * abs(base.value) + 1e-13
                verdict = self._verdict(name, gap, error, {model, reference})
                record |= {"difference": gap + 0.0, "difference_se": error, "verdict": verdict}
            yield record

    def _error(self, estimate: _Estimate, terms: np.ndarray | None) -> float:
        if terms is None:
            return np.nan
        error = evaluation.standard_error(terms, estimate.weights, clusters=self.clusters)
        return error * estimate.scale

    def _verdict(self, name: str, gap: float, error: float, pair: set[str]) -> str:
        count = len(self.outcomes.rows)
        if self.clusters is not None:
            count = int(np.count_nonzero(np.bincount(self.clusters)))
        if not abs(gap) > stdtrit(count - 1, (1 + self.settings.level) / 2) * error:
            return "noise"
        sign = -1 if "_score" in name else _IMPROVEMENT.get(name, 0)
        if not sign or (pair & self.in_sample and name not in CRITERIA):
            return "higher" if gap > 0 else "lower"
        return "better" if gap * sign > 0 else "worse"

    def _measures(self, reference: str) -> dict[str, Callable[[str], _Estimate | None]]:
        y, w, divisor = self.outcomes.observed, self.outcomes.weights, self.outcomes.divisor
        raw = {name: scored.predicted for name, scored in self.models.items()}

        def errors(model: str) -> np.ndarray:
            return (y - self.predicted(model)) / divisor

        def stored(name: str, how: Callable[..., _Estimate]) -> Callable[[str], _Estimate | None]:
            rows = {model: scored.rows.get(name) for model, scored in self.models.items()}
            return lambda m: None if (v := rows[m]) is None else how(v.astype(float))

        def derived(how: Callable[[str], _Estimate | None]) -> Callable[[str], _Estimate | None]:
            return lambda model: how(model) if self.models[model].rows else None

        def pmcc(part: str) -> Callable[[str], _Estimate]:
            def measure(model: str) -> _Estimate:
                variance = self.models[model].rows["variance"]
                parts = evaluation.pmcc(y / divisor, raw[model] / divisor, variance)
                return _sum(getattr(parts, part))

            return measure

        def p_value(model: str) -> _Estimate:
            draws = self.models[model].draws
            return _Estimate(float(np.mean(draws["replicated"] > draws["discrepancy"])))

        def bayes_factor(model: str) -> _Estimate | None:
            if self.in_sample:
                return None
            first = next(m for m in (reference, *self.models) if self.models[m].rows)
            own, other = (self.models[m].rows["log_score"] for m in (model, first))
            return _sum(other.astype(float) - own)

        names = dict.fromkeys(name for scored in self.models.values() for name in scored.rows)
        scores = [name for name in names if name not in (*CRITERIA, "pareto_k", "variance", "pit")]
        return {
            "deviance": lambda m: _mean(
                evaluation.deviance(y, self.predicted(m), w, power=self.power)
            ),
            "gini": lambda m: _gini(y, raw[m], w),
            "ordered_gini": lambda m: _gini(y, raw[m], raw[reference]),
            "reverse_gini": lambda m: _gini(y, raw[reference], raw[m]),
            "premium_gini": lambda m: _gini(y, raw[m], raw[m], order=raw[m] / w),
            "mse": lambda m: _mean(errors(m) ** 2),
            "mae": lambda m: _mean(np.abs(errors(m))),
            "total_error": lambda m: self._total_error(m, 1, 0),
            "underestimation": lambda m: self._total_error(m, 0, 1),
            "overestimation": lambda m: self._total_error(m, 1, -1),
            **{name: stored(name, _mean) for name in scores},
            "log_partial_bayes_factor": derived(bayes_factor),
            "pmcc": derived(pmcc("value")),
            "pmcc_fit": derived(pmcc("fit")),
            "pmcc_penalty": derived(pmcc("penalty")),
            "absolute_residual": derived(lambda m: _mean(np.abs(self.residuals(m)))),
            "squared_residual": derived(lambda m: _mean(self.residuals(m) ** 2)),
            "bayesian_p_value": derived(p_value),
            "pit_distance": stored("pit", lambda pit: _Estimate(evaluation.uniform_distance(pit))),
            **{name: stored(name, _sum) for name in CRITERIA},
        }

    def _total_error(self, model: str, total: int, under: int) -> _Estimate:
        """So many times the total error, plus so many times the underestimation."""
        scored, weights = self.models[model], self.outcomes.weights
        errors = self.outcomes.observed - scored.predicted
        terms, draws = total * errors + under * np.maximum(errors, 0), None
        if "total_error" in scored.draws:
            draws = total * scored.draws["total_error"] + under * scored.draws["underestimation"]
            draws = draws / weights.sum()
        return _Estimate(float(terms.sum() / weights.sum()), terms, weights, draws=draws)


def _mean(terms: np.ndarray) -> _Estimate:
    return _Estimate(float(terms.mean()), terms)


def _sum(terms: np.ndarray) -> _Estimate:
    return _Estimate(float(terms.sum()), terms, scale=len(terms))


def _gini(*arrays: np.ndarray, order: np.ndarray | None = None) -> _Estimate:
    return _Estimate(*evaluation.gini(*arrays, order=order))
