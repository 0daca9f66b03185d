"""From a table of policies, and perhaps their history, to a table of premiums."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from credibly.errors import InputError
from credibly.formula.source import Source
from credibly.io.base.findings import Finding
from credibly.io.base.options import ReadOptions
from credibly.io.base.problems import Problems
from credibly.io.readers.read import read_table
from credibly.io.tables.blanks import with_blanks
from credibly.io.tables.duplicates import repeated_rows
from credibly.io.tables.table import Table
from credibly.pricing.data.development import developed
from credibly.pricing.data.exposure import Exposure, tally_terms
from credibly.pricing.data.history import History
from credibly.pricing.data.observations import PartData
from credibly.pricing.data.policies import Policies, part_data
from credibly.pricing.data.portfolio import read_counts, read_portfolio
from credibly.pricing.data.recoveries import netted
from credibly.pricing.model.definition import counts_column, exposure_of, year_column
from credibly.pricing.model.families import FAMILIES
from credibly.pricing.model.fit import FitRecord
from credibly.pricing.model.part import Part
from credibly.pricing.prediction.predictor import Predictor, new_levels
from credibly.pricing.prediction.premiums import Basis, Columns, price_rows


@dataclass(frozen=True)
class Rows:
    """A table's rows, ready for prediction by each part."""

    table: Table
    exposure: np.ndarray
    predictors: dict[str, Predictor]
    notes: list[str]


class TablePricer(ABC):
    """`notes` are those that it has before any table."""

    notes: list[str]

    @property
    @abstractmethod
    def columns(self) -> list[str]:
        """Every column that pricing may read."""

    @abstractmethod
    def check(self, table: Table) -> None:
        """Read the rows, and refuse those that have no price."""

    @abstractmethod
    def prices(self, table: Table, basis: Basis) -> tuple[Columns, list[str]]: ...

    def price(
        self, table: Table, basis: Basis, keep: Sequence[str] = ()
    ) -> tuple[pd.DataFrame, list[str]]:
        """The premiums, after the columns to `keep`, and what the user should be told."""
        table.require(keep)
        kept = {column: as_given(table, column) for column in keep}
        columns, notes = self.prices(table, basis)
        name = next(name.removesuffix("_upper") for name in columns if name.endswith("_upper"))
        check_no_overflow(table, columns[name])
        # A mean above the 99.5% point or so is made by a handful of draws.
        ceiling = columns[f"{name}_upper"] * (1.5 if basis.level >= 0.9 else np.inf)
        if basis.quantile is None and (unstable := columns[name] > ceiling).any():
            notes.append(
                Finding.of(
                    f"{table.name}: the mean lies far above its own interval in ",
                    table.row_list(unstable),
                    ", so a few extreme draws make it. The data say too little there: use tighter "
                    "priors, or the plug-in estimate.",
                )
            )
        if clash := set(kept) & set(columns):
            raise InputError(f"The column {min(clash)!r} cannot be kept: the result has its own.")
        return pd.DataFrame(kept | columns, index=table.index), notes


class Pricer(TablePricer):
    """Prices tables with fitted parts."""

    def __init__(
        self,
        fit: FitRecord,
        *,
        unseen: str = "error",
        history: Any = None,
        options: ReadOptions | None = None,
        date: float | None = None,
    ) -> None:
        # Not the fit itself, whose maps and profile a cluster's workers do not need.
        self.parts, self._audit, self.counts = fit.parts, fit.audit, counts_column(fit.model)
        self.is_sampled = fit.is_sampled
        self._exposure, self._years = fit.model.exposure, exposure_of(fit.model)
        self._at_base, self.notes = prices_unseen_at_base(unseen), list[str]()
        self._date, self._development = date, (year_column(fit.model), fit.model.development)
        self.given = {} if history is None else self._read_history(history, options)

    @property
    def columns(self) -> list[str]:
        designs = [part.design for part in self.parts.values()]
        names = [column for design in designs for column in design.columns]
        names += [design.experience.column for design in designs if design.experience]
        names += [design.trend.reading.column for design in designs if design.trend]
        names += [self.counts] if self.counts and "frequency" not in self.parts else []
        return list(dict.fromkeys([*names, *([self._exposure] if self._exposure else [])]))

    def rows(self, table: Table) -> Rows:
        table = with_blanks(table, self._audit.blanks)
        problems, source = Problems(), Source(table, unseen_at_base=self._at_base, date=self._date)
        table.require([column for part in self.parts.values() for column in part.design.columns])
        exposure, predictors = np.ones(len(table)), {}
        with problems.collect():
            if self._years and (table.has(self._years.column) or list(self.parts) != ["severity"]):
                exposure = years_to_price(source, self._years, self._audit.years_a_row)
        with problems.collect():
            if list(self.parts) == ["severity"] and self.parts["severity"].design.claim_count:
                if self.counts and table.has(self.counts):
                    source.counts = read_counts(table, self.counts)
                else:
                    source.note(f"{table.name} has no claim counts, so sizes are for one claim.")
        for name, part in self.parts.items():
            with problems.collect():
                predictors[name] = Predictor(part, source, self.given.get(name))
        problems.raise_any()
        return Rows(table, exposure, predictors, [*table.notes, *source.notes])

    def check(self, table: Table) -> None:
        self.rows(table)

    def prices(self, table: Table, basis: Basis) -> tuple[Columns, list[str]]:
        rows, basis = self.rows(table), replace(basis, asymptotic=not self.is_sampled)
        return price_rows(rows.predictors, rows.exposure, basis), rows.notes

    def _read_history(self, history: Any, options: ReadOptions | None) -> dict[str, History]:
        parts = {name: part for name, part in self.parts.items() if part.design.experience}
        if not parts:
            raise InputError("A history needs a model with an experience() term; this has none.")
        amounts = parts["severity"].design.response if "severity" in parts else None
        needed = [name for name in (self._exposure, self.counts, amounts) if name]
        table = read_table(history, columns=[*self.columns, *needed], options=options)
        table.require(needed)
        table, share = with_blanks(table, self._audit.blanks), self._audit.net_share
        if share and self.counts and (sizes := self.parts.get("severity")):
            # Which claims were nil, and so did not count, only their costs can tell.
            amounts = sizes.design.response
            table.require([amounts])
        portfolio = read_portfolio(table, self._years, self.counts, amounts, net=bool(share))
        portfolio = portfolio.without_empty_rows()
        portfolio = netted(portfolio, share) if share and amounts else portfolio
        year, factors = self._development
        if year and factors and "severity" in parts:
            portfolio = developed(portfolio, year, factors, strict=False)
        source = Policies.of(portfolio)
        given, problems = {}, Problems()
        for name, part in parts.items():
            with problems.collect():
                plain = Source(source.table, source.counts, self._at_base, source.notes)
                data = part_data(name, part.design, part.capped(portfolio), plain)
                past = History.of(
                    _at_average_levels(part, data, plain), FAMILIES[part.family].slope
                )
                assert part.design.experience is not None
                given[name] = past.with_empty(table.labels(part.design.experience.column).levels)
                self.notes += _shorter_than_stored(table, given[name], part.history)
        problems.raise_any()
        self.notes += [*table.notes, *portfolio.notes, *source.notes]
        # Only a column that the model does not read, such as the year, tells two periods apart.
        self.notes += _repeats(read_table(history, columns=table.columns, options=options))
        return given


def prices_unseen_at_base(unseen: str) -> bool:
    if unseen not in ("error", "base"):
        raise InputError(f'unseen must be "error" or "base", not {unseen!r}.')
    return unseen == "base"


def years_to_price(source: Source, column: Exposure, fitted: float | None) -> np.ndarray:
    """`fitted` is the exposure of an average fitted row, where a fit is known."""
    table = source.table
    if not table.has(column.column):
        source.note(
            f"{table.name} has no column {column.column!r}, so each row is priced for one year."
        )
        return np.ones(len(table))
    years = column.years(table)
    if fitted is None:
        source.notes += column.unit_notes(table.name, tally_terms(years))
    else:
        source.notes += column.change_notes(table.name, years, fitted)
    return years


def check_no_overflow(table: Table, prices: np.ndarray) -> None:
    if (broken := ~(prices < 1e200)).any():
        raise InputError(
            f"{table.name}: the price overflows in {table.rows(broken)}. A number there lies "
            "far outside the fitted data; check its unit."
        )


def _at_average_levels(part: Part, data: PartData, source: Source) -> PartData:
    """Read a past in a new level of `iid` against the average level, at which it will be priced."""
    offset = data.rows.offset
    for term in new_levels(part, source, part.design.encode(source).lookups):
        position = [other.label for other in part.design.terms].index(term.label)
        lookup, (mean, sigma) = data.encoded.lookups[position], term.law(part)
        offset = offset + (lookup.values[lookup.codes, 0] == 0) * np.mean(mean + sigma**2 / 2)
    return replace(data, rows=replace(data.rows, offset=offset))


def _repeats(history: Table) -> list[str]:
    if not len(rows := repeated_rows(history)):
        return []
    return [
        f"{history.name}: an earlier row is repeated exactly in {history.rows(rows)}, so its "
        "claims and exposure count again. Remove the repeats or, if they are other periods, add a "
        "column that names the period."
    ]


def _shorter_than_stored(table: Table, given: History, stored: History | None) -> list[str]:
    if stored is None:
        return []
    found = stored.index.match(given.keys)
    shorter = np.flatnonzero((found >= 0) & (given.volume < stored.volume[found] * (1 - 1e-6)))
    if not len(shorter):
        return []
    return [
        f"{table.name}: {len(shorter):,} policies ({', '.join(given.keys[p] for p in shorter[:3])}"
        f"{', ...' * (len(shorter) > 3)}) have a shorter history here than in the model. A history "
        "replaces the stored one and is never added to it: give each policy's whole past."
    ]


def as_given(table: Table, column: str) -> Any:
    if table.is_numeric(column):
        values = table.numbers(column)
        if not (whole := values == np.rint(values)).all():
            return values
        if np.abs(values[whole]).max(initial=0) < 2**53:
            return values.astype(np.int64)
    labels = table.labels(column)
    return np.array([*labels.levels, None], object)[labels.codes]
