"""One streaming writer for each table format. Text is always written so that it stays text."""

import codecs
import json
import math
import os
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from datetime import date, datetime
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from credibly.errors import InputError
from credibly.io.base.limits import MB
from credibly.io.base.text import FORMULA_START
from credibly.io.tables.columns import TEXT, cell_text, text_array

_BATCH_ROWS = 250_000
_SHEET_ROWS, _SHEET_COLUMNS, _CELL_CHARACTERS = 1_048_576, 16_384, 32_767
_EXACT_IN_EXCEL = 10**15
_KEPT_KINDS = (
    pa.types.is_integer,
    pa.types.is_float32,
    pa.types.is_float64,
    pa.types.is_boolean,
    pa.types.is_date,
    pa.types.is_timestamp,
    pa.types.is_decimal,
)
_SIGNED_NUMBER = r"^[+-](\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"


def _array(series: pd.Series) -> pa.Array:
    """Numbers, booleans and times as they are; all else as text."""
    try:
        array = pa.array(series, from_pandas=True)
        array = array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
        array = array.dictionary_decode() if pa.types.is_dictionary(array.type) else array
        if any(is_kind(array.type) for is_kind in _KEPT_KINDS):
            return array
        if array.type in (pa.string(), TEXT, pa.null()):
            return array.cast(TEXT)
    except (pa.ArrowException, TypeError, ValueError, OverflowError):
        pass
    texts = text_array([cell_text(cell) for cell in series])
    return pc.if_else(pc.equal(texts, ""), None, texts)


def _tables(frames: Iterable[pd.DataFrame]) -> Iterator[pa.Table]:
    names = None
    for frame in frames:
        own = [cell_text(name) for name in frame.columns]
        if own != (names := names or own):
            raise ValueError(f"chunks differ in their columns: {names} and {own}")
        whole = pa.table([_array(frame.iloc[:, at]) for at in range(len(own))], names=own)
        for start in range(0, max(len(whole), 1), _BATCH_ROWS):
            yield whole.slice(start, _BATCH_ROWS)


def _joined(parts: list[Any], between: str = "") -> pa.Array:
    texts = [pa.scalar(part, TEXT) if isinstance(part, str) else part for part in parts]
    return pc.binary_join_element_wise(*texts, pa.scalar(between, TEXT))


def _concatenated(lines: pa.Array) -> bytes:
    """Arrow already holds the texts end to end."""
    _, offsets, data = lines.buffers()
    start, end = np.frombuffer(offsets, np.int64)[[lines.offset, lines.offset + len(lines)]]
    return data[int(start) : int(end)].to_pybytes()


def _as_text(array: pa.Array) -> pa.Array:
    if pa.types.is_timestamp(array.type):
        array = pc.local_timestamp(array) if array.type.tz else array
        if pc.all(pc.equal(pc.floor_temporal(array, unit="day"), array)).as_py():
            return array.cast(pa.date32()).cast(TEXT)
        short = pc.replace_substring_regex(array.cast(TEXT), r"( 00:00:00)?\.0+$| 00:00:00$", "")
        return pc.replace_substring(short, " ", "T")
    if pa.types.is_floating(array.type):
        # Arrow writes 12345678901.0 with an exponent, and some zeros with a sign.
        values = array.to_numpy(zero_copy_only=False)
        long = (np.abs(values) >= 1e10) & (np.abs(values) < 2**63) & (values == np.rint(values))
        long |= (values == 0) & np.signbit(values)
        if long.any():
            wholes = pa.array(np.where(long, values, 0).astype(np.int64))
            return pc.if_else(long, wholes.cast(TEXT), array.cast(TEXT))
    return array.cast(TEXT)


def _delimited_cells(array: pa.Array) -> pa.Array:
    if array.type != TEXT:
        return pc.fill_null(_as_text(array), "")
    encoded = pc.fill_null(array, "").dictionary_encode()
    texts, has = encoded.dictionary, pc.match_substring_regex
    if pc.any(has(texts, '[=+\\-@,;|"\t\r\n]')).as_py():
        risky = pc.and_not(has(texts, FORMULA_START), has(texts, _SIGNED_NUMBER))
        texts = pc.if_else(risky, _joined(["'", texts]), texts)
        in_quotes = _joined(['"', pc.replace_substring(texts, '"', '""'), '"'])
        texts = pc.if_else(has(texts, '[,;|"\t\r\n]'), in_quotes, texts)
    return texts.take(encoded.indices)


def _delimited_blocks(separator: str, tables: Iterator[pa.Table]) -> Iterator[bytes]:
    for count, table in enumerate(tables):
        if not count:
            names = _delimited_cells(text_array(table.column_names)).to_pylist()
            yield (separator.join(names) + "\n").encode()
        if len(table):
            cells = [_delimited_cells(column.combine_chunks()) for column in table.columns]
            yield _concatenated(_joined([_joined(cells, separator), "\n"]))


def _prepend(file: IO[bytes], start: bytes) -> None:
    """Moves what is written so far, from its end backwards, and leaves the file at its end."""
    end = file.tell()
    for at in reversed(range(0, end, MB)):
        file.seek(at)
        block = file.read(min(MB, end - at))
        file.seek(at + len(start))
        file.write(block)
    file.seek(0)
    file.write(start)
    file.seek(0, os.SEEK_END)


def _write_delimited(separator: str, tables: Iterator[pa.Table], path: Path) -> None:
    """Excel needs a byte-order mark to see UTF-8. Some readers trip on it, so ASCII has none."""
    is_marked = False
    with path.open("w+b") as file:
        for block in _delimited_blocks(separator, tables):
            if not is_marked and not block.isascii():
                _prepend(file, codecs.BOM_UTF8)
                is_marked = True
            file.write(block)


def _json_values(array: pa.Array) -> pa.Array:
    if pa.types.is_floating(array.type):
        array = pc.if_else(pc.is_finite(array), array, None)  # JSON has no infinity
    texts = _as_text(array)
    if array.type == TEXT or pa.types.is_temporal(array.type):
        encoded = texts.dictionary_encode()
        escaped = [json.dumps(text, ensure_ascii=False) for text in encoded.dictionary.to_pylist()]
        texts = text_array(escaped).take(encoded.indices)
    return pc.fill_null(texts, "null")


def _write_json(tables: Iterator[pa.Table], path: Path) -> None:
    with path.open("wb") as file:
        file.write(b"[")
        for count, table in enumerate(filter(len, tables)):
            parts: list[Any] = []
            for name, column in zip(table.column_names, table.columns, strict=True):
                key = (", " if parts else ",\n{") + json.dumps(name, ensure_ascii=False) + ": "
                parts += [key, _json_values(column.combine_chunks())]
            rows = _concatenated(_joined([*parts, "}"]))
            file.write(rows if count else rows.removeprefix(b","))
        file.write(b"\n]\n")


def _write_parquet(tables: Iterator[pa.Table], path: Path) -> None:
    with ExitStack() as stack:
        writer = None
        for table in tables:
            if writer is None:
                # A dictionary of premiums, nearly all different, would only cost time.
                coded = [
                    field.name for field in table.schema if not pa.types.is_floating(field.type)
                ]
                writer = pq.ParquetWriter(path, table.schema, use_dictionary=coded)
                stack.enter_context(writer)
            try:
                table = table.cast(writer.schema)
            except pa.ArrowException as error:
                raise InputError(
                    f"A column changes its type along the table ({error}). Write CSV instead."
                ) from None
            writer.write_table(table)


def _write_cell(sheet: Any, row: int, column: int, value: Any, formats: dict[type, Any]) -> None:
    if isinstance(value, bool):
        sheet.write_boolean(row, column, value)
    elif isinstance(value, int | float) and (
        math.isfinite(value) if isinstance(value, float) else abs(value) < _EXACT_IN_EXCEL
    ):
        sheet.write_number(row, column, value)
    # Before March 1900, programs disagree on which day a number means.
    elif isinstance(value, date) and (value.year, value.month) >= (1900, 3):
        timed = isinstance(value, datetime) and len(cell_text(value)) > 10
        naive = value.replace(tzinfo=None) if isinstance(value, datetime) else value
        sheet.write_datetime(row, column, naive, formats[datetime if timed else date])
    elif text := cell_text(value):
        write_text_cell(sheet, row, column, text)


def write_text_cell(sheet: Any, row: int, column: int, text: str, look: Any = None) -> None:
    if len(text) > _CELL_CHARACTERS:
        raise InputError(f"Row {row + 1} has a text too long for a workbook. Write CSV instead.")
    if text.startswith("<r>") and text.endswith("</r>"):  # XlsxWriter would take it as markup
        sheet.write_rich_string(row, column, text[0], text[1], text[2:])
    else:
        sheet.write_string(row, column, text, look)


def _fill_sheet(book: Any, tables: Iterator[pa.Table]) -> None:
    sheet = book.add_worksheet()
    formats: dict[type, Any] = {
        date: book.add_format({"num_format": "yyyy-mm-dd"}),
        datetime: book.add_format({"num_format": "yyyy-mm-dd hh:mm:ss"}),
    }
    row = 0
    for table in tables:
        if max(row, 1) + len(table) > _SHEET_ROWS or table.num_columns > _SHEET_COLUMNS:
            raise InputError(
                f"A workbook holds at most {_SHEET_ROWS - 1:,} rows and {_SHEET_COLUMNS:,} "
                "columns. Write .csv or .parquet instead."
            )
        if not row:
            sheet.freeze_panes(1, 0)
            for column, name in enumerate(table.column_names):
                sheet.set_column(column, column, min(max(len(name) + 2, 12), 40))
                sheet.write_string(0, column, name, book.add_format({"bold": True}))
            row = 1
        for values in zip(*(column.to_pylist() for column in table.columns), strict=True):
            for column, value in enumerate(values):
                _write_cell(sheet, row, column, value, formats)
            row += 1


def _write_workbook(tables: Iterator[pa.Table], path: Path) -> None:
    from xlsxwriter import Workbook
    from xlsxwriter.exceptions import FileCreateError

    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        book = Workbook(path, {"constant_memory": True, "tmpdir": scratch, "use_zip64": True})
        try:
            _fill_sheet(book, tables)
            book.close()
        except FileCreateError as error:
            raise error.args[0] from None
        finally:
            for sheet in book.worksheets():
                sheet.row_data_fh.close()


_WRITERS: dict[str, Callable[[Iterator[pa.Table], Path], None]] = {
    ".csv": partial(_write_delimited, ","),
    ".tsv": partial(_write_delimited, "\t"),
    ".json": _write_json,
    ".parquet": _write_parquet,
    ".xlsx": _write_workbook,
}


def write_frames(frames: Iterable[pd.DataFrame], path: Path, suffix: str) -> None:
    _WRITERS[suffix](_tables(frames), path)
