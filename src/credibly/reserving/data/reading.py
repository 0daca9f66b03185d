"""Triangles from files, frames and arrays."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from credibly.errors import DataWarning, InputError
from credibly.facade import facade
from credibly.io.base.options import ReadOptions
from credibly.io.base.text import listed
from credibly.io.output.display import amount_format
from credibly.io.triangles.axes import Origins, grain_months
from credibly.io.triangles.cells import RawTriangle, TriangleFile
from credibly.io.triangles.read import read_raw_triangles
from credibly.io.triangles.records import TriangleLayout, triangle_name
from credibly.reserving.data.accumulation import settle
from credibly.reserving.data.collection import Triangles
from credibly.reserving.data.grain import coarsen
from credibly.reserving.data.loss_ratios import in_money, settle_unit
from credibly.reserving.data.recording import late_start_note, recorded_from
from credibly.reserving.data.triangle import Triangle
from credibly.reserving.data.triangle_record import TriangleRecord


def read_triangle(
    source: Any,
    *,
    cumulative: bool | None = None,
    origin: str | None = None,
    development: str | None = None,
    value: str | None = None,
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
    return _read(source, layout, cumulative, incurred, options, given)[()]


def read_triangles(
    source: Any,
    *,
    by: str | Sequence[str],
    cumulative: bool | None = None,
    incurred: bool = False,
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
        options: settles what is ambiguous in a file, such as its sheet or decimal mark.
        **layout: the other arguments of `read_triangle`.
    """
    shape = TriangleLayout(by=(by,) if isinstance(by, str) else tuple(by), **layout)
    return _read(source, shape, cumulative, incurred, options, None)


def _read(
    source: Any,
    shape: TriangleLayout,
    cumulative: bool | None,
    incurred: bool,
    options: ReadOptions | None,
    premium: Any,
) -> Triangles:
    file = read_raw_triangles(source, shape, options)
    if file.cumulative is not None and cumulative not in (None, file.cumulative):
        raise InputError(
            f"{file.name} holds {'cumulative amounts' if file.cumulative else 'increments'}, "
            "so cannot be read otherwise. Leave out that option."
        )
    scale, notes = settle_unit(file, shape.value_unit, _all_premiums(file, premium))
    notes = file.notes + notes
    if file.cumulative is None:
        matrices = [raw.amounts for raw in file.triangles.values()]
        cumulative, verdict = settle(matrices, cumulative, file.value_name, file.name)
        notes += verdict
    else:
        cumulative = file.cumulative

    triangles, failures = {}, dict(file.failures)
    date_order = options.date_order if options else None
    for key, raw in file.triangles.items():
        name = triangle_name(file.name, key)
        try:
            triangle = TriangleRecord(
                amounts=_settle_dashes(raw, cumulative, name),
                is_cumulative=cumulative,
                periods=raw.origins,
                ages=raw.ages,
                premium=raw.premium,
                incurred=incurred,
                name=name,
                notes=notes + raw.notes,
            )
            triangle = _cut(triangle, shape, date_order, file.is_ledger)
            # Ratios need each origin's own premium before origins are added up.
            if scale:
                triangle = in_money(_with_premium(triangle, premium), scale)
            triangle = _shaped(triangle, shape, date_order, file.is_ledger)
            triangle = triangle if scale else _with_premium(triangle, premium)
            triangles[key] = facade(Triangle, triangle)
        except InputError as error:
            if not shape.by:
                raise
            failures[key] = str(error)
    for note in notes if shape.by else triangles[()].notes:
        warnings.warn(note, DataWarning, stacklevel=3)
    return Triangles(shape.by, triangles, failures, notes)


def _settle_dashes(raw: RawTriangle, cumulative: bool, name: str) -> np.ndarray:
    """Dashes stand as zeros; after a cumulative amount, they might as well mean unknown."""
    started = np.nan_to_num(np.abs(raw.amounts)).cumsum(axis=1) > 0
    if cumulative and (unclear := np.argwhere(raw.dashes & started)).size:
        row, column = unclear[0]
        raise InputError(
            f"{name}: origin {raw.origins.labels[row]} has a dash at {raw.ages[column]} months, "
            "after an amount. Enter 0 if it is zero, or leave it blank if it is unknown."
        )
    return raw.amounts


def _cut(
    whole: TriangleRecord, layout: TriangleLayout, date_order: str | None, is_ledger: bool
) -> TriangleRecord:
    """Cut to the valuation, with a note on the origins and ages that are missing."""
    triangle, notes = whole.trimmed(), []
    if blank := [label for label in whole.origins if label not in triangle.origins]:
        notes.append(f"Origins without any amount are left out: {', '.join(blank)}.")
    if skipped := [str(age) for age in np.setdiff1d(whole.ages, triangle.ages)]:
        notes.append(f"Ages without any amount are left out: {', '.join(skipped)} months.")
    if layout.valuation is not None:
        triangle = triangle.until(triangle.periods.end_of(layout.valuation, date_order))
    if not is_ledger:  # whose dates show more than its cells do
        notes += _absent_origins(whole.periods, triangle)
    return replace(triangle, notes=(*triangle.notes, *notes))


def _shaped(
    triangle: TriangleRecord, layout: TriangleLayout, date_order: str | None, is_ledger: bool
) -> TriangleRecord:
    """In the grain that was asked for, with a note on the cells that are unknown."""
    periods, notes = triangle.periods, []
    if layout.grain or layout.development_grain:
        months = grain_months(layout.grain) or triangle.periods.months
        step = grain_months(layout.development_grain) or months
        triangle = coarsen(triangle, months, step, layout.year_end)
    if layout.recorded_from is not None:
        month = periods.start_of(layout.recorded_from, layout.year_end, date_order)
        triangle = recorded_from(triangle, month)
    if not is_ledger:
        notes += late_start_note(triangle)
    if not triangle.is_cumulative and triangle.ages[0] > triangle.step:
        notes.append(
            f"The first increment is at {triangle.ages[0]} months, and is taken to hold all that "
            "came before."
        )
    return replace(triangle, notes=(*triangle.notes, *notes, *_unknown_cells(triangle)))


def _absent_origins(given: Origins, triangle: TriangleRecord) -> list[str]:
    """Those between the first origin and the last, or the valuation unless all are complete."""
    is_open = np.isnan(triangle.amounts[-1, -1])
    end = triangle.valuation - triangle.ages[0] + 1 if is_open else triangle.periods.starts[-1]
    absent = np.setdiff1d(np.arange(given.starts[0], end, given.months), given.starts)
    if not len(absent):
        return []
    names = Origins.regular(absent, given.months, given.dated).labels
    if not given.year_end_known:
        names = tuple(map(given.first_name, absent))
    return [f"Origins that are not in the data get no reserve: {listed(names, most=8)}."]


def _unknown_cells(triangle: TriangleRecord) -> list[str]:
    if not (count := int(triangle.gaps.sum())):
        return []
    row, column = np.argwhere(triangle.gaps)[0]
    where = f"the first at origin {triangle.origins[row]}, {triangle.ages[column]} months"
    if triangle.is_cumulative:
        return [f"Blank cells are taken as unknown, not as zero: {count}, {where}."]
    total = np.diff(triangle.values, prepend=0.0)[triangle.gaps].sum()
    what, remedy = "Blank increments", " Enter 0 where nothing was paid."
    if triangle.recorded_from:
        what, remedy = f"Increments before {triangle.recorded_from}", ""
    return [
        f"{what} are taken as unknown, not as zero: {count}, {where}. They are estimated at "
        f"{amount_format(total)(total)} in all, which is part of the latest amounts and the "
        f"ultimates, and are not fitted.{remedy}"
    ]


def _all_premiums(file: TriangleFile, given: Any) -> np.ndarray:
    if given is None:
        return np.hstack(
            [[], *(r.premium for r in file.triangles.values() if r.premium is not None)]
        )
    try:
        return np.array(
            list(dict(given).values()) if hasattr(given, "items") else given, float
        ).ravel()
    except (TypeError, ValueError):
        return np.ones(1)  # refused later, with the origins that it must cover


def _with_premium(triangle: TriangleRecord, premium: Any) -> TriangleRecord:
    """From a list in the origins' order, or a mapping or Series that names them."""
    if premium is None:
        return triangle
    try:
        if hasattr(premium, "items"):
            premium = triangle.in_order(premium)
        amounts = np.array(premium, dtype=float).reshape(len(triangle.origins))
    except (KeyError, TypeError, ValueError):
        amounts = np.full(1, np.inf)
    if np.isinf(amounts).any():
        raise InputError(
            f"The premium must be a column's name, or a number for each of the "
            f"{len(triangle.origins)} origins, {triangle.origins[0]} to {triangle.origins[-1]}."
        )
    return replace(triangle, premium=amounts)
