"""Ordinary regression terms: the intercept, a variable, or a product of variables."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import product
from math import prod

import numpy as np
from scipy import sparse

from credibly.errors import InputError
from credibly.formula.factors import Factor
from credibly.formula.numbers import Number
from credibly.formula.source import Source
from credibly.formula.term import Term
from credibly.inference.model.lookup import Lookup, combine_codes

MOST_COMBINATIONS = 5_000

Variable = Factor | Number


@dataclass(frozen=True)
class Fixed(Term):
    """The products of its variables' columns, less those at the base of a factor in `contrasts`.

    Columns are divided by `scale`, after subtracting `centre`. A lone factor has one further
    coefficient that no row uses: how far its base level lies from the average level.
    """

    variables: list[Variable]
    contrasts: list[bool]

    @classmethod
    def after(cls, earlier: Sequence["Fixed"], variables: list[Variable]) -> "Fixed":
        """R's rule: a factor drops its base if an earlier term covers the other variables."""
        labels = {variable.label for variable in variables}
        term = cls(
            variables,
            [
                isinstance(v, Factor) and any(labels - {v.label} <= t.parts for t in earlier)
                for v in variables
            ],
        )
        if (count := prod(len(v.mean) for v in variables)) > MOST_COMBINATIONS:
            raise InputError(
                f"{term.label} has {count:,} combinations of levels; the limit is "
                f"{MOST_COMBINATIONS:,}. Put them in one column and use iid() of it."
            )
        return term

    @property
    def parts(self) -> set[str]:
        return {variable.label for variable in self.variables}

    @property
    def label(self) -> str:
        return ":".join(variable.label for variable in self.variables) or "Intercept"

    @property
    def columns(self) -> list[str]:
        return [variable.column for variable in self.variables if variable.column]

    @property
    def factor(self) -> Factor | None:
        """The variable, if this is a lone factor."""
        only = self.variables[0] if len(self.variables) == 1 else None
        return only if isinstance(only, Factor) else None

    @property
    def is_categorical(self) -> bool:
        return bool(self.variables) and all(isinstance(v, Factor) for v in self.variables)

    @cached_property
    def kept(self) -> np.ndarray:
        """Which combinations of the variables' columns have a coefficient."""
        pairs = zip(self.variables, self.contrasts, strict=True)
        keep = _outer([1 - v.mean if drop else np.ones(len(v.mean)) for v, drop in pairs])
        if self.is_categorical:
            keep = keep * (1 - _outer([v.mean for v in self.variables]))
        return np.flatnonzero(keep)

    @cached_property
    def scale(self) -> np.ndarray:
        return _outer([v.spread for v in self.variables])[self.kept]

    @cached_property
    def centre(self) -> np.ndarray:
        if not self.variables or any(isinstance(v, Factor) for v in self.variables):
            return np.zeros(len(self.kept))
        return _outer([v.mean for v in self.variables])

    @property
    def size(self) -> int:
        return len(self.kept) + (self.factor is not None)

    @property
    def all_names(self) -> list[str]:
        """Of every combination, kept or not."""
        return [":".join(n) or "Intercept" for n in product(*(v.names for v in self.variables))]

    @property
    def names(self) -> list[str]:
        names = self.all_names
        return [names[position] for position in self.kept]

    def reported(self) -> sparse.sparray:
        return sparse.diags_array(1 / self.scale, shape=(len(self.kept), self.size))

    def combinations(self, source: Source) -> Lookup:
        """The rows over every combination of the variables' columns, on the data's scale."""
        if not self.variables:
            return Lookup.dense(np.zeros(len(source.table), np.int32), np.ones((1, 1)))
        result = self.variables[0].encode(source)
        for variable in self.variables[1:]:
            result = _cross(result, variable.encode(source), len(variable.mean))
        return result

    @cached_property
    def _position(self) -> np.ndarray:
        position = np.full(prod(len(v.mean) for v in self.variables), -1, np.int32)
        position[self.kept] = np.arange(len(self.kept))
        return position

    def encode(self, source: Source) -> Lookup:
        full = self.combinations(source)
        position = self._position[full.columns]
        values = (full.values - self.centre[position]) / self.scale[position]
        return Lookup(full.codes, np.maximum(position, 0), np.where(position < 0, 0.0, values))

    def typical_effects(self, other: "Fixed") -> sparse.sparray:
        """What `other`'s reported coefficients add to this term's effects at the reference point.

        The effects are those of a typical change in each number. The reference point has numbers
        at their means and factors at their bases, so that no prior depends on a number's origin.
        """
        if not self.parts <= other.parts:
            return sparse.csr_array((len(self.kept), len(other.kept)))
        contrasts = dict(zip((v.label for v in self.variables), self.contrasts, strict=True))
        result = sparse.csr_array(np.ones((1, 1)))
        for variable in other.variables:
            block = at_reference = sparse.csr_array(variable.mean[None])
            if variable.label in contrasts:
                block = sparse.diags_array(variable.spread, format="csr")
                if contrasts[variable.label]:
                    block = block - at_reference[np.zeros(len(variable.mean), int)]
            result = sparse.kron(result, block, format="csr")
        return result[self.kept][:, other.kept]


def _outer(vectors: Sequence[np.ndarray]) -> np.ndarray:
    return reduce(np.kron, vectors, np.ones(1))


def _cross(a: Lookup, b: Lookup, b_columns: int) -> Lookup:
    codes, example = combine_codes([a.codes, b.codes], [a.levels, b.levels])
    left, right = a.codes[example], b.codes[example]
    columns = a.columns[left][:, :, None] * b_columns + b.columns[right][:, None, :]
    values = a.values[left][:, :, None] * b.values[right][:, None, :]
    shape = (len(example), a.width * b.width)
    return Lookup(codes, columns.reshape(shape), values.reshape(shape))
