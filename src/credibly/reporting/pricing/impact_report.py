"""The plot, the HTML report and the workbook of a change in premiums."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from credibly.errors import InputError
from credibly.pricing.impact import FORMATS, Impact, impact_in_words
from credibly.reporting import style
from credibly.reporting.html import HtmlTable, Picture, Report, Section
from credibly.reporting.workbook import Sheet, write_workbook

_MOST_NAMED = 40


@style.checks_result
def premium_changes(impact: Impact, segment: str | None = None) -> Figure:
    """The share of policies by the size of their change, or the changes in one segment.

    Args:
        impact: the result of `impact`.
        segment: a column of its `by`. Each level then shows its change, and the range of 90% of its
            policies.
    """
    figure, (ax,) = style.new_figure(height=3.0)
    ax.yaxis.set_major_formatter(PercentFormatter(1.0))
    if segment is None:
        sizes, half = impact.by_size, len(impact.by_size) // 2
        x, colours = np.arange(len(sizes)), [style.BLUE] * half + [style.GREY] + [style.RED] * half
        bars = ax.bar(x, sizes["share"], color=colours)
        ax.bar_label(bars, [f"{share:.1%}" for share in sizes["share"]], fontsize=8)
        ax.set_xticks(x, [n.replace(" ", "\n", 1).replace("% to ", "-") for n in sizes["size"]])
        style.label(ax, "Policies by the change in their premium", y="Share of policies")
        return figure
    rows = impact.by_segment[impact.by_segment["segment"] == segment]
    if rows.empty:
        raise InputError(f"The impact has no segment {segment!r}. Name it in by=.")
    if len(rows) > _MOST_NAMED:
        rows = rows.sort_values("change")
    x, many = np.arange(len(rows)), len(rows) > 8
    ax.axhline(0, color=style.GREY, linewidth=0.7)
    spread = {"color": style.BLUE, "alpha": 0.4, "linewidth": min(5, 200 / len(rows))}
    ax.vlines(x, rows["change_p5"], rows["change_p95"], label="90% of policies", **spread)
    ax.plot(
        x, rows["change"], "o", color=style.INK, markersize=2 + 2 * (len(x) < 60), label="total"
    )
    slanted = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if many else {}
    style.named_ticks(ax.xaxis, x, list(rows["level"]), _MOST_NAMED, **slanted)
    ax.set_xlim(-0.6, len(x) - 0.4)
    style.label(ax, f"Change in premium by {segment}")
    style.legend(ax, ncols=2, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    return figure


def write_impact(impact: Impact, path: Path) -> None:
    total, names = impact.total, {"change_p5": "5% point", "change_p95": "95% point"}

    def table(frame: pd.DataFrame) -> HtmlTable:
        titles = {column: names.get(column, column.capitalize()) for column in frame}
        formats = {titles[column]: FORMATS[column] for column in frame if column in FORMATS}
        return HtmlTable(frame.rename(columns=titles), formats=formats)

    picture = Picture(premium_changes(impact), "Falls in blue, rises in red.")
    sections = [Section("By size of change", [picture, table(impact.by_size)])]
    for segment, rows in impact.by_segment.groupby("segment", sort=False):
        caption = "Each level's total change, and the range that holds 90% of its policies."
        picture = Picture(premium_changes(impact, segment), caption)
        sections.append(Section(f"By {segment}", [picture, table(rows.drop(columns="segment"))]))
    Report(
        title="Impact of the new premiums",
        answer=impact_in_words(impact),
        headlines={name.capitalize(): FORMATS[name].format(value) for name, value in total.items()},
        warnings=impact.notes,
        sections=sections,
        audit=impact.audit,
    ).write(path)


def write_impact_workbook(impact: Impact, path: Path) -> None:
    formats = dict.fromkeys(["policies", "old", "new"], "#,##0") | {"share": "0.0%"}
    formats |= dict.fromkeys(["change", "change_p5", "change_p95"], "+0.0%;-0.0%;0.0%")
    notes = [("Note", note) for note in impact.notes] + list(impact.audit.items())
    frames = {
        "Total": pd.DataFrame([impact.total]),
        "By size": impact.by_size,
        "By segment": impact.by_segment,
        "Notes": pd.DataFrame(notes, columns=["item", "text"]),
    }
    write_workbook({name: Sheet(frame, formats) for name, frame in frames.items()}, path)
