"""Reads and checks the policies to be fitted: here, or in place on the workers of a cluster."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from credibly.errors import InputError
from credibly.formula.design import check_column, column_calls
from credibly.formula.source import Source
from credibly.io.base.files import checksum
from credibly.io.base.options import ReadOptions
from credibly.io.base.problems import Problems
from credibly.io.partitions.on_workers import OnWorkers
from credibly.io.partitions.parquet_parts import ParquetPart, open_parquet, parts_of
from credibly.io.partitions.partitions import InMemory, Partitions
from credibly.io.readers.read import read_table
from credibly.io.tables.blanks import Blanks, with_blanks
from credibly.io.tables.duplicates import Prints, copy_notes, notes_on_copies
from credibly.io.tables.table import Table
from credibly.pricing.data.claims import join_claims
from credibly.pricing.data.development import developed
from credibly.pricing.data.policies import Policies
from credibly.pricing.data.portfolio import Portfolio, check_claims_have_exposure, read_portfolio
from credibly.pricing.data.recoveries import netted
from credibly.pricing.fitting.missing import find_blanks
from credibly.pricing.model.definition import (
    ModelDefinition,
    counts_column,
    current_of,
    exposure_of,
    part_specs,
    year_column,
)


@dataclass(frozen=True)
class Loaded:
    """The table `name`, of `rows` rows before any was left out. A partition may be empty."""

    name: str
    rows: int
    checksums: dict[str, str]
    policies: Partitions[Policies]
    blanks: Blanks = field(default_factory=dict)
    net_share: float | None = None


def read_here(
    model: ModelDefinition, data: Any, claims: Any, keys: Sequence[str], options: ReadOptions | None
) -> Loaded:
    table = read_table(data, columns=[*model_columns(model), *keys], options=options)
    listed = None if claims is None else read_table(claims, options=options)
    others = [model.exposure, *_outcomes(model), *keys]
    blanks = find_blanks(model, table, others)
    whole = _checked_policies(model, with_blanks(table, blanks), listed, keys)
    checksums = {t.name: t.checksum() for t in (table, listed) if t is not None}
    return Loaded(
        table.name, len(table), checksums, InMemory([whole]), blanks, whole.portfolio.net_share
    )


def read_in_place(
    client: Any,
    model: ModelDefinition,
    data: Any,
    claims: Any,
    keys: Sequence[str],
    options: ReadOptions | None,
) -> Loaded:
    """Each file is a partition, which a worker reads and keeps."""
    if client is None:
        raise InputError("A fit in place needs a Dask cluster: give --scheduler (client=).")
    if model.method != "bayes":
        raise InputError(
            f"Method {model.method} cannot fit in place. Use method bayes, or leave out "
            "--in-place (in_place=)."
        )
    if claims is not None or keys:
        raise InputError(
            "A file of claims (--claims, --id) cannot be joined in place. Add each row's number "
            "and cost of claims to the policies, or leave out --in-place (in_place=)."
        )
    if model.missing != "error" or model.recoveries != "error":
        raise InputError(
            "--missing (missing=) and --recoveries (recoveries=) need all the rows at hand. Treat "
            "those in the files, or leave out --in-place (in_place=)."
        )
    if model.current is not None:
        raise InputError(
            "A current tariff (--current, current=) needs all the rows at hand. Leave out "
            "--in-place (in_place=)."
        )
    if (whole := open_parquet(data, options)) is None:
        raise InputError(
            "A fit in place reads a folder of Parquet files, not a frame or another format. Save "
            "the policies so, where every worker can read them."
        )
    parts, light = parts_of(whole), replace(model, regions=None, prior_fit=None)
    sizes = [len(part) for part in parts]
    policies = OnWorkers.start(client, [partial(_read_part, light, part) for part in parts], sizes)
    return Loaded(whole.name, sum(sizes), {whole.name: checksum(whole.files)}, policies)


def _read_part(model: ModelDefinition, part: ParquetPart) -> Policies:
    return _checked_policies(model, part.read(model_columns(model)), None, ())


def _checked_policies(
    model: ModelDefinition, table: Table, claims: Table | None, keys: Sequence[str]
) -> Policies:
    problems = Problems()
    with problems.collect():
        table.require([model.year] if model.year else [])
        portfolio = with_development(model, load_portfolio(model, table, claims, keys), strict=True)
    if len(problems):
        _list_other_problems(model, table, problems)
    return Policies.of(portfolio)


def notes_on_copied_policies(
    model: ModelDefinition, name: str, policies: Partitions[Policies]
) -> list[str]:
    """By the rows with claims, which are few and seldom alike."""
    among = policies.total(_count_claimed)
    prints = policies.ask(partial(_prints, model_columns(model), among))
    return copy_notes(name, prints, "rows with claims")


def _claimed(rows: Policies) -> np.ndarray:
    portfolio = rows.portfolio
    return np.flatnonzero(sum(a for a in (portfolio.counts, portfolio.amounts) if a is not None))


def _count_claimed(rows: Policies) -> int:
    return len(_claimed(rows))


def _prints(columns: Sequence[str], among: int, rows: Policies) -> Prints:
    return Prints.of(rows.table, columns, _claimed(rows), among)


def model_columns(model: ModelDefinition) -> list[str]:
    """Every column that the model reads when it is fitted."""
    return list(dict.fromkeys([*_needed_columns(model), *filter(None, [model.year])]))


def _needed_columns(model: ModelDefinition) -> list[str]:
    names = [name for name in (model.exposure, model.counts) if name]
    names += [
        name
        for spec in part_specs(model)
        for name in (spec.formula.response, *spec.formula.columns)
    ]
    current = current_of(model)
    return list(dict.fromkeys([*names, *(current.columns if current else ())]))


def with_development(model: ModelDefinition, portfolio: Portfolio, *, strict: bool) -> Portfolio:
    if model.development is None:
        return portfolio
    return developed(portfolio, year_column(model) or "", model.development, strict=strict)


def load_portfolio(
    model: ModelDefinition, table: Table, claims: Table | None = None, keys: Sequence[str] = ()
) -> Portfolio:
    """The policies with their outcomes, checked, and joined to their claims if those are apart."""
    if (claims is None) != (not keys):
        raise InputError(
            "A file of claims and the column that links it go together: --claims, --id."
        )
    (counts, amounts), net = _outcomes(model), model.recoveries == "net"
    if claims is None:
        table.require(_needed_columns(model))
        portfolio = read_portfolio(table, exposure_of(model), counts, amounts, net=net)
    else:
        portfolio = _with_claims(model, table, claims, keys)
    portfolio = portfolio.without_empty_rows()
    return netted(portfolio) if net else portfolio


def _with_claims(
    model: ModelDefinition, table: Table, claims: Table, keys: Sequence[str]
) -> Portfolio:
    (counts, amounts), net = _outcomes(model), model.recoveries == "net"
    table.require([*keys, *(c for c in _needed_columns(model) if c not in (counts, amounts))])
    is_counted = counts is not None and table.has(counts)
    portfolio = read_portfolio(table, exposure_of(model), counts if is_counted else None, None)
    if counts and not is_counted:
        portfolio.notes.append(
            f"{table.name} has no column {counts!r}, so claims are counted in {claims.name}."
        )
    portfolio.notes.extend(notes_on_copies(claims, [*keys, *filter(None, [amounts])], "claims"))
    portfolio = join_claims(portfolio, claims, keys, amounts, needs_costs=counts is None, net=net)
    check_claims_have_exposure(portfolio, exposure_of(model))
    return portfolio


def _list_other_problems(model: ModelDefinition, table: Table, problems: Problems) -> None:
    """Raise the first problem together with all the others that the file has."""
    counts, amounts = (name if name and table.has(name) else None for name in _outcomes(model))
    exposure = exposure_of(model) if model.exposure and table.has(model.exposure) else None
    amounts = amounts if counts or model.pure_premium else None
    with problems.collect():
        read_portfolio(table, exposure, counts, amounts, net=model.recoveries == "net")
    for call in dict.fromkeys(c for spec in part_specs(model) for c in column_calls(spec.formula)):
        if len(table) and table.has(call.columns[0]):
            with problems.collect():
                check_column(call, Source(table))
    problems.raise_any()


def _outcomes(model: ModelDefinition) -> tuple[str | None, str | None]:
    """The columns of claim counts and of costs."""
    last = part_specs(model)[-1]
    return counts_column(model), None if last.name == "frequency" else last.formula.response
