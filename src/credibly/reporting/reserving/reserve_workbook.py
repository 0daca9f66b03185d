"""Reserves and back-tests as Excel workbooks."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from credibly._version import __version__
from credibly.facade import record_of
from credibly.io.output.display import decimals_for
from credibly.reporting.workbook import Sheet, write_workbook
from credibly.reserving.backtesting import Backtest
from credibly.reserving.batch import Reserves
from credibly.reserving.results.cash_flows import Discount, described_rates
from credibly.reserving.results.result import ReserveResult, adjustment_error

_AMOUNTS = [
    *("latest", "ultimate", "mean", "sd", "lower", "upper"),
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
    sheets = {
        "Reserve": Sheet(summary, money),
        "Risk": Sheet(result.risk_measures(errors=True), money | {"level": "0.0%"}),
        "Cash flows": Sheet(flows, money | {"discount_factor": "0.0000"}),
        **data,
        "Completed": Sheet(completed, money, np.c_[labels, projected]),
        "Parameters": Sheet(result.parameters(level=level), _ESTIMATES),
        "Notes": _audit(facts | result.audit(), result.warnings + result.notes),
    }
    write_workbook(sheets, path, opens_at="" if result.converged else "Notes")


def write_reserves(reserves: Reserves, path: Path) -> None:
    totals = reserves.summary()
    money = _money(totals["ultimate"])
    sheets = {
        "Reserves": Sheet(totals, money),
        "By origin": Sheet(reserves.summary(origins=True).drop(columns="notes"), money),
        "Notes": _audit(reserves.audit(), record_of(reserves).triangles.notes),
    }
    write_workbook(sheets, path)


def write_backtest(backtest: Backtest, path: Path) -> None:
    sheets = {
        "Methods": Sheet(backtest.summary()),
        "Scores": Sheet(backtest.scores),
        "Failures": Sheet(backtest.failures),
        "Notes": _audit(backtest.audit(), record_of(backtest).triangles.notes),
    }
    write_workbook(sheets, path)
