"""The steps of a simulation: find the groups, cut the table into pieces, and add them up."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from credibly.errors import InputError
from credibly.facade import facade
from credibly.io.base.files import is_path
from credibly.io.base.options import ReadOptions
from credibly.io.partitions.on_workers import OnWorkers
from credibly.io.partitions.partitions import InMemory
from credibly.io.partitions.pieces import AllRemarks, Pieces
from credibly.io.readers.read import read_table
from credibly.parallel import run_tasks
from credibly.pricing.data.stored_notes import on_spread
from credibly.pricing.model.fit import FitRecord, named_warnings, of_peril
from credibly.pricing.prediction.perils import INDEPENDENT
from credibly.pricing.prediction.pricer import Pricer
from credibly.pricing.simulation.draws import Sums
from credibly.pricing.simulation.groups import Found, RowGroups, changed, labels_of
from credibly.pricing.simulation.job import Answer, Chunk, Job, Measures, deal, gather, joined
from credibly.pricing.simulation.request import Request
from credibly.pricing.simulation.result import Simulation, SimulationRecord

_PIECE_ROWS = 100_000
# Groups times draws up to which every group's draws are kept.
_MOST_KEPT = 2**23
# When rows are regrouped, every old piece may send a parcel to every new one.
_MOST_NEW_PIECES = 100
_FEWEST_IN_TAIL = 5


def simulate(
    fits: Mapping[str, FitRecord],
    pricers: Sequence[Pricer],
    policies: Any,
    request: Request,
    options: ReadOptions | None,
    client: Any,
) -> Simulation:
    """Every share of a cover is drawn from the same claims, so ceded and net add up to gross."""

    def of(share: str) -> Simulation:
        return _simulate(fits, pricers, policies, replace(request, share=share), options, client)

    if request.cover.retention is None:
        return of("gross")
    return replace(of("gross"), ceded=of("ceded"), net=of("net"))


def _simulate(
    fits: Mapping[str, FitRecord],
    pricers: Sequence[Pricer],
    policies: Any,
    request: Request,
    options: ReadOptions | None,
    client: Any,
) -> Simulation:
    job = Job(pricers, request)
    if not is_path(policies):
        policies = read_table(policies, columns=job.columns, options=options)
    cut = partial(Pieces, policies, options=options, rows=_PIECE_ROWS, client=client)
    groups = _find_groups(cut, request.by) if request.by else None
    pieces = cut(job.columns, settle=job.settle)
    whole = pieces.first if is_path(policies) else policies
    source, remarks = {whole.name: whole.checksum()}, AllRemarks(pieces.first.notes)

    count = 1 if groups is None else len(groups.labels)
    job = replace(job, keeps=count * request.draws <= _MOST_KEPT and not request.per_row)
    if groups is None or job.keeps:
        answers = run_tasks(job, _chunks(pieces, groups), workers=1, client=client)
    else:
        answers = _by_whole_groups(job, pieces, groups, remarks, client)
    sums = Sums.empty(np.arange(count if job.keeps else 1), request.draws)
    described, rows, exposure = [], 0, 0.0
    for answer in answers:
        sums.add(answer.sums)
        remarks.add(answer.remarks)
        described.append(answer.described)
        rows, exposure = rows + answer.rows, exposure + answer.exposure

    table = None
    if request.per_row:
        table = pd.DataFrame({"row": np.arange(1, rows + 1)} | joined(described), whole.index)
    elif groups is not None:
        kept = sums.describe(request.level, request.quantiles) if job.keeps else None
        table = _labelled(groups.labels, kept or joined(described))
    notes = [
        *(n for pricer in pricers for n in pricer.notes),
        *(groups.notes if groups else ()),
        *remarks.notes,
    ]
    return facade(
        Simulation,
        SimulationRecord(request, fits, source, total := sums.total()),
        total_draws=total.losses[0],
        group_draws=sums.losses if job.keeps and request.by else None,
        groups=table,
        unit="claims" if list(pricers[0].parts) == ["frequency"] else "cost",
        rows=rows,
        exposure=exposure,
        seed=request.seed,
        level=request.level,
        quantiles=request.quantiles,
        notes=list(dict.fromkeys([*notes, *_caveats(fits, request)])),
        warnings=named_warnings(fits),
    )


def _find_groups(cut: Callable[..., Pieces], by: list[str]) -> RowGroups:
    pieces = cut(by, settle=partial(labels_of, by=by))
    found = run_tasks(partial(Found.of, by), pieces, workers=1, client=pieces.readers)
    return RowGroups.of(pieces.first.name, by, found)


def _chunks(pieces: Pieces, groups: RowGroups | None) -> Iterator[Chunk]:
    first = 0
    for at, piece in enumerate(pieces):
        if groups is not None and at == len(groups.of_pieces):
            raise changed(pieces.first.name)
        yield Chunk(piece, first, None if groups is None else groups.of_pieces[at])
        first += len(piece)
    if groups is not None and first != groups.sizes.sum():
        raise changed(pieces.first.name)


def _by_whole_groups(
    job: Job, pieces: Pieces, groups: RowGroups, remarks: AllRemarks, client: Any
) -> Iterator[Answer]:
    """Regroups the rows where they were read. They are checked first, in the table's order."""
    ends = np.cumsum(groups.sizes)
    size = max(_PIECE_ROWS, ends[-1] // _MOST_NEW_PIECES)
    firsts = np.searchsorted(ends, np.arange(0, ends[-1], size), side="right")
    to_whole_groups, chunks = partial(deal, job.columns, firsts), list(_chunks(pieces, groups))
    makers = [partial(chunk.read, job.columns, job.request) for chunk in chunks]
    if pieces.readers is not None:
        there = OnWorkers.start(client, makers, [len(chunk.rows) for chunk in chunks])
        for checked in there.each(job.check):
            remarks.add(checked)
        answers = there.exchange(to_whole_groups, gather).each(job)
        there.release()
    else:
        here = InMemory([make() for make in makers])
        for checked in here.ask(job.check):
            remarks.add(checked)
        tasks = here.exchange(to_whole_groups, gather).values
        answers = run_tasks(job, tasks, workers=1, client=client)
    return (replace(answer, remarks=replace(answer.remarks, notes=None)) for answer in answers)


def _labelled(labels: pd.DataFrame, measures: Measures) -> pd.DataFrame:
    if clash := set(labels) & set(measures):
        raise InputError(f"The result has its own column {min(clash)!r}. Rename yours.")
    return labels.assign(**measures)


def _caveats(fits: Mapping[str, FitRecord], request: Request) -> Iterator[str]:
    highest = max(request.quantiles, default=0.0)
    if (beyond := request.draws * (1 - highest)) < _FEWEST_IN_TAIL - 1e-9:
        yield (
            f"Only {beyond:.3g} of the {request.draws:,} draws lie beyond the {100 * highest:g}% "
            "point, so it is rough. Ask for more: --draws (draws=)."
        )
    for name, fit in fits.items():
        is_gamma = list(fit.parts.values())[-1].size_law is None
        for note in on_spread(fit.notes, is_gamma=is_gamma):
            yield of_peril(name, f"The simulated losses vary too little. {note}")
    if len(fits) > 1:
        yield INDEPENDENT
