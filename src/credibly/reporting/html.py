"""One self-contained HTML file: the answer, warnings, sections, and what an auditor needs.

All text is escaped, and the page's own policy forbids scripts and network requests.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from credibly._version import __version__
from credibly.io.output.paths import atomic_output
from credibly.reporting.images import image


@dataclass(frozen=True)
class HtmlTable:
    """A frame without its index. `formats` maps a column to a format such as "{:.1%}"."""

    frame: pd.DataFrame
    caption: str = ""
    formats: Mapping[Any, str | Callable[[Any], str]] = field(default_factory=dict)
    total: bool = False  # the last row is a total
    marked: np.ndarray | None = None  # cells to set apart, such as projections
    most_rows: int = 200


class Picture:
    """Drawn at once, so that it is light to hold and to send to another process."""

    def __init__(self, figure: Figure, caption: str) -> None:
        self.image, self.caption = image(figure), caption


@dataclass(frozen=True)
class Section:
    """Its parts are paragraphs of text, tables and pictures."""

    title: str
    parts: Sequence[str | HtmlTable | Picture]


@dataclass(frozen=True, kw_only=True)
class Report:
    title: str
    subtitle: str = ""
    answer: str
    headlines: Mapping[str, str] = field(default_factory=dict)  # a few figures, shown large
    warnings: Sequence[str] = ()
    sections: Sequence[Section] = ()
    audit: Mapping[str, str] = field(default_factory=dict)  # the version is added
    diagnostics: Sequence[str | HtmlTable | Picture] = ()

    def to_html(self) -> str:
        environment = Environment(
            loader=PackageLoader("credibly.reporting"),
            autoescape=True,
            undefined=StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        environment.tests.update(table=lambda part: isinstance(part, HtmlTable))
        environment.filters.update(cells=_cells)
        return environment.get_template("report.html").render(report=self, version=__version__)

    def write(self, path: str | Path) -> None:
        page = self.to_html()
        with atomic_output(path) as temporary:
            temporary.write_text(page, encoding="utf-8")


def _formatter(column: pd.Series, given: Any) -> Callable[[Any], str]:
    if given is not None:
        return given.format if isinstance(given, str) else given
    if column.dtype.kind == "b":
        return lambda value: "yes" if value else "no"
    if column.dtype.kind == "f":
        return lambda value: f"{value:z,.0f}" if abs(value) >= 1000 else f"{value:z.4g}"
    return "{:,}".format if column.dtype.kind in "iu" else str


def _cells(table: HtmlTable) -> dict[str, Any]:
    frame = table.frame.iloc[: table.most_rows]
    columns, numeric = [], []
    for name, column in frame.items():
        show = _formatter(column, table.formats.get(name))
        columns.append(["" if pd.isna(value) else show(value) for value in column])
        numeric.append(column.dtype.kind in "iuf")
    marked = np.zeros(frame.shape, dtype=bool) if table.marked is None else table.marked
    rows = [
        list(zip(texts, numeric, marks, strict=True))
        for texts, marks in zip(zip(*columns, strict=True), marked, strict=False)
    ]
    header = list(zip(frame.columns, numeric, strict=True))
    return {"header": header, "rows": rows, "hidden": len(table.frame) - len(frame)}
