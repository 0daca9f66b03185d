"""The HTML report of a reserve, and of many."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from credibly.facade import record_of
from credibly.io.output.display import amount_format
from credibly.reporting.html import HtmlTable, Picture, Report, Section
from credibly.reporting.reserving import reserve_plots as plots
from credibly.reporting.reserving import review_sections
from credibly.reserving.reserves import Reserves, company_total
from credibly.reserving.results.cash_flows import Discount, described_rates
from credibly.reserving.results.result import (
    ReserveResult,
    adjustment_error,
    amount_name,
    method_title,
)

_CHARACTERS_ACROSS = 115  # what a printed page holds


def _headings(level: float) -> dict[str, str]:
    return {
        "origin": "Origin",
        "latest": "Latest",
        "ultimate": "Ultimate",
        "mean": "Mean",
        "sd": "Standard deviation",
        "lower": f"{100 * level:g}% from",
        "upper": "to",
        "case": "Case reserves",
        "ibnr": "IBNR",
        "unearned": "Unearned",
        "unshifted": "Method's mean",
        "percentile": "Percentile",
    }


def write_reserve(
    result: ReserveResult,
    path: Path,
    *,
    level: float = 0.95,
    discount: Discount | None = None,
    confidence: float = 0.75,
    cost_of_capital: float | None = None,
) -> None:
    summary = result.summary(level=level)
    total, amount = summary.iloc[-1], amount_format(summary["ultimate"])
    triangle, name = record_of(result.triangle), amount_name(result)
    span = f"{amount(total['lower'])} to {amount(total['upper'])}"
    horizon = f"to {triangle.ages[-1]} months, with no tail"
    if record_of(result).tail.factor != 1:
        horizon = f"with a tail factor of {record_of(result).tail.factor:.4f}"
    Report(
        title=f"{name[0].upper()}{name[1:]} for {triangle.name}",
        subtitle=f"{method_title(result)}. {triangle.describe()}.",
        answer=(
            f"{'Not reliable yet: the fit has not converged. ' * (not result.converged)}"
            f"The undiscounted {name} is {amount(total['mean'])} on average ({horizon}). The "
            f"model gives a {100 * level:g}% chance of an outcome from {span}."
        ),
        headlines={
            f"Mean {name}": amount(total["mean"]),
            "Standard deviation": amount(total["sd"]),
            f"{100 * level:g}% interval": span,
            "Ultimate": amount(total["ultimate"]),
        },
        warnings=result.warnings + result.notes,
        sections=[
            *_review(result, level),
            _distribution(result, level, discount, confidence),
            review_sections.one_year(result, discount, cost_of_capital),
            _development(result, level),
            _cash_flows(result, level, discount),
            *_checks(result, level),
        ],
        audit=result.audit(),
        diagnostics=_parameters(result, level),
    ).write(path)


def _review(result: ReserveResult, level: float) -> list[Section]:
    summary = result.summary(level=level)
    table = summary.rename(columns=_headings(level) | {"mean": f"Mean {amount_name(result)}"})
    formats: dict[str, Any] = dict.fromkeys(table.columns[1:], amount_format(summary["ultimate"]))
    formats["Percentile"] = "{:.0%}"
    return [
        Section("By origin", [HtmlTable(table, formats=formats, total=True, most_rows=len(table))]),
        *review_sections.movement(result, level),
        *review_sections.judgements(result),
        *review_sections.side_by_side(result),
        *review_sections.link_ratios(result),
    ]


def _distribution(
    result: ReserveResult, level: float, discount: Discount | None, confidence: float
) -> Section:
    amount = amount_format(result.summary()["ultimate"])
    titles = ["Level", "Quantile", "Tail value at risk", "Quantile's error", "Tail value's error"]
    risk = result.risk_measures(errors=True).set_axis(titles, axis=1)
    formats = dict.fromkeys(risk.columns, amount) | {"Level": "{:.1%}"}
    rates = 0.0 if discount is None else discount
    adjustment = result.risk_adjustment(confidence, discount=rates)
    return Section(
        "Uncertainty of the total",
        [
            Picture(
                plots.reserve_distribution(result, level=level),
                "The distribution of the total. Like the table below, it is undiscounted.",
            ),
            HtmlTable(risk, formats=formats),
            f"The risk adjustment at {100 * confidence:g}% confidence is {amount(adjustment)}, "
            f"{'undiscounted' if discount is None else 'after discounting'}, with an error of "
            f"{amount(adjustment_error(result, confidence, rates))}. These are Monte Carlo "
            "errors: how far another seed would typically move a figure. More draws reduce them.",
        ],
    )


def _development(result: ReserveResult, level: float) -> Section:
    triangle = record_of(result.triangle)
    completed = result.completed().mask(triangle.estimated)
    amount = amount_format(completed)
    fitting = _CHARACTERS_ACROSS // (len(amount(completed.max(axis=None))) + 1)
    every = -(-completed.shape[1] // fitting)
    shown = np.arange(completed.shape[1])[::-every][::-1]
    uncertain = triangle.losses().future | triangle.partly_estimated
    marked = np.c_[np.zeros(len(completed), dtype=bool), uncertain[:, shown]]
    unknown = (
        " So are amounts that include estimates of unknown increments, whose own cells are blank."
    ) * bool(triangle.estimated.any())
    tail = " The tail comes on top of the last age." * (record_of(result).tail.factor != 1)
    table = HtmlTable(
        completed.iloc[:, shown].rename_axis("Origin").reset_index(),
        f"Cumulative amounts by age in months{' (some ages only)' * (every > 1)}. "
        f"Projected means are in blue italics.{unknown}{tail}",
        dict.fromkeys(completed.columns, amount),
        marked=marked,
    )
    parts: list[Picture | HtmlTable] = [
        Picture(plots.development(result, level=level), "Development by origin."),
        table,
    ]
    if min(completed.shape) > 1:
        blue = "unknown or projected" if unknown else "projected"
        caption = f"The loss surface: observed in grey, {blue} in blue."
        parts.append(Picture(plots.loss_surface(result), caption))
    return Section("Development", parts)


def _cash_flows(result: ReserveResult, level: float, discount: Discount | None) -> Section:
    flows = result.cash_flows(discount=0.0 if discount is None else discount, level=level)
    amount = amount_format(result.summary()["ultimate"])
    if discount is None:
        text, flows = "Not discounted.", flows.drop(columns=["discount_factor", "present_value"])
    else:
        text = (
            f"Discounted from the middle of each period at {described_rates(discount)}, the "
            f"present value is {amount(flows['present_value'].sum())}."
        )
    names = {
        "period": "Period to",
        "term": "Term (years)",
        "discount_factor": "Discount factor",
        "present_value": "Present value",
    }
    flows = flows.rename(columns=_headings(level) | names)
    formats = dict.fromkeys(flows.columns[2:], amount) | {
        "Term (years)": "{:.2f}",
        "Discount factor": "{:.4f}",
    }
    title = "Emergence" if result.triangle.incurred else "Cash flows"
    return Section(f"{title} by calendar period", [text, HtmlTable(flows, formats=formats)])


def _checks(result: ReserveResult, level: float) -> list[Section]:
    parts = []
    if not result.residuals().empty:
        caption = (
            "Residuals and their means (red). A trend or a step is something the model misses."
        )
        parts.append(Picture(plots.reserve_residuals(result), caption))
    if "development_warps" in record_of(result).projection.extras:
        parts += [
            Picture(
                plots.warping(result, level=level), "Amounts change fastest where a curve is steep."
            ),
            Picture(
                plots.semivariogram(result), "The semivariogram rises if near cells are alike."
            ),
        ]
    return [Section("How well the model fits", parts)] if parts else []


def _estimate(value: float) -> str:
    """Late development factors differ only in the fourth decimal."""
    return f"{value:z,.0f}" if abs(value) >= 10_000 else f"{value:z#,.5g}"


def _parameters(result: ReserveResult, level: float) -> list[HtmlTable]:
    table = result.parameters(level=level).dropna(axis=1, how="all")
    names = {"name": "Parameter", "ess_bulk": "Effective draws", "r_hat": "R-hat"}
    formats: dict[str, Any] = {"Effective draws": "{:,.0f}", "R-hat": "{:.3f}"}
    formats["Mean"] = _estimate
    shown = HtmlTable(table.rename(columns=_headings(level) | names), formats=formats)
    return [shown] if len(table) else []


def write_reserves(reserves: Reserves, path: Path) -> None:
    summary = reserves.summary()
    answered, failed = summary.iloc[: len(reserves)], summary.iloc[len(reserves) :]
    keys, amount = list(record_of(reserves).triangles.by), amount_format(answered["ultimate"])
    is_incurred = all(record_of(reserves).triangles[key].incurred for key in reserves)
    names = {
        "mean": "Mean IBNR" if is_incurred else "Mean reserve",
        "present_value": "Present value",
        "risk_adjustment": "Risk adjustment",
        "risk_margin": "Risk margin",
        "one_year": "One-year risk",
        "previous": "Previous ultimate",
        "experience": "Experience",
        "assumptions": "Assumptions",
        "new_origins": "New origins",
        "converged": "Converged",
    }
    table = answered.drop(columns=["seed", "notes", "error"]).rename(
        columns=_headings(reserves.level) | names
    )
    formats = dict.fromkeys(table.columns[len(keys) : -1], amount) | {"Percentile": "{:.0%}"}
    # A page is too narrow for all the columns of a full review.
    first, rest = list(table.columns[: len(keys) + 6]), list(table.columns[len(keys) + 6 :])
    groups = [first + rest] if len(rest) <= 3 else [first]
    groups += [keys + rest[at : at + 7] for at in range(0, len(rest) * (len(rest) > 3), 7)]
    tables = [HtmlTable(table[columns], formats=formats, most_rows=2000) for columns in groups]
    sections = [*review_sections.company(reserves), Section("By triangle", tables)]
    for key, result in record_of(reserves).results.items():
        own = _review(result, reserves.level)
        sections += [replace(one, title=f"{', '.join(key)}: {one.title}") for one in own]
    warnings = list(record_of(reserves).triangles.notes)
    if len(failed):
        warnings.append(f"Triangles without an answer, and so not in the total: {len(failed)}.")
        sections.append(Section("No answer", [HtmlTable(failed[[*keys, "error"]], most_rows=2000)]))
    if unconverged := int((~answered["converged"]).sum()):
        warnings.append(f"Fits that have not converged, and are not reliable yet: {unconverged}.")
    own_notes = [
        " ".join(
            note for note in answer["notes"] if note not in record_of(reserves).triangles.notes
        )
        for answer in record_of(reserves).answers.values()
    ]
    if len(noted := answered[keys].assign(notes=own_notes).query("notes != ''")):
        warnings.append(f"Triangles with notes of their own, listed below: {len(noted)}.")
        sections.append(Section("Notes on single triangles", [HtmlTable(noted, most_rows=2000)]))
    spread = "Each is modelled alone, so their intervals do not add up."
    if record_of(reserves).company:
        total = company_total(reserves)
        span = f"{amount(total['lower'])} to {amount(total['upper'])}"
        spread = f"Together they have a {100 * reserves.level:g}% interval of {span}."
    Report(
        title=f"Reserves by {', '.join(keys)}",
        answer=(
            f"The mean {'IBNR ' * is_incurred}reserves of {len(reserves):,} triangles add up to "
            f"{amount(answered['mean'].sum())}, undiscounted. {spread}"
        ),
        warnings=warnings,
        sections=sections,
        audit=reserves.audit(),
    ).write(path)
