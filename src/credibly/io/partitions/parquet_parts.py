"""Parquet cut into parts that other machines read for themselves."""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np

from credibly.errors import InputError
from credibly.io.base import files
from credibly.io.base.names import positions_of
from credibly.io.base.options import ReadOptions
from credibly.io.partitions.detach import absent_column, detached_conventions
from credibly.io.readers.delimited import RowBlock, join_pieces
from credibly.io.readers.parquet import ParquetFiles
from credibly.io.tables.conventions import Conventions
from credibly.io.tables.table import Contents, Table

# Parquet ends with its statistics, so a rewritten file ends differently.
_FOOTER_BYTES = 2**16


@dataclass(frozen=True)
class _Span:
    """Some `rows` of some row `groups` of one file."""

    file: ParquetFiles
    fingerprint: tuple[int, int]
    groups: range
    rows: slice

    def read(self, positions: Sequence[int]) -> RowBlock:
        (path,) = self.file.files
        if not path.is_file():
            raise InputError(
                f"A worker cannot find the files of {self.file.name}. Keep them on storage that "
                "every worker sees under the same path as you do."
            )
        if _fingerprint(path) != self.fingerprint:
            raise InputError(
                f"{path} has changed since the run began, or a worker has another copy of it. "
                "Run again once every machine sees the same files."
            )
        return next(self.file.pieces(positions, None, self.groups)).take(self.rows)


@dataclass(frozen=True)
class ParquetPart:
    """Consecutive rows of a file or folder. `rows` are their numbers in the whole table."""

    spans: list[_Span]
    rows: range
    conventions: Conventions

    def __len__(self) -> int:
        return len(self.rows)

    def read(self, columns: Sequence[str]) -> Table:
        file = self.spans[0].file
        positions = positions_of(columns, file.columns)
        loaded = join_pieces([span.read(positions) for span in self.spans]).columns
        conventions = detached_conventions(self.conventions)
        return Table(
            Contents(file.name, file.columns, self.rows, absent_column, conventions, loaded)
        )


def open_parquet(source: Any, options: ReadOptions | None) -> ParquetFiles | None:
    """None unless the source is a Parquet file or a folder of them."""
    if not files.is_path(source) or files.kind_of(path := files.existing(source)) != "parquet":
        return None
    return ParquetFiles(path.absolute(), options or ReadOptions())


def parts_of(whole: ParquetFiles, rows: int | None = None) -> list[ParquetPart]:
    """At least one part: each file that has rows, or the chunks of `rows` that a stream has."""
    conventions = detached_conventions(whole.conventions)
    spans: dict[int, list[_Span]] = {}
    first = 0
    for file in whole.each_file():
        file.conventions, fingerprint = conventions, _fingerprint(file.files[0])
        edges = list(accumulate(file.group_sizes(), initial=first))
        for start, groups, taken in _cuts(edges, rows):
            spans.setdefault(start, []).append(_Span(file, fingerprint, groups, taken))
        first = edges[-1]
    starts = list(spans) or [0]
    empty = [_Span(file, fingerprint, range(0), slice(None))]
    return [
        ParquetPart(spans.get(start, empty), range(start + 1, stop + 1), conventions)
        for start, stop in zip(starts, [*starts[1:], first], strict=True)
    ]


def _cuts(edges: list[int], rows: int | None) -> Iterator[tuple[int, range, slice]]:
    """For a file whose row groups have these edges in the whole table: where each part starts
    that has rows of it, the groups that hold those rows, and their place in the groups."""
    first, last = edges[0], edges[-1]
    if first == last:
        return
    starts = range(first - first % rows, last, rows) if rows else range(first, last, last - first)
    for start in starts:
        low, high = max(start, first), min(start + starts.step, last)
        groups = range(np.searchsorted(edges, low, "right") - 1, np.searchsorted(edges, high))
        yield start, groups, slice(low - edges[groups.start], high - edges[groups.start])


def _fingerprint(path: Path) -> tuple[int, int]:
    with files.reading(path), path.open("rb") as file:
        file.seek(max((size := path.stat().st_size) - _FOOTER_BYTES, 0))
        return size, zlib.crc32(file.read())
