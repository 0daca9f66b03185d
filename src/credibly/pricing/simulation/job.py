"""The work on one piece of the table, wherever it runs: read it, draw its losses, add them up."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from credibly.io.partitions.detach import dealt, stacked
from credibly.io.partitions.parquet_parts import ParquetPart
from credibly.io.partitions.pieces import Remarks, number_formats, read_piece
from credibly.io.tables.table import Table
from credibly.parallel.threads import Threads
from credibly.pricing.prediction.pricer import Pricer
from credibly.pricing.simulation.draws import Drawer, Piece, Sums
from credibly.pricing.simulation.groups import groups_of_rows, labels_of
from credibly.pricing.simulation.request import Request

Measures = dict[str, np.ndarray]


@dataclass(frozen=True)
class Chunk:
    """Rows that start at position `first`. `groups` are those found in them, if any were sought."""

    rows: Table | ParquetPart
    first: int
    groups: np.ndarray | None

    def read(self, columns: Sequence[str], request: Request) -> Piece:
        table = read_piece(self.rows, columns)
        positions = np.arange(self.first, self.first + len(table))
        if self.groups is not None:
            return Piece(table, positions, groups_of_rows(table, request.by, self.groups))
        return Piece(table, positions, positions if request.per_row else 0 * positions)


@dataclass(frozen=True)
class Answer:
    """`sums` has the piece's groups, or only its total if `described` has them instead."""

    sums: Sums
    described: Measures
    rows: int
    exposure: float
    remarks: Remarks


@dataclass(frozen=True)
class Job:
    """Unless it `keeps` the groups' draws, a piece must hold each of its groups whole."""

    pricers: Sequence[Pricer]
    request: Request
    keeps: bool = True

    @property
    def columns(self) -> list[str]:
        return [*(c for pricer in self.pricers for c in pricer.columns), *self.request.by]

    def settle(self, first: Table) -> None:
        labels_of(first, self.request.by)
        for pricer in self.pricers:
            pricer.check(first)

    def check(self, piece: Piece) -> Remarks:
        notes = [note for pricer in self.pricers for note in pricer.rows(piece.table).notes]
        return Remarks(list(dict.fromkeys(notes)), number_formats(piece.table))

    def __call__(self, task: Chunk | Piece) -> Answer:
        request, draws = self.request, self.request.draws
        piece = task if isinstance(task, Piece) else task.read(self.columns, request)
        drawer = Drawer(self.pricers, piece, request)
        order, described = np.argsort(piece.groups, kind="stable"), []

        def summarise(rows: np.ndarray) -> tuple[Sums, Measures]:
            sums = drawer.sums(rows)
            return sums.total(), sums.describe(request.level, request.quantiles)

        with Threads() as threads:
            if self.keeps:
                blocks = threads.map(drawer.sums, _runs(order, None, drawer.step))
                sums = Sums.added(np.unique(piece.groups), draws, blocks)
            else:
                sums, runs = (
                    Sums.empty(np.zeros(1, int), draws),
                    _runs(order, piece.groups, drawer.step),
                )
                for total, measures in threads.map(summarise, runs):
                    sums.add(total)
                    described.append(measures)
        remarks = Remarks(drawer.notes, number_formats(piece.table))
        return Answer(sums, joined(described), len(order), drawer.exposure, remarks)


def deal(columns: Sequence[str], firsts: np.ndarray, piece: Piece) -> dict[int, Piece]:
    """To new pieces, whose groups start at these `firsts`."""
    destinations = np.searchsorted(firsts, piece.groups, side="right")
    return {
        destination: Piece(table, piece.positions[rows], piece.groups[rows])
        for destination, (table, rows) in dealt(piece.table, columns, destinations).items()
    }


def gather(parcels: list[Piece]) -> Piece:
    return Piece(
        stacked([parcel.table for parcel in parcels]),
        np.concatenate([parcel.positions for parcel in parcels]),
        np.concatenate([parcel.groups for parcel in parcels]),
    )


def joined(blocks: list[Measures]) -> Measures:
    """Empties the blocks as it goes, so that only one measure is ever held twice."""
    names = list(blocks[0]) if blocks else []
    return {name: np.concatenate([block.pop(name) for block in blocks]) for name in names}


def _runs(order: np.ndarray, groups: np.ndarray | None, size: int) -> list[np.ndarray]:
    """Of about `size` rows, which part no group if `groups` is given."""
    starts = np.arange(0, len(order), size)
    if groups is not None:
        ordered = groups[order]
        starts = np.unique(np.searchsorted(ordered, ordered[starts]))
    return [order[a:b] for a, b in pairwise([*starts.tolist(), len(order)])]
