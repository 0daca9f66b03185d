"""`split`: a table as rows to fit and rows to test."""

from typing import Any

import numpy as np
import pandas as pd

from credibly.checks import settled_seed
from credibly.errors import InputError
from credibly.evaluation.splits import latest_holdout, random_holdout
from credibly.formula.source import Source
from credibly.io.base.files import is_path
from credibly.io.base.options import ReadOptions
from credibly.io.readers.read import read_table
from credibly.io.tables.periods import parse_periods
from credibly.io.tables.table import Table
from credibly.pricing.prediction.pricer import as_given


def split(
    data: Any,
    *,
    share: float | None = None,
    by: str | None = None,
    period: str | None = None,
    latest: int | None = None,
    seed: int | None = None,
    options: ReadOptions | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows to fit, and the rows to test on.

    Args:
        data: a table of policies with their claims: a path, or a pandas or Polars frame.
        share: of the rows, held out at random; by default 0.2.
        by: a column, such as the policy or the area, whose rows stay together.
        period: a column of periods. The latest are then held out, instead of random rows.
        latest: how many of them; by default one. With `by` they are each group's own, and a group
            always keeps its first.
        seed: makes the random choice repeatable.
        options: settles what is ambiguous in a file, such as its sheet or decimal mark.
    """
    if (period is None and latest is not None) or (period is not None and share is not None):
        raise InputError("Give either share, or period with latest.")
    table = read_table(data, columns=[c for c in (by, period) if c], options=options)
    if not len(table):
        raise InputError(f"{table.name} has no rows.")
    if period is None:
        rng = np.random.default_rng(settled_seed(seed))
        is_held = random_holdout(groups_of(table, by), 0.2 if share is None else share, rng)
    else:
        is_held = latest_rows(table, by, period, 1 if latest is None else latest)
    if is_path(data) or not isinstance(data, pd.DataFrame):
        table = read_table(data, options=options)
        data = pd.DataFrame({column: as_given(table, column) for column in table.columns})
    return data[~is_held], data[is_held]


def groups_of(table: Table, by: str | None) -> np.ndarray:
    return np.arange(len(table)) if by is None else Source(table).labels(by).codes


def latest_rows(table: Table, by: str | None, period: str, latest: int) -> np.ndarray:
    groups = np.zeros(len(table), int) if by is None else groups_of(table, by)
    is_held = latest_holdout(groups, _times(table, period), latest)
    if not is_held.any():
        whose = f" for each {by}" if by else ""
        raise InputError(f"{table.name}: {period!r} has one value{whose}, so none can be held out.")
    return is_held


def _times(table: Table, column: str) -> np.ndarray:
    if table.is_numeric(column):
        return Source(table).numbers(column)
    labels = Source(table).labels(column)
    periods = parse_periods(labels.levels, date_order=table.options.date_order)
    if (unread := np.array([period is None for period in periods])).any():
        remedy = "Use numbers, dates or periods such as 2021Q3, so that their order is known."
        raise InputError(table.problem(column, unread[labels.codes], "is not a time", remedy))
    return np.array([32 * p.start + (p.day or 0) for p in periods if p is not None])[labels.codes]
