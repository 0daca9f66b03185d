"""The calibrated dispersion: how far a part's rows really scatter about their means.

The Gamma's and the Tweedie's likelihoods take their dispersion from the many small claims, while
the error of a mean comes from the few large ones. So the dispersion is measured as Pearson's, in a
quick fit at the posterior mode, and the likelihood is then held at it.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from credibly.inference.approximation.mode_fit import ModeFit
from credibly.inference.classical.likelihood_fit import best_hypers
from credibly.inference.model.priors import hyper_values
from credibly.pricing.data.observations import Observations, PartData
from credibly.pricing.fitting.assemble import Assembled
from credibly.pricing.fitting.shards import Shard
from credibly.pricing.model.families import FAMILIES
from credibly.pricing.model.part import Part

# With fewer degrees of freedom than this, an estimate's own variance has no bound.
LEAST_FREEDOM = 3
_MOST_ROUNDS = 10
_MOST_ENTRIES = 10**8
_SETTLED = 0.03
# A row is outlying beyond 4 standard deviations, if it also makes 2% of Pearson's statistic.
_OUTLYING_SQUARE, _OUTLYING_SHARE = 16.0, 0.02
# The weight of the fit that is blind to outliers. Chosen on placebo seeds 0 to 9, of 0.25, 0.5, 1.
_BLIND_SHARE = 0.25


@dataclass(frozen=True)
class FittedMeans:
    """The rows' means at the coefficients `x`, and their variance, dispersion * mean ** power."""

    x: np.ndarray
    power: float

    def rates(self, data: PartData) -> np.ndarray:
        return np.exp(data.encoded.times(self.x))

    def errors(self, data: PartData) -> tuple[np.ndarray, np.ndarray]:
        """Each row's relative error, and its precision at a dispersion of 1."""
        rates, rows = self.rates(data), data.rows
        return rows.response / (rows.weights * rates) - 1, rows.weights * rates ** (2 - self.power)

    def sums(self, shard: Shard) -> np.ndarray:
        """The number of rows, Pearson's statistic, the intercept's score and its precision."""
        errors, precisions = self.errors(shard.data)
        return np.array(
            [len(errors), precisions @ errors**2, precisions @ errors, precisions.sum()]
        )

    def balanced(self, assembled: Assembled) -> "FittedMeans":
        """With the intercept that suits these rows."""
        _, _, score, precision = assembled.shards.total(self.sums)
        return replace(
            self, x=self.x + math.log1p(score / precision) * (np.arange(len(self.x)) == 0)
        )


@dataclass(frozen=True)
class Calibration:
    """`means` are a fit that the largest claims have not bent. `held` has the family's
    hyperparameters at this dispersion, and `likeliest` those that its likelihood would choose."""

    dispersion: float
    freedom: float
    mode: ModeFit
    means: FittedMeans
    held: dict[str, float]
    likeliest: dict[str, float]


def calibrate(assembled: Assembled) -> Calibration | None:
    """None where the terms leave too few degrees of freedom to measure a dispersion."""
    family, design = FAMILIES[assembled.spec.family], assembled.design
    assert family.held is not None
    with assembled.with_rows() as plain:
        hypers = plain.model.likelihood.hypers
        theta = np.array([hyper.unbounded_start() for hyper in hypers if not hyper.is_fixed])
        x, values = plain.model.start, hyper_values(hypers, theta)[0]
        means = FittedMeans(x, family.power(values)).balanced(plain)
        rows, pearson, *_ = plain.shards.total(means.sums)
        if rows - plain.fixed_parameters < LEAST_FREEDOM or not pearson > 0:
            return None
        # From above: a model that starts too sure would explain its large claims away.
        dispersion = pearson / rows
        for _ in range(_MOST_ROUNDS):
            held = family.held(dispersion, values)
            mode = ModeFit.of(replace(plain.model.with_fixed(held), start=x))
            x, freedom = mode.x, max(rows - mode.effective_parameters(), LEAST_FREEDOM)
            if len(theta):
                theta = best_hypers(plain.model.likelihood, x, theta, with_prior=True)
                values = hyper_values(hypers, theta)[0]
            means = FittedMeans(x, family.power(values))
            pearson, within = plain.shards.total(means.sums)[1], freedom
            if assembled.spec.name != "frequency":
                # A fit hides part of its largest claims, and one that is blind to them charges
                # every level for errors that only a few have. Between the two, intervals hold.
                means = _without_outliers(plain, means, mode, held)
                pearson *= (plain.shards.total(means.sums)[1] / pearson) ** _BLIND_SHARE
            if design.experience is not None:
                pearson, within = _within_policies(plain, means, pearson, freedom)
            # Two fewer degrees of freedom give estimates the variance of Student's t.
            before, dispersion = dispersion, pearson / (within - 2)
            if family.is_for_counts and design.has_latent_terms:
                # Fitted effects of thin groups make sparse counts look less spread than they are.
                dispersion = max(dispersion, 1.0)
            if not dispersion > 1e-12:
                return None
            if abs(math.log(dispersion / before)) < _SETTLED and _is_near(held, means):
                break
    likeliest = {hyper.name: value for hyper, value in zip(hypers, values, strict=True)}
    return Calibration(dispersion, within, mode, means, family.held(dispersion, values), likeliest)


def rebalanced(part: Part, assembled: Assembled) -> Part:
    """With the intercept at which the mean premiums of the fitted rows add up to their cost.

    At a high dispersion the posterior of a mean is skewed, and its average alone charges too much.
    """
    if not assembled.has_free_level or part.design.experience is not None:
        return part
    totals = assembled.shards.total(Shard.totals)
    draws = part.x[:, :: max(1, min(totals.rows * part.draws // _MOST_ENTRIES, part.draws // 100))]
    # The classical methods price at their estimates.
    draws = part.centre[:, None] if "converged" in part.statistics else draws
    factor = totals.response / assembled.shards.total(partial(_expected_total, draws))
    if not 0 < factor < math.inf:
        return part
    shift = math.log(factor) * (np.arange(len(part.centre)) == 0)
    return replace(
        part,
        x=part.x + shift[:, None].astype(part.x.dtype),
        centre=part.centre + shift,
        statistics=part.statistics | {"rebalanced_by": factor},
    )


def _expected_total(draws: np.ndarray, shard: Shard) -> float:
    weights = shard.cells.gather(shard.data.rows.weights * np.exp(shard.data.rows.offset))
    return float(shard.cells.exp_totals(np.ascontiguousarray(draws.T, float), 1.0, weights).mean())


def _is_near(held: dict[str, float], means: FittedMeans) -> bool:
    return abs(held.get("variance_power", means.power) - means.power) < 0.01


def _without_outliers(
    plain: Assembled, means: FittedMeans, mode: ModeFit, held: dict[str, float]
) -> FittedMeans:
    """A fit bends towards its largest claims and so hides part of them. This one has not seen
    them."""
    rows, pearson, *_ = plain.shards.total(means.sums)
    limit = pearson * max(_OUTLYING_SQUARE / rows, _OUTLYING_SHARE)
    if not plain.shards.total(partial(_count_outliers, means, limit)):
        return means
    with plain.with_rows(partial(_outliers_as_expected, means, limit)) as tamed:
        x = mode.refitted(tamed.model.with_fixed(held))
    return replace(means, x=x).balanced(plain)


def _is_outlying(means: FittedMeans, limit: float, data: PartData) -> np.ndarray:
    errors, precisions = means.errors(data)
    return (errors > 0) & (precisions * errors**2 > limit)


def _count_outliers(means: FittedMeans, limit: float, shard: Shard) -> int:
    return int(_is_outlying(means, limit, shard.data).sum())


def _outliers_as_expected(means: FittedMeans, limit: float, data: PartData) -> Observations:
    rows, expected = data.rows, data.rows.weights * means.rates(data)
    return replace(
        rows, response=np.where(_is_outlying(means, limit, data), expected, rows.response)
    )


def _policy_errors(means: FittedMeans, shard: Shard) -> np.ndarray:
    """For each policy: its precision, its mean error, and the sums over pairs of its rows of the
    products of their scores and of their precisions."""
    data = shard.data
    assert data.policies is not None
    codes, (errors, precisions) = data.policies.codes, means.errors(data)
    scores = precisions * errors
    precision, score = np.bincount(codes, precisions), np.bincount(codes, scores)
    pairs = (
        score**2 - np.bincount(codes, scores**2),
        precision**2 - np.bincount(codes, precisions**2),
    )
    return np.stack([precision, score / np.where(precision > 0, precision, 1.0), *pairs])


def _within_policies(
    plain: Assembled, means: FittedMeans, pearson: float, freedom: float
) -> tuple[float, float]:
    """Pearson's statistic and its degrees of freedom about each policy's credibility estimate.
    The variance between policies is the covariance of their rows."""
    precision, error, products, pairs = np.hstack(plain.shards.ask(partial(_policy_errors, means)))
    if not (products.sum() > 0 and pairs.sum() > 1e-9 * (precision @ precision)):
        return pearson, freedom
    between = products.sum() / pairs.sum()
    squares, left = pearson, freedom
    for _ in range(50):
        pull = squares / left / between
        weight = precision / (precision + pull)
        squares = max(pearson - (precision * error**2) @ (weight * (2 - weight)), 1e-12 * pearson)
        left = max(freedom - weight.sum(), LEAST_FREEDOM)
    # A policy's sizes scatter in proportion to its own mean.
    return squares / (1 + between * (means.power == 2)), left
