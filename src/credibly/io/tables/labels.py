"""Turns a stored column into levels that are spelt alike whatever the file format."""

import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from credibly.errors import InputError
from credibly.io.base.findings import Topic
from credibly.io.base.keys import fold, usual_spellings
from credibly.io.base.text import natural_key, tidy
from credibly.io.tables.columns import Coded, Column, Typed, cell_text
from credibly.io.tables.numbers import matches, plain_digits
from credibly.io.tables.values import ColumnReading

_NUMERAL = re.compile(r"(-?)((?!0\d)\d[\d.,' ]{1,30}\d)", re.ASCII)
_SCIENTIFIC = re.compile(r"-?\d(?:[.,]\d{1,20})?[eE][+-]\d\d", re.ASCII)
_SHORTENED = re.compile(r"\s*\d[.,]\d{1,5}E\+(?:1[1-9]|[2-9]\d)\s*", re.ASCII)
_TRUTHS = {"true": "True", "false": "False"}
# Such as #REF!, #¡VALOR! and #NAME?, and #N/A in several languages.
_SPREADSHEET_ERROR = re.compile(
    r"#(?:[¡¿]?[A-ZÀ-Þ][A-ZÀ-Þ/.0]+[!?]|N/[ABD]|NV|UNCALCULATED FORMULA)"
)
_MAYBE_MISSING = {"NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "<NA>"}
_MOST_SPELLINGS_KEPT = 100_000
_EXPORT_AS_TEXT = "Export the column again as text."


@dataclass(frozen=True, eq=False)
class Labels:
    """For each row a position in `levels`, or -1 where the cell is blank."""

    codes: np.ndarray
    levels: list[str]

    def crossed(self, other: "Labels") -> "Labels":
        """The combinations that occur, as "a:b". A row is blank if either of its parts is."""
        is_blank, width = (self.codes < 0) | (other.codes < 0), len(other.levels)
        cells = self.codes.astype(np.int64) * width + other.codes
        present, found = np.unique(cells[~is_blank], return_inverse=True)
        names = [f"{self.levels[c // width]}:{other.levels[c % width]}" for c in present.tolist()]
        if len(set(names)) < len(names):
            raise InputError("Levels that hold a colon cannot be crossed. Write them without it.")
        codes = np.full(len(cells), -1, np.int32)
        codes[~is_blank] = found
        return Labels(codes, names)


def _numeral(sign: str, digits: str, reading: ColumnReading) -> str | None:
    """1220.0 and 1,220 as "1220". Other decimals keep their zeros: class 1.10 is not class 1.1."""
    conventions = reading.conventions
    point, comma = plain_digits(digits, "."), plain_digits(digits, ",")
    plain = point
    if comma is not None and comma != point:
        mark = conventions.options.decimal
        if mark is None and conventions.separator == ",":
            mark = "," if point and conventions.decimal == "," else "."
        elif mark is None and conventions.separator:
            mark = conventions.decimal
        plain = {".": point, ",": comma}.get(mark or "")
    return plain and sign + re.sub(r"\.0*$", "", plain)


def _label(text: str, reading: ColumnReading) -> str:
    label = " ".join(tidy(text).split())
    if label.isdigit():
        return label
    if found := _NUMERAL.fullmatch(label):
        return _numeral(found[1], found[2], reading) or label
    if _SCIENTIFIC.fullmatch(label):  # R writes policy 100000 as 1e+05
        return cell_text(float(label.replace(",", ".")))
    return "" if _SPREADSHEET_ERROR.fullmatch(label) else _TRUTHS.get(label.lower(), label)


def _serial_labels(texts: pa.Array) -> tuple[np.ndarray, list[str]] | None:
    """The quick way for millions of keys such as P000123: one stem, then a number."""
    stems = pc.unique(pc.ascii_rtrim(texts, "0123456789")).to_pylist()
    stem = max(stems, key=len)
    if set(stems) - {stem, ""} or not re.fullmatch(r"([A-Za-z][A-Za-z_/-]*)?", stem):
        return None
    if not matches(texts, rf"^({stem}\d{{1,15}})?$").all():
        return None
    encoded = texts.dictionary_encode()
    distinct = encoded.dictionary
    digits = pc.utf8_lpad(pc.utf8_slice_codeunits(distinct, len(stem)), 1, "0")
    length = pc.binary_length(distinct).to_numpy()
    # Ties between 7 and 007 fall as they do under natural_key.
    numbers = digits.cast(pa.int64()).to_numpy()
    tie = np.where(numbers == 0, length, -length) if stem else length
    order = np.lexsort((tie, numbers))
    order = order[length[order] > 0]
    ranks = np.full(len(distinct), -1, dtype=np.int32)
    ranks[order] = np.arange(len(order))
    return ranks[encoded.indices.to_numpy()], distinct.take(order).to_pylist()


def _flagged_rows(column: Coded, used: np.ndarray, flags: list[bool]) -> np.ndarray:
    texts = np.zeros(len(column.texts), dtype=bool)
    texts[used] = flags
    return texts[column.codes]


def _merge_spellings(
    labels: list[str], column: Coded, used: np.ndarray, reading: ColumnReading
) -> list[str]:
    """Levels that differ only in case or spaces take their commonest spelling."""
    keys = [fold(label) for label in labels]
    chosen = dict(zip(keys, labels, strict=True))
    if len(chosen) < len(set(labels)):
        counts: dict[str, int] = defaultdict(int)
        for label, count in zip(labels, np.bincount(column.codes)[used].tolist(), strict=True):
            counts[label] += count
        chosen = usual_spellings(counts)
    if len(chosen) + len(reading.decisions.spellings) <= _MOST_SPELLINGS_KEPT:
        chosen = reading.decisions.spellings = chosen | reading.decisions.spellings
    merged = [chosen[key] for key in keys]
    if merged != labels:
        changed = [new != old for new, old in zip(merged, labels, strict=True)]
        what = "spells a level with other capitals or spaces"
        treatment = "It is merged with the level's usual spelling."
        reading.note(_flagged_rows(column, used, changed), what, treatment)
    return merged


def _text_labels(column: Coded, reading: ColumnReading) -> Labels:
    used = np.flatnonzero(column.used())
    texts = (
        column.texts.values if len(used) == len(column.texts) else column.texts.values.take(used)
    )
    if len(texts) > 5000 and (serial := _serial_labels(texts)):
        ranks, levels = serial
    else:
        typed = (
            np.zeros(len(used), bool) if column.texts.typed is None else column.texts.typed[used]
        )
        written = texts.to_pylist()
        shortened = ["E+" in text and bool(_SHORTENED.fullmatch(text)) for text in written]
        if any(shortened):
            what = "has codes that a spreadsheet has shortened"
            reading.fault(_flagged_rows(column, used, shortened), what, _EXPORT_AS_TEXT)
        pairs = zip(written, typed.tolist(), strict=True)
        labels = [text if exact else _label(text, reading) for text, exact in pairs]
        labels = _merge_spellings(labels, column, used, reading)
        levels = sorted(dict.fromkeys(filter(None, labels)), key=natural_key)
        positions = {level: at for at, level in enumerate(levels)}
        ranks = np.array([positions.get(label, -1) for label in labels], dtype=np.int32)
        if not _MAYBE_MISSING.isdisjoint(positions):
            rows = _flagged_rows(column, used, [label in _MAYBE_MISSING for label in labels])
            what = "has a word that may mean missing"
            reading.note(rows, what, "It is kept as a level.", Topic.WORD_FOR_MISSING)
    codes = np.full(len(column.texts), -1, dtype=np.int32)
    codes[used] = ranks
    return Labels(codes[column.codes], levels)


def to_labels(column: Column, reading: ColumnReading) -> Labels:
    if not isinstance(column, Typed):
        return _text_labels(column, reading)
    codes, distinct = column.factorize()
    if distinct.dtype.kind == "f" and len(distinct):
        largest_exact = 2.0 ** (np.finfo(distinct.dtype).nmant + 1)
        if np.abs(distinct).max() > largest_exact:
            reading.fault(
                np.abs(column.values) > largest_exact,
                "is stored as a floating-point number, too coarse to tell codes apart,",
                _EXPORT_AS_TEXT,
            )
        elif (distinct == np.rint(distinct)).all():
            distinct = distinct.astype(np.int64)
    if distinct.dtype.kind in "iub":
        return Labels(codes, list(map(str, distinct.tolist())))
    return Labels(codes, [cell_text(value) for value in distinct])
