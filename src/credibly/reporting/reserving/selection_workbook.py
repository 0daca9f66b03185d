"""Sheets in which the ultimates follow the selections by live formulas."""

import numpy as np
import pandas as pd
from xlsxwriter.utility import xl_col_to_name

from credibly.reporting.workbook import Sheet
from credibly.reserving.methods.ladder.bornhuetter_ferguson import pooled_origins
from credibly.reserving.methods.ladder.development import Development
from credibly.reserving.results import selection_sheets as sheets
from credibly.reserving.results.link_table import link_table
from credibly.reserving.results.record import TOTAL, ReserveRecord
from credibly.reserving.results.selection_sheets import FROM_PREMIUM, LADDERS, WEIGHT


def selection_sheets(record: ReserveRecord, seed: int, money: str) -> dict[str, Sheet]:
    development = Development.of(record.losses, **record.settings.links)
    steps, origins = sheets.inputs(record)
    factors = _factors(record, development, steps)
    return {
        sheets.FACTORS: factors,
        sheets.ORIGINS: _origins(record, development, origins, factors.frame, money),
        sheets.AS_RUN: Sheet(sheets.as_run(record, seed), hidden=True),
    }


def _letter(table: pd.DataFrame, column: str) -> str:
    return xl_col_to_name(list(table.columns).index(column))


def _factors(record: ReserveRecord, development: Development, steps: pd.DataFrame) -> Sheet:
    averages = link_table(record)[0].loc["volume":].drop(["selected", "to ultimate"]).T
    table = steps[["step"]].join(averages, on="step").assign(selected=steps["selected"])
    table["developed"] = development.pattern[development.ends]
    table["to ultimate"] = steps["selected"][::-1].cumprod()
    at, rows = _letter(table, "selected"), range(2, len(table) + 2)
    formulas = {
        "developed": [*(f"=1/PRODUCT({at}{row}:{at}{rows[-2]})" for row in rows[:-1]), "=1"],
        "to ultimate": [f"=PRODUCT({at}{row}:{at}{rows[-1]})" for row in rows],
    }
    marked = np.tile(table.columns == "selected", (len(table), 1))
    return Sheet(table, dict.fromkeys(table.columns, "0.0000"), marked, formulas)


def _origins(
    record: ReserveRecord,
    development: Development,
    inputs: pd.DataFrame,
    factors: pd.DataFrame,
    money: str,
) -> Sheet:
    """Each column's values, which stand until the sheet is calculated, and its formula."""
    losses, count = record.losses, len(inputs)
    latest, developed = losses.latest, development.pattern[losses.latest_column]
    table = inputs[["origin"]].assign(latest=latest, developed=developed)
    shares = _letter(factors, "developed")
    tail = f"{sheets.FACTORS}!${_letter(factors, 'selected')}${len(factors) + 1}"
    ultimates = dict.fromkeys(LADDERS, (latest / developed, "={latest}/{developed}"))
    patterns = {}
    if "loss ratio" in inputs:
        premium, pooled = losses.premium, pooled_origins(losses)
        cape_cod = latest[pooled].sum() / ((premium * developed)[pooled].sum() or np.nan)
        used = inputs["loss ratio"].fillna(cape_cod)
        table = table.assign(premium=premium, pooled=1 * pooled).join(inputs["loss ratio"])
        table["loss ratio used"] = used
        patterns["loss ratio used"] = (
            "=IF(ISNUMBER({loss ratio}),{loss ratio},SUMPRODUCT({all pooled},{all latest})"
            "/SUMPRODUCT({all pooled},{all premium},{all developed}))"
        )
        first = "{latest}+{premium}*{loss ratio used}*(1-{developed})"
        bf = latest + premium * used * (1 - developed)
        again = latest + bf * (1 - developed), f"={{latest}}+({first})*(1-{{developed}})"
        ultimates |= dict(zip(FROM_PREMIUM, [(bf, f"={first}"), again], strict=True))
    methods = [name.removeprefix(WEIGHT) for name in inputs.filter(like=WEIGHT)]
    for method in methods:
        if method in ultimates:
            table[method], patterns[method] = ultimates[method]
        else:
            table[method] = record.projection.extras[f"ultimates[{method}]"]
    table = table.join(inputs.filter(like=WEIGHT))
    table["modelled"] = record.modelled
    table = table.assign(
        booked=inputs["booked"], reserve=record.means, ultimate=latest + record.means
    )
    weights = f"{{{WEIGHT}{methods[0]}}}:{{{WEIGHT}{methods[-1]}}}"
    patterns |= {
        "modelled": f"=IF(ABS(SUM({weights})-1)<1E-9,SUMPRODUCT({weights},"
        f"{{{methods[0]}}}:{{{methods[-1]}}})*{tail}-{{latest}},NA())",
        "reserve": "=IF(ISNUMBER({booked}),{booked},{modelled})",
        "ultimate": "={latest}+{reserve}",
    }

    letters = {name: _letter(table, name) for name in table.columns}
    ranges = {f"all {name}": f"${at}$2:${at}${count + 1}" for name, at in letters.items()}
    cells = [ranges | {n: f"{at}{row + 2}" for n, at in letters.items()} for row in range(count)]
    formulas = {name: [text.format_map(row) for row in cells] for name, text in patterns.items()}
    formulas["developed"] = [
        "="
        + "+".join(
            f"{float(own[k])!r}*{sheets.FACTORS}!${shares}${k + 2}" for k in np.flatnonzero(own)
        )
        for own in development.spreading.T[losses.latest_column]
    ]
    amounts = [
        name
        for name in ("latest", "premium", *methods, "modelled", "reserve", "ultimate")
        if name in table
    ]
    for name in amounts:
        formulas[name] = [*formulas.get(name, [""] * count), f"=SUM({ranges[f'all {name}']})"]
    table.loc[count] = {"origin": TOTAL} | dict(table[amounts].sum())
    marked = np.outer(np.arange(count + 1) < count, table.columns.isin(inputs.columns[1:]))
    formats = dict.fromkeys(table.columns, "0.0%") | dict.fromkeys([*amounts, "booked"], money)
    return Sheet(table, formats | {"pooled": "0"}, marked, formulas)
