"""The terms that a build may choose from, each as arrays and as the text of a formula."""

import keyword
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigsh

from credibly.formula.bins import Bins
from credibly.formula.column_statistics import ColumnStatistics
from credibly.formula.curve import SCALES, Curve
from credibly.formula.pair import MOST_LEVELS, Pair
from credibly.formula.parse import Call
from credibly.formula.source import Source
from credibly.formula.spatial import Intrinsic
from credibly.formula.trend import years_in
from credibly.inference.model.fields import laplacian
from credibly.inference.selection.additive import AdditiveTerm
from credibly.io.tables.blanks import BLANK, FLAG

# A term is judged on this many coefficients at most: a factor's largest levels, or a map's
# smoothest patterns. The fit then has them all.
_MOST_JUDGED = 600
_MOST_DENSE_AREAS = 2500


@dataclass(frozen=True, eq=False)
class Candidate:
    """`options` are those of its call in a formula, but for the scales. `rows` are its table's."""

    function: str
    columns: tuple[str, ...]
    codes: np.ndarray
    basis: np.ndarray
    covariances: list[np.ndarray]
    rows: int
    options: Mapping[str, Any] = field(default_factory=dict)

    @property
    def label(self) -> str:
        return f"{self.function}({', '.join(self.columns)})"

    def block(self, rows: np.ndarray | slice) -> AdditiveTerm:
        scales = np.zeros(len(self.covariances))
        return AdditiveTerm(self.label, self.codes[rows], self.basis, self.covariances, scales)

    def text(self, scales: np.ndarray) -> str:
        names: Sequence[str] = SCALES if self.function == "curve" else ["sigma"]
        if self.function == "icar":
            names, scales = ["kappa"], scales**-2
        given = {
            **self.options,
            **{n: float(f"{s:.2g}") for n, s in zip(names, scales, strict=True)},
        }
        options = [f"{name}={_shown(value)}" for name, value in given.items()]
        return f"{self.function}({', '.join([*map(quoted_name, self.columns), *options])})"


@dataclass(frozen=True)
class CandidateTerms:
    """`forms` has "curve", "iid" or "icar" for each column; `options`, those of some curves.
    `date` is the column of a trend."""

    source: Source
    statistics: ColumnStatistics
    forms: Mapping[str, str]
    options: Mapping[str, Mapping[str, Any]]
    blanks: Mapping[str, Any]
    date: str | None = None

    @cached_property
    def trend(self) -> Candidate | None:
        """By the month, which is fine enough to keep it from passing for another column."""
        if self.date is None:
            return None
        months, codes = np.unique(
            np.rint(12 * years_in(self.source.table, self.date)), return_inverse=True
        )
        years = (months - months[codes].mean())[:, None] / 12
        return Candidate("trend", (self.date,), codes.astype(np.uint16), years, [np.eye(1)], 0)

    @cached_property
    def main_effects(self) -> list[Candidate]:
        found = []
        for column, form in self.forms.items():
            found += [self._curve(column)] if form == "curve" else [self._groups(column)]
            found += [self._map(column)] if form == "icar" else []
        return found

    def flag(self, column: str) -> Candidate | None:
        """The factor for a number's blanks, which a fit adds by itself."""
        return self._groups(column + FLAG) if self.blanks.get(column, BLANK) != BLANK else None

    @cached_property
    def sides(self) -> dict[str, tuple[Bins, np.ndarray]]:
        """The columns that can be in a pair, with their bins and each row's."""
        found = {}
        for column, form in self.forms.items():
            if form == "curve" and "order" not in self.options.get(column, {}):
                bins = Bins.of_number(column, self.statistics).coarse()
            elif len(self.statistics.levels(column).keys) <= MOST_LEVELS and ":" not in column:
                bins = Bins.of_levels(column, self.statistics)
            else:
                continue
            found[column] = bins, bins.codes(self.source).astype(np.uint8)
        return found

    def pair(self, first: str, second: str) -> Candidate:
        (one, codes), (other, more) = self.sides[first], self.sides[second]
        term, cells = Pair([one, other], np.zeros(1)), codes.astype(np.uint16) * len(other) + more
        return Candidate(
            "pair", (first, second), cells, term.basis, term.covariances, len(term.basis)
        )

    def _curve(self, column: str) -> Candidate:
        options = self.options.get(column, {})
        term = Curve.learn(
            Call("curve", (Call("", (column,)),), tuple(options.items())), self.statistics
        )
        codes, unit = term.sides[0].codes(self.source).astype(np.uint16), np.eye(term.size)
        return Candidate("curve", (column,), codes, unit, term.covariances, term.size, options)

    def _groups(self, column: str) -> Candidate:
        labels = self.source.labels(column)
        count = min(len(labels.levels), _MOST_JUDGED)
        ranks = np.argsort(np.argsort(-np.bincount(labels.codes), kind="stable"))
        codes, basis = (
            ranks.clip(max=count).astype(np.uint16)[labels.codes],
            np.eye(count + 1, count),
        )
        return Candidate("iid", (column,), codes, basis, [np.eye(count)], len(labels.levels))

    def _map(self, column: str) -> Candidate:
        term = Intrinsic.learn(Call("icar", (Call("", (column,)),)), self.statistics)
        codes, found = self.source.known(column, term.index, "has an area that is not on the map")
        graph = laplacian(len(term.levels), term.pairs)
        if len(term.levels) <= _MOST_DENSE_AREAS:
            values, vectors = np.linalg.eigh(graph.toarray())
        else:
            start = np.random.default_rng(0).standard_normal(len(term.levels))
            values, vectors = eigsh(
                sparse.csc_array(graph), _MOST_JUDGED // 2, sigma=-1e-3, v0=start
            )
        patterns = vectors[found][:, values > 1e-8] / np.sqrt(values[values > 1e-8])
        left, spreads, _ = np.linalg.svd(patterns, full_matrices=False)
        basis = (left * spreads)[:, :_MOST_JUDGED]
        unit = [np.eye(basis.shape[1])]
        return Candidate("icar", (column,), codes.astype(np.uint32), basis, unit, len(term.levels))


def quoted_name(column: str) -> str:
    """As a formula must write it."""
    is_plain = column.isidentifier() and column.isascii() and not keyword.iskeyword(column)
    return column if is_plain and column.lower() != "inf" else f"`{column}`"


def _shown(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_shown, value))}]"
    return repr(value) if isinstance(value, str) else f"{value:.6g}"
