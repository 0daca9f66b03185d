"""What happened beside what was expected, by the rows of a tariff's tables."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from credibly.formula.source import Source
from credibly.io.base.options import ReadOptions
from credibly.io.readers.read import read_table
from credibly.io.tables.blanks import with_blanks
from credibly.pricing.data.portfolio import Portfolio
from credibly.pricing.fitting.read_policies import load_portfolio, model_columns, with_development
from credibly.pricing.tariff.check import book_of
from credibly.pricing.tariff.rating_tables import RatingTables

# What is observed of each yearly rate.
MEASURES = {"frequency": "claims", "premium": "cost"}


@dataclass(frozen=True)
class Observed:
    """Some policies' `totals`: exposure, claims and cost, and those that each rate expects."""

    source: Source
    totals: dict[str, np.ndarray]

    @classmethod
    def of(cls, portfolio: Portfolio, expected: Mapping[str, np.ndarray]) -> "Observed":
        given = {
            "exposure": portfolio.exposure,
            "claims": portfolio.counts,
            "cost": portfolio.amounts,
        }
        totals = {name: values for name, values in given.items() if values is not None}
        return cls(Source(portfolio.table, unseen_at_base=True), totals | dict(expected))

    def by(self, tariff: RatingTables, column: str) -> pd.DataFrame:
        axis = tariff.axes[column]
        (rows, share), *more = axis.locate(self.source)
        rows = rows + (np.asarray(share) < 0.5) * bool(more)
        return pd.DataFrame({n: np.bincount(rows, v, len(axis)) for n, v in self.totals.items()})


def rates_shown(tariff: RatingTables) -> list[str]:
    """A model of severity alone has none: its claims are not kept by combination. Nor has a
    tariff without one fit behind it."""
    return [name for name in tariff.raters and tariff.names if name in MEASURES]


def _expected(tariff: RatingTables, source: Source) -> dict[str, np.ndarray]:
    """The model's rates, before any limit."""
    names = rates_shown(tariff)
    rates = tariff.multiply(source, [tariff.indicated(name) for name in names])
    return dict(zip(names, rates.values(), strict=True))


def on_policies(tariff: RatingTables, data: Any, options: ReadOptions | None) -> Observed:
    fit = tariff.fit
    assert fit is not None
    table = read_table(data, columns=model_columns(fit.model), options=options)
    portfolio = load_portfolio(fit.model, with_blanks(table, fit.audit.blanks))
    portfolio = with_development(fit.model, portfolio, strict=False)
    source = Source(portfolio.table, unseen_at_base=True)
    rates = _expected(tariff, source)
    fit.tell([*table.notes, *portfolio.notes, *source.notes])
    return Observed.of(portfolio, {n: r * portfolio.exposure for n, r in rates.items()})


def on_fitted(tariff: RatingTables) -> dict[str, pd.DataFrame]:
    """By column; empty if the fit does not hold its policies."""
    profile, names = tariff.profile, rates_shown(tariff)
    if profile is None or profile.cells is None or not names:
        return {}
    book, found = book_of(tariff, None, None), {}
    # The claims are those of the fitted dates, and the tables may be for a later one.
    trends = {name: rater.projection for name, rater in tariff.raters.items()}
    trends["premium"] = prod(trends.values())
    expected = {n: r * book.exposure / trends[n] for n, r in _expected(tariff, book.source).items()}
    for column, axis in tariff.axes.items():
        rows, own = axis.row_of_class[profile.cells.codes[column]], tariff.frames[column,]
        totals = {name: np.bincount(rows, values, len(axis)) for name, values in expected.items()}
        found[column] = own[[n for n in ("exposure", "claims", "cost") if n in own]].assign(
            **totals
        )
    return found


def importance(tariff: RatingTables) -> pd.Series:
    """For each table, the standard deviation over the exposure of its log relativity."""
    spreads = {}
    for columns, frame in tariff.frames.items():
        if columns:
            logs = np.log(frame[tariff.headline])
            weights = frame["exposure"].fillna(1.0)
            spreads[":".join(columns)] = np.sqrt(np.cov(logs, aweights=weights, ddof=0))
    return pd.Series(spreads, dtype=float).sort_values(ascending=False, kind="stable")
