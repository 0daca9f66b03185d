"""Case reserves beside a paid triangle: where they are, and whether they fit it."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from credibly.errors import InputError
from credibly.facade import facade, record_of
from credibly.io.base import files
from credibly.io.base.names import find_columns
from credibly.io.base.text import listed
from credibly.io.output.display import amount_format
from credibly.io.readers.workbooks import sheet_names
from credibly.reserving.data.assembly import TriangleReading, assemble
from credibly.reserving.data.collection import Triangles
from credibly.reserving.data.triangle import Triangle
from credibly.reserving.data.triangle_record import TriangleRecord


def read_with_case(reading: TriangleReading, given: Any, is_reported: bool) -> Triangles:
    """`given` is a column, a sheet or a source: of reported amounts, or else of case reserves."""
    if reading.incurred:
        raise InputError(
            "Beside reported amounts or case reserves, the triangle's own are the paid ones. "
            "Leave out --incurred (in Python, incurred=)."
        )
    first, second = _two_readings(reading, given)
    paid = assemble(replace(first, layout=replace(first.layout, claim=None)))
    until = max((record_of(one).valuation for one in paid.values()), default=0)
    layout = replace(second.layout, is_case=not is_reported, paid_until=until)
    if layout.is_case and not layout.transactions:  # a balance is known without its history
        second, layout = replace(second, cumulative=None), replace(layout, recorded_from=None)
    others = _second(replace(second, layout=layout), is_column=layout.value is given)
    own_notes = () if layout.value is given else others.notes
    notes = tuple(dict.fromkeys(paid.notes + own_notes))
    triangles, failures = {}, others.failures | paid.failures
    for key in others.keys() - paid.keys():
        failures.setdefault(key, f"{others[key].name} has no paid amounts.")
    for key in [key for key in paid if key not in failures]:
        record = record_of(paid[key])
        record = replace(record, notes=tuple(dict.fromkeys(notes + record.notes)))
        try:
            if key not in others:
                raise InputError(f"{record.name} has paid amounts only.")
            triangles[key] = facade(Triangle, _joined(record, record_of(others[key]), is_reported))
        except InputError as error:
            if not layout.by:
                raise
            failures[key] = str(error)
    return Triangles(paid.by, triangles, failures, notes)


def _two_readings(reading: TriangleReading, given: Any) -> tuple[TriangleReading, TriangleReading]:
    layout, options = reading.layout, reading.options
    elsewhere = replace(reading, layout=replace(layout, premium=None))
    if not isinstance(given, str) or _is_file(given):
        source = given.to_frame() if isinstance(given, Triangle) else given
        return reading, replace(elsewhere, source=source)
    other, named = _sheets_for(reading.source, given)
    if named is None:
        if given == layout.value:
            raise InputError(f"The column {given!r} is given two roles.")
        return reading, replace(reading, layout=replace(layout, value=given))
    if options.sheet is None:
        reading = replace(reading, options=replace(options, sheet=other))
    return reading, replace(elsewhere, options=replace(options, sheet=named))


def _is_file(name: str) -> bool:
    """One that is missing is then reported as a file, and not as a column."""
    return Path(name).is_file() or Path(name).suffix.lower() in (".csv", ".xlsx", ".parquet")


def _second(reading: TriangleReading, *, is_column: bool) -> Triangles:
    """A table of its own may call its amounts by another name than the paid ones have."""
    try:
        return assemble(reading)
    except InputError as error:
        if is_column or reading.layout.value is None:
            raise
        try:
            return assemble(replace(reading, layout=replace(reading.layout, value=None)))
        except InputError:
            raise error from None


def _sheets_for(source: Any, name: str) -> tuple[str | None, str | None]:
    """The only other sheet of a workbook, and the one with this name; None for what is not so."""
    if not files.is_path(source) or files.kind_of(path := files.existing(source)) != "workbook":
        return None, None
    names = sheet_names(path)
    if len(found := find_columns(name, names)) != 1 or len(names) == 1:
        return None, None
    return names[1 - found[0]] if len(names) == 2 else None, names[found[0]]


def _joined(paid: TriangleRecord, other: TriangleRecord, is_reported: bool) -> TriangleRecord:
    """`other` holds the reported amounts, or else the case reserves themselves."""
    what = "reported amounts" if is_reported else "case reserves"
    rows, columns = _positions(paid, other, what)
    amounts = other.values[np.ix_(rows, columns)]
    given, needed = ~np.isnan(amounts), paid.losses()
    is_latest = np.arange(len(paid.ages)) == needed.latest_column[:, None]
    mismatches = {
        f"has a paid amount but no {what[:-1]}": is_latest & ~given,
        f"has a {what[:-1]} but no paid amount": needed.future & (np.abs(amounts) > 0),
    }
    for finding, cells in mismatches.items():
        if cells.any():
            raise InputError(
                f"{paid.name}: {_first(paid, cells)} {finding} (such cells: {cells.sum()}). Both "
                "must run to the same valuation. Fill in the cell, or cut both with --valuation."
            )
    guessed = (other.estimated | other.partly_estimated)[np.ix_(rows, columns)]
    if is_reported:
        amounts, guessed = amounts - paid.values, guessed | paid.estimated | paid.partly_estimated
    case = np.where(guessed | ~needed.known, np.nan, amounts)
    case[np.abs(case) <= 1e-9 * np.nanmax(np.abs(paid.values), axis=1, keepdims=True)] = 0.0
    return replace(paid, case=case, notes=paid.notes + _notes(paid, case))


def _positions(paid: TriangleRecord, other: TriangleRecord, what: str) -> list[np.ndarray]:
    """Where each of the paid triangle's origins and ages lies in the other."""
    axes = {
        "origins": [dict(zip(t.periods.starts, t.origins, strict=True)) for t in (paid, other)],
        "ages": [{age: f"{age} months" for age in t.ages} for t in (paid, other)],
    }
    for axis, (own, others) in axes.items():
        lacking = [name for key, name in own.items() if key not in others]
        spare = [name for key, name in others.items() if key not in own and not paid.recorded_from]
        if lacking or spare:
            side = "paid amounts" if lacking else what
            raise InputError(
                f"{paid.name}: the paid amounts and the {what} differ in shape. Only the {side} "
                f"have the {axis} {listed(lacking or spare, most=8)}. Give both the same {axis}."
            )
    return [np.searchsorted(list(others), list(own)) for own, others in axes.values()]


def _first(triangle: TriangleRecord, cells: np.ndarray) -> str:
    row, column = np.argwhere(cells)[0]
    return f"origin {triangle.origins[row]} at {triangle.ages[column]} months"


def _notes(paid: TriangleRecord, case: np.ndarray) -> tuple[str, ...]:
    notes, known = [], ~np.isnan(paid.values)
    if (unknown := known & np.isnan(case)).any():
        notes.append(
            f"Cells whose case reserves are unknown: {unknown.sum()}, the first being "
            f"{_first(paid, unknown)}. Only their paid amounts are used."
        )
    if (below := case * np.sign(np.nansum(paid.values)) < 0).any():
        largest = np.abs(case[below]).max()
        swapped = (
            " That is most of them: check that the two are not swapped, and that case reserves "
            "alone are not given as reported."
        ) * bool(2 * below.sum() > known.sum())
        notes.append(
            f"Paid exceeds reported in {below.sum()} of {known.sum()} cells, by at most "
            f"{amount_format(largest)(largest)}; the first is {_first(paid, below)}. They are "
            f"used as they stand, as expected recoveries.{swapped}"
        )
    return tuple(notes)
