"""Turns a stored column into numbers, and says what it could not or had to assume."""

import re
from dataclasses import dataclass, field

import numpy as np

from credibly.io.base.findings import Topic
from credibly.io.base.text import quoted
from credibly.io.tables.columns import Coded, Column, Typed
from credibly.io.tables.conventions import ColumnDecisions, Conventions
from credibly.io.tables.numbers import (
    DECIMAL_REMEDY,
    MARK_NAMES,
    Numbers,
    is_dash,
    is_thin,
    matches,
)

_ZERO_PADDED = r"^\s*0\d+\s*$"
_SINGLE_DIGITS = 6  # a decimal of so many digits survives single precision
_POWERS_OF_TEN = np.array([float(10**power) for power in range(23)])  # those that are exact
_BLOCK = 65_536
_NOT_A_NUMBER = "Correct these cells. In a pricing formula, a column of classes is written C(...)."
_READ_AS_CODES = "The column is therefore read as codes, not as numbers."
_EDGE = r"\d+([.,]\d+)?"
_OPEN_BAND = rf"^\s*{_EDGE} ?[-\x{{2013}}]\s*$"
_SURE_BAND = (
    rf"^\s*(0 ?-|{_EDGE} ?(\+|[-\x{{2013}}] ?{_EDGE})|[<>\x{{2264}}\x{{2265}}]=? ?{_EDGE})\s*$"
)


@dataclass
class ColumnReading:
    """One column being read. Findings are (rows, what holds of them, remedy or treatment)."""

    conventions: Conventions
    decisions: ColumnDecisions
    faults: list[tuple[np.ndarray, str, str]] = field(default_factory=list)
    notes: list[tuple[np.ndarray, str, str, Topic | None]] = field(default_factory=list)

    def fault(self, rows: np.ndarray, what: str, remedy: str) -> None:
        if rows.any():
            self.faults.append((rows, what, remedy))

    def note(self, rows: np.ndarray, what: str, treatment: str, topic: Topic | None = None) -> None:
        if rows.any():
            self.notes.append((rows, what, treatment, topic))


def _rows(column: Coded, texts: np.ndarray) -> np.ndarray:
    """From a mask over the texts to one over the rows; empty if none, which saves a pass."""
    return texts[column.codes] if texts.any() else texts[:0]


def _zero_padded(column: Coded) -> np.ndarray:
    texts = column.texts.values
    if len(texts) > 200:
        return matches(texts, _ZERO_PADDED)
    return np.array([bool(re.match(_ZERO_PADDED, text)) for text in texts.to_pylist()], dtype=bool)


def _band_labels(column: Coded, used: np.ndarray, *, doubtful: bool) -> np.ndarray:
    """The texts such as 65+, 18-24 and 5-, unless the column shows that minus to be a sign.

    It shows that by having no sure band, and cents or numbers without a sign. Where it is
    `doubtful` whether it holds numbers at all, it needs both, or more numbers without than with.
    """
    texts, numbers = column.texts.values, column.texts.numbers
    if numbers.valid.all() and not (np.fmin(numbers.point, numbers.comma) <= 0).any():
        return np.zeros(len(texts), bool)
    sure, open_ended = matches(texts, _SURE_BAND) & used, matches(texts, _OPEN_BAND) & used
    unsigned = (numbers.valid & used & ~open_ended).sum()
    has_cents = matches(texts, r"\d[.,]\d\d ?-").any()
    needed = int(doubtful) if has_cents else open_ended.sum() if doubtful else 1
    return sure | open_ended if sure.any() or unsigned < needed else sure


def _holds_numbers(column: Coded, reading: ColumnReading) -> bool | None:
    used = column.used()
    numbers = column.texts.numbers
    valid = numbers.valid & used
    words = used & ~valid & ~numbers.missing
    if not valid.any():
        named = any(text.strip() for text in column.texts.values.filter(used)[:50].to_pylist())
        return False if named else None
    if (bands := _band_labels(column, used, doubtful=True)).any() and not (words & ~bands).any():
        if (valid & ~bands).any():
            reading.note(_rows(column, bands), "has band labels", _READ_AS_CODES)
        return False
    if words.any():
        kinds, stray_kinds = int(valid.sum()), int(words.sum())
        most_rows = _rows(column, valid).sum() >= _rows(column, words).sum()
        if not (kinds >= max(10, 4 * stray_kinds) or (most_rows and kinds >= stray_kinds)):
            return False
    padded = _zero_padded(column) & used
    reading.note(_rows(column, padded), "has leading zeros", _READ_AS_CODES)
    return not padded.any()


def is_numeric(column: Column, reading: ColumnReading) -> bool:
    if isinstance(column, Typed):
        return column.values.dtype.kind in "iuf"
    if column.categorical:
        return False
    if reading.decisions.numeric is None:
        reading.decisions.numeric = _holds_numbers(column, reading)
    return reading.decisions.numeric is not False


def _decimal_mark(column: Coded, numbers: Numbers, reading: ColumnReading) -> str:
    """The user's word, else the column's own evidence, else that of the other columns."""
    conventions, decisions = reading.conventions, reading.decisions
    if mark := conventions.options.decimal or decisions.decimal:
        return mark
    evidence = numbers.evidence()
    if not evidence and not numbers.ambiguous.any():
        return "."
    doubtful = _rows(column, numbers.ambiguous)
    # Between commas, 1.234 is what every program writes for a fraction.
    customary = conventions.separator == "," and not (abs(numbers.point) > abs(numbers.comma)).any()
    mark = max(evidence, key=evidence.__getitem__, default=None)
    basis = "as a few of its other cells are" if mark and is_thin(evidence[mark], numbers) else ""
    if mark is None:
        mark = conventions.decimal or ("." if customary else None)
        basis = "as the other columns are"
    if mark is None:
        reading.fault(doubtful, "can be read as thousands or as a fraction", DECIMAL_REMEDY)
        return "."
    if basis and not (customary and mark == "."):
        treatment = f"It is read with a decimal {MARK_NAMES[mark]}, {basis}. Else pass --decimal."
        reading.note(doubtful, "could be thousands or a fraction", treatment)
    decisions.decimal = mark
    return mark


def _check_units(
    column: Coded, numbers: Numbers, values: np.ndarray, reading: ColumnReading
) -> None:
    if not numbers.units:
        return
    units = np.full(len(values), "", dtype="U5")
    units[list(numbers.units)] = list(numbers.units.values())
    names, counts = np.unique(units[units != ""], return_counts=True)
    usual = reading.decisions.unit = reading.decisions.unit or str(names[counts.argmax()])
    # An amount without its currency is plain enough, but 12 beside 12% is not.
    bare = (units == "") & (np.abs(values) > 1) & (usual == "%")
    other = ((units != "") & (units != usual)) | bare
    what = f"is in {quoted(usual)} elsewhere, but not"
    reading.fault(_rows(column, other), what, "Convert the column to one unit.")


def _truth_values(column: Coded) -> np.ndarray | None:
    if len(column.texts) > 20:
        return None
    known = {"true": 1.0, "false": 0.0, "": np.nan}
    texts = [text.strip().lower() for text in column.texts.values.to_pylist()]
    return np.array([known[text] for text in texts]) if known.keys() >= set(texts) else None


def _accounting_dashes(column: Coded, values: np.ndarray, words: np.ndarray) -> np.ndarray:
    """Dashes, where the column is in the accounting format that writes every zero as one."""
    dashes = np.zeros(len(values), dtype=bool)
    texts = column.texts.values
    dashes[words] = [is_dash(text) for text in texts.filter(words).to_pylist()]
    formatted = matches(texts, r"[(€$£]|\d[.,' \x{a0}\x{202f}]\d{3}([.,]\d\d)?\s*$")
    amounts = formatted & (np.abs(values) >= 1000)
    return dashes & (amounts.any() and not (values == 0).any())


def _widened(values: np.ndarray) -> np.ndarray:
    """In double precision. A single's 0.7 stays 0.7, or it would fall below a band's edge."""
    wide = values.astype(np.float64)
    if values.dtype != np.float32:
        return wide
    for start in range(0, len(wide), _BLOCK):
        block = wide[start : start + _BLOCK]
        with np.errstate(all="ignore"):
            decimals = np.clip(_SINGLE_DIGITS - np.ceil(np.log10(np.abs(block))), 0, 22)
            scale = _POWERS_OF_TEN[np.nan_to_num(decimals).astype(np.intp)]
            short = np.rint(block * scale) / scale
        np.copyto(block, short, where=short.astype(np.float32) == block)
    return wide


def to_numbers(column: Column, reading: ColumnReading) -> np.ndarray:
    if isinstance(column, Typed):
        if column.values.dtype.kind == "M":
            reading.fault(~column.blank(), "holds dates, not numbers,", "Use a year or an age.")
            return np.full(len(column), np.nan)
        values = _widened(column.values)
        if column.nulls is not None:
            values[column.nulls] = np.nan
        reading.fault(np.isinf(values), "is infinite", "Correct these cells.")
        return values
    numbers = column.texts.numbers
    words = ~numbers.valid & ~numbers.missing
    if words.any() and (truths := _truth_values(column)) is not None:
        return truths[column.codes]
    if not reading.decisions.has_signs:
        bands = _band_labels(column, column.used(), doubtful=False) & numbers.valid
        remedy = "If these are negative amounts, put the minus first. Bands are levels of a factor."
        reading.fault(_rows(column, bands), "ends in a minus that may mark a band", remedy)
        reading.decisions.has_signs = not bands.any() and bool(numbers.valid.any())
    mark = _decimal_mark(column, numbers, reading)
    values = numbers.under(mark)
    if words.any():
        dashes = _accounting_dashes(column, values, words)
        reading.note(_rows(column, dashes), "has a dash", "It is read as zero, as in accounts.")
        reading.fault(_rows(column, words & ~dashes), "is not a number", _NOT_A_NUMBER)
        values = np.where(dashes, 0.0, values)
    reading.fault(
        _rows(column, numbers.valid & np.isnan(values)),
        f"is read with a decimal {MARK_NAMES[mark]}, which does not fit",
        f"Write the whole column in one way. {DECIMAL_REMEDY}",
    )
    _check_units(column, numbers, values, reading)
    return values[column.codes]
