"""Reads a table from any supported source, whole or in chunks."""

from collections.abc import Iterator, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from credibly.errors import InputError
from credibly.io.base import files
from credibly.io.base.names import positions_of
from credibly.io.base.options import ReadOptions
from credibly.io.readers.delimited import DelimitedFile, RowBlock, join_pieces
from credibly.io.readers.frames import SAMPLE_ROWS, read_frame
from credibly.io.readers.header import TableLayout
from credibly.io.readers.other_formats import read_feather, read_json, read_statistical
from credibly.io.readers.parquet import ParquetFiles
from credibly.io.readers.workbooks import read_sheet
from credibly.io.tables.columns import Column, from_cells
from credibly.io.tables.conventions import Conventions
from credibly.io.tables.labels import Labels
from credibly.io.tables.sums import Block
from credibly.io.tables.table import Contents, Table

__all__ = ["Labels", "ReadOptions", "Table", "read_chunks", "read_table"]

Stream = DelimitedFile | ParquetFiles
_READ_WHOLE = {"json": read_json, "feather": read_feather, "statistical": read_statistical}


def _read_workbook(path: Path, wanted: Sequence[str] | None, options: ReadOptions) -> Contents:
    name, cells, notes = read_sheet(path, options.sheet, wanted)

    def data_rows(layout: TableLayout) -> list[int]:
        first = layout.first_row
        return [first + at for at in layout.data_rows(cells[first - 1 :], first, last=True)]

    def column(rows: list[int], position: int) -> Column:
        place = layout.positions[position]
        return from_cells([None if (cell := cells[row - 1][place]) == "" else cell for row in rows])

    def read(layout: TableLayout, positions: list[int]) -> list[Block]:
        rows = data_rows(layout)
        return [(rows, [column(rows, position) for position in positions])]

    head = cells[: SAMPLE_ROWS + 200 + (options.header_row or 0)]
    layout = TableLayout(name, head, wanted, options, ragged=False, read=read)
    kept = data_rows(layout)
    load = partial(column, kept)
    conventions = Conventions(options, layout.sample)
    row_names = np.array(kept, dtype=np.int64)
    notes += layout.take_notes()
    return Contents(name, layout.columns, row_names, load, conventions, notes=notes)


def _open(source: Any, wanted: Sequence[str] | None, options: ReadOptions) -> Contents | Stream:
    if not files.is_path(source):
        return read_frame(source, wanted, options)
    path = files.existing(source)
    kind = files.kind_of(path)
    if kind == "parquet":
        return ParquetFiles(path, options)
    if kind == "text":
        return DelimitedFile(path, wanted, options)
    if kind == "workbook":
        contents = _read_workbook(path, wanted, options)
    else:
        contents = _READ_WHOLE[kind](path, wanted, options)
        contents.row_names, contents.index = range(1, len(contents.row_names) + 1), None
    contents.file_checksum = cache(partial(files.checksum, [path]))
    return contents


def _load_late(stream: Stream, rows: slice, position: int) -> Column:
    """A column that the caller had not said it would need."""
    pieces: list[RowBlock] = []
    seen = 0
    for piece in stream.pieces([position], None if rows.stop is None else 500_000):
        stop = None if rows.stop is None else rows.stop - seen
        part = piece.take(slice(max(rows.start - seen, 0), stop))
        pieces = [*(kept for kept in pieces if len(kept.row_names)), part]
        seen += len(piece.row_names)
        if rows.stop is not None and seen >= rows.stop:
            break
    return join_pieces(pieces).columns[position]


def _table(stream: Stream, piece: RowBlock, rows: slice, checksum: Any) -> Table:
    load = partial(_load_late, stream, rows)
    contents = Contents(stream.name, stream.columns, piece.row_names, load, stream.conventions)
    contents.loaded, contents.file_checksum = piece.columns, checksum
    contents.notes = stream.take_notes()
    contents.nested = stream.nested if isinstance(stream, ParquetFiles) else set()
    return Table(contents)


def read_table(
    source: Any, *, columns: Sequence[str] | None = None, options: ReadOptions | None = None
) -> Table:
    """Reads a path (of any kind that `files.kind_of` knows), a frame or a dict.

    `columns` names those that will be needed. They help to find the sheet and the header, and the
    others are loaded only if asked for. An absent one is no error until it is used.
    """
    if isinstance(source, Table):
        return source
    opened = _open(source, columns, options or ReadOptions())
    if isinstance(opened, Contents):
        return Table(opened)
    piece = join_pieces(list(opened.pieces(positions_of(columns, opened.columns))))
    return _table(opened, piece, slice(0, None), cache(partial(files.checksum, opened.files)))


def _in_chunks(pieces: Iterator[RowBlock], rows: int) -> Iterator[RowBlock]:
    held: list[RowBlock] = []
    count, any_yielded = 0, False
    for piece in pieces:
        while count + len(piece.row_names) >= rows:
            held.append(piece.take(slice(rows - count)))
            piece = piece.take(slice(rows - count, None))
            yield join_pieces(held)
            held, count, any_yielded = [], 0, True
        held.append(piece)
        count += len(piece.row_names)
    if count or not any_yielded:
        yield join_pieces(held)


def read_chunks(
    source: Any,
    *,
    columns: Sequence[str] | None = None,
    options: ReadOptions | None = None,
    rows: int = 500_000,
) -> Iterator[Table]:
    """Yields at least one table, of at most `rows` rows. CSV and Parquet are never held whole.

    What the first chunk decides about a column (its decimal mark, its unit, whether it is
    numeric) holds for all. Each chunk of a file has the notes that arose in it.
    """
    if rows < 1:
        raise InputError(f"A chunk must have at least one row, not {rows}.")
    opened = (
        source if isinstance(source, Table) else _open(source, columns, options or ReadOptions())
    )
    if isinstance(opened, Table | Contents):
        whole = opened if isinstance(opened, Table) else Table(opened)
        for start in range(0, max(len(whole), 1), rows):
            yield whole if len(whole) <= rows else whole.take(slice(start, start + rows))
        return
    checksum = cache(partial(files.checksum, opened.files))
    pieces = opened.pieces(positions_of(columns, opened.columns), rows)
    table = None
    for count, piece in enumerate(_in_chunks(pieces, rows)):
        # One chunk is held back, so that the last can carry notes on the file's footer.
        if table is not None:
            yield table
        span = slice(count * rows, count * rows + len(piece.row_names))
        table = _table(opened, piece, span, checksum)
    if table is not None:
        table.notes.extend(opened.take_notes())
        yield table
