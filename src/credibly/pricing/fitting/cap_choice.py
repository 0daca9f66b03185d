"""Choosing the cap by cross-validation.

A low cap keeps large claims from bending the relativities, and also hides what they really say.
Each cap is judged by how well its premiums, loading included, predict the full cost of rows that
its fit has not seen.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from credibly.pricing.data.large_losses import Sizes, size_quantile
from credibly.pricing.data.observations import Observations, PartData
from credibly.pricing.fitting.assemble import Assembled
from credibly.pricing.fitting.dispersion import FittedMeans, calibrate
from credibly.pricing.fitting.shards import Shard

_QUANTILES = (0.999, 0.995, 0.99, 0.98, 0.95, 0.9)
_FOLDS = 5
# The weight of a held-out row, which keeps its place in the design and has no say.
_MUTED = 1e-9
# The loss is the Gamma's or a Tweedie's deviance; it must be the same for every cap.
_POWERS = {"severity": 2.0, "pure_premium": 1.5}


def choose_cap(
    sizes: Sequence[Sizes], assemble: Callable[[float | None], Assembled]
) -> tuple[float | None, str]:
    """The best cap, or None where none helps; and a note that shows the choice."""
    largest = max(one.sizes.max(initial=0.0) for one in sizes)
    least = min(one.sizes.min(initial=np.inf) for one in sizes)
    caps = {size_quantile(sizes, quantile) for quantile in _QUANTILES}
    uncapped, losses = assemble(None), dict[float | None, float]()
    try:
        for cap in [None, *sorted((cap for cap in caps if least < cap < largest), reverse=True)]:
            capped = uncapped if cap is None else assemble(cap)
            losses[cap] = _held_out_deviance(capped, uncapped)
            if cap is not None:
                capped.shards.release()
    finally:
        uncapped.shards.release()
    if not np.isfinite(losses[None]):
        return None, "There are too few claims to choose a cap by cross-validation: none is used."
    # Of caps that do equally well, the highest changes the data least.
    best = next(cap for cap, loss in losses.items() if loss <= min(losses.values()) * (1 + 1e-6))
    shown = "; ".join(
        f"{'no cap' if cap is None else format(cap, ',.0f')}: {loss:,.1f}"
        for cap, loss in losses.items()
    )
    return best, (
        f"Cross-validation chose {'no cap' if best is None else f'a cap of {best:,.6g}'}. The "
        f"deviance of held-out costs in {_FOLDS} folds, where lower is better, was: {shown}."
    )


def _held_out_deviance(capped: Assembled, uncapped: Assembled) -> float:
    if (found := calibrate(capped)) is None:
        return np.inf
    total = 0.0
    for fold in range(_FOLDS):
        with capped.with_rows(partial(_without, fold)) as training:
            x = found.mode.refitted(training.model.with_fixed(found.held))
        means = FittedMeans(x, _POWERS[capped.spec.name])
        cost, expected = uncapped.shards.total(partial(_training_totals, fold, means))
        if cost > 0:
            total += uncapped.shards.total(partial(_deviance, fold, means, cost / expected))
    return total


def _in_fold(fold: int, data: PartData) -> np.ndarray:
    return np.random.default_rng(0).permutation(len(data.rows.weights)) % _FOLDS == fold


def _without(fold: int, data: PartData) -> Observations:
    rows, say = data.rows, np.where(_in_fold(fold, data), _MUTED, 1.0)
    return replace(rows, response=rows.response * say, weights=rows.weights * say)


def _training_totals(fold: int, means: FittedMeans, shard: Shard) -> np.ndarray:
    rows, seen = shard.data.rows, ~_in_fold(fold, shard.data)
    return np.array([rows.response @ seen, (rows.weights * means.rates(shard.data)) @ seen])


def _deviance(fold: int, means: FittedMeans, loading: float, shard: Shard) -> float:
    rows, held, p = shard.data.rows, _in_fold(fold, shard.data), means.power
    y, mean = (rows.response / rows.weights)[held], loading * means.rates(shard.data)[held]
    if p == 2:
        halves = y / mean - 1 - np.log(y / mean)
    else:
        halves = (y ** (2 - p) / (2 - p) - y * mean ** (1 - p)) / (1 - p) + mean ** (2 - p) / (
            2 - p
        )
    return 2 * float(rows.weights[held] @ halves)
