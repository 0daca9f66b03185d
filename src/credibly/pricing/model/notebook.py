"""A fit as a notebook shows it."""

from typing import TYPE_CHECKING

import pandas as pd

from credibly.pricing.model.display import html_page
from credibly.pricing.model.summary import is_long_block

if TYPE_CHECKING:
    from credibly.pricing.model.fit import PricingFit


def short_summary(fit: "PricingFit", level: float) -> dict[str, tuple[pd.DataFrame, str]]:
    """For each part, its summary without the long blocks, and a sentence on those."""
    summary, result = fit.summary(level=level), {}
    for name, part in fit._parts.items():
        rows, folded = summary[summary["part"] == name].drop(columns="part"), []
        for term in part.design.terms:
            if is_long_block(term.label, len(term.names)):
                inside = rows["name"].isin(term.names)
                means, rows = rows["mean"][inside], rows[~inside]
                folded.append(
                    f"{term.label} ({len(means):,}, {means.min():.2g} to {means.max():.2g})"
                )
        left_out = f" Coefficients not listed: {', '.join(folded)}." if folded else ""
        result[name] = rows.dropna(axis=1, how="all"), left_out
    return result


def fit_as_html(fit: "PricingFit") -> str:
    tables = []
    for name, (rows, left_out) in short_summary(fit, 0.95).items():
        formats = dict.fromkeys(rows.columns[1:], "{:.4g}") | {
            "ess_bulk": "{:,.0f}",
            "ess_tail": "{:,.0f}",
            "r_hat": "{:.3f}",
        }
        shown = {c: rows[c].map(formats[c].format, na_action="ignore") for c in rows.columns[1:]}
        tables.append((f"{name}: {getattr(fit.model, name)}.{left_out}", rows.assign(**shown)))
    return html_page(fit._heading, fit.warnings, tables, fit.notes)
