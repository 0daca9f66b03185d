"""Scores the counts and the costs of ordinary rows together, as `TargetPredictive` would."""

from collections.abc import Mapping

import numpy as np

from credibly.inference.model.lookup import combine_codes
from credibly.inference.predictive import ordinary, tally
from credibly.parallel.threads import Threads
from credibly.pricing.comparison.outcomes import ScoringSettings
from credibly.pricing.comparison.predictive import (
    SUMS,
    Arrays,
    Gathered,
    TargetPredictive,
    in_blocks,
)
from credibly.pricing.prediction.losses import ClaimSizes
from credibly.pricing.prediction.predictive import PartPredictive, stream

# Rows times draws in a block, of which only the draws with claims are held.
_BLOCK_ENTRIES = 2**22
# Rows are sorted so many at a time, so that a block's scores are written within the cache.
_SORTED_ROWS = 2**17


def score_ordinary(
    predictives: Mapping[str, PartPredictive],
    targets: list[TargetPredictive],
    keys: np.ndarray,
    settings: ScoringSettings,
) -> dict[str, Gathered]:
    """`targets` are the frequency and perhaps the cost. A row's "mean" is its premium."""
    frequency, last = predictives["frequency"], list(predictives.values())[-1]
    outcomes, theta, has_costs = targets[0].outcomes, frequency.part.theta, len(targets) > 1
    ones = np.ones(settings.draws)
    shape = last.part.hypers["shape"] if has_costs else ones
    sizes = ClaimSizes(ones, shape, last.count_effects, last.part.size_law)
    weights = ordinary.moment_weights(theta, sizes.matching_shape, sizes.effects)
    shared = theta, shape, sizes.effects, weights, sizes.tables, sizes.densities
    observed = np.array([target.outcomes.observed for target in targets], float)

    def score(block: np.ndarray) -> tuple[np.ndarray, list[tuple[Arrays, Arrays]]]:
        rows, ys = outcomes.rows[block], observed.take(block, axis=1)
        columns, values, offset, *draws = frequency.predictor.part_rows(rows)
        kept, chances, sample, moments, sums = ordinary.tallies(
            (columns, values, offset + np.log(outcomes.weights[block]), *draws),
            last.predictor.part_rows(rows if has_costs else rows[:0]),
            ys,
            np.array([stream(keys[rows], name) for name in ("counts", "sizes")]),
            *shared,
        )
        block, ys, found = block[kept], ys[:, kept], []
        for at, target in enumerate(targets if len(kept) else []):
            y, (base, own, replicated, total, under) = ys[at], sums[5 * at : 5 * at + 5]
            mean, variance, likelihood = moments[at]
            log_scores = -np.log(likelihood, out=np.zeros(len(y)), where=likelihood > 0)
            for some in in_blocks(np.flatnonzero(likelihood == 0), settings.draws):
                log_scores[some] = tally.log_scores(target.log_likelihood(block[some]))
            by_row = {"mean": mean, "variance": variance, "log_score": log_scores}
            by_row |= target.scores_of(sample if at else chances, block, settings)
            by_draw = base + own, base + replicated, y.sum() - total, under
            found.append((by_row, dict(zip(SUMS, by_draw, strict=True))))
        return block, found

    # Neighbours that agree in the last part share its draws.
    codes = [outcomes.rows // _SORTED_ROWS, *(c[outcomes.rows] for c in last.predictor.codes())]
    order = np.argsort(combine_codes(codes, [code.max() + 1 for code in codes])[0], kind="stable")
    gathered = {target.target: Gathered(len(order)) for target in targets}
    with Threads() as threads:
        for block, found in threads.map(score, in_blocks(order, settings.draws, _BLOCK_ENTRIES)):
            for whole, values in zip(gathered.values(), found, strict=False):
                whole.add(block, *values)
    return gathered
