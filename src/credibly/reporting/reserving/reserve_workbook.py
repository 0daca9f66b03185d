"""Reserves and back-tests as Excel workbooks."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from credibly._version import __version__
from credibly.facade import record_of
from credibly.io.output.display import decimals_for
from credibly.reporting.reserving.selection_workbook import selection_sheets
from credibly.reporting.workbook import Sheet, write_workbook
from credibly.reserving.backtesting import Backtest
from credibly.reserving.reserves import Reserves, company_lines
from credibly.reserving.results.capital import one_year_basis
from credibly.reserving.results.cash_flows import Discount, described_rates
from credibly.reserving.results.link_table import link_table
from credibly.reserving.results.result import ReserveResult, adjustment_error
from credibly.reserving.results.selection_sheets import obstacle

_AMOUNTS = [
    *("latest", "ultimate", "mean", "sd", "lower", "upper"),
    *("case", "ibnr", "unearned", "unshifted"),
    *("one_year", "risk", "risk_margin", "previous", "experience", "assumptions", "new_origins"),
    *("quantile", "tvar", "quantile_error", "tvar_error", "present_value", "risk_adjustment"),
]
_ESTIMATES = {
    **dict.fromkeys(["mean", "sd", "lower", "upper"], "#,##0.0000"),
    "ess_bulk": "#,##0",
    "r_hat": "0.000",
}


def _money(sizes: pd.Series, columns: Sequence[object] = _AMOUNTS) -> dict[object, str]:
    return dict.fromkeys(columns, f"#,##0.{'0' * decimals_for(sizes)}".rstrip("."))


def _audit(facts: Mapping[str, object], notes: Sequence[str]) -> Sheet:
    rows = [*(("Note", note) for note in notes), *facts.items(), ("Version", __version__)]
    return Sheet(pd.DataFrame(rows, columns=["item", "value"]))


def write_reserve(
    result: ReserveResult,
    path: Path,
    *,
    level: float = 0.95,
    discount: Discount | None = None,
    confidence: float = 0.75,
    cost_of_capital: float | None = None,
) -> None:
    summary, completed = result.summary(level=level), result.completed().reset_index()
    triangle, labels = record_of(result.triangle), np.zeros(len(completed), dtype=bool)
    money = _money(summary["ultimate"], [*_AMOUNTS, *triangle.ages])
    projected = triangle.losses().future | triangle.estimated | triangle.partly_estimated
    data = {
        "Triangle": Sheet(
            triangle.shown().reset_index(), money, np.c_[labels, triangle.partly_estimated]
        )
    }
    if reported := triangle.reported:
        data["Reported"] = Sheet(reported.shown().reset_index(), money)
    if triangle.estimated.any():
        data["Increments"] = Sheet(triangle.to_frame(cumulative=False).reset_index(), money)
    rates = 0.0 if discount is None else discount
    flows = result.cash_flows(discount=rates, level=level)
    facts = {
        "Interval": f"{100 * level:g}%, {record_of(result).projection.interval}",
        "Discount rates": described_rates(rates),
        f"Risk adjustment at {100 * confidence:g}%": result.risk_adjustment(
            confidence, discount=rates
        ),
        "Its Monte Carlo error": adjustment_error(result, confidence, rates),
    }
    if cost_of_capital is not None:
        margin = result.risk_margin(cost_of_capital, discount=rates)
        facts[f"Risk margin at {100 * cost_of_capital:g}%"] = margin
    record, live = record_of(result), {}
    if hindrance := obstacle(record):
        facts["Selections"] = f"There are no sheets of live selections, as {hindrance}."
    else:
        live = selection_sheets(record, result.seed, money["mean"])
        facts["Selections"] = (
            "Edit the blue cells of Factors and Selections. Only those two sheets follow them; run "
            "again with --selections and this file for the rest."
        )
    facts["One-year risk"] = one_year_basis(record)
    sheets = {
        "Reserve": Sheet(summary, money | {"percentile": "0.0%"}),
        **live,
        **_review(result, level, money["mean"]),
        "Risk": Sheet(result.risk_measures(errors=True), money | {"level": "0.0%"}),
        "Cash flows": Sheet(flows, money | {"discount_factor": "0.0000"}),
        **data,
        "Completed": Sheet(completed, money, np.c_[labels, projected]),
        "Parameters": Sheet(result.parameters(level=level), _ESTIMATES),
        "Notes": _audit(facts | result.audit(), result.warnings + result.notes),
    }
    write_workbook(sheets, path, opens_at="" if result.converged else "Notes")


def _review(result: ReserveResult, level: float, money: str) -> dict[str, Sheet]:
    record = record_of(result)
    tables = {"Methods": result.explain(), "One year": result.one_year()}
    if record.movement:
        tables["Movement"] = result.movement(level=level)
    sheets = {
        name: Sheet(table, dict.fromkeys(table.columns, money) | {"percentile": "0.0%"})
        for name, table in tables.items()
    }
    (ratios, left_out), tests = link_table(record), result.mack_tests()
    marked = np.c_[np.zeros(len(ratios), dtype=bool), left_out]
    choices = pd.DataFrame(record.settings.judgements(), columns=["choice", "value", "reason"])
    return sheets | {
        "Link ratios": Sheet(ratios.reset_index(), dict.fromkeys(ratios.columns, "0.0000"), marked),
        "Mack's tests": Sheet(tests, dict.fromkeys(tests.columns[1:-1], "0.000")),
        "Judgements": Sheet(choices),
    }


def write_reserves(reserves: Reserves, path: Path) -> None:
    totals = reserves.summary()
    money = _money(totals["ultimate"]) | {"percentile": "0.0%"}
    sheets = {
        "Reserves": Sheet(totals, money),
        "By origin": Sheet(reserves.summary(origins=True).drop(columns="notes"), money),
    }
    notes = record_of(reserves).triangles.notes
    if record_of(reserves).company:
        sheets["Company"] = Sheet(reserves.diversification(), money | {"share": "0.0%"})
        sheets["Correlation"] = Sheet(reserves.correlation.rename_axis("").reset_index())
        notes += tuple(company_lines(reserves))
    sheets["Notes"] = _audit(reserves.audit(), notes)
    write_workbook(sheets, path)


def write_backtest(backtest: Backtest, path: Path) -> None:
    sheets = {
        "Methods": Sheet(backtest.summary()),
        "Scores": Sheet(backtest.scores),
        "Failures": Sheet(backtest.failures),
        "Notes": _audit(backtest.audit(), record_of(backtest).triangles.notes),
    }
    write_workbook(sheets, path)
