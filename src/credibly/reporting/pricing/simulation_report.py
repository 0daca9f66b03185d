"""The plot and the HTML report of a simulation."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from credibly.facade import record_of
from credibly.io.output.display import figure
from credibly.pricing.model.text import fit_entries
from credibly.pricing.simulation.result import (
    Simulation,
    risk_levels,
    share_totals,
    shares_of,
    simulation_heading,
    simulation_remarks,
    summary_of_largest,
)
from credibly.reporting import style
from credibly.reporting.html import HtmlTable, Picture, Report, Section

_MOST_GROUPS = 100
_BY_GROUP = ["expected", "sd", "parameter_sd", "process_sd", "no_claim", "lower", "upper"]
_HEADINGS = {
    "expected": "Expected",
    "sd": "SD",
    "parameter_sd": "Parameter SD",
    "process_sd": "Process SD",
    "no_claim": "No claim",
    "upper": "to",
    "level": "Level",
    "var": "Value at risk",
    "var_se": "Its error",
    "tvar": "Tail value at risk",
    "tvar_se": "Its error ",
}


@style.checks_result
def loss_distribution(simulation: Simulation, *, level: float | None = None) -> Figure:
    """The portfolio's loss, with its mean, value at risk and tail value at risk.

    Args:
        simulation: the result of `PricingFit.simulate`.
        level: of the value at risk; by default the highest of the simulation's quantiles.
    """
    level = max(simulation.quantiles, default=0.99) if level is None else level
    draws, risk = simulation.total_draws, simulation.risk_measures([level]).iloc[0]
    plot, (ax,) = style.new_figure(height=2.9)
    low, high = draws.min(), max(np.quantile(draws, 0.999), risk["tvar"])
    if simulation.unit == "claims" or high == low:
        width = np.ceil((high - low + 1) / 60)
        edges = np.arange(low - 0.5, high + width, width)
    else:
        edges = np.linspace(low, high, 61)
    ax.hist(draws, edges, color=style.BLUE, alpha=0.45, edgecolor="white", linewidth=0.4)
    ax.axvline(simulation.total["expected"], color=style.INK, label="Expected")
    for name, title, dashes in (
        ("var", "Value at risk", "--"),
        ("tvar", "Tail value at risk", ":"),
    ):
        ax.axvline(
            risk[name], color=style.RED, linestyle=dashes, label=f"{title}, {100 * level:g}%"
        )
    ax.yaxis.set_visible(False)
    ax.spines["left"].set_visible(False)
    style.amount_axis(ax.xaxis, 8)
    style.label(ax, x="Total cost" if simulation.unit == "cost" else "Number of claims")
    style.legend(ax, loc="lower right", bbox_to_anchor=(1, 1), ncols=3)
    return plot


def write_simulation(simulation: Simulation, path: Path) -> None:
    total, level = simulation.total, max(simulation.quantiles, default=0.99)
    risk, percent = simulation.risk_measures([level]).iloc[0], f"{100 * level:g}%"
    what = "total cost" if simulation.unit == "cost" else "number of claims"
    answer = (
        f"The expected {what} is {figure(total['expected'])}. With a chance of "
        f"{100 * simulation.level:g}% it lies between {figure(total['lower'])} and "
        f"{figure(total['upper'])}, and with a chance of {percent} it is at most "
        f"{figure(risk['var'])}."
    )
    fits = record_of(simulation).fits
    trend = "change of trend" if any(fit.has_trend for fit in fits.values()) else "inflation, trend"
    limits = (
        "The simulation takes the model to be right and the future to be like the fitted years. It "
        f"has no {trend} or catastrophe that strikes many policies at once."
    )
    summary = summary_of_largest(simulation, _MOST_GROUPS)
    summary = summary[[*summary.columns[: summary.columns.get_loc("expected")], *_BY_GROUP]]
    headings = _HEADINGS | {"lower": f"{100 * simulation.level:g}% from"}
    formats: dict[str, Any] = dict.fromkeys(headings.values(), figure) | {"No claim": "{:.1%}"}
    formats["Level"] = lambda chance: f"{100 * chance:g}%"
    risks = simulation.risk_measures(risk_levels(simulation)).rename(columns=_HEADINGS)
    picture = Picture(loss_distribution(simulation), f"The simulated {what}.")
    groups = HtmlTable(summary.rename(columns=headings), "", formats, total=len(summary) > 1)
    audit: dict[str, str] = {}
    for peril, fit in fits.items():
        audit |= fit_entries(f"Model {peril}".strip(), fit)
    for name, digest in record_of(simulation).source.items():
        audit[f"Data {name}"] = f"{simulation.rows:,} rows, none left out; SHA-256 {digest}"
    Report(
        title="What the portfolio could lose",
        subtitle=simulation_heading(simulation),
        answer=answer,
        headlines={
            "Expected": figure(total["expected"]),
            "Standard deviation": figure(total["sd"]),
            f"Value at risk, {percent}": figure(risk["var"]),
            f"Tail value at risk, {percent}": figure(risk["tvar"]),
        },
        warnings=[*simulation.warnings, *simulation.notes],
        sections=[
            Section(
                "The portfolio",
                [
                    picture,
                    HtmlTable(risks, "The errors are those of the simulation.", formats),
                    limits,
                ],
            ),
            Section("Sources of variance", [*simulation_remarks(simulation, _MOST_GROUPS), groups]),
            *_reinsurance(simulation),
        ],
        audit=audit | {"Draws": f"{len(simulation.total_draws):,}", "Seed": str(simulation.seed)},
    ).write(path)


def _reinsurance(simulation: Simulation) -> list[Section]:
    if not shares_of(simulation):
        return []
    table = share_totals(simulation).rename(columns=_risk_heading)
    return [
        Section("Gross, ceded and net", [HtmlTable(table, "All three are of the same claims.")])
    ]


def _risk_heading(name: str) -> str:
    measure, _, level = name.partition("_")
    return _HEADINGS.get(measure, measure.capitalize()) + f", {level}%" * bool(level)
