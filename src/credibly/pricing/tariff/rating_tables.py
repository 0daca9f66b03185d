"""The tables of a tariff, and their product for given rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from credibly.formula.source import Source
from credibly.io.base.problems import Problems
from credibly.pricing.model.definition import exposure_of
from credibly.pricing.model.fit import FitRecord
from credibly.pricing.prediction.pricer import check_no_overflow, years_to_price
from credibly.pricing.tariff.axes import Axis, Levels, Values
from credibly.pricing.tariff.rater import Columns, Rater


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class RatingTables:
    """What a `Tariff` holds. `frames` are by their columns; that of none has the base rates."""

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

    def exposure(self, source: Source) -> np.ndarray:
        source.table.require(list(self.axes))
        if (column := exposure_of(self.fit.model)) and self.headline != "severity":
            return years_to_price(source, column, self.fit.audit)
        return np.ones(len(source.table))

    def multiply(self, source: Source, names: Sequence[str]) -> dict[str, np.ndarray]:
        problems, corners = Problems(), {}
        for column, axis in self.axes.items():
            with problems.collect():
                corners[column] = axis.locate(source)
        problems.raise_any()
        rates = self.rates(corners, len(source.table), names)
        check_no_overflow(source.table, rates[names[-1]])
        return rates

    def rates(
        self, corners: Mapping[str, Any], count: int, names: Sequence[str] = ()
    ) -> dict[str, np.ndarray]:
        """From the tables as they are shown, so that this is what a rating system would charge."""
        logs = {name: np.zeros(count) for name in names or self.names}
        for columns, frame in self.frames.items():
            for corner in product(*(corners[column] for column in columns)):
                row, power = 0, 1.0
                for column, (rows, share) in zip(columns, corner, strict=True):
                    row, power = row * len(self.axes[column]) + rows, power * share
                for name, log in logs.items():
                    log += power * np.log(frame[name].to_numpy())[row]
        with np.errstate(over="ignore"):
            return {name: np.exp(log) for name, log in logs.items()}
