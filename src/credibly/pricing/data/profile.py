"""How the fitted portfolio is spread over its rating factors, kept for tariffs and plots."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from math import prod

import numpy as np
import pandas as pd

from credibly.formula.axes import Classes, Levels
from credibly.formula.bins import Binned, Bins
from credibly.formula.column_statistics import ColumnStatistics
from credibly.formula.design import Design
from credibly.formula.factors import Factor
from credibly.formula.fixed import Fixed
from credibly.formula.groups import LevelEffects
from credibly.formula.numbers import Reading
from credibly.formula.source import Source
from credibly.inference.model.lookup import combine_codes
from credibly.inference.numerics.crosstab import code_totals
from credibly.io.base.keys import match_keys
from credibly.io.partitions.partitions import Partitions, added
from credibly.pricing.data.policies import Policies

MOST_VALUES = 20_000
MOST_CELLS = 2_000_000

# Stands among the columns of a tally while cells are told apart by their exposure.
_OWN_EXPOSURE = ""
# And among those of a tally by year.
YEAR = ""


@dataclass(frozen=True)
class Tally:
    """The combinations of classes that occur, as `codes` by column, and `totals` for each."""

    codes: dict[str, np.ndarray]
    totals: dict[str, np.ndarray]


@dataclass(frozen=True)
class Profile:
    """`margins` total exposure, claims and uncapped cost over the columns of each term, and the
    first over none. `cells` totals exposure and rows over all columns at once; it is not kept for
    a very large portfolio, nor in a file saved without policies. `by_year` has each column's
    claims against the fit's, if the model knows of several years."""

    classes: dict[str, Classes]
    margins: list[Tally]
    cells: Tally | None
    by_year: dict[str, Tally] = field(default_factory=dict)

    @classmethod
    def of(
        cls, policies: Partitions[Policies], statistics: ColumnStatistics, designs: Sequence[Design]
    ) -> "Profile":
        classes, keys = {}, {}
        for column, as_labels in _readings(designs).items():
            classes[column], keys[column] = _classify(statistics, column, as_labels)
        # With count effects a premium is not proportional to exposure, so exposures stay apart.
        by_count = len(designs) > 1 and designs[-1].claim_count is not None
        has_cells = policies.total(len) <= MOST_CELLS or (
            not by_count and prod(map(len, classes.values())) <= MOST_CELLS
        )
        found = policies.ask(partial(_tallies, keys, column_sets(designs), has_cells, by_count))
        tallies = [added_tallies(alike) for alike in zip(*found, strict=True)]
        if not has_cells:
            return cls(classes, tallies, None)
        cells = tallies.pop()
        cells.codes.pop(_OWN_EXPOSURE, None)
        rows = cells.totals["rows"]
        cells.totals["rows"] = rows.astype(np.min_scalar_type(int(rows.max())))
        return cls(classes, tallies, cells)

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
    sets += [table.columns for design in designs for table in design.given]
    return list(dict.fromkeys(tuple(c for c in order if c in columns) for columns in sets))


def readers(designs: Sequence[Design]) -> Iterator[tuple[str, object]]:
    """Each variable, latent term or side of one, offset and given axis, after its column."""
    for design in designs:
        for term in design.terms:
            if isinstance(term, Fixed):
                yield from ((v.column, v) for v in term.variables if v.column)
            elif isinstance(term, Binned):
                yield from ((side.column, side) for side in term.sides)
            else:
                yield term.columns[0], term
        yield from ((offset.column, offset) for offset in design.offsets)
        yield from ((axis.column, axis) for table in design.given for axis in table.axes)


def _readings(designs: Sequence[Design]) -> dict[str, set[bool]]:
    """For each column, whether it is read as labels, as numbers or both."""
    found: dict[str, set[bool]] = {}
    for column, reader in readers(designs):
        as_labels = type(reader) is Factor or isinstance(reader, LevelEffects | Levels)
        as_labels |= isinstance(reader, Bins) and reader.edges is None
        found.setdefault(column, set()).add(as_labels)
    return found


def _classify(
    statistics: ColumnStatistics, column: str, as_labels: set[bool]
) -> tuple[Classes, list[str] | np.ndarray]:
    """The classes, and what finds a row's class: the levels, or each class's lowest number."""
    if True in as_labels:
        levels, values = list(statistics.levels(column).keys), None
        if False in as_labels:
            values = np.max(statistics.partitions.ask(partial(_numbers_of, column, levels)), axis=0)
        return Classes(levels, values), levels
    counted = Reading(column).counted(statistics)
    values, weights = counted.keys, counted.weights
    if len(values) <= MOST_VALUES:
        return Classes(None, values), values
    # Rounding down leaves every value on its own side of a band's round edge.
    magnitude = np.floor(np.log10(np.abs(values), where=values != 0, out=np.zeros(len(values))))
    for digits in range(8, 0, -1):
        unit = 10.0 ** (magnitude - digits + 1)
        floors = np.floor(values / unit + 1e-7) * unit
        merged = np.concatenate([[0], np.cumsum(np.diff(floors) > 1e-3 * unit[1:])])
        if merged[-1] < MOST_VALUES:
            break
    means = np.bincount(merged, weights * values) / np.bincount(merged, weights)
    firsts = np.searchsorted(merged, np.arange(len(means) + 1))
    means = means.clip(values[firsts[:-1]], values[firsts[1:] - 1])
    return Classes(None, means, digits), values[firsts[:-1]]


def class_codes(rows: Source, column: str, classes: Classes) -> np.ndarray:
    """Of fitted rows. Where numbers were merged, the nearest class."""
    if classes.levels is not None:
        return _codes(rows, column, classes.levels)
    values = np.asarray(classes.values)
    return _codes(rows, column, np.append(-np.inf, (values[1:] + values[:-1]) / 2))


def _codes(rows: Source, column: str, keys: list[str] | np.ndarray) -> np.ndarray:
    if isinstance(keys, list):
        labels = rows.labels(column)
        codes, classes = labels.codes, match_keys(labels.levels, keys)
    else:
        codes, values = Reading(column).distinct(rows)
        classes = np.searchsorted(keys, values, side="right") - 1
    return classes.astype(np.min_scalar_type(len(keys))).take(codes)


def _numbers_of(column: str, levels: list[str], rows: Source) -> np.ndarray:
    values = np.full(len(levels), -np.inf)
    values[_codes(rows, column, levels)] = rows.table.numbers(column)
    return values


def _tallies(
    keys: dict[str, list[str] | np.ndarray],
    groups: list[tuple[str, ...]],
    has_cells: bool,
    by_count: bool,
    rows: Policies,
) -> list[Tally]:
    """One partition's margins, and then its cells."""
    portfolio, exposure = rows.portfolio, rows.portfolio.exposure
    codes = {column: _codes(rows, column, keys[column]) for column in keys}
    amounts = {"exposure": exposure, "claims": portfolio.counts, "cost": portfolio.amounts}
    known = {name: values for name, values in amounts.items() if values is not None}
    tallies = [Tally({}, {name: values.sum(keepdims=True) for name, values in known.items()})]
    if portfolio.costed is not None:
        tallies[0].totals["claims_with_cost"] = portfolio.costed.sum(keepdims=True)
    tallies += [tally({column: codes[column] for column in group}, known) for group in groups]
    if has_cells:
        apart = exposure if by_count else np.zeros(len(rows), np.uint8)
        tallies.append(tally(codes | {_OWN_EXPOSURE: apart}, {"exposure": exposure, "rows": None}))
    return tallies


def tally(codes: dict[str, np.ndarray], amounts: Mapping[str, np.ndarray | None]) -> Tally:
    """An amount of None counts the rows."""
    keys = [pd.factorize(c)[0] if c.dtype == float else c for c in codes.values()]
    cell, example = combine_codes(keys, [int(key.max()) + 1 for key in keys])
    totals = {
        name: np.bincount(cell) if values is None else code_totals(cell, values, len(example))
        for name, values in amounts.items()
    }
    return Tally({column: values[example] for column, values in codes.items()}, totals)


def added_tallies(tallies: Sequence[Tally]) -> Tally:
    first = tallies[0]
    if len(tallies) == 1:
        return first
    if not first.codes:
        return Tally({}, {name: added(t.totals[name] for t in tallies) for name in first.totals})
    return tally(
        {column: np.concatenate([t.codes[column] for t in tallies]) for column in first.codes},
        {name: np.concatenate([t.totals[name] for t in tallies]) for name in first.totals},
    )
