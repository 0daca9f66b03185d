"""What all pricing results share in showing themselves, as text or in a notebook."""

import math
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

import pandas as pd

from credibly.io.output.notebook import notebook


def figure(value: float, digits: int = 4) -> str:
    """To about `digits` significant digits, with no exponent unless it is extreme."""
    if math.isnan(value):
        return ""
    if value == 0 or not 1e-7 < abs(value) < 1e15:
        return f"{value:z.{digits - 1}g}"
    return f"{value:z,.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"


def described(title: str, model: Any) -> dict[str, str]:
    """A model or a fit, as an auditor's entries: one for it, and one for each part."""
    audit = getattr(model, "audit", None)
    first, *lines = repr(model.model if audit else model).replace("\n  ", "; ").splitlines()
    general, parts = [first], {}
    for line in lines:
        name, _, text = line.partition(": ")
        if name in ("frequency", "severity", "pure_premium"):
            parts[f"{title}, {name}"] = text
        elif name != "regions":
            general.append(line)
    if audit:
        general.append(f"fitted by credibly {audit.version} with seed {audit.seed}")
        general += [f"on {name}, SHA-256 {digest}" for name, digest in audit.checksums.items()]
        general.append("converged" if model.converged else "NOT converged")
    return {title: "; ".join(general)} | parts


def told(warnings: Iterable[str], notes: Iterable[str]) -> list[str]:
    return [f"Warning: {text}" for text in warnings] + [f"Note: {text}" for text in notes]


def html_page(
    heading: str,
    warnings: Sequence[str],
    tables: Iterable[tuple[str, pd.DataFrame]],
    notes: Sequence[str],
) -> str:
    """For a notebook. Users' text stays text."""
    pieces = [f"<p><b>Warning:</b> {escape(warning)}</p>" for warning in warnings]
    for caption, frame in tables:
        pieces += [f"<p>{escape(caption)}</p>", frame.to_html(index=False, border=0, na_rep="")]
    return notebook(heading, pieces, notes)
