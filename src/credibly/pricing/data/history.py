"""The policies' past, reduced to what their experience factors depend on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from credibly.inference.model.lookup import Lookup, combine_codes, entries, merge
from credibly.inference.predictive.means import exp_linear
from credibly.io.base.keys import KeyIndex
from credibly.pricing.data.observations import PartData

_BLOCK = 64


@dataclass(frozen=True)
class History:
    """Policy p has `claims[p]` claims over `volume[p]` years (or claims, for severity).

    Its rows, merged where their rating factors agree, are `starts[p]` to `starts[p + 1]`.
    """

    keys: list[str]
    claims: np.ndarray
    volume: np.ndarray
    starts: np.ndarray
    weights: np.ndarray
    lookups: list[Lookup]

    @classmethod
    def of(cls, data: PartData, slope: float) -> "History":
        assert data.policies is not None
        policy, keys, lookups = data.policies.codes, data.policies.levels, data.encoded.lookups
        counts, weights = data.rows.exponential_form(slope)
        cell, example = combine_codes(
            [policy, *(a.codes for a in lookups)], [len(keys), *(a.levels for a in lookups)]
        )
        return cls(
            list(keys),
            np.bincount(policy, counts, len(keys)),
            np.bincount(policy, data.rows.weights, len(keys)),
            np.searchsorted(policy[example], np.arange(len(keys) + 1)),
            np.bincount(cell, weights),
            [merge([lookup.take(example)]) for lookup in lookups],
        )

    @classmethod
    def joined(cls, histories: Sequence["History"]) -> "History":
        """Of partitions that share no policy."""
        if len(histories) == 1:
            return histories[0]
        lengths = np.concatenate([[0], *(np.diff(one.starts) for one in histories)])
        return cls(
            [key for one in histories for key in one.keys],
            np.concatenate([one.claims for one in histories]),
            np.concatenate([one.volume for one in histories]),
            np.cumsum(lengths),
            np.concatenate([one.weights for one in histories]),
            [_stacked(alike) for alike in zip(*(one.lookups for one in histories), strict=True)],
        )

    def with_empty(self, keys: list[str]) -> "History":
        """With those of these policies that it lacks, as having no past."""
        known = set(self.keys)
        more = [key for key in keys if key not in known]
        return replace(
            self,
            keys=self.keys + more,
            claims=np.pad(self.claims, (0, len(more))),
            volume=np.pad(self.volume, (0, len(more))),
            starts=np.pad(self.starts, (0, len(more)), "edge"),
        )

    @cached_property
    def index(self) -> KeyIndex:
        return KeyIndex(self.keys)

    def loads(self, policies: np.ndarray, x: np.ndarray, slope: float) -> np.ndarray:
        """The sum of `weights * exp(slope * eta)` over each policy's rows, for each draw of x."""
        lengths = self.starts[policies + 1] - self.starts[policies]
        owner = np.repeat(np.arange(len(policies)), lengths)
        rows = np.arange(len(owner)) + (self.starts[policies] - lengths.cumsum() + lengths)[owner]

        def terms(block: np.ndarray) -> np.ndarray:
            offset = slope * np.log(self.weights[block])
            return exp_linear(*entries(self.lookups, block), offset, x, slope)

        if (lengths == 1).all():
            return terms(rows)
        result = np.zeros((len(policies), x.shape[1]))
        for start in range(0, len(rows), _BLOCK):
            block = slice(start, start + _BLOCK)
            owners, firsts = np.unique(owner[block], return_index=True)
            result[owners] += np.add.reduceat(terms(rows[block]), firsts)
        return result


def _stacked(lookups: Sequence[Lookup]) -> Lookup:
    """The rows of one term in each partition in turn, with every level listed once."""
    columns = np.concatenate([one.columns for one in lookups])
    values = np.concatenate([one.values for one in lookups])
    _, kept, level = np.unique(
        np.hstack([columns, values]), axis=0, return_index=True, return_inverse=True
    )
    levels = np.split(level.ravel().astype(np.int32), np.cumsum([a.levels for a in lookups])[:-1])
    codes = [own[one.codes] for own, one in zip(levels, lookups, strict=True)]
    return Lookup(np.concatenate(codes), columns[kept], values[kept])
