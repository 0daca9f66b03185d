"""A tariff as text and in a notebook. Long tables are shown in part."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from credibly.pricing.notebook import html_page
from credibly.pricing.tariff.axes import Values
from credibly.pricing.tariff.effects import Columns
from credibly.pricing.tariff.points import grid

if TYPE_CHECKING:
    from credibly.pricing.tariff.result import Tariff

_UNITS = {"frequency": "claims a year", "severity": "a claim", "premium": "a year"}


def rate(value: float) -> str:
    return f"{value:,.2f}" if 10 <= abs(value) < 1e15 else f"{value:.4g}"


def base_row(tariff: "Tariff", columns: Columns) -> int:
    axes = [tariff._axes[column] for column in columns]
    return int(np.ravel_multi_index([a.base for a in axes], [len(a) for a in axes]))


def at_bases(tariff: "Tariff") -> str:
    return ", ".join(f"{column} {a.labels[a.base]}" for column, a in tariff._axes.items())


def base_table(tariff: "Tariff") -> pd.DataFrame:
    rows = [
        (name, rate(row["rate"]), f"{rate(row['lower'])} to {rate(row['upper'])}", _UNITS[name])
        for name, row in tariff.base.iterrows()
    ]
    return pd.DataFrame(rows, columns=["base", "rate", f"{100 * tariff.level:g}% interval", "unit"])


def shown_rows(tariff: "Tariff", columns: Columns, most: int) -> tuple[np.ndarray, str]:
    """The rows to show of a table, and its caption."""
    frame, caption = tariff._frames[columns], ":".join(columns)
    axes, rows = [tariff._axes[column] for column in columns], np.arange(len(frame))
    if len(axes) > 1:
        codes = grid([len(axis) for axis in axes])
        rows = rows[(codes.T != np.array([axis.base for axis in axes])).all(axis=1)]
        caption += ", on top of each factor's own relativity; 1 at a base level"
    if len(rows) <= most:
        return rows, caption
    if any(isinstance(axis, Values) for axis in axes):
        kept, which = rows[np.linspace(0, len(rows) - 1, most - 1).round().astype(int)], ""
    else:
        by_exposure = np.argsort(-frame["exposure"].to_numpy()[rows], kind="stable")
        kept, which = rows[by_exposure[: most - 1]], ", those with most exposure"
    kept = np.union1d(kept, [base_row(tariff, columns)] if len(axes) == 1 else kept)
    return kept, f"{caption} ({len(kept)} of {len(frame):,} rows{which})"


def _tables(tariff: "Tariff", most: int) -> Iterator[tuple[str, pd.DataFrame]]:
    places = tariff.decimals or 3
    for columns in filter(None, tariff._frames):
        rows, caption = shown_rows(tariff, columns, most)
        frame = tariff._frames[columns].iloc[rows]
        shown = frame.iloc[:, : len(columns)].map(
            lambda key: key if isinstance(key, str) else f"{key:z.12g}"
        )
        for name in ("exposure", "claims"):
            if name in frame:
                shown[name] = frame[name].map("{:,.0f}".format)
        for name in tariff._names:
            shown[name] = [
                f"{value:.{places}f}" + (f" ({low:.2f}, {high:.2f})" if high > low else "")
                for value, low, high in frame[[name, f"{name}_lower", f"{name}_upper"]].to_numpy()
            ]
        yield caption, shown


def _heading(tariff: "Tariff") -> str:
    bases = f", at the base levels {at_bases(tariff)}" if tariff._axes else ""
    return f"Tariff with {100 * tariff.level:g}% intervals{bases}"


def as_text(tariff: "Tariff", *, with_warnings: bool = True) -> str:
    blocks = [_heading(tariff), base_table(tariff).to_string(index=False)]
    for caption, frame in _tables(tariff, 12):
        width = max(len(text) for text in frame[tariff._names].to_numpy().ravel())
        padded = {name: frame[name].str.ljust(width) for name in tariff._names}
        table = frame.assign(**padded).to_string(index=False)
        blocks.append("\n".join([caption, *map(str.rstrip, table.splitlines())]))
    told = [f"Warning: {warning}" for warning in tariff.warnings if with_warnings]
    return "\n\n".join([*blocks, "\n".join(told + [f"Note: {note}" for note in tariff.notes])])


def as_html(tariff: "Tariff") -> str:
    tables = [("", base_table(tariff)), *_tables(tariff, 15)]
    return html_page(_heading(tariff), tariff.warnings, tables, tariff.notes)
