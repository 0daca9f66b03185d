"""What every layout of triangle is first read into: one record per cell."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np

from credibly.errors import InputError
from credibly.io.tables.labels import Labels
from credibly.io.triangles.axes import grain_months

Key = tuple[str, ...]

MAX_PERIODS = 600  # origins, or development ages
MAX_CELLS = 100_000  # in one triangle's rectangle
MAX_FILE_CELLS = 50_000_000

# Rows that sum or average the triangle, and Schedule P's row for all earlier years.
SUMMARY_LABEL = re.compile(
    r"\b(?:(?:grand |sub-?)?total\w*|totaal|totalt|sum\w*|somme|gesamt\w*|all|prior|earlier)\b"
    r"|^(?:<|pre\b|before\b)",
    re.IGNORECASE,
)
PREMIUM_NAME = re.compile(r"prem|pr[aä]e?mie|\bprim[ea]s?\b|^[gn]?[ew]p$", re.IGNORECASE)


@dataclass(frozen=True, kw_only=True)
class TriangleLayout:
    """What the user says of a triangle's file; see `read_triangle`."""

    by: tuple[str, ...] = ()
    origin: str | None = None
    development: str | None = None
    value: str | None = None
    value_unit: str | None = None
    premium: str | None = None
    transactions: bool = False
    claim: str | None = None  # a ledger's values are then this claim's balances, not movements
    is_case: bool = False  # the values are case reserves
    paid_until: int = 0  # the valuation of the paid amounts beside these: no zero before is a blank
    valuation: Any = None
    recorded_from: Any = None
    grain: str | None = None
    development_grain: str | None = None
    lag_unit: str | None = None
    year_end: int | None = None

    def __post_init__(self) -> None:
        for name in (self.grain, self.development_grain, self.lag_unit):
            grain_months(name)
        if self.value_unit not in (None, "amount", "ratio", "percent"):
            raise InputError(
                f"The value unit is amount, ratio or percent, not {self.value_unit!r}."
            )
        month = self.year_end
        if month is not None and not (isinstance(month, Integral) and 1 <= month <= 12):
            raise InputError(f"The year end is a month from 1 to 12, not {month!r}.")
        roles = (*self.by, self.origin, self.development, self.value, self.premium, self.claim)
        named = [name for name in roles if name is not None]
        if odd := [name for name in named if not isinstance(name, str)]:
            raise InputError(f"A column is given by its name, not by {odd[0]!r}.")
        if len(set(named)) < len(named):
            raise InputError(f"The column {max(named, key=named.count)!r} is given two roles.")


@dataclass(kw_only=True)
class Records:
    name: str
    origins: Labels
    developments: Labels
    values: np.ndarray
    groups: dict[Key, np.ndarray]  # the records of each triangle
    where: Callable[[np.ndarray], str]  # names records as the user sees them
    premium: np.ndarray | None = None
    dashes: np.ndarray | None = None  # their values stand as 0
    value_name: str = ""
    heading: str = ""  # what the file calls the values
    percent: bool = False  # they have percent signs
    development_name: str = ""
    failures: dict[Key, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def group_rows(keys: list[Labels], count: int) -> dict[Key, np.ndarray]:
    """The rows of each combination of labels, in the labels' order."""
    if not keys:
        return {(): np.arange(count)}
    order = np.lexsort([key.codes for key in reversed(keys)])
    changes = np.any([np.diff(key.codes[order]) != 0 for key in keys], axis=0)
    return {
        tuple(key.levels[key.codes[rows[0]]] for key in keys): rows
        for rows in np.split(order, np.flatnonzero(changes) + 1)
    }


def check_size(name: str, origins: int, ages: int) -> None:
    if max(origins, ages) > MAX_PERIODS or origins * ages > MAX_CELLS:
        raise InputError(
            f"{name} has {origins:,} origins and {ages:,} development ages; the limits are "
            f"{MAX_PERIODS} of each and {MAX_CELLS:,} cells. Check the columns and dates, or use "
            "longer periods. Dates that show as numbers such as 43831 must be formatted as dates."
        )


def check_total_size(name: str, cells: int) -> None:
    if cells > MAX_FILE_CELLS:
        raise InputError(
            f"The triangles of {name} have more than {MAX_FILE_CELLS:,} cells in all, which is "
            "the limit. Check the --by columns, or split the file."
        )


def triangle_name(file: str, key: Key) -> str:
    return f"{file} ({', '.join(key)})" if key else file
