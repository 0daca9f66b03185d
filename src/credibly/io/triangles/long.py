"""Triangles stored with a row per cell."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from credibly.errors import InputError
from credibly.io.base.names import find_columns
from credibly.io.base.problems import Problems
from credibly.io.base.text import listed, quoted
from credibly.io.tables.columns import Coded
from credibly.io.tables.table import Table
from credibly.io.triangles.axes import parse_lag
from credibly.io.triangles.records import (
    PREMIUM_NAME,
    SUMMARY_LABEL,
    Key,
    Records,
    TriangleLayout,
    group_rows,
)

_ROLE_NAMES = {
    "origin": re.compile(
        r"accident|origin|underwriting|occurrence|^(?:ay|uy|uw|yoa|year|acc|policyyear|lossdate"
        r"|lossyear|accyear|accyr|uwyear)$"
    ),
    "development": re.compile(
        r"^dev|lag$|^lag|valuation|evaluation|maturity|calendar|^(?:age|agemonths|delay|dy)$"
        r"|^(?:payment|transaction)(?:date|year|quarter|month)$"
    ),
}


def columns_for(role: str, names: Sequence[object]) -> list[int]:
    """The positions of the names that suggest origins, or development."""
    return [
        at
        for at, name in enumerate(names)
        if isinstance(name, str)
        and not parse_lag(name)
        and _ROLE_NAMES[role].search(re.sub("[^a-z]", "", name.lower()))
    ]


def name_columns(table: Table, layout: TriangleLayout) -> TriangleLayout:
    """Fills in the columns that the user left out, where only one can be meant."""
    given = [*layout.by, layout.origin, layout.development, layout.value, layout.premium]
    given.append(layout.claim)
    named = [name for name in given if name is not None]
    table.require(named)
    taken = {at for name in named for at in find_columns(name, table.columns)}
    free = [name for at, name in enumerate(table.columns) if at not in taken]
    chosen: dict[str, Any] = {}
    for role in ("origin", "development", "value"):
        if getattr(layout, role) is not None:
            continue
        if role == "value":
            found = [n for n in free if n and not PREMIUM_NAME.search(n) and table.is_numeric(n)]
        else:
            found = [free[at] for at in columns_for(role, free)]
        if len(found) != 1:
            choice = listed([quoted(name) for name in found or table.columns], most=20)
            raise InputError(
                f"{table.name}: name the {role} column with --{role} (in Python, {role}=). "
                f"The columns are {choice}."
            )
        chosen[role] = found[0]
        free.remove(found[0])
    if layout.premium is None and (unused := [n for n in free if PREMIUM_NAME.search(n)]):
        table.notes.append(
            f"No premium is used. To use {quoted(unused[0])}, name it with --premium "
            "(in Python, premium=)."
        )
    return replace(layout, **chosen)


def without_summaries(table: Table, columns: Sequence[str]) -> Table:
    """Leaves out rows labelled as totals, and refuses rows that lack a label."""
    summary = np.zeros(len(table), dtype=bool)
    for column in columns[:2]:
        labels = table.labels(column)
        totals = [at for at, level in enumerate(labels.levels) if SUMMARY_LABEL.search(level)]
        summary |= np.isin(labels.codes, totals)
    if summary.any():
        table.notes.append(f"Left out {table.rows(summary)}: totals, not cells of the triangle.")
        table = table.take(~summary)
    if not len(table):
        raise InputError(f"{table.name} has no rows of amounts.")
    problems = Problems()
    for column in columns:
        if (blank := table.labels(column).codes < 0).any():
            problems.add(table.problem(column, blank, "is blank", "Fill it in, or delete the row."))
    problems.raise_any()
    return table


def numbers_by_group(
    table: Table, column: str, groups: dict[Key, np.ndarray], failures: dict[Key, str]
) -> np.ndarray:
    """A column's numbers. A stray word fails its own triangle only."""
    try:
        return table.numbers(column)
    except InputError:
        if len(groups) == 1:
            raise
    numbers = np.full(len(table), np.nan)
    for key, rows in groups.items():
        try:
            numbers[rows] = table.take(rows).numbers(column)
        except InputError as error:
            failures[key] = str(error)
    return numbers


def has_percent_signs(table: Table, column: str) -> bool:
    stored = table.stored(table.position(column))
    return isinstance(stored, Coded) and "%" in stored.texts.numbers.units.values()


def long_records(table: Table, layout: TriangleLayout) -> Records:
    assert layout.origin and layout.development and layout.value
    table = without_summaries(table, [layout.origin, layout.development, *layout.by])
    groups = group_rows([table.labels(column) for column in layout.by], len(table))
    failures: dict[Key, str] = {}
    problems, premium = Problems(), None
    with problems.collect():
        values = numbers_by_group(table, layout.value, groups, failures)
    with problems.collect():
        if layout.premium:
            premium = numbers_by_group(table, layout.premium, groups, failures)
    problems.raise_any()
    return Records(
        name=table.name,
        origins=table.labels(layout.origin),
        developments=table.labels(layout.development),
        values=values,
        premium=premium,
        groups=groups,
        where=table.rows,
        value_name=layout.value,
        heading=layout.value,
        percent=has_percent_signs(table, layout.value),
        development_name=layout.development,
        failures=failures,
        notes=table.notes,
    )
