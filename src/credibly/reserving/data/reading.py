"""Triangles from files, frames and arrays."""

import warnings
from collections.abc import Sequence
from typing import Any

from credibly.errors import DataWarning, InputError
from credibly.io.base.options import ReadOptions
from credibly.io.triangles.records import TriangleLayout
from credibly.reserving.data.assembly import TriangleReading, assemble
from credibly.reserving.data.case_reserves import read_with_case
from credibly.reserving.data.collection import Triangles
from credibly.reserving.data.triangle import Triangle


def read_triangle(
    source: Any,
    *,
    cumulative: bool | None = None,
    origin: str | None = None,
    development: str | None = None,
    value: str | None = None,
    reported: Any = None,
    case: Any = None,
    claim: str | None = None,
    value_unit: str | None = None,
    premium: str | Sequence[float] | None = None,
    incurred: bool = False,
    transactions: bool = False,
    valuation: Any = None,
    recorded_from: Any = None,
    grain: str | None = None,
    development_grain: str | None = None,
    lag_unit: str | None = None,
    year_end: int | None = None,
    options: ReadOptions | None = None,
) -> Triangle:
    """Read a triangle of losses.

    Args:
        source: a file, a frame, an array or a `chainladder.Triangle`.
        cumulative: whether amounts are cumulative. Left out, it is taken from plain evidence with a
            warning, or refused.
        origin: a long table's column of origin periods. A wide table needs none of the three.
        development: its column of lags, ages or dates.
        value: its column of amounts.
        reported: paid amounts plus case reserves, without IBNR: another column, another sheet, or a
            second file or frame that is laid out like the first. `value` then holds the paid.
        case: in place of `reported`, the case reserves that stand at each age.
        claim: in a ledger, the column of claim numbers, if `reported` or `case` is each claim's
            balance after the transaction. Without it they are movements, and are added up.
        value_unit: "amount" for money; "ratio" (0.65) or "percent" (65) for loss ratios, which are
            multiplied by the premium. Left out, it is taken from the file, with a note if it is
            ratios.
        premium: a column's name, or one number per origin, oldest first.
        incurred: the amounts include case reserves, so the reserve found is IBNR.
        transactions: rows are payments to be added up; `origin` and `development` are their dates.
        valuation: ignore whatever came after this date or period.
        recorded_from: the date or period at which the records begin. Earlier cells are unknown, not
            nil.
        grain: "year", "half-year", "quarter" or "month", to add the origins up into.
        development_grain: the same for the development ages; by default `grain`.
        lag_unit: the period in which lags 0, 1, 2 or 1, 2, 3 are counted, if the shape cannot tell.
        year_end: the month (1 to 12) in which the financial year ends.
        options: settles what is ambiguous in a file, such as its sheet or decimal mark.
    """
    layout = TriangleLayout(
        origin=origin,
        development=development,
        value=value,
        claim=claim,
        value_unit=value_unit,
        premium=premium if isinstance(premium, str) else None,
        transactions=transactions,
        valuation=valuation,
        recorded_from=recorded_from,
        grain=grain,
        development_grain=development_grain,
        lag_unit=lag_unit,
        year_end=year_end,
    )
    given = None if isinstance(premium, str) else premium
    reading = TriangleReading(source, layout, cumulative, incurred, options or ReadOptions(), given)
    return _read_all(reading, reported, case)[()]


def read_triangles(
    source: Any,
    *,
    by: str | Sequence[str],
    cumulative: bool | None = None,
    incurred: bool = False,
    reported: Any = None,
    case: Any = None,
    options: ReadOptions | None = None,
    **layout: Any,
) -> Triangles:
    """Read many triangles from one table.

    The result maps the values of `by` to triangles. Its `failures` says why others are unreadable.

    Args:
        source: a file or a frame.
        by: the column or columns that tell the triangles apart.
        cumulative: as in `read_triangle`.
        incurred: the amounts include case reserves, so the reserve found is IBNR.
        reported: as in `read_triangle`.
        case: as in `read_triangle`.
        options: settles what is ambiguous in a file, such as its sheet or decimal mark.
        **layout: the other arguments of `read_triangle`.
    """
    shape = TriangleLayout(by=(by,) if isinstance(by, str) else tuple(by), **layout)
    reading = TriangleReading(source, shape, cumulative, incurred, options or ReadOptions(), None)
    return _read_all(reading, reported, case)


def _read_all(reading: TriangleReading, reported: Any, case: Any) -> Triangles:
    if reported is not None and case is not None:
        raise InputError("Give the reported amounts or the case reserves, not both.")
    if reported is not None or case is not None:
        found = read_with_case(
            reading, case if reported is None else reported, reported is not None
        )
    elif reading.layout.claim:
        raise InputError("The claim numbers serve only to read balances under reported= or case=.")
    else:
        found = assemble(reading)
    for note in found.notes if reading.layout.by else found[()].notes:
        warnings.warn(note, DataWarning, stacklevel=3)
    return found
