"""A column as it was stored, before anyone has asked for numbers or labels."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, time
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from credibly.io.tables.numbers import Numbers, parse_numbers

TEXT = pa.large_string()


def cell_text(cell: Any) -> str:
    """One spelling for a stored value, whatever its type: 1220.0 is "1220"."""
    if isinstance(cell, str):
        return cell
    if cell is None or cell is pd.NA or cell is pd.NaT:
        return ""
    if isinstance(cell, Decimal):
        return "" if cell.is_nan() else format(cell.normalize(), "f")
    if isinstance(cell, float | np.floating):
        if math.isnan(cell):
            return ""
        return str(int(cell)) if float(cell).is_integer() and abs(float(cell)) < 1e22 else str(cell)
    if isinstance(cell, np.datetime64):
        return "" if np.isnat(cell) else cell_text(cell.astype("datetime64[us]").item())
    if isinstance(cell, datetime):
        return cell.date().isoformat() if cell.time() == time() else cell.isoformat()
    if isinstance(cell, bytes):
        return cell.decode(errors="backslashreplace")
    return cell.isoformat() if isinstance(cell, date) else str(cell)


def text_array(texts: Sequence[str]) -> pa.Array:
    try:
        return pa.array(texts, TEXT)
    except UnicodeError:
        return pa.array([text.encode(errors="backslashreplace").decode() for text in texts], TEXT)


@dataclass(frozen=True, eq=False)
class Typed:
    """Numbers, booleans or times. `nulls` marks blanks where the type has no NaN."""

    values: np.ndarray
    nulls: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.values)

    def take(self, rows: np.ndarray | slice) -> "Typed":
        return Typed(self.values[rows], None if self.nulls is None else self.nulls[rows])

    def blank(self) -> np.ndarray:
        if self.values.dtype.kind in "fM":
            return np.isnan(self.values)
        return np.zeros(len(self), dtype=bool) if self.nulls is None else self.nulls

    def factorize(self) -> tuple[np.ndarray, np.ndarray]:
        """Codes (-1 where blank) and the distinct values in ascending order."""
        blank = self.blank()
        filled = self.values[~blank] if blank.any() else self.values
        if len(filled) < 1000:
            distinct, codes = np.unique(filled, return_inverse=True)
        else:
            codes, distinct = pd.factorize(filled, sort=True)
        if filled is self.values:
            return codes.astype(np.int32), distinct
        every = np.full(len(self), -1, dtype=np.int32)
        every[~blank] = codes
        return every, distinct

    def as_text(self) -> "Coded":
        codes, distinct = self.factorize()
        texts = text_array(["", *map(cell_text, distinct)])
        return Coded(Texts(texts, np.full(len(texts), self.values.dtype.kind in "iuf")), codes + 1)

    def shown(self) -> list[str]:
        texts = [cell_text(value) for value in self.values]
        return ["" if blank else text for text, blank in zip(texts, self.blank(), strict=True)]


@dataclass(frozen=True, eq=False)
class Texts:
    """A column's texts, seldom repeated. `typed` marks those that were stored as numbers."""

    values: pa.Array
    typed: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def numbers(self) -> Numbers:
        numbers = parse_numbers(self.values)
        if self.typed is not None:
            numbers.comma[self.typed] = numbers.point[self.typed]
        return numbers


@dataclass(frozen=True, eq=False)
class Coded:
    """Text, as a position in `texts` for each row. A blank is the empty text."""

    texts: Texts
    codes: np.ndarray
    categorical: bool = False

    def __len__(self) -> int:
        return len(self.codes)

    def take(self, rows: np.ndarray | slice) -> "Coded":
        return replace(self, codes=self.codes[rows])

    def used(self) -> np.ndarray:
        """Which of the texts occur."""
        used = np.zeros(len(self.texts), dtype=bool)
        used[self.codes] = True
        return used

    def as_text(self) -> "Coded":
        return self

    def shown(self) -> list[str]:
        return self.texts.values.take(self.codes).to_pylist()


Column = Typed | Coded


def _narrow(codes: np.ndarray, size: int) -> np.ndarray:
    return codes.astype(np.uint8 if size <= 256 else np.uint16 if size <= 65536 else np.int32)


def from_texts(texts: pa.Array) -> Coded:
    """A column from Arrow's strings, or from a dictionary of them that has no nulls."""
    encoded = pc.fill_null(texts, "") if texts.null_count else texts
    if not pa.types.is_dictionary(encoded.type):
        encoded = encoded.dictionary_encode()
    values = encoded.dictionary.cast(TEXT)
    return Coded(Texts(values), _narrow(encoded.indices.to_numpy(), len(values)))


def from_cells(cells: Sequence[Any]) -> Column:
    """A column from Python values of any mix of types."""
    kinds = set(map(type, cells))
    if kinds == {str}:
        return from_texts(text_array(cells))
    if kinds - {type(None)} == {float}:
        return Typed(np.array(cells, dtype=float))
    if kinds == {int, float} and all(abs(cell) < 2**53 for cell in cells if type(cell) is int):
        return Typed(np.array(cells, dtype=float))
    positions: dict[tuple[str, bool], int] = {}
    keys = ((cell_text(cell), not isinstance(cell, str | bytes)) for cell in cells)
    codes = np.array([positions.setdefault(key, len(positions)) for key in keys], dtype=np.int32)
    typed = np.array([typed for _, typed in positions], dtype=bool)
    return Coded(Texts(text_array([text for text, _ in positions]), typed), codes)


def from_categories(categories: Column, codes: np.ndarray, categorical: bool) -> Coded:
    """A column from codes into `categories`, with -1 for blank."""
    known = categories.as_text()
    typed = None if known.texts.typed is None else np.append(known.texts.typed, False)
    texts = Texts(pa.concat_arrays([known.texts.values, text_array([""])]), typed)
    positions = np.append(known.codes.astype(np.int32), len(texts) - 1)
    return Coded(texts, _narrow(positions, len(texts))[codes], categorical)


def from_arrow(array: pa.Array | pa.ChunkedArray, *, categorical: bool = True) -> Column:
    """`categorical` says whether a dictionary is the user's choice and not merely our storage."""
    kind, types = array.type, pa.types
    if isinstance(array, pa.ChunkedArray):
        chunks = array.chunks or [pa.array([], kind)]
        return join([from_arrow(chunk, categorical=categorical) for chunk in chunks])
    if types.is_dictionary(kind):
        codes = pc.fill_null(array.indices.cast(pa.int32()), -1).to_numpy()
        return from_categories(from_arrow(array.dictionary), codes, categorical)
    if types.is_string(kind) or types.is_large_string(kind):
        return from_texts(array)
    if types.is_string_view(kind) or types.is_null(kind):
        return from_texts(array.cast(TEXT))
    if types.is_decimal(kind) and kind.scale >= 0:
        texts = array.cast(TEXT)
        if kind.scale > 0:
            return Typed(texts.cast(pa.float64()).to_numpy(zero_copy_only=False))
        return from_texts(texts)  # whole decimals are often keys, too long for a float
    if types.is_timestamp(kind) and kind.tz:
        array = pc.local_timestamp(array)
    if types.is_floating(kind) or types.is_date(kind) or types.is_timestamp(kind):
        values = array.to_numpy(zero_copy_only=False)
        return Typed(values.astype(np.float32) if values.dtype == np.float16 else values)
    if types.is_integer(kind) or types.is_boolean(kind):
        if not array.null_count:
            return Typed(array.to_numpy(zero_copy_only=False))
        filled = pc.fill_null(array, False if types.is_boolean(kind) else 0)
        nulls = array.is_null().to_numpy(zero_copy_only=False)
        return Typed(filled.to_numpy(zero_copy_only=False), nulls)
    return from_cells(array.to_pylist())


def _join_typed(parts: list[Typed]) -> Typed:
    values = np.concatenate([part.values for part in parts])
    if all(part.nulls is None for part in parts):
        return Typed(values)
    nulls = np.concatenate([part.blank() for part in parts])
    if values.dtype.kind != "f":
        return Typed(values, nulls)
    values[nulls] = np.nan
    return Typed(values)


def _join_coded(parts: list[Coded]) -> Coded:
    values = pa.concat_arrays([part.texts.values for part in parts])
    rows = sum(map(len, parts))
    positions, typed = np.arange(len(values)), None
    if any(part.texts.typed is not None for part in parts):
        marks = [(part.texts.typed, np.zeros(len(part.texts), dtype=bool)) for part in parts]
        typed = np.concatenate([none if own is None else own for own, none in marks])
    elif len(values) < max(rows // 4, 100_000):  # else hashing costs more than repeats do
        distinct = from_texts(values)
        values, positions = distinct.texts.values, distinct.codes
    positions = _narrow(positions, len(values))
    starts = np.cumsum([0] + [len(part.texts) for part in parts[:-1]])
    codes = [positions[start:][part.codes] for start, part in zip(starts, parts, strict=True)]
    return Coded(Texts(values, typed), np.concatenate(codes), parts[0].categorical)


def join(parts: Sequence[Column]) -> Column:
    """Stacks pieces of one column, which need not have been stored alike."""
    if len(parts) == 1:
        return parts[0]
    typed = [part for part in parts if isinstance(part, Typed)]
    kinds = {part.values.dtype.kind for part in typed}
    if len(typed) == len(parts) and (len(kinds) == 1 or kinds <= set("iuf")):
        return _join_typed(typed)
    return _join_coded([part.as_text() for part in parts])
