"""Development factors, which raise each year's recorded costs to what they will come to."""

import math
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from credibly.errors import InputError
from credibly.formula.source import given_numbers
from credibly.formula.trend import years_in
from credibly.io.base.files import is_path
from credibly.io.base.options import ReadOptions
from credibly.io.base.text import listed
from credibly.io.readers.read import read_table
from credibly.io.tables.periods import parse_periods
from credibly.pricing.data.portfolio import Portfolio

Factors = dict[str, float]

_FORMS = (
    "development must give a factor for each year, as in {2009: 1.02, 2010: 1.15}; or be a "
    "reserve, or a table with the columns year and factor, or origin, latest and ultimate"
)


def read_factors(given: Any) -> Factors:
    """By year, as text. A reserve is known by its `summary`."""
    if isinstance(given, pd.Series):
        given = given.to_dict()
    if not isinstance(given, Mapping):
        given = _from_table(given.summary() if hasattr(given, "summary") else given)
    years = parse_periods(list(given))
    if not given or not all(year and year.months == 12 for year in years):
        raise InputError(f"{_FORMS}. It has {listed([repr(key) for key in given]) or 'none'}.")
    factors: Factors = {}
    for year, (key, factor) in zip(filter(None, years), given.items(), strict=True):
        if isinstance(factor, bool) or not (
            isinstance(factor, Real) and 0 < float(factor) < math.inf
        ):
            raise InputError(
                f"The development factor of {key} must be a positive number, not {factor!r}."
            )
        if (name := str(year.start // 12)) in factors:
            raise InputError(f"development gives {name} twice. Keep one.")
        factors[name] = float(factor)
    return factors


def _from_table(source: Any) -> dict[Any, float]:
    if not (is_path(source) or hasattr(source, "columns")):
        raise InputError(f"{_FORMS}, not a {type(source).__name__}.")
    table = read_table(source, options=ReadOptions(totals="keep"))
    is_reserve = all(map(table.has, ("origin", "latest", "ultimate")))
    if not is_reserve and not (table.has("year") and table.has("factor")):
        raise InputError(f"{_FORMS}. {table.name} has {listed(table.columns, most=12)}.")
    key = "origin" if is_reserve else "year"
    labels = table.labels(key)
    names = np.array([*labels.levels, ""])[labels.codes]
    table, names = table.take(names != "Total"), names[names != "Total"]
    periods = parse_periods(names.tolist())
    for bad, what in (
        (np.array([period is None for period in periods], bool), "is no year, quarter or month"),
        (pd.Index(names).duplicated(keep=False), "is repeated"),
    ):
        if bad.any():
            raise InputError(table.problem(key, bad, what, "Give one row for each, such as 2010."))
    if not is_reserve:
        return dict(zip(names.tolist(), given_numbers(table, "factor").tolist(), strict=True))
    amounts = pd.DataFrame({name: given_numbers(table, name) for name in ("latest", "ultimate")})
    if table.has("unearned"):  # the policies so far have none of those claims
        amounts["ultimate"] -= given_numbers(table, "unearned")
    sums = amounts.groupby([period.start // 12 for period in filter(None, periods)]).sum()
    # A year that has nothing yet has no factor, which matters only if policies have that year.
    sums = sums[sums["latest"] > 0]
    return dict(sums["ultimate"] / sums["latest"])


def developed(portfolio: Portfolio, column: str, factors: Factors, *, strict: bool) -> Portfolio:
    """A year without a factor is an error if `strict`, and else stays as it is, with a note."""
    table, notes = portfolio.table, []
    if portfolio.amounts is None:
        return portfolio
    table.require([column])
    years, codes = np.unique(years_in(table, column).astype(int), return_inverse=True)
    own = np.array([factors.get(str(year), np.nan) for year in years])
    if (lacking := np.isnan(own)[codes]).any():
        what = "has a year without a development factor"
        if strict:
            remedy = (
                f"There are factors for {listed(list(factors), most=12)}. Give 1 for a settled "
                "year."
            )
            raise InputError(table.problem(column, lacking, what, remedy))
        notes.append(table.problem(column, lacking, what, "Those costs are taken as they stand."))
    if used := [
        f"{factor:.4g} for {year}" for year, factor in zip(years, own, strict=True) if factor > 0
    ]:
        notes.append(
            f"Costs are multiplied by the development factors {listed(used, most=12)}, before any "
            "cap. The factors are taken as certain, and as on the costs' own basis, paid or "
            "incurred."
        )
    by_row, sizes = np.nan_to_num(own, nan=1.0)[codes], portfolio.claim_sizes
    return replace(
        portfolio,
        amounts=portfolio.amounts * by_row,
        claim_sizes=None if sizes is None else sizes * by_row[portfolio.claim_rows],
        notes=[*portfolio.notes, *notes],
    )
