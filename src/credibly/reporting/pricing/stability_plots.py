"""The picture of a factor's relativities, year by year."""

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from credibly.errors import InputError
from credibly.facade import record_of
from credibly.io.base.names import absent_message, find_columns
from credibly.pricing.api import PricingFit
from credibly.pricing.tariff.result import Tariff
from credibly.pricing.tariff.stability import by_year
from credibly.reporting import style


@style.checks_result
def stability(result: PricingFit | Tariff, factor: str) -> Figure:
    """A factor's relativities in each year alone, with intervals, against those of all years.

    Args:
        result: a fit to several years, or its tariff.
        factor: the column.
    """
    tariff = record_of(result if isinstance(result, Tariff) else result.tariff())
    if not (found := find_columns(factor, columns := list(tariff.axes))):
        raise InputError(absent_message("The tariff", [factor], columns))
    rows = by_year(tariff, column := columns[found[0]])
    years, levels = sorted(set(rows["year"])), list(dict.fromkeys(rows["level"]))
    colours = (
        style.PALETTE if len(years) < 5 else colormaps["viridis"](np.linspace(0, 0.9, len(years)))
    )
    figure, axes = style.new_figure(1, len(tariff.raters), height=3.0, width=10)
    for ax, (part, own) in zip(axes, rows.groupby("part", sort=False), strict=True):
        x, step = own["level"].map(levels.index), min(0.2, 0.7 / len(years))
        ax.hlines(
            own["all_years"], x - 0.42, x + 0.42, color=style.GREY, linewidth=1, label="all years"
        )
        for at, year in enumerate(years):
            one, colour = own[own["year"] == year], colours[at]
            place = x[one.index] + (at - (len(years) - 1) / 2) * step
            ax.vlines(place, one["lower"], one["upper"], color=colour, linewidth=1.2)
            ax.plot(place, one["relativity"], "o", color=colour, markersize=3.5, label=str(year))
        # A thin level's interval can be endless, and must not flatten the others.
        ax.set_ylim(max(ax.get_ylim()[0], 0), min(ax.get_ylim()[1], 2.5 * own["all_years"].max()))
        texts = [text if len(text) <= 18 else f"{text[:15]}..." for text in levels]
        slant = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
        is_crowded = len(texts) * max(map(len, texts)) > 45
        style.named_ticks(ax.xaxis, np.arange(len(texts)), texts, 12, **slant if is_crowded else {})
        style.label(ax, f"{column}: {part}", y=f"Relativity, {100 * tariff.level:g}% interval")
    handles, labels = axes[0].get_legend_handles_labels()
    style.legend(
        figure,
        handles=handles,
        labels=labels,
        ncols=min(len(labels), 11),
        loc="outside upper right",
    )
    return figure
