"""Pictures of what happened beside what was expected, and of which terms matter."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from credibly.errors import InputError
from credibly.facade import record_of
from credibly.formula.axes import NEW_LEVEL, Levels
from credibly.io.base.names import absent_message, find_columns
from credibly.io.base.options import ReadOptions
from credibly.pricing.api import PricingFit
from credibly.pricing.tariff import observed
from credibly.pricing.tariff.rating_tables import RatingTables
from credibly.pricing.tariff.result import Tariff
from credibly.reporting import style

# Rows are pooled into about so many, since a thin row's claims are mostly chance.
_MOST_POINTS = 24
_UNITS = {"frequency": "Claims a year", "premium": "Cost a year"}


@style.checks_result
def observed_and_fitted(
    result: PricingFit | Tariff,
    factor: str,
    *,
    data: Any = None,
    options: ReadOptions | None = None,
) -> Figure:
    """Observed and fitted rates by the levels of a rating factor, over bars of exposure.

    Args:
        result: a fit or a tariff.
        factor: the column.
        data: policies with their claims that were not fitted, to show beneath the fitted ones.
        options: settles what is ambiguous in that file.
    """
    tariff = record_of(result if isinstance(result, Tariff) else result.tariff())
    if not (found := find_columns(factor, columns := list(tariff.axes))):
        raise InputError(absent_message("The tariff", [factor], columns))
    column, samples = columns[found[0]], {}
    if fitted := observed.on_fitted(tariff):
        samples["fitted policies"] = fitted[column]
    if data is not None and observed.rates_shown(tariff):
        samples["held out"] = observed.on_policies(tariff, data, options).by(tariff, column)
    if not samples:
        raise InputError("This needs one fit of frequency or premium, and policies: give data=.")
    return by_level(tariff, column, samples)


def by_level(tariff: RatingTables, column: str, samples: Mapping[str, pd.DataFrame]) -> Figure:
    """A row of panels for each sample, and a column for each rate."""
    names, (groups, labels, across) = observed.rates_shown(tariff), _pooled(tariff, column)
    if labels[-1] == NEW_LEVEL and not any(f["exposure"].iloc[-1] for f in samples.values()):
        labels = labels[:-1]
    height = 0.9 + 1.9 * len(samples)
    figure, axes = style.new_figure(len(samples), len(names), height=height, width=10, sharex=True)
    panels = ((title, frame, name) for title, frame in samples.items() for name in names)
    for ax, (title, frame, name) in zip(axes, panels, strict=True):
        sums = frame.groupby(groups).sum()[: len(labels)]
        x, exposure = np.arange(len(sums)), sums["exposure"].where(sums["exposure"] > 0)
        _exposure_bars(ax, (exposure / exposure.max()).fillna(0).to_numpy() / 3)
        seen = sums[observed.MEASURES[name]] / exposure
        ax.plot(x, seen, "o", markersize=3.5, color=style.INK, label="observed")
        line = "_" if across == column and isinstance(tariff.axes[column], Levels) else "-"
        ax.plot(x, sums[name] / exposure, line, color=style.BLUE, markersize=12, label="fitted")
        ax.set_ylim(0, 1.08 * ax.get_ylim()[1])
        style.label(ax, f"{name.capitalize()}, {title}", y=_UNITS[name])
    for ax in axes[-len(names) :]:
        texts = [text if len(text) <= 18 else f"{text[:15]}..." for text in labels]
        slant = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
        style.named_ticks(ax.xaxis, np.arange(len(texts)), texts, _MOST_POINTS, **slant)
        style.label(ax, x=across)
    style.legend(figure, handles=axes[0].lines, ncols=2, loc="outside upper right")
    return figure


def _exposure_bars(ax: Any, heights: np.ndarray) -> None:
    """At these shares of the panel's height. A second pair of axes would take twice as long."""
    corners = [
        [(x - 0.4, 0), (x - 0.4, height), (x + 0.4, height), (x + 0.4, 0)]
        for x, height in enumerate(heights)
    ]
    look: dict[str, Any] = {"facecolors": style.FAINT, "linewidths": 0, "zorder": 0}
    ax.add_collection(PolyCollection(corners, transform=ax.get_xaxis_transform(), **look), False)
    ax.update_datalim([(-0.4, 0), (len(heights) - 0.6, 0)], updatey=False)


def _pooled(tariff: RatingTables, column: str) -> tuple[np.ndarray, list[str], str]:
    """The point that each of the axis's rows goes to, the points' names, and what they are."""
    axis, frame = tariff.axes[column], tariff.frames[column,]
    if len(axis) <= _MOST_POINTS:
        return np.arange(len(axis)), axis.labels, column
    is_ordered, exposure = not isinstance(axis, Levels), frame["exposure"].to_numpy()
    order = (
        np.arange(len(axis)) if is_ordered else np.argsort(frame[tariff.headline], kind="stable")
    )
    # Partly by count, so that thin ends keep some points of their own.
    mass = 0.7 * exposure[order] / exposure.sum() + 0.3 / len(axis)
    steps = (_MOST_POINTS * (np.cumsum(mass) - mass / 2)).astype(int)
    _, firsts, ranked = np.unique(steps, return_index=True, return_inverse=True)
    groups = ranked[np.argsort(np.asarray(order))]
    if not is_ordered:
        return (
            groups,
            [str(n + 1) for n in range(len(firsts))],
            f"{column}, in groups from the cheapest",
        )
    lowest = [axis.labels[row].split(" to ")[0].removeprefix(">=") for row in firsts]
    return groups, lowest, f"{column}, from"


@style.checks_result
def importance(result: PricingFit | Tariff) -> Figure:
    """How far each table typically moves the premium: the spread of its log relativity.

    Args:
        result: a fit or a tariff.
    """
    spreads = observed.importance(
        record_of(result if isinstance(result, Tariff) else result.tariff())
    )
    if spreads.empty:
        raise InputError("There are no rating factors to plot.")
    figure, (ax,) = style.new_figure(height=0.7 + 0.22 * len(spreads))
    ax.barh(np.arange(len(spreads)), spreads, 0.7, color=style.BLUE)
    style.named_ticks(ax.yaxis, np.arange(len(spreads)), list(spreads.index), len(spreads))
    ax.set_ylim(len(spreads) - 0.5, -0.5)
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.grid(axis="y", visible=False)
    style.label(ax, x="Typical effect on the rate")
    return figure
