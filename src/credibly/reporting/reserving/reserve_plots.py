"""Pictures of a reserve and of a back-test."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from credibly.errors import InputError
from credibly.evaluation import uniform_distance
from credibly.facade import record_of
from credibly.io.base.keys import match_keys
from credibly.io.output.display import amount_format
from credibly.reporting import style
from credibly.reserving.backtesting import Backtest, comparable_scores, ks_critical
from credibly.reserving.data.semivariogram import semivariances
from credibly.reserving.data.triangle import Triangle
from credibly.reserving.results import measures
from credibly.reserving.results.result import ReserveResult, amount_name

_MOST_FANS = 12
_AGE = "Development age (months)"
_PARTLY_ESTIMATED: dict[str, Any] = {
    "color": style.GREY,
    "marker": "o",
    "linestyle": "--",
    "mfc": "white",
}


def _chosen_rows(result: ReserveResult, origins: Sequence[Any] | None) -> np.ndarray:
    labels = result.triangle.origins
    if origins is None:
        rows = np.flatnonzero(record_of(result.triangle).losses().future.any(axis=1))
        rows = rows if len(rows) else np.arange(len(labels))
        return rows[np.linspace(0, len(rows) - 1, min(len(rows), _MOST_FANS)).round().astype(int)]
    rows = match_keys([str(origin) for origin in np.atleast_1d(origins)], labels)
    if not len(rows) or (rows < 0).any():
        raise InputError(f"Choose origins from {labels[0]} to {labels[-1]}, not {origins!r}.")
    return rows


def _age_ticks(axis: Any, ages: np.ndarray, most: int) -> None:
    years = ages[ages % 12 == ages[-1] % 12]
    shown = years if len(years) > 2 else ages
    style.named_ticks(axis, shown, shown, most)


@style.checks_result
def development(
    result: ReserveResult, *, origins: Sequence[Any] | None = None, level: float = 0.95
) -> Figure:
    """Each open origin's cumulative amounts, and the fan of its future.

    Args:
        result: the result of `reserve`.
        origins: those to show; by default up to 12.
        level: the probability of the intervals.
    """
    triangle, rows = record_of(result.triangle), _chosen_rows(result, origins)
    losses = triangle.losses()
    columns = min(len(rows), 3 if len(rows) <= 9 else 4)
    height = -(-len(rows) // columns)
    figure, axes = style.new_figure(height, columns, height=1.0 + 1.55 * height, sharey=True)
    owner, shown = np.nonzero(losses.future)[0], triangle.shown().to_numpy()
    for ax, row in zip(axes, rows, strict=False):
        future = record_of(result).projection.cells[:, owner == row]
        paths = np.c_[np.full(len(future), losses.latest[row]), future]
        ages = triangle.ages[losses.latest_column[row] :]
        for share in (level, 0.5):
            ends = measures.interval(paths, share, record_of(result).projection.interval)
            ax.fill_between(ages, *ends, color=style.BLUE, alpha=0.2, linewidth=0)
        ax.plot(ages, paths.mean(axis=0), color=style.BLUE, linewidth=1.3)
        amounts, excluded, rests = (
            shown[row],
            record_of(result).excluded[row],
            triangle.partly_estimated[row],
        )
        look: dict[str, Any] = {
            "color": style.INK,
            "markersize": 3 if len(amounts) < 30 else 1,
            "linewidth": 0.9,
        }
        ax.plot(triangle.ages, np.where(rests, np.nan, amounts), "o-", **look)
        if rests.any():
            ax.plot(triangle.ages, np.where(rests, amounts, np.nan), **look | _PARTLY_ESTIMATED)
            ax.update_datalim([(triangle.ages[0], 0)])
        ax.plot(triangle.ages[excluded], amounts[excluded], "x", color=style.RED)
        style.label(ax, triangle.origins[row])
        style.amount_axis(ax.yaxis, 4)
        _age_ticks(ax.xaxis, triangle.ages, 5)
    for ax in axes[len(rows) :]:
        ax.set_visible(False)
    keys = {
        "Observed": Line2D([], [], color=style.INK, marker="o", markersize=3, linewidth=0.9),
        "Mean": Line2D([], [], color=style.BLUE),
        "50% interval": Patch(color=style.BLUE, alpha=0.36, linewidth=0),
        f"{100 * level:g}% interval": Patch(color=style.BLUE, alpha=0.2, linewidth=0),
    }
    if triangle.partly_estimated[rows].any():
        keys["Partly estimated"] = Line2D([], [], markersize=3, linewidth=0.9, **_PARTLY_ESTIMATED)
    if record_of(result).excluded[rows].any():
        keys["Excluded"] = Line2D([], [], color=style.RED, marker="x", linestyle="")
    figure.legend(
        keys.values(), keys, loc="outside upper right", ncols=6, frameon=False, fontsize=8
    )
    figure.supxlabel(_AGE, fontsize=9, color=style.INK)
    figure.supylabel("Cumulative amount", fontsize=9, color=style.INK)
    return figure


@style.checks_result
def loss_surface(result: ReserveResult) -> Figure:
    """Cumulative amounts over origin and age: observed in grey, estimated in blue.

    Args:
        result: the result of `reserve`.
    """
    triangle, completed = record_of(result.triangle), result.completed().to_numpy()
    figure = style.Plot(figsize=(8, 4.6), facecolor="white")
    ax: Any = figure.add_axes((0, 0.04, 1, 1), projection="3d")
    rows = np.arange(len(completed))
    ages, origins = np.meshgrid(triangle.ages, rows)
    # A facet takes its first corner's colour, and is projected if its last corner is.
    projected = np.roll(triangle.losses().future, (-1, -1), axis=(0, 1))
    projected |= triangle.estimated
    colours = np.where(projected, "#7fc4ee", "#dfe3e8")
    ax.plot_surface(ages, origins, completed, facecolors=colours, rcount=40, ccount=40, shade=False)
    ax.collections[0].set(edgecolor=style.GREY, linewidth=0.3)
    ax.view_init(24, -128)
    ax.set_box_aspect((1.4, 1.4, 0.8))
    for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
        axis.set_pane_color("white")
    style.label(ax, x=_AGE, y="Origin")
    _age_ticks(ax.xaxis, triangle.ages, 5)
    style.named_ticks(ax.yaxis, rows, triangle.origins, 5)
    style.amount_axis(ax.zaxis, 4)
    ax.tick_params(labelsize=8, labelcolor=style.INK)
    return figure


@style.checks_result
def reserve_distribution(result: ReserveResult, *, level: float = 0.95) -> Figure:
    """The total reserve's distribution, with its mean and interval.

    Args:
        result: the result of `reserve`.
        level: the probability of the intervals.
    """
    figure, (ax,) = style.new_figure(height=2.9)
    draws = result.total_draws
    ends = measures.interval(draws, level, record_of(result).projection.interval)
    low, high = np.quantile(draws, [0.001, 0.997])
    margin = 1e-6 * max(abs(low), abs(high)) or 1.0
    edges = np.linspace(min(low, ends[0]) - margin, max(high, ends[1]) + margin, 61)
    ax.hist(draws, edges, color=style.BLUE, alpha=0.45, edgecolor="white", linewidth=0.4)
    ax.axvline(draws.mean(), color=style.INK, label="Mean")
    for end, name in zip(ends, (f"{100 * level:g}% interval", None), strict=True):
        ax.axvline(end, color=style.INK, linestyle="--", linewidth=0.9, label=name)
    ax.set_yticks([])
    ax.spines["left"].set_visible(False)
    style.amount_axis(ax.xaxis, 8)
    style.label(ax, x=f"Total {amount_name(result)}")
    style.legend(ax, loc="lower right", bbox_to_anchor=(1, 1), ncols=2)
    return figure


@style.checks_result
def reserve_movement(result: ReserveResult) -> Figure:
    """A waterfall from the previous total ultimate to today's.

    Args:
        result: the result of `reserve`, with `previous`.
    """
    table = result.movement()
    total, amount = table.iloc[-1], amount_format(table["ultimate"])
    steps = total[["experience", "assumptions", "new_origins"]].to_numpy(float)
    levels = total["previous"] + np.r_[0, steps.cumsum()]
    # The changes are small beside the ultimate, so the axis is cut, and the ends are no bars.
    figure, (ax,) = style.new_figure(height=3.0)
    ax.bar([1, 2, 3], steps, 0.6, levels[:-1], color=np.where(steps > 0, style.RED, style.BLUE))
    ax.hlines(levels, np.arange(4), np.arange(4) + 1, color=style.GREY, linewidth=0.8, zorder=0)
    ax.hlines(levels[[0, -1]], [-0.3, 3.7], [0.3, 4.3], color=style.INK, linewidth=3)
    texts = [amount(levels[0]), *("+" * bool(s > 0) + amount(s) for s in steps), amount(levels[-1])]
    tops = [levels[0], *np.maximum(levels[:-1], levels[1:]), levels[-1]]
    for at, (text, top) in enumerate(zip(texts, tops, strict=True)):
        ax.annotate(text, (at, top), (0, 5), textcoords="offset points", ha="center", fontsize=9)
    room = 0.18 * (np.ptp(levels) or 1e-3 * abs(levels[0]) or 1)
    ax.set_ylim(levels.min() - room, levels.max() + room)
    ax.set_xticks(range(5), ["Previous", "Experience", "Assumptions", "New origins", "Now"])
    ax.grid(False, axis="x")
    style.amount_axis(ax.yaxis, 5)
    style.label(ax, y="Total ultimate")
    return figure


@style.checks_result
def reserve_residuals(result: ReserveResult) -> Figure:
    """Standardised residuals by origin, age and calendar period, with each one's mean.

    Args:
        result: the result of `reserve`.
    """
    residuals = result.residuals()
    if residuals.empty:
        raise InputError("This result has no residuals.")
    figure, axes = style.new_figure(1, 3, height=3.0, sharey=True, gridspec_kw={"wspace": 0.07})
    triangle = record_of(result.triangle)
    orders = {
        "origin": ("Origin", triangle.origins),
        "age": (_AGE, triangle.ages.tolist()),
        "valuation": (
            "Calendar period",
            [*map(triangle.periods.name_of, np.unique(triangle.calendar))],
        ),
    }
    size = 9 if len(residuals) < 300 else 2
    for ax, (column, (title, order)) in zip(axes, orders.items(), strict=True):
        present = set(residuals[column])
        names = [name for name in order if name in present]
        places = residuals[column].map({name: at for at, name in enumerate(names)})
        ax.axhline(0, color=style.GREY, linewidth=0.8)
        ax.scatter(places, residuals["residual"], size, style.BLUE, alpha=0.55, linewidths=0)
        ax.plot(residuals["residual"].groupby(places).mean(), color=style.RED, linewidth=1.2)
        style.named_ticks(ax.xaxis, np.arange(len(names)), names, 4)
        style.label(ax, x=title)
    style.label(axes[0], y="Standardised residual")
    return figure


@style.checks_result
def warping(result: ReserveResult, *, level: float = 0.95) -> Figure:
    """The posterior warping of each axis by warped-gp; the diagonal is no warping.

    Args:
        result: the result of `reserve`.
        level: the probability of the intervals.
    """
    extras = record_of(result).projection.extras
    if "development_warps" not in extras:
        raise InputError(f"Only the warped-gp method has warping functions, not {result.method}.")
    figure, axes = style.new_figure(1, 2, height=3.2, sharey=True)
    for ax, name in zip(axes, ("development", "origin"), strict=True):
        months, curves = 12 * extras[f"{name}_times"], extras[f"{name}_warps"]
        ends = measures.interval(curves, level, "central")
        band = f"{100 * level:g}% interval"
        ax.fill_between(months, *ends, color=style.BLUE, alpha=0.2, linewidth=0, label=band)
        ax.plot(months, curves.mean(axis=0), color=style.BLUE, label="Posterior mean")
        ax.plot(months[[0, -1]], [0, 1], "--", color=style.GREY, linewidth=1, label="No warping")
    starts = record_of(result.triangle).periods.starts
    _age_ticks(axes[0].xaxis, result.triangle.ages, 10)
    style.named_ticks(axes[1].xaxis, starts - starts[0], result.triangle.origins, 5)
    style.label(axes[0], x=_AGE, y="Warped position")
    style.label(axes[1], x="Origin")
    style.legend(axes[0], loc="lower right")
    return figure


@style.checks_result
def semivariogram(source: Triangle | ReserveResult, *, width: float = 1.0) -> Figure:
    """How unlike two cumulative amounts are, by their distance across the triangle.

    Args:
        source: a triangle, or its reserve.
        width: distances are rounded to multiples of this many years.
    """
    triangle = source if isinstance(source, Triangle) else source.triangle
    table = semivariances(record_of(triangle), width)
    figure, (ax,) = style.new_figure(height=2.9)
    sizes = 10 + 90 * table["pairs"] / table["pairs"].max()
    ax.plot(table["distance"], table["semivariance"], color=style.BLUE, linewidth=1)
    ax.scatter(table["distance"], table["semivariance"], sizes, style.BLUE, clip_on=False)
    ax.set_ylim(bottom=0)
    style.amount_axis(ax.yaxis)
    style.label(
        ax, x="Distance between cells (years); larger dots have more pairs", y="Semivariance"
    )
    return figure


@style.checks_result
def backtest_percentiles(backtest: Backtest) -> Figure:
    """A PP plot per method. A calibrated one stays within the dashed 5% band of the KS test.

    Args:
        backtest: the result of `backtest`.
    """
    groups = comparable_scores(backtest).groupby("method", sort=False)["percentile"]
    if not len(groups):
        raise InputError("No triangle was answered by every method, so there is nothing to plot.")
    columns = min(len(groups), 4 if len(groups) > 6 else 3)
    height = -(-len(groups) // columns)
    figure, axes = style.new_figure(height, columns, height=0.4 + 2.8 * height, sharey=True)
    for ax, (method, percentiles) in zip(axes, groups, strict=False):
        count, line = len(percentiles), np.array([0.0, 1.0])
        for shift in (-ks_critical(count), ks_critical(count)):
            ax.plot(line, line + shift, "--", color=style.GREY, linewidth=0.8)
        ax.plot(line, line, color=style.GREY, linewidth=0.8)
        ax.scatter((np.arange(count) + 0.5) / count, np.sort(percentiles), 7, style.BLUE)
        ax.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02), aspect="equal")
        ax.grid(False)
        title = f"{method}: KS {uniform_distance(percentiles.to_numpy()):.3f}"
        style.label(ax, title, x="Expected percentile")
    for ax in axes[::columns]:
        style.label(ax, y="Percentile of the outcome")
    for ax in axes[len(groups) :]:
        ax.set_visible(False)
    return figure
