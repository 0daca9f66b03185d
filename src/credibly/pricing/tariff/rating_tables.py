"""The tables of a tariff, and their product for given rows."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from credibly.formula.source import Source
from credibly.io.base.options import ReadOptions
from credibly.io.base.problems import Problems
from credibly.io.readers.read import read_table
from credibly.io.tables.blanks import with_blanks
from credibly.pricing.model.definition import exposure_of
from credibly.pricing.model.fit import FitRecord
from credibly.pricing.prediction.pricer import (
    check_no_overflow,
    prices_unseen_at_base,
    years_to_price,
)
from credibly.pricing.tariff.axes import Axis, Corners, Levels, Values
from credibly.pricing.tariff.rater import Columns, Rater

PRICE_NAMES = {
    "frequency": "expected_claims",
    "severity": "expected_severity",
    "premium": "premium",
}
# Gives the rows that some policies have on an axis.
Located = Callable[[Axis], Corners]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class RatingTables:
    """What a `Tariff` holds. `frames` are by their columns; that of none has the base rates.

    `paired` has the axes of the pairs' tables, which can be coarser than their columns' own.
    """

    level: float
    decimals: int | None
    estimate: str = "plug-in"
    adjustment: float = 1.0
    total: float | None = None
    largest_difference: float = np.nan
    notes: list[str] = field(default_factory=list)
    portfolio: str = ""
    fit: FitRecord
    raters: Mapping[str, Rater]
    axes: Mapping[str, Axis]
    paired: Mapping[Columns, list[Axis]]
    frames: dict[Columns, pd.DataFrame]

    @property
    def warnings(self) -> list[str]:
        return list(self.fit.warnings)

    @property
    def base_rate(self) -> float:
        return float(self.frames[()][self.headline].iloc[0])

    @property
    def base_levels(self) -> dict[str, str | float]:
        return {
            column: float(a.values[a.base]) if isinstance(a, Values) else a.labels[a.base]
            for column, a in self.axes.items()
        }

    @property
    def base(self) -> pd.DataFrame:
        row = self.frames[()].iloc[0]
        rows = [[row[name + end] for end in ("", "_lower", "_upper")] for name in self.names]
        return pd.DataFrame(rows, pd.Index(self.names, name="part"), ["rate", "lower", "upper"])

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return {":".join(key): frame.copy() for key, frame in self.frames.items() if key}

    @property
    def zones(self) -> dict[str, pd.DataFrame]:
        return {
            column: pd.DataFrame(
                {
                    "zone (level)" if column == "zone" else column: axis.members,
                    "zone": np.array(axis.labels)[axis.row_of_point],
                }
            )
            for column, axis in self.axes.items()
            if isinstance(axis, Levels) and axis.zones
        }

    @property
    def names(self) -> list[str]:
        return [*self.raters, *["premium"] * (len(self.raters) > 1)]

    @property
    def headline(self) -> str:
        return self.names[-1]

    @property
    def columns(self) -> list[str]:
        return [*self.axes, *filter(None, [self.fit.model.exposure])]

    def read(self, policies: Any, unseen: str, options: ReadOptions | None) -> Source:
        at_base = prices_unseen_at_base(unseen)
        table = read_table(policies, columns=self.columns, options=options)
        return Source(with_blanks(table, self.fit.audit.blanks), unseen_at_base=at_base)

    def exposure(self, source: Source) -> np.ndarray:
        source.table.require(list(self.axes))
        if (column := exposure_of(self.fit.model)) and self.headline != "severity":
            return years_to_price(source, column, self.fit.audit)
        return np.ones(len(source.table))

    def axes_of(self, columns: Columns) -> list[Axis]:
        return self.paired.get(columns) or [self.axes[column] for column in columns]

    def locate(self, source: Source) -> Located:
        problems, found = Problems(), {}
        every = {id(axis): axis for columns in self.frames for axis in self.axes_of(columns)}
        for key, axis in every.items():
            with problems.collect():
                found[key] = axis.locate(source)
        problems.raise_any()
        return lambda axis: found[id(axis)]

    def multiply(self, source: Source, names: Sequence[str]) -> dict[str, np.ndarray]:
        rates = self.rates(self.locate(source), len(source.table), names)
        check_no_overflow(source.table, rates[names[-1]])
        return rates

    def rates(
        self, located: Located, count: int, names: Sequence[str] = ()
    ) -> dict[str, np.ndarray]:
        """From the tables as they are shown, so that this is what a rating system would charge."""
        logs = {name: np.zeros(count) for name in names or self.names}
        for columns in self.frames:
            self.add_logs(logs, columns, located)
        with np.errstate(over="ignore"):
            return {name: np.exp(log) for name, log in logs.items()}

    def add_logs(self, logs: Mapping[str, np.ndarray], columns: Columns, located: Located) -> None:
        axes = self.axes_of(columns)
        for corner in product(*map(located, axes)):
            row, power = np.zeros((), int), 1.0
            for axis, (rows, share) in zip(axes, corner, strict=True):
                row, power = row * len(axis) + rows, power * share
            for name, log in logs.items():
                log += power * np.log(self.frames[columns][name].to_numpy())[row]

    def explained(self, source: Source) -> pd.DataFrame:
        """The base rate, each table's relativity and the exposure of each row."""
        exposure, located, factors = self.exposure(source), self.locate(source), {}
        for columns in self.frames:
            self.add_logs({self.headline: (logs := np.zeros(len(exposure)))}, columns, located)
            name = ":".join(columns)
            name += " (factor)" * (
                name in ("base_rate", "exposure", "other", *PRICE_NAMES.values())
            )
            factors[name or "base_rate"] = np.exp(logs)
        return pd.DataFrame(factors | {"exposure": exposure}, index=source.table.index)
