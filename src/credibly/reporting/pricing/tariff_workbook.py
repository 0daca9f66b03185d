"""A tariff as a workbook that prices policies by live formulas."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from xlsxwriter import Workbook
from xlsxwriter.utility import xl_rowcol_to_cell

from credibly._version import __version__
from credibly.facade import record_of
from credibly.pricing.tariff.display import base_row
from credibly.pricing.tariff.export import (
    MANY,
    OLD,
    ONE,
    RESERVED_SHEETS,
    base_levels,
    base_rates,
    safe_names,
)
from credibly.pricing.tariff.rating_tables import CURRENT, INDICATED, RatingTables
from credibly.pricing.tariff.result import Tariff
from credibly.reporting import colours
from credibly.reporting.pricing.audit import fit_notes, tariff_audit
from credibly.reporting.pricing.tariff_formulas import Calculator, Placed, SheetField, count_sheet
from credibly.reporting.workbook import Sheet, add_sheet, new_workbook, write_value

_READY_ROWS = 100
_INPUT = {
    "bg_color": "#fff8e8",
    "font_color": colours.BLUE,
    "border": 1,
    "border_color": colours.FAINT,
}


def write_tariff(tariff: Tariff, path: Path) -> None:
    record = record_of(tariff)
    places = _places(record, "")
    if (counts := count_sheet(record)) is not None:
        places[None] = Placed("Claim counts", counts)
    old = _places(record.limit.current, OLD) if record.limit else {}
    fields = Calculator(record, places, old).fields
    with new_workbook(path) as book:
        _one_policy(book, record, fields)
        _many_policies(book, fields)
        _add_tables(book, record, places, "")
        _fit_to_width(add_sheet(book, "Notes", Sheet(_notes(record))))
        if record.limit:
            _add_tables(book, record.limit.current, old, OLD)


def _places(tariff: RatingTables, prefix: str) -> dict[Any, Placed]:
    frames: dict[Any, pd.DataFrame] = {key: tariff.shown(key) for key in tariff.frames if key}
    titles = [*map(":".join, frames), *(f"{column} zones" for column in tariff.zones)]
    frames |= tariff.zones
    names = safe_names(titles, 31 - len(prefix), RESERVED_SHEETS)
    return {(): Placed(f"{prefix}Base rate", base_rates(tariff))} | {
        key: Placed(prefix + name, frame)
        for name, (key, frame) in zip(names, frames.items(), strict=True)
    }


def _add_tables(
    book: Workbook, tariff: RatingTables, places: dict[Any, Placed], prefix: str
) -> None:
    sheets = {place.sheet: _sheet(tariff, key, place.frame) for key, place in places.items()}
    for name, sheet in (sheets | {f"{prefix}Base levels": Sheet(base_levels(tariff))}).items():
        page = add_sheet(book, name, sheet)
        page.ignore_errors({"number_stored_as_text": "A1:F1048576"})
        _fit_to_width(page)


def _sheet(tariff: RatingTables, key: Any, frame: pd.DataFrame) -> Sheet:
    if key == ():
        return Sheet(frame, dict.fromkeys(frame.columns[1:], "#,##0.0000"))
    if not isinstance(key, tuple):
        return Sheet(frame, dict.fromkeys(["severity", "weight"], "0.0000"))
    formats = dict.fromkeys(["exposure", "claims", "cost"], "#,##0")
    for name in tariff.names:
        places = "0." + "0" * (tariff.decimals or 4)
        formats |= dict.fromkeys(
            [name, f"{name}_lower", f"{name}_upper", CURRENT, INDICATED], places
        )
    marked = np.zeros(frame.shape, bool)
    marked[base_row(tariff, key)] = True
    return Sheet(frame, formats, marked)


def _notes(tariff: RatingTables) -> pd.DataFrame:
    how = (
        f"Formulas multiply the base {tariff.headline} by the {tariff.headline} column of each "
        "table, so a change there moves the price. Base levels are in blue italics. Bands include "
        "their lower edge. Between listed values the logarithm of the relativity is interpolated. "
        "Do not sort the tables. credibly reads this workbook back, with your changes."
    )
    rows = [("Warning", text) for text in tariff.warnings]
    rows += [("Note", text) for text in (how, *tariff.notes, *fit_notes(tariff))]
    rows += [("Intervals", f"{100 * tariff.level:g}%")] * bool(tariff.fits)
    rows += tariff_audit(tariff).items()
    return pd.DataFrame([*rows, ("Version", f"credibly {__version__}")], columns=["item", "text"])


def _fit_to_width(page: Any) -> None:
    page.set_landscape()
    page.fit_to_pages(1, 0)
    page.repeat_rows(0)


def _look(field: SheetField) -> dict[str, Any]:
    if field.role == "input":
        return _INPUT | {"num_format": "@" if field.choices else "General", "align": "right"}
    if field.role == "working" or isinstance(field.value, str):
        return {"font_color": colours.GREY if field.role == "working" else colours.RED}
    places = "#,##0.00" if field.value >= 10 else "0.0000"
    return {"num_format": places, "bold": field.role == "result"}


def _validate(page: Any, field: SheetField, *cells: int) -> None:
    rule: dict[str, Any] = {"validate": "list", "source": f"={field.choices}"}
    if field.choices:
        page.data_validation(*cells, rule | {"error_type": "warning"})


def _one_policy(book: Workbook, tariff: RatingTables, fields: Sequence[SheetField]) -> None:
    page, rows, row = book.add_worksheet(ONE), dict[int, int](), 2
    page.hide_gridlines(2)
    page.set_column(0, 0, 44)
    page.set_column(1, 1, 24)
    page.fit_to_pages(1, 0)
    page.write_string(0, 0, ONE, book.add_format({"bold": True, "font_size": 14}))
    if tariff.warnings:
        warning = "Not reliable yet: the fit has not converged. See the Notes sheet."
        page.write_string(1, 0, warning, book.add_format({"bold": True, "font_color": colours.RED}))
    headings = {
        "input": "The policy: change the shaded cells",
        "result": "Its price, as a new policy",
        "factor": "How the price is made up",
        "working": "Workings",
    }
    for role, heading in headings.items():
        page.write_row(row, 0, [heading, ""], book.add_format({"bold": True, "bottom": 1}))
        own = [at for at, field in enumerate(fields) if field.role == role]
        rows |= {at: row + 1 + step for step, at in enumerate(own)}
        if role == "working":
            for hidden in range(row, row + len(own) + 1):
                page.set_row(hidden, None, None, {"level": 1, "hidden": True})
        row += len(own) + 2
    cells = [xl_rowcol_to_cell(rows[at], 1) for at in range(len(fields))]
    for at, field in enumerate(fields):
        look = book.add_format(_look(field))
        write_value(page, rows[at], 0, field.title)
        if field.formula:
            page.write_formula(rows[at], 1, f"={field.formula.format(*cells)}", look, field.value)
        else:
            write_value(page, rows[at], 1, field.value, look)
            _validate(page, field, rows[at], 1, rows[at], 1)


def _many_policies(book: Workbook, fields: Sequence[SheetField]) -> None:
    """A row for each policy, blank until its first input is filled in."""
    page, roles = book.add_worksheet(MANY), ["input", "result", "factor", "working"]
    order = sorted(range(len(fields)), key=lambda at: roles.index(fields[at].role))
    heading = book.add_format({"bold": True, "bottom": 1, "text_wrap": True, "align": "right"})
    rows = range(1, _READY_ROWS + 1)
    cells = {r: [xl_rowcol_to_cell(r, order.index(at)) for at in range(len(fields))] for r in rows}
    page.freeze_panes(1, 0)
    page.set_row(0, 45)
    _fit_to_width(page)
    for column, field in enumerate(fields[at] for at in order):
        look, is_hidden = book.add_format(_look(field)), field.role == "working"
        page.set_column(column, column, 15, None, {"level": int(is_hidden), "hidden": is_hidden})
        write_value(page, 0, column, field.title, heading)
        _validate(page, field, 1, column, _READY_ROWS, column)
        for row in rows:
            if field.formula:
                formula = f'=IF($A{row + 1}="","",{field.formula.format(*cells[row])})'
                page.write_formula(row, column, formula, look, "")
            else:
                page.write_blank(row, column, None, look)
