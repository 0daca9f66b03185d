"""Brings each policy's rows into one partition, as its effect is integrated over all at once."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from credibly.errors import InputError
from credibly.formula.design import check_column
from credibly.formula.parse import Formula
from credibly.formula.source import Source
from credibly.io.base.findings import Finding
from credibly.io.base.keys import fold
from credibly.io.partitions.detach import dealt, stacked
from credibly.io.partitions.partitions import Partitions
from credibly.io.tables.table import Table
from credibly.pricing.data.policies import Policies
from credibly.pricing.data.portfolio import Portfolio
from credibly.pricing.model.definition import PartSpec

# Each old partition sends a parcel to each new one, so many small files become fewer partitions.
_ENOUGH_PARTITIONS = 32
_ROWS_IN_A_PARTITION = 2_000_000
_SAMPLED_HASHES = 2**64 // 64


def with_whole_policies(
    specs: Sequence[PartSpec], policies: Partitions[Policies]
) -> tuple[dict[str, Partitions[Policies]], list[Finding]]:
    """The rows for each part, which move only if they must; and notes on the keys of those."""
    rows, notes, by_key = {spec.name: policies for spec in specs}, [], defaultdict(list)
    for spec in specs:
        for call, *_ in spec.formula.terms:
            if call.function == "experience":
                by_key[call.columns[0]].append(spec)
    for column, sharing in by_key.items():
        if len(policies) > 1 and _are_split(policies, column):
            enough = max(_ENOUGH_PARTITIONS, policies.total(len) // _ROWS_IN_A_PARTITION)
            formulas = [spec.formula for spec in sharing]
            deal = partial(_deal, column, formulas, min(enough, len(policies)))
            whole = policies.exchange(deal, partial(_gather, column))
            rows |= {spec.name: whole for spec in sharing}
            notes += whole.total(_notes_on_keys)
    return rows, notes


def superseded(notes: list[str], on_keys: list[Finding]) -> list[str]:
    """What was noted of a key once its rows were together replaces what each file said of it."""
    starts = {note.parts[0] for note in on_keys}
    kept = [note for note in notes if not (isinstance(note, Finding) and note.parts[0] in starts)]
    return [*kept, *sorted(on_keys, key=lambda note: note.parts[1].names)]


def _are_split(policies: Partitions[Policies], column: str) -> bool:
    """By the keys' hashes. If many are split, a 64th of them shows it and the rest never travel."""
    hashes = policies.derive(partial(_distinct_hashes, column))
    try:
        for question in (_sampled, _unsampled):
            found = np.sort(np.concatenate(hashes.ask(question)))
            if (found[1:] == found[:-1]).any():
                return True
        return False
    finally:
        hashes.release()


def _hashes(column: str, rows: Policies) -> np.ndarray:
    """For each row, alike for all the spellings that are one key."""
    try:
        labels = rows.labels(column)
    except InputError:  # which is raised when the terms are learnt, with any other problems
        return np.zeros(len(rows), np.uint64)
    keys = np.array([fold(level) for level in labels.levels], object)
    return pd.util.hash_array(keys, categorize=False)[labels.codes]


def _distinct_hashes(column: str, rows: Policies) -> np.ndarray:
    return pd.unique(_hashes(column, rows))


def _sampled(hashes: np.ndarray) -> np.ndarray:
    return hashes[hashes < _SAMPLED_HASHES]


def _unsampled(hashes: np.ndarray) -> np.ndarray:
    return hashes[hashes >= _SAMPLED_HASHES]


def _deal(
    column: str, formulas: Sequence[Formula], count: int, rows: Policies
) -> dict[int, Policies]:
    calls = {call: None for formula in formulas for term in formula.terms for call in term}
    for call in (call for call in calls if call.columns and call.function != "experience"):
        # The whole file says how it writes its numbers; a few of its rows may not.
        with suppress(InputError):
            check_column(call, Source(rows.table))
    columns = [name for formula in formulas for name in formula.columns]
    destinations = (_hashes(column, rows) % np.uint64(count)).astype(np.min_scalar_type(count))
    return {
        destination: _policies(table, [a if a is None else a[taken] for a in _arrays(rows)])
        for destination, (table, taken) in dealt(rows.table, columns, destinations).items()
    }


def _gather(column: str, parcels: list[Policies]) -> Policies:
    table = stacked([parcel.table for parcel in parcels])
    with suppress(InputError):
        table.labels(column)  # for its notes
    alike = zip(*map(_arrays, parcels), strict=True)
    return _policies(table, [None if a[0] is None else np.concatenate(a) for a in alike])


def _arrays(rows: Policies) -> list[np.ndarray | None]:
    portfolio = rows.portfolio
    return [portfolio.exposure, portfolio.counts, portfolio.amounts, portfolio.costed]


def _policies(table: Table, arrays: list[Any]) -> Policies:
    exposure, counts, amounts, costed = arrays
    return Policies.of(Portfolio(table, exposure, counts, amounts, costed, notes=[]))


def _notes_on_keys(rows: Policies) -> list[Finding]:
    return [note for note in rows.table.notes if isinstance(note, Finding)]
