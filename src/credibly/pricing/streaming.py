"""Prices a table piece by piece, here or on the workers of a cluster."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from credibly.io.detach import detached
from credibly.io.findings import of_all_pieces
from credibly.io.parquet_parts import (
    NumberFormat,
    ParquetPart,
    check_formats_agree,
    number_formats,
    open_parquet,
    parts_of,
)
from credibly.io.tables import ReadOptions, Table, read_chunks, read_table
from credibly.parallel import run_tasks
from credibly.pricing.premiums import Basis
from credibly.pricing.quote import Quoter, as_given

# Seconds of work, beside which a task's own cost is small.
_ROWS_IN_A_TASK = 100_000


@dataclass(frozen=True)
class _Job:
    quoter: Quoter
    basis: Basis
    keep: Sequence[str]

    @property
    def columns(self) -> list[str]:
        return [*self.quoter.columns, *self.keep]

    def __call__(
        self, piece: Table | ParquetPart
    ) -> tuple[pd.DataFrame, list[str], list[NumberFormat]]:
        table = piece if isinstance(piece, Table) else piece.read(self.columns)
        return *self.quoter.price(table, self.basis, self.keep), number_formats(table)


class PriceStream:
    """The premiums of each piece in turn. `notes` is complete once the last has been taken."""

    def __init__(
        self,
        quoter: Quoter,
        basis: Basis,
        keep: Sequence[str],
        policies: Any,
        options: ReadOptions | None,
        client: Any,
    ) -> None:
        self._job = _Job(quoter, basis, [keep] if isinstance(keep, str) else keep)
        self._policies, self._options, self._client = policies, options, client
        self._notes, self._indexes = list[list[str]](), deque[Any]()
        self._has_index, self._first_notes = False, list[str]()

    @property
    def notes(self) -> list[str]:
        return [*self._job.quoter.notes, *of_all_pieces(self._notes)]

    def __iter__(self) -> Iterator[pd.DataFrame]:
        job, formats = self._job, set[NumberFormat]()
        if self._client is None:
            tables = read_chunks(self._policies, columns=job.columns, options=self._options)
            answers: Iterator[Any] = map(job, tables)
        else:
            answers = run_tasks(job, self._pieces_to_send(), client=self._client)
        for premiums, notes, found in answers:
            check_formats_agree(formats := formats.union(found))
            self._notes.append([*self._first_notes, *notes])
            if self._indexes:
                premiums.index = self._indexes.popleft()
            yield premiums

    def whole(self) -> pd.DataFrame:
        if self._client is not None:
            pieces = list(self)
            return pd.concat(pieces, ignore_index=not self._has_index)
        table = read_table(self._policies, columns=self._job.columns, options=self._options)
        premiums, notes = self._job.quoter.price(table, self._job.basis, self._job.keep)
        self._notes.append([*self._first_notes, *notes])
        return premiums

    def _pieces_to_send(self) -> Iterator[Table | ParquetPart]:
        """The workers read Parquet themselves; anything else is read here."""
        columns, options = self._job.columns, self._options
        if (whole := open_parquet(self._policies, options)) is not None:
            parts = parts_of(whole, _ROWS_IN_A_TASK)
            self._settle(first := parts[0].read(columns))
            yield from (part.decided_as(first) for part in parts)
            return
        tables = read_chunks(self._policies, columns=columns, options=options, rows=_ROWS_IN_A_TASK)
        for count, table in enumerate(tables):
            if count == 0:
                self._settle(table)
            if table.index is not None:
                self._has_index = True
                self._indexes.append(table.index)
            yield detached(table, columns)

    def _settle(self, first: Table) -> None:
        """Decide from the first rows how text is read, as a stream that is priced here does."""
        self._job.quoter.rows(first)
        first.require(self._job.keep)
        for column in self._job.keep:
            as_given(first, column)
        self._first_notes = first.notes
