"""`pair(a, b)`: what two columns do together, beyond their main effects."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

from credibly.errors import InputError
from credibly.formula.bins import Binned, Bins
from credibly.formula.column_statistics import ColumnStatistics
from credibly.formula.parse import Call, Formula
from credibly.formula.source import Source
from credibly.inference.model.covariances import margin_covariance, pair_basis
from credibly.inference.model.lookup import Lookup
from credibly.io.base.keys import fold

MOST_LEVELS = 100
_RANK = 64


@dataclass(frozen=True)
class Pair(Binned):
    """A table over two columns' bins, which averages zero along each of them.

    It is fitted as `rank` patterns over the table. A fit holds it with `is_table`, as a coefficient
    for each cell, which makes a row's price one look-up.
    """

    rank: int = _RANK
    is_table: bool = False

    @classmethod
    def learn(cls, call: Call, data: ColumnStatistics) -> "Pair":
        sides = [side_of(one, data) for one in sides_of(call)]
        rank = call.whole_number("k", _arguments(call)["k"], 1, 400)
        return cls(sides, cls.given_scales(call), rank)

    @staticmethod
    def given_scales(call: Call) -> np.ndarray:
        if not (scale := call.scale("sigma", _arguments(call)["sigma"])):
            raise InputError(f"{call} has a sigma of zero. Remove the term.")
        return np.array([scale])

    @property
    def label(self) -> str:
        return f"pair({', '.join(self.columns)})"

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.sides[0]), len(self.sides[1])

    @cached_property
    def basis(self) -> np.ndarray:
        """Cells by patterns."""
        margins = [(margin_covariance(s.places, s.shares), s.shares) for s in self.sides]
        return pair_basis(margins, self.rank)

    @property
    def size(self) -> int:
        rows, columns = self.shape
        return rows * columns if self.is_table else min(self.rank, (rows - 1) * (columns - 1))

    @property
    def names(self) -> list[str]:
        return [f"{self.label}[{a}, {b}]" for a, b in product(*(s.labels for s in self.sides))]

    @property
    def named_scales(self) -> dict[str, float]:
        return {"sigma": float(self.scales[0])}

    @property
    def covariances(self) -> list[np.ndarray]:
        return [np.eye(self.size)]

    def reported(self) -> sparse.sparray:
        return sparse.eye_array(self.size) if self.is_table else sparse.csr_array(self.basis)

    def encode(self, source: Source) -> Lookup:
        """A level that was not seen gets no effect here; its main term refuses it or notes it."""
        first, second = (side.codes(source) for side in self.sides)
        rows, columns = self.shape
        is_known = (first >= 0) & (second >= 0)
        return self.of_cells(np.where(is_known, first * columns + second, rows * columns))

    def of_cells(self, codes: np.ndarray) -> Lookup:
        """One more code than there are cells stands for none."""
        if self.is_table:
            return Lookup.indicator(codes, np.append(np.arange(self.size), -1))
        return Lookup.dense(codes, np.vstack([self.basis, np.zeros(self.size)]))

    def prior(self, covariance: np.ndarray) -> tuple[sparse.sparray, None]:
        return sparse.diags_array(np.diag(covariance) ** -0.5), None


def sides_of(call: Call) -> list[Call]:
    """Each is a column, or C() of one."""
    sides = [_arguments(call)[name] for name in "ab"]
    if not all(isinstance(s, Call) and s.function in ("", "C") and s.columns for s in sides):
        raise InputError(f"{call} needs two columns' names, without quotes; C(x) for a code.")
    if sides[0].columns == sides[1].columns:
        raise InputError(f"{call} needs two different columns.")
    return sides


def side_of(call: Call, data: ColumnStatistics) -> Bins:
    (column,) = call.columns
    if not call.function and data.is_numeric(column):
        return Bins.of_number(column, data).coarse()
    if (count := len(data.levels(column).keys)) > MOST_LEVELS:
        raise InputError(
            f"{data.name}: column {column!r} has {count:,} levels, and a side of a pair at most "
            f"{MOST_LEVELS}. Group them, or use iid({column}:other)."
        )
    return Bins.of_levels(column, data)


def _arguments(call: Call) -> dict[str, Any]:
    return call.bind("a", "b", sigma=None, k=_RANK)


def with_factor_sides(formula: Formula, factors: set[str]) -> Formula:
    """A pair reads as levels the columns that are factors elsewhere, even if they hold numbers."""

    def adjusted(side: Any) -> Any:
        is_factor = isinstance(side, Call) and not side.function and fold(str(side)) in factors
        return Call("C", (side,)) if is_factor else side

    terms = [
        (replace(t[0], arguments=tuple(map(adjusted, t[0].arguments))),)
        if t[0].function == "pair" and len(t) == 1
        else t
        for t in formula.terms
    ]
    return replace(formula, terms=tuple(terms))
