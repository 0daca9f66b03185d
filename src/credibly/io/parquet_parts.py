"""Parquet cut into parts that other machines read for themselves."""

import zlib
from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

from credibly.errors import InputError
from credibly.io import files
from credibly.io.delimited import join_pieces
from credibly.io.detach import absent_column, detached_conventions
from credibly.io.names import positions_of
from credibly.io.options import ReadOptions
from credibly.io.parquet import ParquetFiles
from credibly.io.table import Contents, Table
from credibly.io.text import quoted

# Parquet ends with its statistics, so a rewritten file ends differently.
_FOOTER_BYTES = 2**16

# The table, the column, what was decided about it, and how.
NumberFormat = tuple[str, str, str, str]


@dataclass(frozen=True)
class ParquetPart:
    """Some row groups of one file. `rows` are their numbers in the whole table."""

    file: ParquetFiles
    groups: range
    rows: range
    fingerprint: tuple[int, int]

    def read(self, columns: Sequence[str]) -> Table:
        file, (path,) = self.file, self.file.files
        if not path.is_file():
            raise InputError(
                f"A worker cannot find the files of {file.name}. Keep them on storage that every "
                "worker sees under the same path as you do."
            )
        if _fingerprint(path) != self.fingerprint:
            raise InputError(
                f"{path} has changed since the run began, or a worker has another copy of it. "
                "Run again once every machine sees the same files."
            )
        piece = join_pieces(
            list(file.pieces(positions_of(columns, file.columns), None, self.groups))
        )
        conventions = detached_conventions(file.conventions)
        return Table(
            Contents(file.name, file.columns, self.rows, absent_column, conventions, piece.columns)
        )

    def decided_as(self, table: Table) -> "ParquetPart":
        """This part, to be read by the decisions that were taken in reading the table."""
        file = copy(self.file)
        file.conventions = table._contents.conventions
        return replace(self, file=file)


def open_parquet(source: Any, options: ReadOptions | None) -> ParquetFiles | None:
    """None unless the source is a Parquet file or a folder of them."""
    if not files.is_path(source) or files.kind_of(path := files.existing(source)) != "parquet":
        return None
    return ParquetFiles(path.absolute(), options or ReadOptions())


def parts_of(whole: ParquetFiles, rows: float = float("inf")) -> list[ParquetPart]:
    """At least one part. A file is cut between its row groups into parts of about `rows`."""
    parts, first, conventions = [], 1, detached_conventions(whole.conventions)
    for file in whole.each_file():
        file.conventions, fingerprint = conventions, _fingerprint(file.files[0])
        for groups, count in _runs(file.group_sizes(), rows):
            parts.append(ParquetPart(file, groups, range(first, first + count), fingerprint))
            first += count
    return [part for part in parts if part.rows] or parts[:1]


def _runs(sizes: list[int], rows: float) -> Iterator[tuple[range, int]]:
    start = count = 0
    for group, size in enumerate(sizes):
        if count and count + size > rows:
            yield range(start, group), count
            start, count = group, 0
        count += size
    yield range(start, len(sizes)), count


def _fingerprint(path: Path) -> tuple[int, int]:
    with files.reading(path), path.open("rb") as file:
        file.seek(max((size := path.stat().st_size) - _FOOTER_BYTES, 0))
        return size, zlib.crc32(file.read())


def number_formats(table: Table) -> list[NumberFormat]:
    """The decimal mark and the unit that were found in each column of text read as numbers."""
    decisions = map(table._contents.conventions.of, range(len(table.columns)))
    return [
        (table.name, column, what, found)
        for column, decided in zip(table.columns, decisions, strict=True)
        for what, found in (("decimal mark", decided.decimal), ("unit", decided.unit))
        if found
    ]


def check_formats_agree(formats: Iterable[NumberFormat]) -> None:
    """Parts are read apart, so none of them can tell that another writes its numbers otherwise."""
    for one, other in pairwise(sorted(set(formats))):
        if one[:3] == other[:3]:
            name, column, what, _ = one
            raise InputError(
                f"{name}: column {quoted(column)} has the {what} {quoted(one[3])} in some parts "
                f"and {quoted(other[3])} in others. Store it as numbers, in one unit."
            )
