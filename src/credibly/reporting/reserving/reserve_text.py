"""Reserves as the command line prints them."""

from credibly.facade import record_of
from credibly.io.output.display import amount_format
from credibly.reserving.reserves import Reserves, reserves_as_text
from credibly.reserving.results.capital import SOLVENCY, one_year_basis
from credibly.reserving.results.cash_flows import Discount
from credibly.reserving.results.result import (
    ReserveResult,
    adjustment_error,
    as_text,
    booked_note,
    reserve_heading,
)


def reserve_as_text(
    result: ReserveResult,
    level: float = 0.95,
    discount: Discount | None = None,
    confidence: float | None = None,
    one_year: bool = False,
    cost_of_capital: float | None = None,
    explain: bool = False,
) -> str:
    summary, record = result.summary(level=level), record_of(result)
    sizes, rates = summary["ultimate"], 0.0 if discount is None else discount
    amount, lines = amount_format(sizes), [reserve_heading(result, level), as_text(summary, sizes)]
    if record.margins is not None:
        lines.append(booked_note(result))
    if "at_ages" in record.projection.extras:
        predictions = result.predictions(level=level)
        lines += ["\nCumulative amounts at other ages", as_text(predictions, sizes)]
    if explain:
        ratios = result.link_ratios().to_string(float_format="{:.3f}".format, na_rep="")
        title = "\nThe reserve by other methods, and the steps from the first of them to this one"
        lines += [title, as_text(result.explain(), sizes), "\nLink ratios", ratios]
        if len(tests := result.mack_tests()):
            lines += ["\nMack's tests", tests.to_string(index=False, float_format="{:.3f}".format)]
    if record.movement:
        movement = result.movement(level=level)
        lines += [
            f"\nActual against expected since {record.movement.since}",
            as_text(movement.loc[:, :"restated"], sizes),
            "\nThe change in the ultimate",
            as_text(movement[["origin"]].join(movement.loc[:, "previous":]), sizes),
        ]
    if one_year:
        title = f"\nOne-year risk: the sd and {SOLVENCY:.1%} quantile of the rise in the ultimate"
        lines += [title, as_text(result.one_year(), sizes), one_year_basis(record)]
    if discount is not None:
        flows = result.cash_flows(discount=discount, level=level)
        total = amount(flows["present_value"].sum())
        lines += ["\nCash flows", as_text(flows, sizes), f"\nPresent value: {total}"]
    if confidence is not None:
        adjustment = amount(result.risk_adjustment(confidence, discount=rates))
        error = f"Monte Carlo error {amount(adjustment_error(result, confidence, rates))}"
        lines.append(f"Risk adjustment at {100 * confidence:g}%: {adjustment} ({error})")
    if cost_of_capital is not None:
        margin = amount(result.risk_margin(cost_of_capital, discount=rates))
        lines.append(f"Risk margin at a cost of capital of {100 * cost_of_capital:g}%: {margin}")
    return "\n".join(lines)


def review_as_text(reserves: Reserves, view: dict) -> str:
    """Lines that were reserved one by one are shown in full, before the table of them all."""
    lines = [
        f"{', '.join(key)}\n{reserve_as_text(result, **view)}\n"
        for key, result in record_of(reserves).results.items()
    ]
    return "\n".join([*lines, reserves_as_text(reserves)])
