"""Each target's predictive distribution for a block of rows, set against what happened."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from credibly import evaluation
from credibly.evaluation.risk import quantile_place
from credibly.inference.predictive import compound, counter_rng, tally
from credibly.pricing.comparison.outcomes import Outcomes, ScoringSettings
from credibly.pricing.prediction.losses import (
    BLOCK_ENTRIES,
    ClaimSizes,
    CompoundLoss,
    count_variance,
)
from credibly.pricing.prediction.predictive import PartPredictive, stream

Arrays = dict[str, np.ndarray]

# Counts this many standard deviations above their mean are one class.
_REACH = 30
_COUNT_SCORES = ("ranked_probability_score", "quadratic_score", "spherical_score")
SUMS = ("discrepancy", "replicated", "total_error", "underestimation")


@dataclass(frozen=True)
class _Forecast:
    """Rows by draws. `mean` and `variance` are given the draw and the effects at their quantiles;
    `uncertain` has the effects integrated out; `sample` replicates the data in each draw."""

    expected: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    uncertain: np.ndarray
    sample: np.ndarray


class Gathered:
    """Blocks' scores in their rows' places, in single precision but for the "mean"; and their sums
    by draw, added up."""

    def __init__(self, count: int) -> None:
        self.rows, self.draws = Arrays(), Arrays()
        self.is_scored = np.zeros(count, bool)

    def add(self, block: np.ndarray, by_row: Arrays, by_draw: Arrays) -> None:
        self.is_scored[block] = True
        for name, values in by_row.items():
            if name not in self.rows:
                kind = values.dtype if values.dtype == bool or name == "mean" else np.float32
                self.rows[name] = np.empty(len(self.is_scored), kind)
            self.rows[name][block] = values
        for name, values in by_draw.items():
            self.draws[name] = self.draws.get(name, 0.0) + values


def in_blocks(positions: np.ndarray, width: int, entries: int = BLOCK_ENTRIES) -> list[np.ndarray]:
    step = max(1, entries // width)
    return [positions[start : start + step] for start in range(0, len(positions), step)]


class TargetPredictive:
    """A block has positions in the outcomes. `counts` has the claims of each row of the table."""

    def __init__(
        self,
        predictives: Mapping[str, PartPredictive],
        outcomes: Outcomes,
        keys: np.ndarray,
        counts: np.ndarray | None,
    ) -> None:
        self.target, self.outcomes, self._keys = outcomes.target, outcomes, keys
        self._predictives = (
            predictives if self.target == "cost" else {self.target: predictives[self.target]}
        )
        self._last, self._counts = list(self._predictives.values())[-1], counts
        self._observed = outcomes.observed / outcomes.divisor
        if self.target == "cost":
            none = dict.fromkeys(predictives, np.ones((0, self._last.part.draws)))
            self._weights = CompoundLoss.of(predictives, none, np.ones(0)).weights()
        if (pasts := self._last.predictor.pasts) is not None:
            policies = pasts.codes[outcomes.rows]
            self._policy_rows = np.bincount(policies)[policies]

    def scores(self, block: np.ndarray, settings: ScoringSettings) -> tuple[Arrays, Arrays]:
        """Values for each row, and sums over the rows for each draw."""
        y, weights = self._observed[block], self.outcomes.weights[block]
        forecast, log_likelihood = self._forecast(block)
        mean, variance = tally.predictive_moments(forecast.mean, forecast.variance)
        if forecast.expected is not forecast.mean:
            mean = forecast.expected.mean(axis=1)
        rows = {"mean": mean, "variance": variance}
        rows["log_score"] = tally.log_scores(log_likelihood)

        if self.target == "frequency":
            classes = int(max(y.max() + 2, (mean + _REACH * np.sqrt(variance)).max() + 20))
            theta = self._last.theta(forecast.mean)
            foreseen = compound.count_probabilities(forecast.mean, theta, classes)
        else:
            foreseen = tally.without_zeros(forecast.sample)
        rows |= self.scores_of(foreseen, block, settings)

        # A held-out row says nothing of the effect drawn for it, so effects must be integrated.
        moments = [forecast.mean, forecast.variance]
        if any(predictive.has_effects for predictive in self._predictives.values()):
            moments = [np.repeat(values[:, None], settings.draws, 1) for values in (mean, variance)]
        totals = forecast.uncertain
        totals = totals * weights[:, None] if self.target == "severity" else totals
        sums = (
            *tally.discrepancies(y, forecast.sample, *moments),
            *tally.total_errors(self.outcomes.observed[block], totals),
        )
        draws = dict(zip(SUMS, sums, strict=True))
        return rows, draws

    def scores_of(
        self, foreseen: np.ndarray, block: np.ndarray, settings: ScoringSettings
    ) -> Arrays:
        """Of the chances of each count, or of a sample as `tally.without_zeros` gives it."""
        y, level, draws, rows = self._observed[block], settings.level, settings.draws, {}
        chances = [(1 - level) / 2, (1 + level) / 2, *settings.quantiles]
        keys = stream(self._keys[self.outcomes.rows[block]], f"{self.target} pit")
        luck = (keys >> 11) * 2.0**-53
        if self.target == "frequency":
            found = tally.against_chances(y, foreseen, np.array(chances))
            rows = dict(zip(_COUNT_SCORES, found, strict=False))
            rows["pit"], points = found[3] - luck * found[4], list(found[5:])
        else:
            foreseen.sort()
            rows["crps"], below, tied = tally.against_sorted(y, foreseen, draws)
            rows["pit"] = (below + luck * (tied + 1)) / (draws + 1)
            places = [quantile_place(draws, c) - draws + foreseen.shape[1] for c in chances]
            points = [foreseen[:, at] if at >= 0 else np.zeros(len(y)) for at in places]
        rows["interval_score"] = evaluation.interval_score(y, points[0], points[1], level=level)
        for chance, point in zip(settings.quantiles, points[2:], strict=True):
            name = f"{100 * chance:g}"
            rows[f"quantile_score_{name}"] = evaluation.quantile_score(y, point, level=chance)
            rows[f"exceedance_{name}"] = y > point
        return rows

    def log_likelihood(
        self, block: np.ndarray, known: np.ndarray | None = None, *, by_policy: bool = False
    ) -> np.ndarray:
        """Of each row given the draw, with its policy's effect integrated out given its past.

        `by_policy`, the rows' values add up to the joint likelihood of their policy instead.
        `known` is the predictor's `conditional`, if the caller has it.
        """
        rows, predictive = self.outcomes.rows[block], self._last
        y, weights = self._observed[block], self.outcomes.weights[block]
        means = conditional = predictive.predictor.conditional(rows) if known is None else known
        if predictive.predictor.new_levels:
            means = means * predictive.new_levels(rows).marginal
        if self.target == "cost":
            each = {predictive.part.name: means}
            if "frequency" in self._predictives:
                each["frequency"] = self._predictives["frequency"].means(rows).marginal
            return CompoundLoss.of(self._predictives, each, weights).log_density(y, self._weights)
        if self.target == "frequency":
            claims, loads = y, means * weights[:, None]
            values = compound.count_log_likelihood(y, loads, predictive.theta(loads))
        elif predictive.part.size_law is not None:
            # No closed form integrates a policy's effect here, so the draws spread over it.
            means = means if predictive.predictor.pasts is None else predictive.means(rows).marginal
            claims_of_row = ClaimSizes.of(predictive, means * self._count_factors(rows))
            return claims_of_row.average_log_density(y, weights)
        else:
            sizes, shape = means * self._count_factors(rows), predictive.part.hypers["shape"]
            claims, loads = weights, (weights * y)[:, None] * shape / sizes
            values = compound.size_log_likelihood(y, weights, sizes, shape)
        if predictive.predictor.pasts is None:
            return values
        earlier, log_loads = predictive.past(rows, conditional)
        after = predictive.table.log_g(earlier + claims, np.log(np.exp(log_loads) + loads))
        if by_policy:
            return values + loads + after / self._policy_rows[block, None]
        return values + loads + after - predictive.table.log_g(earlier, log_loads)

    def _count_factors(self, rows: np.ndarray) -> np.ndarray:
        assert self._counts is not None
        return self._last.at_counts(self._counts[rows])

    def _forecast(self, block: np.ndarray) -> tuple[_Forecast, np.ndarray]:
        """With the log likelihoods."""
        rows, weights = self.outcomes.rows[block], self.outcomes.weights[block]
        keys, predictive = self._keys[rows], self._last
        if self.target == "cost":
            return self._cost_forecast(block)
        means = predictive.means(rows)
        factor = weights[:, None] if self.target == "frequency" else self._count_factors(rows)
        if predictive.has_effects:
            expected, marginal, joint = (values * factor for values in means)
        else:
            expected = marginal = joint = means.expected * factor
        if self.target == "frequency":
            variance = count_variance(marginal, predictive.theta(marginal))
            sample = counter_rng.draw_counts(stream(keys, "counts"), joint, predictive.theta(joint))
        else:
            sizes = ClaimSizes.of(predictive, joint)
            shapes = weights[:, None] * sizes.matching_shape
            variance = marginal**2 / shapes
            if sizes.law is None:
                sample = counter_rng.draw_gammas(stream(keys, "averages"), shapes) * joint / shapes
            else:
                sample = sizes.draw(keys, np.repeat(weights[:, None], joint.shape[1], 1))
                sample /= weights[:, None]
        uncertain = predictive.with_estimation_error(rows, expected)
        if self.target == "frequency" and not predictive.has_effects:
            y = self._observed[block]
            log_likelihood = compound.count_log_likelihood(y, marginal, predictive.theta(marginal))
        else:
            known = None if predictive.has_effects else means.expected
            log_likelihood = self.log_likelihood(block, known)
        return _Forecast(expected, marginal, variance, uncertain, sample), log_likelihood

    def _cost_forecast(self, block: np.ndarray) -> tuple[_Forecast, np.ndarray]:
        rows, exposure = self.outcomes.rows[block], self.outcomes.weights[block]
        means = {name: predictive.means(rows) for name, predictive in self._predictives.items()}

        def losses(kind: str) -> CompoundLoss:
            picked = {name: getattr(values, kind) for name, values in means.items()}
            return CompoundLoss.of(self._predictives, picked, exposure)

        joint = marginal = losses("marginal")
        mean, variance = marginal.moments()
        expected = uncertain = mean
        if any(predictive.has_effects for predictive in self._predictives.values()):
            joint = losses("joint")
            # The quantiles miss a little of the effects' mean, which is known exactly.
            for one in means.values():
                ratio = one.expected.mean(axis=1) / one.marginal.mean(axis=1)
                expected = expected * ratio[:, None]
            uncertain = losses("expected").moments()[0]
            uncertain *= (expected.mean(axis=1) / uncertain.mean(axis=1))[:, None]
        for predictive in self._predictives.values():
            uncertain = predictive.with_estimation_error(rows, uncertain)
        forecast = _Forecast(expected, mean, variance, uncertain, joint.draw(self._keys[rows]))
        return forecast, marginal.log_density(self._observed[block], self._weights)
