"""Records of cells, placed in matrices of origins by ages."""

from dataclasses import dataclass

import numpy as np

from credibly.errors import InputError
from credibly.io.base.text import quoted
from credibly.io.tables.labels import Labels
from credibly.io.tables.periods import parse_periods
from credibly.io.triangles.axes import (
    Origins,
    ages_from_lags,
    ages_from_valuations,
    grain_months,
    parse_lag,
    parse_origins,
    unit_named,
)
from credibly.io.triangles.records import (
    Key,
    Records,
    TriangleLayout,
    check_size,
    check_total_size,
    triangle_name,
)

_LARGEST_AMOUNT, _SMALLEST_AMOUNT = 1e30, 1e-30


@dataclass(frozen=True)
class RawTriangle:
    amounts: np.ndarray
    origins: Origins
    ages: np.ndarray
    premium: np.ndarray | None
    dashes: np.ndarray
    notes: tuple[str, ...] = ()  # on this triangle alone


@dataclass(frozen=True)
class TriangleFile:
    name: str
    triangles: dict[Key, RawTriangle]
    failures: dict[Key, str]
    notes: tuple[str, ...]
    value_name: str = ""
    cumulative: bool | None = None  # where the kind of source settles it
    is_ledger: bool = False
    heading: str = ""
    percent: bool = False  # the values were written as percentages, and stand as fractions


def arrange(records: Records, layout: TriangleLayout, date_order: str | None) -> TriangleFile:
    check_size(records.name, len(records.origins.levels), 1)
    notes = list(records.notes)
    try:
        origins, ages = _axes(records, layout, date_order, notes)
    except InputError as error:
        raise InputError(f"{records.name}: {error}") from None
    starts = origins.starts[records.origins.codes]
    values = _without_placeholders(records, starts, ages, origins.months, layout.paid_until, notes)
    triangles, failures = {}, dict(records.failures)
    cells = 0
    for key, rows in records.groups.items():
        if key in failures:
            continue
        try:
            known = rows[~np.isnan(values[rows])]
            triangles[key] = _place(records, rows, known, origins, ages, values)
            cells += triangles[key].amounts.size
        except InputError as error:
            failures[key] = f"{triangle_name(records.name, key)}: {error}"
        check_total_size(records.name, cells)
    return TriangleFile(
        records.name,
        triangles,
        failures,
        tuple(notes),
        records.value_name,
        heading=records.heading,
        percent=records.percent,
    )


def _unreadable(records: Records, labels: Labels, parsed: list, what: str) -> InputError:
    level = parsed.index(None) if None in parsed else 0
    where = records.where(np.flatnonzero(labels.codes == level))
    label = labels.levels[level]
    serial = label.isdecimal() and len(label) == 5
    remedy = "If it is a spreadsheet's date, save it formatted as one." if serial else "Correct it."
    return InputError(f"{quoted(label)} in {where} is not {what}. {remedy}")


def _axes(
    records: Records, layout: TriangleLayout, date_order: str | None, notes: list[str]
) -> tuple[Origins, np.ndarray]:
    """The origin of each label, and the age of each record."""
    origins = parse_origins(records.origins.levels, layout.year_end, date_order)
    if origins is None:
        parsed: list = parse_periods(records.origins.levels, date_order=date_order)
        if not any(parsed):
            parsed = [parse_lag(level) for level in records.origins.levels]
        what = "an origin like the others (such as 2019, 2019Q3, 2019-07, 2019/20 or a number)"
        raise _unreadable(records, records.origins, parsed, what)

    labels = records.developments
    lags = [lag for level in labels.levels if (lag := parse_lag(level))]
    if len(lags) == len(labels.levels):
        slope = _slope(records, origins, np.array([number for number, _ in lags])[labels.codes])
        stated, hint = grain_months(layout.lag_unit), unit_named(records.development_name)
        ages, origins, found = ages_from_lags(lags, origins, slope, stated, hint)
        notes += found
        return origins, ages[labels.codes]
    periods = parse_periods(labels.levels, date_order=date_order)
    if None in periods:
        parsed = [parse_lag(level) for level in labels.levels] if lags else periods
        what = "a development label like the others (such as 1, 12 or a valuation date)"
        raise _unreadable(records, labels, parsed, what)
    ages, origins = ages_from_valuations(
        [period for period in periods if period],
        labels.codes,
        origins,
        records.origins.codes,
        np.abs(records.values) > 0,
        layout.year_end or 0,
    )
    return origins, ages


def _slope(records: Records, origins: Origins, lags: np.ndarray) -> float | None:
    """How far the latest lag falls from one origin to the next; None for a rectangle."""
    known = ~np.isnan(records.values)
    positions = (origins.starts // origins.months)[records.origins.codes]
    corner = known & (positions == positions.max()) & (lags == lags.max())
    if corner.any() and not records.values[corner].any():
        known &= records.values != 0
    places, row = np.unique(positions[known], return_inverse=True)
    latest = np.zeros(len(places))
    np.maximum.at(latest, row, lags[known])
    falls, short = -np.diff(latest) / np.diff(places), latest < lags.max()
    # The step down from the last complete origin may be cut short by the triangle's edge.
    falls = falls[short[1:] & short[:-1]]
    return float(np.sort(falls)[len(falls) // 2]) if len(falls) else None


def _without_placeholders(
    records: Records,
    starts: np.ndarray,
    ages: np.ndarray,
    months: int,
    earliest: int,
    notes: list[str],
) -> np.ndarray:
    """Blanks the zeros and dashes with which a workbook fills cells that cannot be known yet."""
    values = np.where((ages <= 0) & (records.values == 0), np.nan, records.values)
    dashes = np.zeros(len(values), dtype=bool) if records.dashes is None else records.dashes
    filled, times = np.abs(values) > 0, starts + ages
    if not filled.any():
        return values
    youngest = (starts == starts.max()) & (ages > 0)
    valuation = max(times[filled].max(), times[youngest].min() if youngest.any() else 0, earliest)
    beyond = (times > valuation) & ~np.isnan(values)
    zeros = beyond & ~dashes
    if (zeros & youngest & (ages == ages[filled].max())).any():
        cliff = set(starts[filled & (times == valuation)]) >= set(starts[zeros])
        if valuation <= starts.max() + months or (cliff and len(set(starts[zeros])) > 2):
            values[zeros] = np.nan
            notes.append(f"The {zeros.sum()} zeros below the last diagonal are taken as blank.")
    values[beyond & dashes] = np.nan
    if count := int((dashes & (values == 0)).sum()):
        notes.append(f"Dashes within the triangle are taken as zero: {count}.")
    return values


def _place(
    records: Records,
    rows: np.ndarray,
    known: np.ndarray,
    origins: Origins,
    ages: np.ndarray,
    values: np.ndarray,
) -> RawTriangle:
    """One triangle from its `rows`, of which those `known` have an amount."""
    if not len(known):
        raise InputError("There is no amount. Check the value column.")
    if (early := known[ages[known] <= 0]).size:
        raise InputError(
            f"The amount in {records.where(early)} is valued before its origin period starts. "
            "Check the dates, the year end, and that origins run down the table."
        )
    size = np.abs(values[known])
    if (absurd := known[(size > _LARGEST_AMOUNT) | ((size > 0) & (size < _SMALLEST_AMOUNT))]).size:
        raise InputError(f"The amount in {records.where(absurd)} cannot be money. Correct it.")

    all_starts = origins.starts[records.origins.codes[rows]]
    starts, first = np.unique(all_starts, return_index=True)
    # Blank columns that no origin has reached are no part of the triangle; others are gaps.
    reached = (origins.starts[records.origins.codes[known]] + ages[known]).max() - starts[0]
    own_ages = np.unique(ages[rows])
    own_ages = own_ages[(own_ages > 0) & (own_ages <= reached)]
    check_size("The triangle", len(starts), len(own_ages))
    row = np.searchsorted(starts, origins.starts[records.origins.codes[known]])
    places = row * len(own_ages) + np.searchsorted(own_ages, ages[known])
    own = origins.take(records.origins.codes[rows[first]])
    counts = np.bincount(places)
    if counts.max() > 1:
        origin, column = divmod(int(np.argmax(counts > 1)), len(own_ages))
        repeats = known[places == np.argmax(counts > 1)]
        raise InputError(
            f"Origin {own.labels[origin]} at {own_ages[column]} months is repeated, in "
            f"{records.where(repeats)} (repeated cells: {(counts > 1).sum():,}). Delete the "
            "repeats; or split several triangles with --by; or, if the rows are dated payments, "
            "add them up with --transactions."
        )
    amounts = np.full((len(starts), len(own_ages)), np.nan)
    amounts.flat[places] = values[known]
    dashes = np.zeros(amounts.shape, dtype=bool)
    if records.dashes is not None:
        dashes.flat[places] = records.dashes[known]
    premium = _premium(records, rows, np.searchsorted(starts, all_starts), own)
    return RawTriangle(amounts, own, own_ages, premium, dashes)


def _premium(
    records: Records, rows: np.ndarray, origin: np.ndarray, origins: Origins
) -> np.ndarray | None:
    if records.premium is None:
        return None
    given = ~np.isnan(records.premium[rows])
    rows, origin = rows[given], origin[given]
    premium = np.full(len(origins.starts), np.nan)
    premium[origin] = records.premium[rows]
    if (differs := ~np.isclose(premium[origin], records.premium[rows], rtol=1e-9, atol=0)).any():
        first = origin[differs][0]
        raise InputError(
            f"Origin {origins.labels[first]} has more than one premium, in "
            f"{records.where(rows[origin == first])}. Give each origin one."
        )
    return premium
