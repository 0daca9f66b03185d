"""The tables of a tariff, and their product for given rows."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from credibly.formula.axes import Axis, Corners, Levels, Ranges, Values
from credibly.formula.design import Design
from credibly.formula.given import GivenTable, add_looked_up
from credibly.formula.source import Source
from credibly.io.base.options import ReadOptions
from credibly.io.base.problems import Problems
from credibly.io.readers.read import read_table
from credibly.io.tables.blanks import Blanks, with_blanks
from credibly.pricing.data.exposure import Exposure
from credibly.pricing.data.profile import Profile
from credibly.pricing.model.current import CurrentTariff
from credibly.pricing.model.definition import current_of
from credibly.pricing.model.fit import FitRecord, named_warnings
from credibly.pricing.model.loadings import Loadings
from credibly.pricing.prediction.pricer import (
    check_no_overflow,
    prices_unseen_at_base,
    years_to_price,
)
from credibly.pricing.tariff.points import Points, grid
from credibly.pricing.tariff.rater import Columns, Rater

PRICE_NAMES = {
    "frequency": "expected_claims",
    "severity": "expected_severity",
    "premium": "premium",
}
OFFICE = "office_premium"
# Further columns of the tables: the tariff in force, and the model's before limits and rebalancing.
CURRENT, INDICATED = "current", "indicated"
TOTALS = ("exposure", "claims", "cost")
ENDS = ("_lower", "_upper")
# Gives the rows that some policies have on an axis.
Located = Callable[[Axis], Corners]


@dataclass(frozen=True)
class PolicyLimit:
    """No policy's premium moves from the `current` tariff's by more than this `share`."""

    share: float
    current: "RatingTables"

    def current_premiums(self, source: Source) -> np.ndarray:
        """For a year."""
        current, name = self.current, self.current.headline
        if not isinstance(source, Points):
            source = source.changed(table=with_blanks(source.table, current.blanks))
            source.table.require(list(current.axes))
        return current.charge(current.multiply(source, [name])[name])


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class RatingTables:
    """What a `Tariff` holds. `frames` are by their columns; that of none has the base rates.

    `names` are the rates that it has, the last being what it is for. `paired` has the axes of the
    pairs' tables, which can be coarser than their columns' own.

    A tariff that was made here has `fits` by peril, a lone one under an empty name, and each rate's
    `designs`; only that of a lone fit has `raters`. One that was read has an `origin` instead.
    """

    names: list[str]
    axes: Mapping[str, Axis]
    paired: Mapping[Columns, list[Axis]]
    frames: dict[Columns, pd.DataFrame]
    exposure_column: Exposure | None = None
    blanks: Blanks = field(default_factory=dict)
    loadings: Loadings | None = None
    limit: PolicyLimit | None = None
    level: float = 0.95
    decimals: int | None = None
    estimate: str = "given"
    adjustment: float = 1.0
    total: float | None = None
    largest_difference: float = np.nan
    date: str | None = None
    loss_ratio: float | None = None
    limit_cost: dict[str, float] | None = None
    notes: list[str] = field(default_factory=list)
    portfolio: str = ""
    current_name: str = ""
    fits: Mapping[str, FitRecord] = field(default_factory=dict)
    profile: Profile | None = None
    designs: Mapping[str, list[Design]] = field(default_factory=dict)
    raters: Mapping[str, Rater] = field(default_factory=dict)
    origin: "TariffOrigin | None" = None

    @property
    def fit(self) -> FitRecord | None:
        return self.fits.get("")

    @property
    def every_design(self) -> list[Design]:
        return [design for own in self.designs.values() for design in own]

    @property
    def warnings(self) -> list[str]:
        return [*named_warnings(self.fits), *(self.origin.warnings if self.origin else ())]

    @property
    def carriers(self) -> list[str]:
        """Columns whose tables only pass a column of current premiums on, and must stay exact."""
        given = (current_of(fit.model) for fit in self.fits.values())
        return [c for current in given if current and current.column for c in current.factors]

    @property
    def is_review(self) -> bool:
        return CURRENT in self.frames[()]

    def indicated(self, name: str) -> str:
        """The column that has this rate as the model gave it."""
        return INDICATED if name == self.headline and INDICATED in self.frames[()] else name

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
        return {":".join(key): self.shown(key) for key in self.frames if key}

    def shown(self, columns: Columns) -> pd.DataFrame:
        """A copy of a table, without what a tariff that was read does not know."""
        frame = self.frames[columns]
        optional = ["exposure", *(name + end for name in self.names for end in ENDS)]
        return frame.drop(columns=[c for c in optional if c in frame and frame[c].isna().all()])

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
    def headline(self) -> str:
        return self.names[-1]

    @property
    def columns(self) -> list[str]:
        more = [self.exposure_column.column] if self.exposure_column else []
        return [*self.axes, *more, *(self.limit.current.axes if self.limit else ())]

    def read(self, policies: Any, unseen: str, options: ReadOptions | None) -> Source:
        at_base = prices_unseen_at_base(unseen)
        table = read_table(policies, columns=self.columns, options=options)
        return Source(with_blanks(table, self.blanks), unseen_at_base=at_base)

    def exposure(self, source: Source) -> np.ndarray:
        source.table.require(list(self.axes))
        if (column := self.exposure_column) and self.headline != "severity":
            fitted = next((fit.audit.years_a_row for fit in self.fits.values()), None)
            return years_to_price(source, column, fitted)
        return np.ones(len(source.table))

    def charge(self, premiums: np.ndarray, old: np.ndarray | None = None) -> np.ndarray:
        """What is paid for a year: loaded, limited from the `old`, and at least the minimum."""
        amounts = premiums if self.loadings is None else self.loadings.loaded(premiums)
        if self.limit is not None and old is not None:
            amounts = amounts.clip(old * (1 - self.limit.share), old * (1 + self.limit.share))
        return amounts if self.loadings is None else amounts.clip(self.loadings.minimum_premium)

    def charged(self, source: Source, premiums: np.ndarray) -> np.ndarray:
        return self.charge(premiums, self.limit.current_premiums(source) if self.limit else None)

    def priced(self, source: Source) -> pd.DataFrame:
        exposure, costs = self.exposure(source), self.indicated(self.headline)
        wanted = [costs] * (self.loadings is not None and costs == INDICATED)
        rates = self.multiply(source, [*wanted, *self.names])
        columns = {
            PRICE_NAMES[n]: rates[n] * (1 if n == "severity" else exposure) for n in self.names
        }
        if self.loadings or self.limit:
            charged = self.charged(source, rates["premium"])
            columns[OFFICE if self.loadings else "premium"] = charged * exposure
        if self.loadings:
            columns["loss_ratio"] = rates[costs] / charged
        return pd.DataFrame(columns, index=source.table.index)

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
        tables = [np.log(self.frames[columns][name].to_numpy()) for name in logs]
        add_looked_up(list(logs.values()), tables, axes, [located(axis) for axis in axes])

    def explained(self, source: Source) -> pd.DataFrame:
        """The base rate, each table's relativity and the exposure of each row."""
        exposure, located, factors = self.exposure(source), self.locate(source), {}
        for columns in self.frames:
            self.add_logs({self.headline: (logs := np.zeros(len(exposure)))}, columns, located)
            name = ":".join(columns)
            name += " (factor)" * (
                name
                in (
                    "base_rate",
                    "exposure",
                    "other",
                    "limit",
                    "loadings",
                    OFFICE,
                    *PRICE_NAMES.values(),
                )
            )
            factors[name or "base_rate"] = np.exp(logs)
        return pd.DataFrame(factors | {"exposure": exposure}, index=source.table.index)


@dataclass(frozen=True)
class TariffOrigin:
    """Where a tariff was read, and the `warnings` that it had when it was written."""

    name: str
    path: str | None = None
    checksum: str | None = None
    warnings: Sequence[str] = ()

    def __str__(self) -> str:
        return self.name + f", SHA-256 {self.checksum}" * bool(self.checksum)


def keyed_frame(axes: Sequence[Axis], body: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """The `body` after each row's levels, and the lower edges of its bands."""
    keys, edges = {}, {}
    for axis, code in zip(axes, grid([len(axis) for axis in axes]), strict=True):
        name = f"{axis.column} (level)" if axis.column in body else axis.column
        keys[name] = (axis.values if isinstance(axis, Values) else np.array(axis.labels))[code]
        if isinstance(axis, Ranges):
            lowest = axis.lowest if np.isfinite(axis.lowest) else np.nan
            edges[f"{axis.column} from"] = np.append(lowest, axis.edges)[code]
    return pd.DataFrame(keys | edges | dict(body))


def given_tariff(
    base: Mapping[str, float],
    tables: Sequence[tuple[Sequence[Axis], Mapping[str, np.ndarray]]],
    **fields: Any,
) -> RatingTables:
    """A tariff without a fit, from each table's axes and columns. It has no intervals."""
    names, frames = [name for name in PRICE_NAMES if name in base], {}
    ordered = sorted(tables, key=lambda table: len(table[0]))
    for axes, given in [((), {name: np.array([rate]) for name, rate in base.items()}), *ordered]:
        unknown = np.full(len(given[names[0]]), np.nan)
        body = {"exposure": unknown} | {name: given[name] for name in TOTALS if name in given}
        for name in names:
            body |= {name: given[name]} | {name + end: unknown for end in ENDS}
        body |= {name: given[name] for name in (INDICATED, CURRENT) if name in base}
        frames[tuple(axis.column for axis in axes)] = keyed_frame(axes, body)
    return RatingTables(
        names=names,
        axes={axes[0].column: axes[0] for axes, _ in ordered if len(axes) == 1},
        paired={tuple(a.column for a in axes): list(axes) for axes, _ in ordered if len(axes) > 1},
        frames=frames,
        **fields,
    )


def tables_of(current: CurrentTariff, name: str) -> RatingTables:
    """One rate of the tariff that a model holds."""
    tables = [(table.axes, {name: np.exp(table.logs)}) for table in current.tables[name]]
    loadings = current.loadings if name == "premium" else None
    return given_tariff(
        {name: current.base[name]}, tables, blanks=current.blanks, loadings=loadings
    )


def as_current(tariff: RatingTables) -> CurrentTariff:
    tables = {
        name: [
            GivenTable(tariff.axes_of(key), np.log(frame[name].to_numpy()))
            for key, frame in tariff.frames.items()
            if key
        ]
        for name in tariff.names
    }
    return CurrentTariff(
        tariff.origin.name if tariff.origin else "the tariff of an earlier fit",
        {name: float(tariff.frames[()][name].iloc[0]) for name in tariff.names},
        tables,
        dict(tariff.blanks),
        tariff.loadings,
        tariff.origin.path if tariff.origin else None,
        tariff.origin.checksum if tariff.origin else None,
        was_limited=tariff.limit is not None,
    )
