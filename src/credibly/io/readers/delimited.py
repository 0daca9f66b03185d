"""CSV and TSV files.

The file is read in blocks of whole lines. Arrow parses a block in which every line is one row of
the right length; any other block goes through Python's csv module. The same rules then decide
which rows are data, so the result does not depend on the route.
"""

import re
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from credibly.errors import InputError
from credibly.io.base.encodings import detect_encoding
from credibly.io.base.options import ReadOptions
from credibly.io.readers.frames import SAMPLE_ROWS
from credibly.io.readers.header import TableLayout
from credibly.io.readers.records import find_separator, line_blocks, lines_of, split_records
from credibly.io.tables.columns import Column, from_texts, join, text_array
from credibly.io.tables.conventions import Conventions
from credibly.io.tables.numbers import matches
from credibly.io.tables.sums import Block
from credibly.io.tables.totals import TOTAL_WORDS

_HEAD_LINES = SAMPLE_ROWS + 200
_ENCODED = pa.dictionary(pa.int32(), pa.string())


@dataclass
class RowBlock:
    """Consecutive data rows: their numbers in the file, and some columns by position."""

    row_names: range | np.ndarray
    columns: dict[int, Column]

    def take(self, rows: slice) -> "RowBlock":
        columns = {at: column.take(rows) for at, column in self.columns.items()}
        return RowBlock(self.row_names[rows], columns)


def join_pieces(pieces: list[RowBlock]) -> RowBlock:
    """Empties the pieces as it goes, so that only one column is ever held twice."""
    names = [piece.row_names for piece in pieces if len(piece.row_names)]
    total = sum(map(len, names))
    row_names: range | np.ndarray = range(0)
    if names and names[-1][-1] - names[0][0] + 1 == total:
        row_names = range(names[0][0], names[0][0] + total)
    elif names:
        arrays = [np.arange(n.start, n.stop) if isinstance(n, range) else n for n in names]
        row_names = np.concatenate(arrays)
    positions = list(pieces[0].columns)
    return RowBlock(row_names, {at: join([p.columns.pop(at) for p in pieces]) for at in positions})


class DelimitedFile:
    def __init__(self, path: Path, wanted: Sequence[str] | None, options: ReadOptions) -> None:
        self._path, self.name = path, path.name
        self._encoding, self._notes = detect_encoding(path, options.encoding)
        head, complete = self._head(_HEAD_LINES + (options.header_row or 0))
        if head and head[0].lstrip().lower().startswith(("<!doctype", "<html", "<?xml", "<table")):
            raise InputError(f"{self.name} is HTML or XML. Save it as CSV or as an .xlsx workbook.")
        self._separator = options.separator or find_separator(head, wanted)
        rows, ends = split_records(head, self._separator, self.name, 1, last=complete)
        self._layout = TableLayout(self.name, rows, wanted, options, ragged=True, read=self._blocks)
        self._lines_above = ends[self._layout.first_row - 2]
        self.columns = self._layout.columns
        self.conventions = Conventions(options, self._layout.sample, self._separator)
        self.files = [path]

    def take_notes(self) -> list[str]:
        notes, self._notes = self._notes, []
        return notes + self._layout.take_notes()

    def pieces(self, positions: Sequence[int], rows: int | None = None) -> Iterator[RowBlock]:
        """The data in at least one piece; pieces are a block long, whatever `rows` suggests."""
        number, to_skip, carried = self._layout.first_row, self._lines_above, b""
        for block, last in line_blocks(self._path, self._encoding):
            if to_skip:
                *above, block = block.split(b"\n", to_skip)
                to_skip -= len(above)
            block, carried = carried + block, b""
            parsed = None if last else self._parse_regular(block, positions, number)
            if parsed is None:
                lines = lines_of(block)
                records, ends = split_records(lines, self._separator, self.name, number, last=last)
                carried = "".join(lines[ends[-1] if ends else 0 :]).encode()
                parsed = self._from_records(records, positions, number, last), len(records)
            yield parsed[0]
            number += parsed[1]

    def _blocks(self, layout: TableLayout, positions: Sequence[int]) -> Iterator[Block]:
        again = copy(self)
        again._layout = layout
        return ((piece.row_names, [*piece.columns.values()]) for piece in again.pieces(positions))

    def _head(self, count: int) -> tuple[list[str], bool]:
        lines: list[bytes] = []
        for block, _ in line_blocks(self._path, self._encoding):
            lines += block.split(b"\n", count + 1)[:-1]
            if len(lines) > count:
                break
        return [line.decode() + "\n" for line in lines[:count]], len(lines) <= count

    def _from_records(
        self, records: list[list[str]], positions: Sequence[int], first: int, last: bool
    ) -> RowBlock:
        layout = self._layout
        kept = layout.data_rows(records, first, last=last)
        rows = [records[at] for at in kept]
        columns: dict[int, Column] = {}
        for position in positions:
            at = layout.positions[position]
            cells = [row[at] if at < len(row) else "" for row in rows]
            columns[position] = from_texts(text_array(cells))
        return RowBlock(first + np.array(kept, dtype=np.int64), columns)

    def _parse_regular(
        self, block: bytes, positions: Sequence[int], first: int
    ) -> tuple[RowBlock, int] | None:
        """The block's data and its number of rows, or None if it needs the slow route."""
        layout, separator = self._layout, self._separator
        if not block or separator == " " or _needs_python(block):
            return None
        count = int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))
        places = [layout.positions[position] for position in positions]
        names = [str(place) for place in dict.fromkeys([layout.key_position, *places])]
        types = {names[0]: pa.string()} | dict.fromkeys(map(str, places), _ENCODED)
        # An open quote on the last line would swallow this empty row, and so show in the count.
        extra = b"\n"
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(block + extra),
                pyarrow.csv.ReadOptions(
                    column_names=[str(place) for place in range(layout.width)],
                    block_size=len(block) + len(extra) + 1,
                ),
                pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(
                    include_columns=names,
                    column_types=types,
                    check_utf8=False,
                ),
            )
        except pa.ArrowInvalid:
            return None
        if len(table) != count + 1:
            return None
        arrays = {name: table[name].combine_chunks()[:count] for name in names}
        row_names: range | np.ndarray = range(first, first + count)
        keep = self._data_rows(block, arrays[names[0]], first)
        if not keep.all():
            row_names = first + np.flatnonzero(keep)
            arrays = {name: array.filter(keep).cast(pa.string()) for name, array in arrays.items()}
        columns = [from_texts(arrays[str(place)]) for place in places]
        return RowBlock(row_names, dict(zip(positions, columns, strict=True))), count

    def _data_rows(self, block: bytes, keys: pa.Array, first: int) -> np.ndarray:
        """Only a row whose first cell is blank, a total's label or the header needs a look."""
        keep = np.ones(len(keys), dtype=bool)
        if keys.type == pa.string() and pc.all(pc.ascii_is_decimal(keys)).as_py():
            return keep
        encoded = keys.dictionary_encode() if keys.type == pa.string() else keys
        trimmed = pc.utf8_trim_whitespace(encoded.dictionary)
        suspect = matches(trimmed, f"^$|{TOTAL_WORDS}")
        suspect |= pc.equal(trimmed, self._layout.key_name).to_numpy(zero_copy_only=False)
        if rows := np.flatnonzero(suspect[encoded.indices.to_numpy()]).tolist():
            lines = lines_of(block)
            chosen = [lines[at] for at in rows]
            records, _ = split_records(chosen, self._separator, self.name, first, last=True)
            for at, record in zip(rows, records, strict=True):
                keep[at] = self._layout.is_data(record, first + at)
        return keep


def _needs_python(block: bytes) -> bool:
    """Arrow knows neither a space before an opening quote nor the guards against formulas."""
    data = np.frombuffer(block, np.uint8)

    def beside(mark: bytes, offset: int, others: bytes) -> bool:
        if mark not in block:
            return False
        places = np.flatnonzero(data == ord(mark)) + offset
        return bool(np.isin(data.take(places, mode="clip"), list(others)).any())

    if beside(b"'", 1, b"=+-@\t") or beside(b"=", 1, b'"'):
        return True
    return beside(b" ", 1, b'"') and re.search(rb'[,;|\t\n] +"', b"\n" + block) is not None
