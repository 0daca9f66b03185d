"""Splits delimited text into cells, the slow and forgiving way."""

import csv
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from credibly.errors import InputError
from credibly.io.base import limits
from credibly.io.base.encodings import utf8_blocks
from credibly.io.base.text import quoted, unguard
from credibly.io.readers.header import name_matches
from credibly.io.tables.numbers import looks_numeric

BLOCK_BYTES = 4 * limits.MB
TAIL_BYTES = 32 * 1024  # the last block is small, and holds all notes below the data
_SEPARATORS = "\t;|,"
_DECLARED = re.compile(r'(?i)"?sep=(.)"?[,;\t]*$')


def line_blocks(path: Path, encoding: str) -> Iterator[tuple[bytes, bool]]:
    """Whole lines of UTF-8, some megabytes at a time, and whether they are the last."""
    pieces: list[bytes] = []
    size = 0
    for piece in utf8_blocks(path, encoding):
        pieces.append(piece)
        size += len(piece)
        if size >= BLOCK_BYTES + TAIL_BYTES:
            pending = b"".join(pieces)
            cut = pending.rfind(b"\n", 0, size - TAIL_BYTES) + 1
            if cut:
                yield pending[:cut], False
            elif size > limits.MAX_LINE_BYTES:
                raise InputError(
                    f"{path.name} has a line longer than the limit of "
                    f"{limits.MAX_LINE_BYTES // limits.MB} MB, so it is not a table."
                )
            pieces, size = [pending[cut:]], size - cut
    pending = b"".join(pieces)
    cut = pending.rfind(b"\n", 0, max(size - TAIL_BYTES, 0)) + 1
    if cut:
        yield pending[:cut], False
    yield pending[cut:] + b"\n" * (not pending.endswith(b"\n")), True


def lines_of(block: bytes) -> list[str]:
    return [line + "\n" for line in block.decode().split("\n")[:-1]]


def _check_quotes(lines: list[str], cells: list[str], separator: str, where: str) -> None:
    """A quote that is never closed swallows the rows below it, and must not do so in silence."""
    try:
        list(csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True))
        inner = max(line.count(separator) for cell in cells for line in cell.split("\n"))
        sound = len(cells) < 3 or not any(
            "\n" in cell and cell.count(separator) >= len(cells) - 1 for cell in cells
        )
        sound = sound or (inner < len(cells) - 1 and lines[0].count(separator) < len(cells) - 1)
    except csv.Error:
        sound = False
    if not sound:
        raise InputError(
            f"{where} opens a quote that it does not close ({quoted(lines[0].strip())}). "
            "Close or remove the quote."
        )


def split_records(
    lines: list[str], separator: str, name: str, first: int, *, last: bool
) -> tuple[list[list[str]], list[int]]:
    """The rows, numbered from `first`, and the line at which each ends.

    Unless these are the `last` lines, a row whose quoted cell runs on past them is left out.
    """
    spaced = [line.strip() + "\n" for line in lines] if separator == " " else lines
    reader = csv.reader([*spaced, "\n"], delimiter=separator, skipinitialspace=True)
    rows: list[list[str]] = []
    ends = [0]
    try:
        for cells in reader:
            start, end = ends[-1], reader.line_num
            if start == len(lines) or (end > len(lines) and not last):
                break
            if end > start + 1:
                where = f"{name}: row {first + len(rows)}"
                _check_quotes(lines[start:end], cells, separator, where)
            if "'" in lines[start] or "=" in lines[start] or end > start + 1:
                cells = [unguard(cell) for cell in cells]
            rows.append(cells)
            ends.append(end)
    except csv.Error:
        raise InputError(
            f"{name}: row {first + len(rows)} has a cell of more than "
            f"{csv.field_size_limit():,} characters. Look for a quote that is not closed."
        ) from None
    return rows, ends[1:]


def _fitness(lines: list[str], separator: str, wanted: Sequence[str] | None) -> tuple[int, int]:
    """How many wanted names a row holds, then how cleanly the separator cuts the lines."""
    names = clean = 0
    for line in lines:
        if separator not in line:
            continue
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            continue
        if len(cells) > 1:
            names = max(names, name_matches(cells, wanted))
            for cell in cells[:100]:
                strays = [other for other in _SEPARATORS if other in cell]
                if not strays or f'"{cell}"' in line or (strays == [","] and looks_numeric(cell)):
                    clean += 1
                elif strays != [","]:
                    clean -= 1
    return names, clean


def find_separator(lines: list[str], wanted: Sequence[str] | None) -> str:
    declared = _DECLARED.match(lines[0].rstrip("\n")) if lines else None
    if declared and declared[1] in _SEPARATORS:
        return declared[1]
    lines = [line[:10_000] for line in lines[:120]]
    present = [mark for mark in _SEPARATORS if any(mark in line for line in lines)]
    if len(present) < 2:
        return present[0] if present else ","
    return max(present, key=lambda separator: _fitness(lines, separator, wanted))
