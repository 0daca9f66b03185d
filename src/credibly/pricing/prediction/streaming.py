"""Prices a table piece by piece, here or on the workers of a cluster."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from credibly.io.base.options import ReadOptions
from credibly.io.partitions.parquet_parts import ParquetPart
from credibly.io.partitions.pieces import AllRemarks, Pieces, Remarks, number_formats, read_piece
from credibly.io.readers.read import read_chunks, read_table
from credibly.io.tables.table import Table
from credibly.parallel import run_tasks
from credibly.pricing.prediction.premiums import Basis
from credibly.pricing.prediction.pricer import TablePricer, as_given

# Identical rows are priced once in each task, so smaller tasks make more work in all.
_ROWS_IN_A_TASK = 250_000


@dataclass(frozen=True)
class _Job:
    pricer: TablePricer
    basis: Basis
    keep: Sequence[str]

    @property
    def columns(self) -> list[str]:
        return [*self.pricer.columns, *self.keep]

    def settle(self, first: Table) -> None:
        self.pricer.check(first)
        first.require(self.keep)
        for column in self.keep:
            as_given(first, column)

    def __call__(self, piece: Table | ParquetPart) -> tuple[pd.DataFrame, Remarks]:
        table = read_piece(piece, self.columns)
        premiums, notes = self.pricer.price(table, self.basis, self.keep)
        return premiums, Remarks(notes, number_formats(table))


class PriceStream:
    """The premiums of each piece in turn. `notes` is complete once the last has been taken."""

    def __init__(
        self,
        pricer: TablePricer,
        basis: Basis,
        keep: Sequence[str],
        policies: Any,
        options: ReadOptions | None,
        client: Any,
    ) -> None:
        self._job = _Job(pricer, basis, [keep] if isinstance(keep, str) else keep)
        self._policies, self._options, self._client = policies, options, client
        self._remarks, self._has_index = AllRemarks(), False

    @property
    def notes(self) -> list[str]:
        return [*self._job.pricer.notes, *self._remarks.notes]

    def __iter__(self) -> Iterator[pd.DataFrame]:
        for premiums, remarks in self._here() if self._client is None else self._on_cluster():
            self._remarks.add(remarks)
            yield premiums

    def whole(self) -> pd.DataFrame:
        if self._client is not None:
            pieces = list(self)
            return pd.concat(pieces, ignore_index=not self._has_index)
        table = read_table(self._policies, columns=self._job.columns, options=self._options)
        premiums, remarks = self._job(table)
        self._remarks.add(remarks)
        return premiums

    def _here(self) -> Iterator[tuple[pd.DataFrame, Remarks]]:
        job = self._job
        return map(job, read_chunks(self._policies, columns=job.columns, options=self._options))

    def _on_cluster(self) -> Iterator[tuple[pd.DataFrame, Remarks]]:
        job = self._job
        pieces = Pieces(
            self._policies,
            job.columns,
            self._options,
            rows=_ROWS_IN_A_TASK,
            settle=job.settle,
            client=self._client,
        )
        self._remarks = AllRemarks(pieces.first.notes)
        self._has_index = pieces.first.index is not None
        return run_tasks(job, pieces, client=self._client)
