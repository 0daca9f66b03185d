"""The HTML report of a comparison."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from credibly.facade import record_of
from credibly.io.output.display import figure
from credibly.pricing.comparison import wording
from credibly.pricing.comparison.result import Comparison, contest_of, measure_tables
from credibly.reporting.html import HtmlTable, Picture, Report, Section
from credibly.reporting.pricing import comparison_plots as plots

_MOST_FACTORS = 4


def write_comparison(
    comparison: Comparison,
    path: Path,
    *,
    by: str | Sequence[str] | None = None,
    reference: str | None = None,
) -> None:
    """`by` names the columns for risk ratios; by default the models' first rating factors."""
    factors = record_of(comparison).factors[:_MOST_FACTORS] if by is None else by
    tables = measure_tables(comparison, reference, everything=False).items()
    sections = [
        Section(wording.TITLES[target], _target(comparison, target, reference, *shown))
        for target, shown in zip(comparison.targets, tables, strict=True)
    ]
    sections.insert(0, Section("How to read the tables", [wording.KEY]))
    for column in [factors] if isinstance(factors, str) else factors:
        target = contest_of(comparison, None).outcomes.target
        caption = (
            "Normalised risk ratios, with two standard errors. Above 1, a level is charged too "
            "little beside the rest."
        )
        errors = comparison.risk_ratios(column)
        errors.columns = ["Model", "Mean absolute distance from 1", "Mean squared distance"]
        formats = dict.fromkeys(errors.columns[1:], lambda value: figure(value, 3))
        parts: list[Picture | HtmlTable] = [
            Picture(plots.risk_ratios(comparison, column), caption),
            HtmlTable(errors, "", formats),
        ]
        sections.append(Section(f"Actual against expected {target} by {column}", parts))
    Report(
        title="Comparison of tariffs",
        subtitle=record_of(comparison).heading,
        answer=" ".join(
            wording.verdict(c, brief=True) for c in record_of(comparison).contests.values()
        ),
        warnings=[*comparison.warnings, *comparison.notes],
        sections=sections,
        audit=record_of(comparison).audit,
        diagnostics=[
            _measures(table, f"Every measure. {heading}")
            for heading, table in measure_tables(comparison, reference, everything=True).items()
        ],
    ).write(path)


def _measures(table: pd.DataFrame, caption: str) -> HtmlTable:
    return HtmlTable(table.rename(columns={"se": "standard error"}), caption, most_rows=1000)


def _target(
    comparison: Comparison, target: str, reference: str | None, heading: str, table: pd.DataFrame
) -> list[str | HtmlTable | Picture]:
    contest = record_of(comparison).contests[target]
    reference = reference if reference in contest.models else None
    caption = "The further a curve falls below the diagonal, the better the model sorts the risks."
    parts: list[str | HtmlTable | Picture] = [
        wording.verdict(contest),
        _measures(table, heading),
        Picture(plots.lorenz(comparison, target=target), caption),
    ]
    if len(contest.models) > 1:
        caption = "Double lift, in classes of equal weight. The better line follows the dots."
        lift = plots.double_lift(comparison, target=target, reference=reference)
        quotients = comparison.quotient_test(target=target, reference=reference)
        formats = {"weight": "{:,.0f}", "ratio": "{:.3f}", "reference's": "{:.3f}"}
        parts.append(Picture(lift, caption))
        parts.append(
            HtmlTable(
                quotients.rename(columns={"reference_ratio": "reference's", "change": "premium"}),
                "Quotient test: observed over predicted, where a model is cheaper than the "
                "reference and where it is dearer. Nearer to 1 wins.",
                formats,
            )
        )
    if any(scored.rows for scored in contest.models.values()):
        caption = "Calibration (randomised PIT). A sound distribution stays mostly within the band."
        parts.append(Picture(plots.pit_histogram(comparison, target=target), caption))
    return parts
