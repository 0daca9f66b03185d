"""How the fitted portfolio is spread over its rating factors, kept for tariffs and plots."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import prod

import numpy as np
import pandas as pd

from credibly.formula.design import Design
from credibly.formula.factors import Factor
from credibly.formula.fixed import Fixed
from credibly.formula.groups import LevelEffects
from credibly.inference.lookup import combine_codes
from credibly.pricing.portfolio import Portfolio

MOST_VALUES = 20_000
MOST_CELLS = 2_000_000


@dataclass(frozen=True)
class Classes:
    """What a column holds: `levels` if some term reads labels, `values` if some term reads numbers.

    Of more than `MOST_VALUES` numbers, those that share their first `digits` are one class.
    """

    levels: list[str] | None
    values: np.ndarray | None
    digits: int | None = None

    def __len__(self) -> int:
        return len(self.levels or ()) if self.values is None else len(self.values)


@dataclass(frozen=True)
class Tally:
    """The combinations of classes that occur, as `codes` by column, and `totals` for each."""

    codes: dict[str, np.ndarray]
    totals: dict[str, np.ndarray]


@dataclass(frozen=True)
class Profile:
    """`margins` total exposure, claims and uncapped cost over the columns of each term, and the
    first over none. `cells` totals exposure and rows over all columns at once; it is not kept for
    a very large portfolio, nor in a file saved without policies."""

    classes: dict[str, Classes]
    margins: list[Tally]
    cells: Tally | None

    @classmethod
    def of(cls, portfolio: Portfolio, designs: Sequence[Design]) -> "Profile":
        classes, codes = {}, {}
        for column, as_labels in _readings(designs).items():
            classes[column], found = _classify(portfolio, column, as_labels)
            codes[column] = found.astype(np.min_scalar_type(len(classes[column])))
        amounts = {
            "exposure": portfolio.exposure,
            "claims": portfolio.counts,
            "cost": portfolio.amounts,
        }
        known = {name: values for name, values in amounts.items() if values is not None}
        margins = [Tally({}, {name: values.sum(keepdims=True) for name, values in known.items()})]
        if portfolio.costed is not None:
            margins[0].totals["claims_with_cost"] = portfolio.costed.sum(keepdims=True)
        margins += [_tally({c: codes[c] for c in group}, known) for group in column_sets(designs)]

        # With count effects a premium is not proportional to exposure, so exposures stay apart.
        by_count = len(designs) > 1 and designs[-1].claim_count is not None
        rows, cells = len(portfolio.exposure), None
        if rows <= MOST_CELLS or (not by_count and prod(map(len, classes.values())) <= MOST_CELLS):
            apart = pd.factorize(portfolio.exposure)[0] if by_count else np.zeros(rows, np.uint8)
            cells = _tally(codes, {"exposure": portfolio.exposure}, apart)
        return cls(classes, margins, cells)

    def margin(self, columns: Sequence[str]) -> Tally:
        """The smallest tally that has these columns."""
        return min(
            (m for m in self.margins if set(columns) <= set(m.codes)), key=lambda m: len(m.codes)
        )

    def exposure(self, column: str) -> np.ndarray:
        """Of each class of a column."""
        margin = self.margin([column])
        return np.bincount(margin.codes[column], margin.totals["exposure"])


def column_sets(designs: Sequence[Design]) -> list[tuple[str, ...]]:
    """The columns that each term or offset reads, each set once and in the formulas' order."""
    order = list(_readings(designs))
    sets = [term.columns for design in designs for term in design.terms if term.columns]
    sets += [[offset.column] for design in designs for offset in design.offsets]
    return list(dict.fromkeys(tuple(c for c in order if c in columns) for columns in sets))


def readers(designs: Sequence[Design]) -> Iterator[tuple[str, object]]:
    """Each variable, latent term and offset, after the column that it reads."""
    for design in designs:
        for term in design.terms:
            if isinstance(term, Fixed):
                yield from ((v.column, v) for v in term.variables if v.column)
            else:
                yield term.columns[0], term
        yield from ((offset.column, offset) for offset in design.offsets)


def _readings(designs: Sequence[Design]) -> dict[str, set[bool]]:
    """For each column, whether it is read as labels, as numbers or both."""
    found: dict[str, set[bool]] = {}
    for column, reader in readers(designs):
        as_labels = type(reader) is Factor or isinstance(reader, LevelEffects)
        found.setdefault(column, set()).add(as_labels)
    return found


def _classify(
    portfolio: Portfolio, column: str, as_labels: set[bool]
) -> tuple[Classes, np.ndarray]:
    if True in as_labels:
        labels, values = portfolio.table.labels(column), None
        if False in as_labels:
            values = np.zeros(len(labels.levels))
            values[labels.codes] = portfolio.table.numbers(column)
        return Classes(list(labels.levels), values), labels.codes
    codes, values = pd.factorize(portfolio.table.numbers(column), sort=True)
    if len(values) <= MOST_VALUES:
        return Classes(None, values), codes
    # Rounding down leaves every value on its own side of a band's round edge.
    magnitude = np.floor(np.log10(np.abs(values), where=values != 0, out=np.zeros(len(values))))
    for digits in range(8, 0, -1):
        unit = 10.0 ** (magnitude - digits + 1)
        floors = np.floor(values / unit + 1e-7) * unit
        merged = np.concatenate([[0], np.cumsum(np.diff(floors) > 1e-3 * unit[1:])])
        if merged[-1] < MOST_VALUES:
            break
    weights = np.bincount(codes, portfolio.exposure)
    means = np.bincount(merged, weights * values) / np.bincount(merged, weights)
    firsts = np.searchsorted(merged, np.arange(len(means) + 1))
    means = means.clip(values[firsts[:-1]], values[firsts[1:] - 1])
    return Classes(None, means, digits), merged[codes]


def _tally(
    codes: dict[str, np.ndarray], amounts: dict[str, np.ndarray], apart: np.ndarray | None = None
) -> Tally:
    keys = [*codes.values(), *([] if apart is None else [apart])]
    cell, example = combine_codes(keys, [int(key.max()) + 1 for key in keys])
    totals = {name: np.bincount(cell, values) for name, values in amounts.items()}
    if apart is not None:
        rows = np.bincount(cell)
        totals["rows"] = rows.astype(np.min_scalar_type(rows.max()))
    return Tally({column: values[example] for column, values in codes.items()}, totals)
