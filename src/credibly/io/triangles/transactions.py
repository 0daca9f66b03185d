"""Triangles added up from dated payments."""

import numpy as np

from credibly.errors import InputError
from credibly.io.base.problems import Problems
from credibly.io.base.text import listed, quoted
from credibly.io.tables.duplicates import notes_on_copies
from credibly.io.tables.periods import parse_periods
from credibly.io.tables.table import Table
from credibly.io.triangles.axes import (
    Origins,
    first_month,
    grain_months,
    is_split_year,
    month_label,
    start_of,
    unknown_year_end,
    valuation_month,
)
from credibly.io.triangles.cells import RawTriangle, TriangleFile
from credibly.io.triangles.ledger import Ledger
from credibly.io.triangles.long import has_percent_signs, numbers_by_group, without_summaries
from credibly.io.triangles.records import (
    Key,
    TriangleLayout,
    check_size,
    check_total_size,
    group_rows,
    triangle_name,
)


def holds_transactions(table: Table, layout: TriangleLayout, date_order: str | None) -> bool:
    """Whether both axes are dates on all sorts of days, as no triangle's labels are."""
    for column in (layout.origin, layout.development):
        levels = table.labels(column or "").levels[:500]
        periods = parse_periods(levels, date_order=date_order or "dmy")
        if len({p.day for p in periods if p and p.months == 0 and p.day < 25}) < 3:
            return False
    return True


def _spans(table: Table, column: str, layout: TriangleLayout, date_order: str | None) -> np.ndarray:
    """The first month, last month and last day of each row's date or period, shaped (3, rows)."""
    labels = table.labels(column)
    periods = parse_periods(labels.levels, date_order=date_order)
    if (unread := np.array([period is None for period in periods])).any():
        what, remedy = "is not a date or a period", "Write it as 2019-07-31."
        raise InputError(table.problem(column, unread[labels.codes], what, remedy))
    known = [period for period in periods if period]
    if layout.year_end is None and (split := next(filter(is_split_year, known), None)):
        raise InputError(f"{table.name}: {unknown_year_end(split.label)}")
    firsts = np.array([start_of(period, layout.year_end or 0) for period in known])
    lasts = firsts + [max(period.months - 1, 0) for period in known]
    days = np.array([31 if period.months else period.day for period in known])
    return np.stack([firsts, lasts, days])[:, labels.codes]


def _check_within(table: Table, column: str, spans: np.ndarray, edge: int, months: int) -> None:
    """A row's period must lie within one of those of `months` that follow or precede `edge`."""
    first, last = (spans[:2] - edge) // months
    if (first != last).any():
        what = f"does not lie within one of the triangle's periods of {months} months"
        remedy = "Give dates, or change the grain, the year end or the valuation."
        raise InputError(table.problem(column, first != last, what, remedy))


def add_up_transactions(
    table: Table, layout: TriangleLayout, date_order: str | None
) -> TriangleFile:
    assert layout.origin and layout.development and layout.value
    months = grain_months(layout.grain) or 12
    step = grain_months(layout.development_grain) or months
    if months % step:
        raise InputError("The development grain cannot be longer than the origins' grain.")
    if layout.premium:
        raise InputError(
            "A premium column cannot be added up from payments. In Python, give one premium per "
            "origin: premium=[...]."
        )
    if layout.value_unit != "amount" and (
        layout.value_unit or has_percent_signs(table, layout.value)
    ):
        raise InputError(
            f"{table.name}: column {quoted(layout.value)} holds ratios, which cannot be added up "
            "as transactions. Give the payments in money."
        )
    idle = (table.labels(layout.development).codes < 0) & ~(np.abs(_amounts(table, layout)) > 0)
    if idle.any():
        table.notes.append(f"Left out {table.rows(idle)}: neither a payment date nor an amount.")
    table = without_summaries(table.take(~idle), [layout.origin, layout.development, *layout.by])
    groups = group_rows([table.labels(column) for column in layout.by], len(table))
    failures: dict[Key, str] = {}
    problems = Problems()
    with problems.collect():
        origin_spans = _spans(table, layout.origin, layout, date_order)
    with problems.collect():
        payment_spans = _spans(table, layout.development, layout, date_order)
    with problems.collect():
        amounts = numbers_by_group(table, layout.value, groups, failures)
    problems.raise_any()
    if layout.claim:
        amounts = _movements(table, layout, amounts, payment_spans)
    elif layout.is_case and (amounts > 0).any() and not (amounts < 0).any():
        raise InputError(
            f"{table.name}: column {quoted(layout.value)} is never negative, so it seems to hold "
            "balances of case reserves, which cannot be added up. Name the column of claim "
            "numbers with --claim (in Python, claim=), or give the movements."
        )

    year_end, occurred, paid = layout.year_end or 0, origin_spans[0], payment_spans[1]
    valuation, notes = _valuation(layout, paid, step, date_order)
    ledger = Ledger(occurred, paid, payment_spans[2])
    recorded = layout.recorded_from
    recorded = None if recorded is None else first_month(recorded, year_end, date_order)
    compared = [*layout.by, layout.origin, layout.development, layout.value]
    notes += notes_on_copies(table, compared, "transactions")
    _check_within(table, layout.origin, origin_spans, year_end, months)
    _check_within(table, layout.development, payment_spans, valuation, step)
    starts = occurred - (occurred - year_end) % months
    first = int(starts.min())
    if first >= valuation:
        raise InputError(f"{table.name} has no claim as early as {month_label(valuation - 1)}.")
    count = (min(starts.max(), valuation - 1) - first) // months + 1
    first_age = (valuation - first - 1) % step + 1
    check_size(table.name, count, (valuation - first - first_age) // step + 1)
    origins = Origins.regular(first + months * np.arange(count), months, dated=True)
    if first + months * count < valuation:
        notes.append(
            f"No claim occurred after {origins.labels[-1]}, so the triangle has no later origin, "
            "and the reserve holds nothing for one."
        )
    ages = np.arange(first_age, valuation - first + 1, step)
    check_total_size(table.name, len(groups) * count * len(ages))
    columns = np.searchsorted(ages, paid + 1 - starts)

    faults = {
        (layout.value, "is blank", "Enter 0 if nothing was paid."): np.isnan(amounts),
        (layout.development, "is before the claim", "Correct the dates."): paid < occurred,
    }

    def coverage(key: Key, rows: np.ndarray) -> list[str]:
        """Notes on the periods and origins that some rows leave empty."""
        seen, own = rows[paid[rows] < valuation], ledger.take(rows)
        if not len(seen):
            return []
        found = own.start_note(recorded, valuation, step)
        found += ledger.take(seen).hole_note(valuation, step)
        if absent := np.setdiff1d(origins.starts, starts[seen]).tolist():
            names = listed([origins.labels[(at - first) // months] for at in absent], most=8)
            found.append(f"Origins without any transaction count as nil so far: {names}.")
        if len(seen) < len(rows):
            return found
        try:
            stated = layout.valuation is not None
            return found + own.end_note(valuation, step, stated=stated, alone=not key)
        except InputError as error:
            raise InputError(f"{triangle_name(table.name, key)}: {error}") from None

    for key, rows in groups.items():
        if found := [
            table.problem(column, rows[mask[rows]], what, remedy)
            for (column, what, remedy), mask in faults.items()
            if mask[rows].any()
        ]:
            failures.setdefault(key, "\n".join(found))
    if len(failures) < len(groups):
        notes += coverage((), np.arange(len(table)))
    triangles = {}
    for key, rows in groups.items():
        if key in failures:
            continue
        try:
            remarks = [note for note in coverage(key, rows) if note not in notes] if key else []
        except InputError as error:
            failures[key] = str(error)
            continue
        rows = rows[paid[rows] < valuation]
        sums = np.zeros((count, len(ages)))
        np.add.at(sums, ((starts[rows] - first) // months, columns[rows]), amounts[rows])
        sums[origins.starts[:, None] + ages > valuation] = np.nan
        dashes = np.zeros(sums.shape, dtype=bool)
        triangles[key] = RawTriangle(sums, origins, ages, None, dashes, tuple(remarks))
    notes = [*table.notes, *notes]
    return TriangleFile(
        table.name, triangles, failures, tuple(notes), cumulative=False, is_ledger=True
    )


def _movements(
    table: Table, layout: TriangleLayout, balances: np.ndarray, dates: np.ndarray
) -> np.ndarray:
    """Each balance less the same claim's one before; within a day, in the order of the rows."""
    assert layout.claim
    if (blank := table.labels(layout.claim).codes < 0).any():
        raise InputError(table.problem(layout.claim, blank, "is blank", "Fill it in."))
    claims = np.array([table.labels(column).codes for column in (layout.claim, *layout.by)])
    order = np.lexsort([dates[2], dates[1], *claims])
    is_first = np.diff(claims[:, order], prepend=-1).any(axis=0)
    movements = np.empty(len(order))
    movements[order] = np.where(is_first, balances[order], np.diff(balances[order], prepend=0.0))
    return movements


def _amounts(table: Table, layout: TriangleLayout) -> np.ndarray:
    """As far as they can be read; a stray word is reported later, with its triangle."""
    try:
        return table.numbers(layout.value or "")
    except InputError:
        return np.ones(len(table))


def _valuation(
    layout: TriangleLayout, paid: np.ndarray, step: int, date_order: str | None
) -> tuple[int, list[str]]:
    year_end, last = layout.year_end or 0, int(paid.max())
    if layout.valuation is None:
        valuation = last + step - (last - year_end) % step
    else:
        valuation = valuation_month(layout.valuation, year_end, date_order)
    notes = [
        f"{(paid < valuation).sum():,} transactions up to the end of {month_label(valuation - 1)} "
        "are added up; a period without any counts as zero."
    ]
    if later := int((paid >= valuation).sum()):
        notes.append(f"{later:,} transactions after the valuation are left out.")
    return valuation, notes
