"""From the claims in the data to a cost part's law of claim sizes."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from credibly.formula.design import Design, Encoded
from credibly.inference.predictive.size_law import SizeLaw
from credibly.io.partitions.partitions import Partitions
from credibly.pricing.data.large_losses import Sizes
from credibly.pricing.data.policies import Policies
from credibly.pricing.fitting.dispersion import Calibration, FittedMeans
from credibly.pricing.fitting.shards import Shard
from credibly.pricing.model.part import Part

# The total of more claims than this says little of the largest.
_MOST_IN_TOTAL = 5
# A Tweedie row that expects fewer claims than this, and has a cost, mostly has one claim.
_RARE = 0.3


@dataclass(frozen=True)
class Claims:
    """Uncapped claims, each with its row of the design and that row's exposure."""

    sizes: Sizes
    encoded: Encoded
    exposure: np.ndarray

    @classmethod
    def of(cls, design: Design, policies: Policies) -> "Claims":
        sizes = Sizes.of(policies.portfolio)
        exposure = policies.portfolio.exposure[sizes.rows]
        return cls(sizes, design.encode(policies).take(sizes.rows), exposure)


def with_size_law(
    part: Part, found: Calibration, claims: Partitions[Claims], shards: Partitions[Shard]
) -> Part:
    """Unchanged where too few rows hold a single claim: sizes are then Gamma."""
    occurrence = _occurrence(found, shards) if part.family == "tweedie" else None
    sizes, counts = np.hstack(claims.ask(partial(_relative, found.means, occurrence)))
    if (term := part.design.experience) is not None and (counts == 1).sum() > 1:
        # The policy's own effect is drawn separately, so its part of the spread is taken out.
        left = 1 - part.hyper_centres[f"{term.label}.sigma"] ** 2 / (
            np.log(sizes[counts == 1]).var() + 1e-12
        )
        sizes **= math.sqrt(max(left, 0.25))
    few = (counts > 1) & (counts <= _MOST_IN_TOTAL)
    if (law := SizeLaw.fitted(sizes[counts == 1], (sizes * counts)[few], counts[few])) is None:
        return part
    return replace(part, size_law=law, occurrence=occurrence)


def _relative(means: FittedMeans, occurrence: float | None, claims: Claims) -> np.ndarray:
    """Sizes in proportion to their means, over the numbers of claims that they average."""
    sizes, numbers = claims.sizes.sizes, claims.sizes.numbers
    rates, kept = np.exp(claims.encoded.times(means.x)), sizes > 0
    if occurrence is not None:
        kept &= _claims_expected(rates, claims.exposure, means.power) / occurrence < _RARE
        rates = rates ** (means.power - 1)
    return np.stack([sizes / rates, numbers])[:, kept]


def _claims_expected(rates: np.ndarray, exposure: np.ndarray, power: float) -> np.ndarray:
    """At a dispersion of 1."""
    return exposure * rates ** (2 - power) / (2 - power)


def _occurrence(found: Calibration, shards: Partitions[Shard]) -> float:
    """The Tweedie's dispersion at which as many rows have a cost as do. Pearson's would explain
    the large claims by having far too few."""
    dispersion = found.likeliest["dispersion"]
    for _ in range(8):
        expected, observed = shards.total(partial(_rows_with_cost, found.means, dispersion))
        dispersion *= expected / observed
    return dispersion


def _rows_with_cost(means: FittedMeans, dispersion: float, shard: Shard) -> np.ndarray:
    rows = shard.data.rows
    claims = _claims_expected(means.rates(shard.data), rows.weights, means.power) / dispersion
    return np.array([-np.expm1(-claims).sum(), np.sum(rows.response > 0)])
