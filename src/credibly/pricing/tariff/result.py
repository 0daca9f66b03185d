"""A tariff, and everything that can be asked of it."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from math import prod
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from credibly.errors import InputError
from credibly.formula.source import Source
from credibly.io.base.options import ReadOptions
from credibly.io.base.problems import Problems
from credibly.io.readers.read import read_table
from credibly.io.tables.blanks import with_blanks
from credibly.pricing.prediction.pricer import (
    check_no_overflow,
    note_one_year,
    prices_unseen_at_base,
)
from credibly.pricing.tariff import display, export
from credibly.pricing.tariff.axes import Axis, Levels, Values
from credibly.pricing.tariff.points import grid
from credibly.pricing.tariff.rater import Columns, Rater

if TYPE_CHECKING:
    from credibly.pricing.model.fit import PricingFit

MOST_CELLS = 10_000_000
PRICE_NAMES = {
    "frequency": "expected_claims",
    "severity": "expected_severity",
    "premium": "premium",
}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Tariff:
    """The result of `PricingFit.tariff`: a year's premium is the base rate times a relativity
    from each of `tables`.

    largest_difference: between that product and the model's premium at the same `estimate`, as a
        share of the latter, before rebalancing. `notes` says over which policies, and why.
    adjustment: the factor by which rebalancing moved the base rate.
    total: what it charges the portfolio, if there is one.
    """

    level: float
    decimals: int | None
    estimate: str = "plug-in"
    adjustment: float = 1.0
    total: float | None = None
    largest_difference: float = np.nan
    notes: list[str] = field(default_factory=list)
    _portfolio: str = ""
    _fit: "PricingFit"
    _raters: Mapping[str, Rater]
    _axes: Mapping[str, Axis]
    _frames: dict[Columns, pd.DataFrame]

    @property
    def warnings(self) -> list[str]:
        """What has not converged in the fit."""
        return list(self._fit.warnings)

    @property
    def base_rate(self) -> float:
        """A year's premium at the base levels; or the frequency or severity, if that is all."""
        return float(self._frames[()][self._headline].iloc[0])

    @property
    def base_levels(self) -> dict[str, str | float]:
        return {
            column: float(a.values[a.base]) if isinstance(a, Values) else a.labels[a.base]
            for column, a in self._axes.items()
        }

    @property
    def base(self) -> pd.DataFrame:
        """The base frequency, severity and premium, with their intervals."""
        row = self._frames[()].iloc[0]
        rows = [[row[name + end] for end in ("", "_lower", "_upper")] for name in self._names]
        return pd.DataFrame(rows, pd.Index(self._names, name="part"), ["rate", "lower", "upper"])

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """A copy of each factor's relativities; an interaction is named like "cover:fuel"."""
        return {":".join(key): frame.copy() for key, frame in self._frames.items() if key}

    @property
    def zones(self) -> dict[str, pd.DataFrame]:
        """For each column that is grouped into zones, the zone of each of its levels."""
        return {
            column: pd.DataFrame(
                {
                    "zone (level)" if column == "zone" else column: axis.members,
                    "zone": np.array(axis.labels)[axis.row_of_point],
                }
            )
            for column, axis in self._axes.items()
            if isinstance(axis, Levels) and axis.zones
        }

    def summary(self) -> pd.DataFrame:
        """All the tables as one, by `factor` and `level`. The first row is the base rate."""
        frames = []
        for columns, frame in self._frames.items():
            levels = map(":".join, product(*(self._axes[c].labels for c in columns)))
            keys = {"factor": ":".join(columns) or "base rate", "level": list(levels)}
            frames.append(pd.DataFrame(keys).join(frame[self._frames[()].columns]))
        return pd.concat(frames, ignore_index=True)

    def cells(self) -> pd.DataFrame:
        """The list form: every combination of levels, with its relativity and a year's rates."""
        sizes = [len(axis) for axis in self._axes.values()]
        if prod(sizes) > MOST_CELLS:
            each = " x ".join(f"{len(axis):,} {column}" for column, axis in self._axes.items())
            raise InputError(
                f"The tariff has {prod(sizes):,} cells ({each}), and at most {MOST_CELLS:,} can "
                "be listed. Group the longest with bands, values or zones."
            )
        codes, keys = dict(zip(self._axes, grid(sizes), strict=True)), {}
        for column, code in codes.items():
            key = self._frames[column,].iloc[:, 0]
            name = f"{column} (level)" if column == "relativity" else key.name
            keys[name] = key.array.take(code)
        rates = self._rates({c: [(code, 1.0)] for c, code in codes.items()}, prod(sizes))
        return pd.DataFrame(keys | {"relativity": rates[self._headline] / self.base_rate} | rates)

    def price(
        self, policies: Any, *, unseen: str = "error", options: ReadOptions | None = None
    ) -> pd.DataFrame:
        """Multiply the tables out for each row of `policies`, as a new policy, for its exposure.

        unseen: "base" prices an unknown level or area at the tariff's base level.
        """
        at_base = prices_unseen_at_base(unseen)
        table = read_table(policies, columns=self._columns, options=options)
        source = Source(with_blanks(table, self._fit.audit.blanks), unseen_at_base=at_base)
        exposure = self._exposure(source)
        columns = {
            PRICE_NAMES[name]: rates if name == "severity" else rates * exposure
            for name, rates in self._multiply(source, self._names).items()
        }
        for rater in self._raters.values():
            # Where the tables are held flat, they have said so themselves.
            for extent in rater.part.design.extents:
                if not any(f"column {extent.reading.column!r}" in note for note in source.notes):
                    extent.note(source)
        self._fit._tell([*table.notes, *source.notes])
        return pd.DataFrame(columns, index=table.index)

    def to_csv(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write one CSV file for each factor, and the base rate, into a folder."""
        return export.write_folder(self, Path(folder))

    def to_dict(self) -> dict[str, Any]:
        """Everything, ready for JSON."""
        return export.as_record(self)

    def __repr__(self) -> str:
        return display.as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self)

    @property
    def _names(self) -> list[str]:
        return [*self._raters, *["premium"] * (len(self._raters) > 1)]

    @property
    def _headline(self) -> str:
        return self._names[-1]

    @property
    def _columns(self) -> list[str]:
        return [*self._axes, *filter(None, [self._fit.model.exposure])]

    def _exposure(self, source: Source) -> np.ndarray:
        column, table, audit = self._fit.model._exposure, source.table, self._fit.audit
        table.require(list(self._axes))
        if column and self._headline != "severity":
            if table.has(column.column):
                years = column.years(table)
                source.notes += column.change_notes(
                    table.name, years, audit.exposure / audit.rows_used
                )
                return years
            note_one_year(source, column.column)
        return np.ones(len(table))

    def _multiply(self, source: Source, names: Sequence[str]) -> dict[str, np.ndarray]:
        problems, corners = Problems(), {}
        for column, axis in self._axes.items():
            with problems.collect():
                corners[column] = axis.locate(source)
        problems.raise_any()
        rates = self._rates(corners, len(source.table), names)
        check_no_overflow(source.table, rates[names[-1]])
        return rates

    def _rates(
        self, corners: Mapping[str, Any], count: int, names: Sequence[str] = ()
    ) -> dict[str, np.ndarray]:
        """From the tables as they are shown, so that this is what a rating system would charge."""
        logs = {name: np.zeros(count) for name in names or self._names}
        for columns, frame in self._frames.items():
            for corner in product(*(corners[column] for column in columns)):
                row, power = 0, 1.0
                for column, (rows, share) in zip(columns, corner, strict=True):
                    row, power = row * len(self._axes[column]) + rows, power * share
                for name, log in logs.items():
                    log += power * np.log(frame[name].to_numpy())[row]
        with np.errstate(over="ignore"):
            return {name: np.exp(log) for name, log in logs.items()}
