"""A reserve as text, as a notebook table and as JSON."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from credibly.io.output.json_rows import json_rows
from credibly.io.output.notebook import notebook
from credibly.reserving.data.triangle import amount_format
from credibly.reserving.results.cash_flows import Discount, described_rates

if TYPE_CHECKING:
    from credibly.reserving.results.result import ReserveResult


def _heading(result: "ReserveResult", level: float) -> str:
    kind = "highest-density " * (result._projection.interval == "hpd")
    tail = f", tail {result._tail.factor:.4f}" * (result._tail.factor != 1)
    return (
        f"{result._title}: mean, sd and {100 * level:g}% {kind}interval of the "
        f"{result._amount_name} (seed {result.seed}{tail})"
    )


def as_text(
    result: "ReserveResult",
    level: float = 0.95,
    discount: Discount | None = None,
    confidence: float | None = None,
) -> str:
    summary = result.summary(level=level)
    amount = amount_format(summary["ultimate"])

    def table(frame: pd.DataFrame) -> str:
        formats = {
            "term": "{:.2f}".format,
            "discount_factor": "{:.4f}".format,
            "age": "{:g}".format,
        }
        return frame.to_string(index=False, float_format=amount, formatters=formats)

    lines = [_heading(result, level), table(summary)]
    if "at_ages" in result._projection.extras:
        lines += ["\nCumulative amounts at other ages", table(result.predictions(level=level))]
    if discount is not None:
        flows = result.cash_flows(discount=discount, level=level)
        total = amount(flows["present_value"].sum())
        lines += ["\nCash flows", table(flows), f"\nPresent value: {total}"]
    if confidence is not None:
        rates = 0.0 if discount is None else discount
        adjustment = amount(result.risk_adjustment(confidence, discount=rates))
        lines.append(f"Risk adjustment at {100 * confidence:g}%: {adjustment}")
    return "\n".join(lines)


def as_html(result: "ReserveResult") -> str:
    summary = result.summary()
    table = summary.to_html(index=False, float_format=amount_format(summary["ultimate"]))
    return notebook(_heading(result, 0.95), [table], result.warnings + result.notes)


def as_record(
    result: "ReserveResult", level: float, discount: Discount | None, confidence: float | None
) -> dict[str, Any]:
    *origins, total = json_rows(result.summary(level=level))
    del total["origin"]
    rates = 0.0 if discount is None else discount
    flows = result.cash_flows(discount=rates, level=level)
    if discount is not None:
        total["present_value"] = float(flows["present_value"].sum())
    if confidence is not None:
        total["risk_adjustment"] = result.risk_adjustment(confidence, discount=rates)
    record = {
        "method": result.method,
        "seed": result.seed,
        "level": level,
        "interval": result._projection.interval,
        "discount": None if discount is None else described_rates(discount),
        "confidence": confidence,
        "total": total,
        "origins": origins,
        "risk": json_rows(result.risk_measures()),
        "cash_flows": json_rows(flows),
        "parameters": json_rows(result.parameters(level=level)),
        "tail_factor": result._tail.factor,
        "converged": result.converged,
        "notes": [*result.warnings, *result.notes],
    }
    if "at_ages" in result._projection.extras:
        record["predictions"] = json_rows(result.predictions(level=level))
    return record
