"""From the cells of one source to checked triangles, cut and added up as asked."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from credibly.errors import InputError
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


@dataclass(frozen=True)
class TriangleReading:
    """A source, and all that the user says of it."""

    source: Any
    layout: TriangleLayout
    cumulative: bool | None
    incurred: bool
    options: ReadOptions
    premium: Any  # given apart from the source


def assemble(reading: TriangleReading) -> Triangles:
    shape, cumulative = reading.layout, reading.cumulative
    options, premium = reading.options, reading.premium
    file = read_raw_triangles(reading.source, shape, options)
    if file.cumulative is not None and cumulative not in (None, file.cumulative):
        raise InputError(
            f"{file.name} holds {'cumulative amounts' if file.cumulative else 'increments'}, "
            "so cannot be read otherwise. Leave out that option."
        )
    scale, notes = settle_unit(file, shape.value_unit, _all_premiums(file, premium))
    notes = file.notes + notes
    if shape.is_case and not file.is_ledger:
        cumulative = True  # balances, which are not to be added up
    elif file.cumulative is None:
        matrices = [raw.amounts for raw in file.triangles.values()]
        cumulative, verdict = settle(matrices, cumulative, file.value_name, file.name)
        notes += verdict
    else:
        cumulative = file.cumulative

    triangles, failures = {}, dict(file.failures)
    date_order = options.date_order
    for key, raw in file.triangles.items():
        name = triangle_name(file.name, key)
        try:
            triangle = TriangleRecord(
                amounts=_settle_dashes(raw, cumulative and not shape.is_case, name),
                is_cumulative=cumulative,
                periods=raw.origins,
                ages=raw.ages,
                premium=raw.premium,
                incurred=reading.incurred,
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
    if triangle.interim.any() and not (
        triangle.is_cumulative or (triangle.gaps & ~triangle.interim).any()
    ):
        # Each increment runs from the valuation before it, so the blanks between are not unknown.
        amounts = np.nancumsum(triangle.amounts, axis=1) + 0 * triangle.amounts
        triangle = replace(triangle, amounts=amounts, is_cumulative=True)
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
    gaps = triangle.gaps & ~(triangle.interim & triangle.is_cumulative)
    if not (count := int(gaps.sum())):
        return []
    row, column = np.argwhere(gaps)[0]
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
