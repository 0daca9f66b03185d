"""What results share in showing themselves: as text, in a notebook and as JSON."""

import math
from collections.abc import Callable, Iterable, Sequence
from html import escape
from typing import Any

import numpy as np
import pandas as pd


def notebook(heading: str, blocks: Iterable[str], lines: Iterable[str] = ()) -> str:
    """A heading, then `blocks`, which are HTML already, then a list of `lines`."""
    title = f"<p><b>{escape(heading)}</b></p>" if heading else ""
    items = "".join(f"<li>{escape(line)}</li>" for line in lines)
    body = title + "".join(blocks) + (f"<ul>{items}</ul>" if items else "")
    # Without these classes, MathJax would typeset a level named $x$.
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def json_rows(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """Numbers keep every digit; a missing or infinite one becomes None."""
    rows = frame.astype(object).where(frame.notna(), None).to_dict("records")
    return [{name: _finite(value) for name, value in row.items()} for row in rows]


def _finite(value: Any) -> Any:
    return None if isinstance(value, float) and math.isinf(value) else value


def figure(value: float, digits: int = 4) -> str:
    """To about `digits` significant digits, with no exponent unless it is extreme."""
    if math.isnan(value):
        return ""
    if value == 0 or not 1e-7 < abs(value) < 1e15:
        return f"{value:z.{digits - 1}g}"
    return f"{value:z,.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"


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


def decimals_for(amounts: Any) -> int:
    """Enough decimals to show the largest of the amounts to four digits."""
    largest = np.nanmax(np.abs(np.asarray(amounts, dtype=float)), initial=0.0)
    return int(np.clip(3 - np.floor(np.log10(largest or 1e3)), 0, 8))


def amount_format(amounts: Any) -> Callable[[float], str]:
    return f"{{:z,.{decimals_for(amounts)}f}}".format
