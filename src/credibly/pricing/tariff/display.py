"""A tariff as text and in a notebook. Long tables are shown in part."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from credibly.formula.axes import Values
from credibly.io.output.display import html_page, told
from credibly.pricing.data.profile import column_sets
from credibly.pricing.tariff.points import grid
from credibly.pricing.tariff.rater import Columns
from credibly.pricing.tariff.rating_tables import CURRENT, INDICATED, RatingTables

_LEVELS_IN_FULL = 25
_UNITS = {"frequency": "claims a year", "severity": "a claim", "premium": "a year"}


def rate(value: float) -> str:
    return f"{value:,.2f}" if 10 <= abs(value) < 1e15 else f"{value:.4g}"


def base_row(tariff: RatingTables, columns: Columns) -> int:
    axes = tariff.axes_of(columns)
    return int(np.ravel_multi_index([a.base for a in axes], [len(a) for a in axes]))


def at_bases(tariff: RatingTables) -> str:
    return ", ".join(f"{column} {a.labels[a.base]}" for column, a in tariff.axes.items())


def base_table(tariff: RatingTables) -> pd.DataFrame:
    rows = [
        (name, rate(row["rate"]), f"{rate(row['lower'])} to {rate(row['upper'])}", _UNITS[name])
        for name, row in tariff.base.iterrows()
    ]
    table = pd.DataFrame(
        rows, columns=["base", "rate", f"{100 * tariff.level:g}% interval", "unit"]
    )
    base, name = tariff.frames[()], tariff.headline
    more, charged = {}, "office premium" if tariff.loadings else name
    if tariff.loadings:
        more[charged] = tariff.charge(base[name].to_numpy())[0]
    if tariff.is_review:
        more[f"indicated {charged}"] = tariff.charge(base[INDICATED].to_numpy())[0]
        more[CURRENT] = base[CURRENT].iloc[0]
    for title, value in more.items():
        if np.isfinite(value):
            table.loc[len(table)] = (title, rate(value), "", _UNITS[name])
    return table if tariff.fits else table.drop(columns=table.columns[2])


def shown_rows(tariff: RatingTables, columns: Columns, most: int) -> tuple[np.ndarray, str]:
    """The rows to show of a table, and its caption."""
    frame, caption = tariff.frames[columns], ":".join(columns)
    axes, rows = tariff.axes_of(columns), np.arange(len(frame))
    if columns in tariff.paired:
        caption += ", on top of each factor's own relativity"
    elif len(axes) > 1:
        for axis, code in zip(axes, grid([len(axis) for axis in axes]), strict=True):
            rows = rows[code[rows] != axis.base]
        caption += ", on top of each factor's own relativity; 1 at a base level"
    exposure, is_ordered = (
        frame["exposure"].fillna(0).to_numpy()[rows],
        any(isinstance(a, Values) for a in axes),
    )
    if len(rows) <= (most if is_ordered else max(most, _LEVELS_IN_FULL)):
        return rows, caption
    if is_ordered:
        # Spread over the exposure and over the range alike.
        progress = np.cumsum(exposure + (exposure.mean() or 1.0))
        marks = np.linspace(progress[0], progress[-1], most - 1)
        kept, which = rows[np.searchsorted(progress, marks)], ""
    else:
        kept = rows[np.argsort(-exposure, kind="stable")[: most - 1]]
        which = ", those with most exposure"
    kept = np.union1d(kept, [base_row(tariff, columns)] if len(axes) == 1 else kept)
    return kept, f"{caption} ({len(kept)} of {len(frame):,} rows{which})"


def rated_by(tariff: RatingTables, columns: Columns) -> list[str]:
    """The parts that have a term in these columns, and then the premium if there is one."""
    names = [
        name
        for name, designs in tariff.designs.items()
        if any(set(columns) <= set(read) for read in column_sets(designs))
    ]
    return list(dict.fromkeys([*(names if tariff.fits else tariff.names), tariff.headline]))


def reviewed(tariff: RatingTables, frame: pd.DataFrame) -> pd.DataFrame:
    """Of a table's rows: current, indicated and proposed, and the change from first to last."""
    shown = frame[[CURRENT, INDICATED]].assign(proposed=frame[tariff.headline])
    return shown.assign(change=shown["proposed"] / shown[CURRENT] - 1)


def shown_relativities(
    tariff: RatingTables, columns: Columns, rows: np.ndarray
) -> dict[str, list[str]]:
    """As text, each with its interval."""
    frame, form = tariff.frames[columns].iloc[rows], f"{{:.{tariff.decimals or 3}f}}"

    def texts(values: pd.Series, name: str | None = None, form: str = form) -> list[str]:
        ends = intervals(frame, name, " ({}, {})") if name else [""] * len(frame)
        return [form.format(v) + e if v == v else "" for v, e in zip(values, ends, strict=True)]

    if not tariff.is_review:
        return {name: texts(frame[name], name) for name in rated_by(tariff, columns)}
    both = reviewed(tariff, frame)
    return {
        CURRENT: texts(both[CURRENT]),
        INDICATED: texts(both[INDICATED], tariff.headline),
        "proposed": texts(both["proposed"]),
        "change": texts(both["change"], form="{:+z.1%}"),
    }


def intervals(frame: pd.DataFrame, name: str, form: str) -> list[str]:
    """Blank for a relativity that is fixed."""
    texts = []
    for lower, upper in frame[[f"{name}_lower", f"{name}_upper"]].to_numpy():
        ends = (f"{end:.{3 if upper - lower < 0.03 else 2}f}" for end in (lower, upper))
        texts.append(form.format(*ends) if upper > lower * (1 + 1e-5) else "")
    return texts


def shown_keys(frame: pd.DataFrame, columns: Columns) -> pd.DataFrame:
    keys = frame.iloc[:, : len(columns)]
    return keys.map(lambda key: key if isinstance(key, str) else f"{key:z.12g}")


def _tables(tariff: RatingTables, most: int) -> Iterator[tuple[str, pd.DataFrame]]:
    for columns in filter(None, tariff.frames):
        rows, caption = shown_rows(tariff, columns, most)
        frame = tariff.frames[columns].iloc[rows]
        shown = shown_keys(frame, columns)
        for name in ("exposure", "claims"):
            if name in frame and frame[name].notna().any():
                shown[name] = frame[name].map("{:,.0f}".format)
        yield caption, shown.assign(**shown_relativities(tariff, columns, rows))


def _heading(tariff: RatingTables) -> str:
    bases = f", at the base levels {at_bases(tariff)}" if tariff.axes else ""
    if tariff.origin is not None:
        return f"Tariff from {tariff.origin.name}{bases}"
    return f"Tariff with {100 * tariff.level:g}% intervals{bases}"


def as_text(tariff: RatingTables, *, with_warnings: bool = True) -> str:
    blocks = [_heading(tariff), base_table(tariff).to_string(index=False)]
    for caption, frame in _tables(tariff, 12):
        rated = [frame[name] for name in (*tariff.names, INDICATED) if name in frame]
        padded = {texts.name: texts.str.ljust(texts.str.len().max()) for texts in rated}
        table = frame.assign(**padded).to_string(index=False)
        blocks.append("\n".join([caption, *map(str.rstrip, table.splitlines())]))
    remarks = told(tariff.warnings if with_warnings else [], tariff.notes)
    return "\n\n".join([*blocks, "\n".join(remarks)])


def as_html(tariff: RatingTables) -> str:
    tables = [("", base_table(tariff)), *_tables(tariff, 15)]
    return html_page(_heading(tariff), tariff.warnings, tables, tariff.notes)
