"""The steps of a simulation: find the groups, cut the table into pieces, and add them up."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, pairwise
from typing import Any

import numpy as np
import pandas as pd

from credibly.checks import check_share, settled_seed
from credibly.errors import InputError
from credibly.formula.source import Source
from credibly.inference.lookup import combine_codes
from credibly.inference.threads import Threads, keep_freed_blocks
from credibly.io.detach import detached
from credibly.io.files import is_path
from credibly.io.findings import of_all_pieces
from credibly.io.tables import ReadOptions, Table, read_chunks, read_table
from credibly.parallel import run_tasks
from credibly.pricing.fit import PricingFit
from credibly.pricing.losses import MOST_DRAWS, check_draws
from credibly.pricing.quote import Quoter
from credibly.pricing.simulation.draws import Drawer, Piece, Sums
from credibly.pricing.simulation.result import Simulation

_PIECE_ROWS = 100_000
# Groups times draws up to which every group's draws are kept.
_MOST_KEPT = 2**23
_FEWEST_IN_TAIL = 5


@dataclass(frozen=True)
class Request:
    """The arguments of `PricingFit.simulate`, checked."""

    by: list[str]
    per_row: bool
    draws: int
    seed: int
    level: float
    quantiles: tuple[float, ...]

    @classmethod
    def checked(
        cls,
        fit: PricingFit,
        by: str | Sequence[str] | None,
        per_row: bool,
        draws: int | None,
        seed: int | None,
        level: float,
        quantiles: Sequence[float],
    ) -> "Request":
        columns = [by] if isinstance(by, str) else list(dict.fromkeys(by or ()))
        if columns and per_row:
            raise InputError("Ask for either groups (by) or every row (per_row), not both.")
        fitted = next(iter(fit._parts.values())).draws
        draws = check_draws(min(max(fitted, 1000), MOST_DRAWS) if draws is None else draws)
        chances = tuple(
            check_share("quantile", chance) for chance in np.atleast_1d(quantiles).tolist()
        )
        return cls(
            columns, per_row, draws, settled_seed(seed), check_share("level", level), chances
        )


@dataclass(frozen=True)
class _Answer:
    """`sums` has the piece's groups, or only its total if `described` has them instead."""

    sums: Sums
    described: list[dict[str, np.ndarray]]
    rows: int
    exposure: float
    notes: list[str]


@dataclass(frozen=True)
class _Job:
    """Unless it `keeps` the groups' draws, a piece must hold each of its groups whole."""

    quoter: Quoter
    request: Request
    counts: str | None
    plug_in: bool
    keeps: bool

    def __call__(self, piece: Piece) -> _Answer:
        keep_freed_blocks()
        request, draws = self.request, self.request.draws
        drawer = Drawer(self.quoter, piece, self.counts, request.seed, draws, self.plug_in)
        order, described = np.argsort(piece.groups, kind="stable"), []

        def summarise(rows: np.ndarray) -> tuple[Sums, dict[str, np.ndarray]]:
            sums = drawer.sums(rows)
            return sums.total(), sums.describe(request.level, request.quantiles)

        with Threads() as threads:
            if self.keeps:
                blocks = threads.map(drawer.sums, _cut(order, None, drawer.step))
                sums = Sums.added(np.unique(piece.groups), draws, blocks)
            else:
                sums = Sums.empty(np.zeros(1, int), draws)
                for total, columns in threads.map(
                    summarise, _cut(order, piece.groups, drawer.step)
                ):
                    sums.add(total)
                    described.append(columns)
                described = [_joined(described)]
        exposure = float(drawer.rows.exposure.sum())
        return _Answer(sums, described, len(order), exposure, drawer.rows.notes)


def simulate(
    fit: PricingFit,
    quoter: Quoter,
    policies: Any,
    request: Request,
    options: ReadOptions | None,
    client: Any,
) -> Simulation:
    by, draws, columns = request.by, request.draws, [*quoter.columns, *request.by]
    if not is_path(policies):
        policies = read_table(policies, columns=columns, options=options)
    codes, labels, notes = None, None, list(quoter.notes)
    if by or request.per_row:
        grouping = read_table(policies, columns=by or columns[:1], options=options)
        codes, labels = _groups(grouping, by)
        notes += grouping.notes
    count = 1 if labels is None else len(labels)
    keeps = count * draws <= _MOST_KEPT and not request.per_row
    if codes is None or keeps or request.per_row:
        chunks = read_chunks(policies, columns=columns, options=options, rows=_PIECE_ROWS)
        pieces = _in_file_order(chunks, codes)
    else:
        whole = read_table(policies, columns=columns, options=options)
        cuts = map(np.sort, _cut(np.argsort(codes, kind="stable"), codes, _PIECE_ROWS))
        pieces = (Piece(whole.take(rows), rows, codes[rows]) for rows in cuts)
    first = next(pieces)
    named = first.table if is_path(policies) else policies
    source = {named.name: named.checksum()}

    job = _Job(quoter, request, fit.model._counts_column, not fit._is_sampled, keeps)
    sums = Sums.empty(np.arange(count if keeps else 1), draws)
    described, of_pieces, rows, exposure = [], [], 0, 0.0
    tasks: Iterator[Piece] = chain([first], pieces)
    if client is not None:
        tasks = (replace(piece, table=detached(piece.table, columns)) for piece in tasks)
    for answer in run_tasks(job, tasks, workers=1, client=client):
        sums.add(answer.sums)
        described += answer.described
        of_pieces.append(answer.notes)
        rows, exposure = rows + answer.rows, exposure + answer.exposure

    if codes is not None and len(codes) != rows:
        raise InputError(f"{named.name} changed while it was read. Run the simulation again.")
    if labels is not None:
        measures = sums.describe(request.level, request.quantiles) if keeps else _joined(described)
        if clash := set(by) & set(measures):
            raise InputError(f"The result has its own column {min(clash)!r}. Rename yours.")
        labels = labels.assign(**measures)
    return Simulation(
        total_draws=(total := sums.total()).losses[0],
        group_draws=sums.losses if keeps and by else None,
        groups=labels,
        unit="claims" if list(fit._parts) == ["frequency"] else "cost",
        rows=rows,
        exposure=exposure,
        seed=request.seed,
        level=request.level,
        quantiles=request.quantiles,
        notes=list(dict.fromkeys([*notes, *of_all_pieces(of_pieces), *_caveats(fit, request)])),
        warnings=list(fit.warnings),
        _total=total,
        _by=by,
        _fit=fit,
        _source=source,
    )


def _caveats(fit: PricingFit, request: Request) -> Iterator[str]:
    highest = max(request.quantiles, default=0.0)
    if (beyond := request.draws * (1 - highest)) < _FEWEST_IN_TAIL - 1e-9:
        yield (
            f"Only {beyond:.3g} of the {request.draws:,} draws lie beyond the {100 * highest:g}% "
            "point, so it is rough. Ask for more: --draws (draws=)."
        )
    for note in fit.notes:
        if note.startswith(("Claim counts are overdispersed", "A few large claims")):
            yield f"The simulated losses vary too little. {note}"


def _groups(table: Table, by: list[str]) -> tuple[np.ndarray, pd.DataFrame]:
    """Each row's group, and the groups' labels. Without columns, each row is a group."""
    if not by:
        return np.arange(len(table)), pd.DataFrame(
            {"row": np.arange(1, len(table) + 1)}, table.index
        )
    table.require(by)
    _check_has_rows(table)
    labels = [Source(table).labels(column) for column in by]
    codes, example = combine_codes([a.codes for a in labels], [len(a.levels) for a in labels])
    names = [np.array(a.levels, object)[a.codes[example]] for a in labels]
    return codes, pd.DataFrame(dict(zip(by, names, strict=True)))


def _in_file_order(chunks: Iterator[Table], codes: np.ndarray | None) -> Iterator[Piece]:
    first = 0
    for table in chunks:
        _check_has_rows(table)
        positions = np.arange(first, first := first + len(table))
        yield Piece(table, positions, 0 * positions if codes is None else codes[positions])


def _check_has_rows(table: Table) -> None:
    if not len(table):
        raise InputError(f"{table.name} has no rows.")


def _cut(order: np.ndarray, groups: np.ndarray | None, size: int) -> list[np.ndarray]:
    """Runs of about `size` rows, which part no group if `groups` is given."""
    starts = np.arange(0, len(order), size)
    if groups is not None:
        ordered = groups[order]
        starts = np.unique(np.searchsorted(ordered, ordered[starts]))
    return [order[a:b] for a, b in pairwise([*starts.tolist(), len(order)])]


def _joined(blocks: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    return {name: np.concatenate([b.pop(name) for b in blocks]) for name in [*blocks[0]]}
