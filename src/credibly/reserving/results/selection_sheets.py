"""The workbook's two sheets of selections: what they hold, and what edits to them mean."""

import json
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from credibly.errors import InputError
from credibly.io.base import files
from credibly.io.base.text import quoted
from credibly.io.readers.workbooks import read_sheet, sheet_names
from credibly.reserving.judgement.blend import blend_weights
from credibly.reserving.methods.ladder.bornhuetter_ferguson import checked_premium, given_ratios
from credibly.reserving.methods.ladder.development import Development
from credibly.reserving.results.link_table import selects_factors
from credibly.reserving.results.record import TOTAL, ReserveRecord

FACTORS, ORIGINS, AS_RUN = "Factors", "Selections", "As run"
TAIL, WEIGHT = "Tail", "weight of "
LADDERS, FROM_PREMIUM = ("chain-ladder", "mack"), ("bf", "benktander")
_CELL_LENGTH = 30_000


def obstacle(record: ReserveRecord) -> str:
    """Why a spreadsheet's formulas cannot give this reserve, if they cannot."""
    if not selects_factors(record) or not record.losses.future.any():
        return "the method has no factors to select"
    if record.settings.inflation is not None:
        return "amounts are restated by an index"
    return "the tail follows the case reserves" if record.tail.amounts is not None else ""


def inputs(record: ReserveRecord) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The cells that can be edited: by step, and by origin."""
    settings, count = record.settings, len(record.data.origins)
    development = Development.of(record.losses, **settings.links)
    steps = pd.DataFrame(
        {"step": [*development.names, TAIL], "selected": [*development.factors, record.tail.factor]}
    )
    weights = blend_weights(record.data, settings)
    columns: dict[str, Any] = {"origin": record.data.origins}
    if not weights.keys() & LADDERS:
        weights[LADDERS[0]] = np.zeros(count)
    try:
        checked_premium(record.losses)
        columns["loss ratio"] = given_ratios(_in_order(record), count)
        weights |= {method: np.zeros(count) for method in FROM_PREMIUM if method not in weights}
    except InputError:
        pass  # without a usable premium, only the chain ladder is on offer
    columns |= {WEIGHT + method: values for method, values in weights.items()}
    booked = np.full(count, np.nan) if record.margins is None else record.means
    return steps, pd.DataFrame(columns | {"booked": booked})


def _in_order(record: ReserveRecord) -> Any:
    ratios = record.settings.options.get("loss_ratio")
    return record.data.in_order(ratios) if hasattr(ratios, "items") else ratios


def as_run(record: ReserveRecord, seed: int) -> pd.DataFrame:
    """The settings and inputs as they were written, by which edits are told, cut into cells."""
    steps, origins = (table.to_dict("list") for table in inputs(record))
    facts = {"arguments": record.settings.arguments() | {"seed": seed}, "tail_sd": record.tail.sd}
    text = json.dumps(facts | {FACTORS: steps, ORIGINS: origins})
    pieces = [f"|{text[at : at + _CELL_LENGTH]}|" for at in range(0, len(text), _CELL_LENGTH)]
    return pd.DataFrame({"Do not edit": pieces})


def read_selections(source: Any) -> tuple[dict[str, Any], str]:
    """The arguments of `reserve` that a workbook stands for, and a note on its edits."""
    path = files.existing(source)
    if files.kind_of(path) != "workbook" or {FACTORS, ORIGINS, AS_RUN} - set(sheet_names(path)):
        raise InputError(
            f"{path.name} has no sheets of selections. Write it from a chain-ladder, mack, bf or "
            "benktander reserve, with --out FILE.xlsx (in Python, cr.report)."
        )
    try:
        run = json.loads("".join(row[0][1:-1] for row in read_sheet(path, AS_RUN, None)[1][1:]))
        arguments, before = (
            dict(run["arguments"]),
            [pd.DataFrame(run[n]) for n in (FACTORS, ORIGINS)],
        )
    except (ValueError, TypeError, KeyError):
        raise InputError(
            f"The sheet {AS_RUN!r} of {path.name} was altered. Write it again."
        ) from None
    before = [table.set_index(table.columns[0]) for table in before]
    steps, origins = (_edited(path, n, t) for n, t in zip((FACTORS, ORIGINS), before, strict=True))
    moved, changed = (
        ~np.isclose(new, old, rtol=1e-12, atol=0, equal_nan=True)
        for new, old in zip((steps, origins), before, strict=True)
    )
    edits = [f"factor {step}" for step in steps.index[moved[:, 0]]]
    edits += [f"{origins.columns[j]} {origins.index[i]}" for i, j in np.argwhere(changed)]

    factors = steps["selected"]
    by_hand = {step.split("-")[0]: factors[step] for step in factors.index[:-1][moved[:-1, 0]]}
    arguments["factors"] = arguments.get("factors", {}) | by_hand or None
    if moved[-1, 0] or (moved.any() and arguments.get("tail") == "fitted"):
        # The sheet's tail does not follow the factors, so neither may the one read back.
        sd = run["tail_sd"] if factors[TAIL] != 1 and run["tail_sd"] else None
        arguments |= {"tail": factors[TAIL], "tail_sd": sd}
    if changed.any():
        arguments |= _by_origin(origins, arguments["method"])
    note = f"The selections are those of {path.name}, with {len(edits)} edited"
    return arguments, f"{note}: {', '.join(edits)}." if edits else f"{note}."


def _by_origin(origins: pd.DataFrame, method: str) -> dict[str, Any]:
    weights = origins.filter(like=WEIGHT).rename(columns=lambda name: name.removeprefix(WEIGHT))
    weights = weights.fillna(0)
    blend = {
        origin: dict(row)
        for origin, row in weights.iterrows()
        if dict(row[row != 0]) != {method: 1}
    }
    used = {method, *weights.columns[weights.any()]}
    ratios = None
    if used & {*FROM_PREMIUM} and origins["loss ratio"].notna().any():
        ratios = {origin: None if np.isnan(r) else r for origin, r in origins["loss ratio"].items()}
    return {
        "blend": blend,
        "loss_ratio": ratios,
        "selected": dict(origins["booked"].dropna()) or None,
    }


def _edited(path: Any, sheet: str, before: pd.DataFrame) -> pd.DataFrame:
    """The same cells as `before`, found by their headings."""
    name, (header, *rows), _ = read_sheet(path, sheet, None)
    labels = [f"{row[0]:g}" if isinstance(row[0], float) else str(row[0]) for row in rows]
    odd = [title for title in before.columns if header.count(title) != 1]
    odd += [label for label in before.index if labels.count(label) != 1]
    if odd := odd or sorted(set(labels) - {*before.index, TOTAL, ""}):
        raise InputError(
            f"{name} must keep its rows and columns, but {quoted(odd[0])} is missing, repeated or "
            "new. Edit only the blue cells."
        )
    table = before.copy()
    for label, column in np.ndindex(table.shape):
        row = labels.index(table.index[label])
        value = rows[row][header.index(table.columns[column])]
        if value == "" and sheet == ORIGINS:
            value = np.nan
        if isinstance(value, bool) or not isinstance(value, Real):
            raise InputError(
                f"{name}, row {row + 2}: {table.columns[column]!r} is {quoted(value)}, which is "
                "not a number. Enter one."
            )
        table.iloc[label, column] = float(value)
    return table
