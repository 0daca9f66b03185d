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
from credibly.formula.axes import Axis, Corners, can_occur
from credibly.io.base.findings import is_on_column
from credibly.io.base.options import ReadOptions
from credibly.pricing.model.fit import tell
from credibly.pricing.tariff import display, export, stability
from credibly.pricing.tariff.points import grid
from credibly.pricing.tariff.rating_tables import INDICATED, OFFICE, PRICE_NAMES, RatingTables

MOST_CELLS = 10_000_000


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Tariff(Facade[RatingTables]):
    """A base rate, and tables of relativities to multiply it by: the result of `PricingFit.tariff`
    or `read_tariff`.

    Attributes:
        level: the probability of the intervals.
        decimals: what the relativities are rounded to, if anything.
        estimate: "mean" or "plug-in", as in `PricingFit.price`; "given" if it was read.
        adjustment: the factor by which rebalancing moved the base rate.
        total: what it charges the portfolio, if there is one.
        largest_difference: between the tables' premium and the model's, as a share of the latter,
            before rebalancing.
        date: what a trend was taken to, if there is one.
        loss_ratio: with loadings, the portfolio's expected cost over its office premium.
        limit_cost: with a limit on the change, the `cross_subsidy` that it makes the others pay
            for the share of the exposure that is `undercharged`; the share of the gain over the
            current tariff that is `accuracy_lost`; and any `shortfall` of the total.
        notes: how far the tables lie from the model, and what else to know.
    """

    level: float
    decimals: int | None
    estimate: str
    adjustment: float
    total: float | None
    largest_difference: float
    date: str | None
    loss_ratio: float | None
    limit_cost: dict[str, float] | None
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
            frames.append(
                pd.DataFrame(keys).join(frame.reindex(columns=self._record.frames[()].columns))
            )
        return pd.concat(frames, ignore_index=True)

    def review(self) -> pd.DataFrame:
        """Each row's `current`, `indicated` and `proposed` relativity, and its `change`.

        Indicated is the model's; proposed is what is charged, after limits and rebalancing. The
        first row is the base rate; with loadings, the office premium at the base levels.
        """
        if not self._record.is_review:
            raise InputError("A review needs the tariff in force: --current (current=).")
        rows = self.summary()
        if self._record.loadings:
            charged = [INDICATED, "premium"]
            rows.loc[0, charged] = self._record.charge(rows.loc[0, charged].to_numpy(float))
            rows.loc[0, "factor"] = "office premium"
        return rows[["factor", "level", "exposure"]].join(display.reviewed(self._record, rows))

    def stability(self) -> pd.DataFrame:
        """Each factor's relativities in each year alone, with intervals, beside `all_years`.

        The model must know its column of years, from `year` or a trend. Long tables are pooled.
        """
        columns = list(self._record.axes) or [""]
        frames = {column: stability.by_year(self._record, column) for column in columns}
        return pd.concat(frames, names=["factor", None]).reset_index(level=0).reset_index(drop=True)

    def cells(self) -> pd.DataFrame:
        """The list form: every combination of levels, with its relativity and a year's rates."""
        if self._record.limit:
            raise InputError("A limit on each policy's change has no list form. Leave it out.")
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
        if self._record.loadings:
            rates[OFFICE] = self._record.charge(rates["premium"])
        return pd.DataFrame(keys | relativity | rates).loc[is_possible].reset_index(drop=True)

    def price(
        self, policies: Any, *, unseen: str = "error", options: ReadOptions | None = None
    ) -> pd.DataFrame:
        """Multiply the tables out for each row of `policies`, as a new policy, for its exposure.

        With loadings there is also the `office_premium`, and its expected `loss_ratio`. A limit on
        each policy's change applies to the office premium if there is one, and else to `premium`.

        Args:
            policies: a table with the rating factors: a path, or a pandas or Polars frame.
            unseen: "base" prices an unknown level or area at the tariff's base level.
            options: settles what is ambiguous in a file, such as its sheet or decimal mark.
        """
        source = self._record.read(policies, unseen, options)
        prices = self._record.priced(source)
        for design in self._record.every_design:
            # Where the tables are held flat, they have said so themselves.
            for extent in design.extents:
                if not any(is_on_column(note, extent.reading.column) for note in source.notes):
                    extent.note(source)
        tell([*source.table.notes, *source.notes], self.warnings)
        return prices

    def explain(
        self, policies: Any, *, unseen: str = "error", options: ReadOptions | None = None
    ) -> pd.DataFrame:
        """Each row's premium factor by factor: the last column is the product of the others.

        With loadings or a limit on each policy's change, `limit` or `loadings` is what they add.

        Args:
            policies: a table with the rating factors: a path, or a pandas or Polars frame.
            unseen: "base" prices an unknown level or area at the tariff's base level.
            options: settles what is ambiguous in a file, such as its sheet or decimal mark.
        """
        tariff, name = self._record, PRICE_NAMES[self._record.headline]
        source = tariff.read(policies, unseen, options)
        factors = tariff.explained(source)
        if tariff.loadings or tariff.limit:
            rates = tariff.multiply(source, ["premium"])["premium"]
            loaded = tariff.charge(rates)
            if tariff.loadings:
                factors["loadings"], name = loaded / rates, OFFICE
            if tariff.limit:
                factors["limit"] = tariff.charged(source, rates) / loaded
        tell([*source.table.notes, *source.notes], self.warnings)
        return factors.assign(**{name: factors.prod(axis=1)})

    def to_sql(
        self,
        table: str = "policies",
        dialect: str = "duckdb",
        *,
        new_levels: bool = False,
        per_year: bool = False,
    ) -> str:
        """One SELECT that gives the table's columns and `premium`, and any `office_premium`.

        A level or a number that the tariff does not know gives NULL.

        Args:
            table: the table or view of policies, perhaps after its schema and a dot.
            dialect: duckdb, sqlite, postgres, mysql, tsql, oracle, snowflake, bigquery, databricks,
                spark, redshift or trino.
            new_levels: where a table has a row for new levels, use it as `price` does.
            per_year: price a year of each row, and read no exposure.
        """
        from credibly.pricing.tariff.sql import as_sql  # SQLGlot is slow to import

        tell([], self.warnings)
        return as_sql(self._record, table, dialect, new_levels=new_levels, per_year=per_year)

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
