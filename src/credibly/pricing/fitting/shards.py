"""One partition's share of a fit: its policies, their rows in each part, and their likelihood."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from credibly.formula.design import Design, Encoded
from credibly.inference.families.cells import Cells
from credibly.inference.families.experience import WithPolicyEffects
from credibly.inference.families.exponential import ExponentialForm
from credibly.inference.model.latent import NO_GRADIENT, Likelihood, LogLikelihood
from credibly.inference.model.lookup import Lookup
from credibly.io.partitions.partitions import InMemory, Partitions, added
from credibly.io.tables.labels import Labels
from credibly.pricing.data.observations import Observations, PartData, Totals
from credibly.pricing.model.definition import Hypers
from credibly.pricing.model.families import FAMILIES


@dataclass(frozen=True)
class Shard:
    data: PartData
    cells: Cells
    likelihood: Likelihood

    @classmethod
    def of(cls, family: str, design: Design, hypers: Hypers, data: PartData) -> "Shard":
        groups = None if data.policies is None else data.policies.codes
        if not FAMILIES[family].merges_rows:
            groups = np.arange(len(data.rows.response))
        cells = Cells(data.encoded.lookups, design.size, groups)
        likelihood = FAMILIES[family].likelihood(cells, data.rows, hypers[""])
        if (term := design.experience) is not None:
            assert isinstance(likelihood, ExponentialForm)
            likelihood = WithPolicyEffects(likelihood, term.distribution, *hypers[term.label])
        return cls(data, cells, likelihood)

    def totals(self) -> Totals:
        return Totals.of(self.data)


def joint_likelihood(
    shards: Partitions[Shard], make: Callable[[PartData], Shard], totals: Totals
) -> Likelihood:
    """Of all the shards. `make` made them, and `totals` are those of their rows."""
    if isinstance(shards, InMemory) and len(shards) == 1:
        return shards.values[0].likelihood
    first, zero = np.zeros(1, np.int32), np.zeros(1)
    pooled = PartData(
        Encoded([Lookup.dense(first, np.ones((1, 1)))], zero),
        Observations(np.array([totals.response]), np.array([totals.weights]), zero),
        Labels(first, [""]),
    )
    return Summed(shards, make(pooled).likelihood)


class Summed(Likelihood):
    """A sum of the shards' likelihoods, which holds as long as no two share a policy.

    `pooled` is the likelihood of one row with all the claims. It answers what needs no data.
    """

    def __init__(self, shards: Partitions[Shard], pooled: Likelihood) -> None:
        self._shards, self._pooled, self.hypers = shards, pooled, pooled.hypers

    def curvature_scale(self, values: Sequence[float]) -> float:
        return self._pooled.curvature_scale(values)

    def at(self, values: Sequence[float]) -> LogLikelihood:
        def log_likelihood(x: np.ndarray, gradient: bool = True) -> tuple[float, np.ndarray]:
            terms = self._shards.ask(partial(_evaluate, values, x, gradient))
            return added(value for value, _ in terms), added(slope for _, slope in terms)

        return log_likelihood

    def at_each(self, values: Sequence[Sequence[float]], xs: np.ndarray) -> np.ndarray:
        return self._shards.total(partial(_evaluate_each, values, xs))

    def curvature(self, points: Sequence[np.ndarray], values: Sequence[float]) -> sparse.csr_array:
        return self._shards.total(partial(_curvature, points, values))


def _evaluate(
    values: Sequence[float], x: np.ndarray, gradient: bool, shard: Shard
) -> tuple[float, np.ndarray]:
    # The sampler tries points that overflow, and judges the sum itself.
    with np.errstate(all="ignore"):
        value, slope = shard.likelihood.at(values)(x, gradient)
    return value, slope if gradient else NO_GRADIENT


def _evaluate_each(values: Sequence[Sequence[float]], xs: np.ndarray, shard: Shard) -> np.ndarray:
    with np.errstate(all="ignore"):
        return shard.likelihood.at_each(values, xs)


def _curvature(
    points: Sequence[np.ndarray], values: Sequence[float], shard: Shard
) -> sparse.csr_array:
    return shard.likelihood.curvature(points, values)
