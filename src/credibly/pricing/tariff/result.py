"""A tariff, and everything that can be asked of it."""

import os
from dataclasses import dataclass
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

import pandas as pd

from credibly.errors import InputError
from credibly.facade import Facade
from credibly.io.base.findings import is_on_column
from credibly.io.base.options import ReadOptions
from credibly.pricing.tariff import display, export
from credibly.pricing.tariff.axes import Axis, Corners, can_occur
from credibly.pricing.tariff.points import grid
from credibly.pricing.tariff.rating_tables import PRICE_NAMES, RatingTables

MOST_CELLS = 10_000_000


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Tariff(Facade[RatingTables]):
    """The result of `PricingFit.tariff`: a base rate, and tables of relativities to multiply it by.

    Attributes:
        level: the probability of the intervals.
        decimals: what the relativities are rounded to, if anything.
        estimate: "mean" or "plug-in", as in `PricingFit.price`.
        adjustment: the factor by which rebalancing moved the base rate.
        total: what it charges the portfolio, if there is one.
        largest_difference: between the tables' premium and the model's, as a share of the latter,
            before rebalancing.
        notes: how far the tables lie from the model, and what else to know.
    """

    level: float
    decimals: int | None
    estimate: str
    adjustment: float
    total: float | None
    largest_difference: float
    notes: list[str]

    @property
    def warnings(self) -> list[str]:
        """What has not converged in the fit."""
        return self._record.warnings

    @property
    def base_rate(self) -> float:
        """A year's premium at the base levels; or the frequency or severity, if that is all."""
        return self._record.base_rate

    @property
    def base_levels(self) -> dict[str, str | float]:
        """Each factor's level whose relativity is 1."""
        return self._record.base_levels

    @property
    def base(self) -> pd.DataFrame:
        """The base frequency, severity and premium, with their intervals."""
        return self._record.base

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """A copy of each factor's relativities; an interaction is named like "cover:fuel"."""
        return self._record.tables

    @property
    def zones(self) -> dict[str, pd.DataFrame]:
        """For each column that is grouped into zones, the zone of each of its levels."""
        return self._record.zones

    def summary(self) -> pd.DataFrame:
        """All the tables as one, by `factor` and `level`. The first row is the base rate."""
        frames = []
        for columns, frame in self._record.frames.items():
            levels = map(
                ":".join, product(*(axis.labels for axis in self._record.axes_of(columns)))
            )
            keys = {"factor": ":".join(columns) or "base rate", "level": list(levels)}
            frames.append(pd.DataFrame(keys).join(frame[self._record.frames[()].columns]))
        return pd.concat(frames, ignore_index=True)

    def cells(self) -> pd.DataFrame:
        """The list form: every combination of levels, with its relativity and a year's rates."""
        sizes = [len(axis) for axis in self._record.axes.values()]
        if prod(sizes) > MOST_CELLS:
            each = " x ".join(
                f"{len(axis):,} {column}" for column, axis in self._record.axes.items()
            )
            raise InputError(
                f"The tariff has {prod(sizes):,} cells ({each}), and at most {MOST_CELLS:,} can "
                "be listed. Group the longest with bands, values or zones."
            )
        codes, keys = dict(zip(self._record.axes, grid(sizes), strict=True)), {}
        is_possible = can_occur(self._record.axes, codes)
        for column, code in codes.items():
            key = self._record.frames[column,].iloc[:, 0]
            name = f"{column} (level)" if column == "relativity" else key.name
            keys[name] = key.array.take(code)

        def located(axis: Axis) -> Corners:
            return [(axis.rows_of(self._record.axes[axis.column])[codes[axis.column]], 1.0)]

        rates = self._record.rates(located, prod(sizes))
        relativity = {"relativity": rates[self._record.headline] / self.base_rate}
        return pd.DataFrame(keys | relativity | rates).loc[is_possible].reset_index(drop=True)

    def price(
        self, policies: Any, *, unseen: str = "error", options: ReadOptions | None = None
    ) -> pd.DataFrame:
        """Multiply the tables out for each row of `policies`, as a new policy, for its exposure.

        Args:
            policies: a table with the rating factors: a path, or a pandas or Polars frame.
            unseen: "base" prices an unknown level or area at the tariff's base level.
            options: settles what is ambiguous in a file, such as its sheet or decimal mark.
        """
        source = self._record.read(policies, unseen, options)
        table = source.table
        exposure = self._record.exposure(source)
        columns = {
            PRICE_NAMES[name]: rates if name == "severity" else rates * exposure
            for name, rates in self._record.multiply(source, self._record.names).items()
        }
        for rater in self._record.raters.values():
            # Where the tables are held flat, they have said so themselves.
            for extent in rater.part.design.extents:
                if not any(is_on_column(note, extent.reading.column) for note in source.notes):
                    extent.note(source)
        self._record.fit.tell([*table.notes, *source.notes])
        return pd.DataFrame(columns, index=table.index)

    def explain(
        self, policies: Any, *, unseen: str = "error", options: ReadOptions | None = None
    ) -> pd.DataFrame:
        """Each row's premium factor by factor: the last column is the product of the others.

        Args:
            policies: a table with the rating factors: a path, or a pandas or Polars frame.
            unseen: "base" prices an unknown level or area at the tariff's base level.
            options: settles what is ambiguous in a file, such as its sheet or decimal mark.
        """
        source = self._record.read(policies, unseen, options)
        factors = self._record.explained(source)
        self._record.fit.tell([*source.table.notes, *source.notes])
        return factors.assign(**{PRICE_NAMES[self._record.headline]: factors.prod(axis=1)})

    def to_csv(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write one CSV file for each factor, and the base rate, into a folder.

        Args:
            folder: made if it does not exist.
        """
        return export.write_folder(self._record, Path(folder))

    def to_dict(self) -> dict[str, Any]:
        """Everything, ready for JSON."""
        return export.as_record(self._record)

    def __repr__(self) -> str:
        return display.as_text(self._record)

    def _repr_html_(self) -> str:
        return display.as_html(self._record)
