"""The report's sections on judgement, movement and capital."""

from typing import Any

import numpy as np
import pandas as pd

from credibly.facade import record_of
from credibly.io.output.display import amount_format
from credibly.reporting.html import HtmlTable, Picture, Section
from credibly.reporting.reserving.reserve_plots import reserve_movement
from credibly.reserving.reserves import Reserves, company_lines
from credibly.reserving.results.capital import SOLVENCY, one_year_basis
from credibly.reserving.results.cash_flows import Discount
from credibly.reserving.results.link_table import link_table
from credibly.reserving.results.result import ReserveResult, booked_note

_MOST_STEPS, _MOST_ROWS = 14, 32  # of link ratios: what a printed page holds
_TITLES = {
    "paid_bf": "Paid BF",
    "reported_bf": "Reported BF",
    "sd": "Standard deviation",
    "lower": "Expected from",
    "upper": "to",
    "quantile": f"Rise at {SOLVENCY:.1%}",
    "one_year": "One-year risk",
    "p_value": "p-value",
}
_MEANINGS = {
    "pattern": "a smoothed pattern in place of the link ratios",
    "level": "each origin's level, weighed against its premium and neighbours",
    "speed": "faster or slower settlement",
    "inflation": "calendar-year effects and drift in the pattern",
    "case_reserves": "what the case reserves add to the paid amounts",
    "method": "the method and its selections",
    "tail": "payments after the last age",
    "margin": "the booked reserve less the method's",
}


def _title(column: str) -> str:
    return _TITLES.get(column, column.replace("_", " ").capitalize())


def _table(frame: pd.DataFrame, sizes: Any, caption: str = "") -> HtmlTable:
    formats: dict[str, Any] = {_title(name): amount_format(sizes) for name in frame.columns[1:]}
    formats |= {"Percentile": "{:.0%}", "Share": "{:.1%}"}
    return HtmlTable(frame.rename(columns=_title), caption, formats, True, most_rows=len(frame))


def judgements(result: ReserveResult) -> list[Section]:
    record = record_of(result)
    rows = [row for row in record.settings.judgements() if row != ("method", "gp", "")]
    parts: list[str | HtmlTable] = [
        HtmlTable(pd.DataFrame(rows, columns=["Choice", "Value", "Reason"]))
    ]
    parts += [booked_note(result)] if record.margins is not None else []
    return [Section("Judgements", parts)] if rows else []


def side_by_side(result: ReserveResult) -> list[Section]:
    table, sizes = result.explain(), result.summary()["ultimate"]
    methods, steps = table.loc[:, :"reserve"], list(table.loc[:, "reserve":].columns[1:])
    if not steps:
        return []
    caption = (
        "Each method's ultimate at the last age, less the latest amount; with all link ratios "
        "averaged by volume, and Cape Cod's loss ratio for Bornhuetter-Ferguson (BF)."
    )
    meanings = "; ".join(f"{_title(name).lower()} is {_MEANINGS[name]}" for name in steps)
    walk = table[["origin", methods.columns[1], *steps, "reserve"]]
    parts = [
        _table(methods, sizes, caption),
        _table(walk, sizes, f"From the chain ladder to this reserve: {meanings}."),
    ]
    return [Section("Methods side by side", parts)]


def link_ratios(result: ReserveResult) -> list[Section]:
    table, left_out = link_table(record_of(result))
    if table.empty:
        return []
    part = np.s_[-_MOST_ROWS:, :_MOST_STEPS]
    shown = table.iloc[part].rename(str.capitalize).rename_axis("Origin").reset_index()
    caption = "From one age to the next, in months."
    caption += " Those in blue italics are not in the selected average." * bool(left_out.any())
    caption += " The workbook has the whole table." * (table.iloc[part].size < table.size)
    marked = np.c_[np.zeros(len(shown), dtype=bool), left_out[part]]
    parts: list[str | HtmlTable] = [
        HtmlTable(shown, caption, dict.fromkeys(table.columns, "{:.3f}"), marked=marked)
    ]
    if len(tests := result.mack_tests()):
        tests = tests.drop(columns="sd").rename(columns={"lower": "Mack's range from"})
        tests = tests.assign(test=tests["test"].str.capitalize())
        tests = tests.rename(columns=lambda name: name if " " in name else _title(name))
        caption = (
            "Mack's tests of what the chain ladder assumes. His range holds 95% of sound triangles "
            "for calendar-year effects, but only half for correlation: read the p-value too."
        )
        parts.append(HtmlTable(tests, caption, dict.fromkeys(tests.columns[1:-1], "{:.3f}")))
    return [Section("Link ratios", parts)]


def movement(result: ReserveResult, level: float) -> list[Section]:
    if (earlier := record_of(result).movement) is None:
        return []
    table = result.movement(level=level)
    change, sizes = table[["origin"]].join(table.loc[:, "previous":]), table["ultimate"]
    caption = (
        f"Actual against expected, with the {100 * level:g}% range that the previous reserve gave. "
        "Restated is the change in what was then the latest amount."
    )
    split = (
        "Experience is what today's data does under the previous settings; assumptions are what "
        "the changes to the settings and to the booked margin do."
    )
    parts: list[HtmlTable | Picture] = [
        Picture(reserve_movement(result), "From the previous ultimate to today's."),
        _table(change, sizes, split),
        _table(table.loc[:, :"restated"], sizes, caption),
    ]
    return [Section(f"Movement since {earlier.since}", parts)]


def one_year(result: ReserveResult, discount: Discount | None, cost: float | None) -> Section:
    sizes = result.summary()["ultimate"]
    parts: list[str | HtmlTable] = [
        "How far the ultimate can rise in the next twelve months. "
        f"{one_year_basis(record_of(result))}",
        _table(result.one_year(), sizes),
    ]
    if cost is not None:
        margin = result.risk_margin(cost, discount=0.0 if discount is None else discount)
        parts.append(
            f"At a cost of capital of {100 * cost:g}%, the risk margin is "
            f"{amount_format(sizes)(margin)}. The capital runs off as the reserve is paid."
        )
    return Section("One-year risk", parts)


def company(reserves: Reserves) -> list[Section]:
    if (joined := record_of(reserves).company) is None:
        return []
    table = reserves.diversification()
    caption = (
        f"Risk is the {SOLVENCY:.1%} quantile less the mean, to ultimate and over one year. Share "
        "is each line's part in the total's outcomes beyond that quantile."
    )
    matrix = joined.correlation.rename_axis("Correlation").reset_index()
    parts: list[str | HtmlTable] = [
        *company_lines(reserves),
        _table(table, table["mean"], caption),
    ]
    if len(matrix) <= _MOST_STEPS:
        parts.append(HtmlTable(matrix, formats=dict.fromkeys(joined.correlation, "{:.2f}")))
    return [Section("The company's total", parts)]
