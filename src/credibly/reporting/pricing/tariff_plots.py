"""Pictures of a tariff's relativities."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from credibly.errors import InputError
from credibly.facade import record_of
from credibly.formula.axes import NEW_LEVEL, Axis, Ranges, Values
from credibly.io.base.names import absent_message, find_columns
from credibly.io.base.text import listed
from credibly.pricing.api import PricingFit
from credibly.pricing.tariff.display import rated_by
from credibly.pricing.tariff.rater import Columns
from credibly.pricing.tariff.rating_tables import CURRENT, INDICATED, RatingTables
from credibly.pricing.tariff.result import Tariff
from credibly.reporting import style

COLOURS = {"frequency": style.BLUE, "severity": style.ORANGE, "premium": style.GREEN}
_REVIEW = {CURRENT: style.GREY, INDICATED: style.GREEN, "proposed": style.RED}
_MOST_NAMED = 40
_MOST_BARS = 90
_MOST_LINES = len(style.PALETTE)


@style.checks_result
def relativities(
    result: PricingFit | Tariff,
    factors: str | Sequence[str] | None = None,
    *,
    part: str | None = None,
) -> Figure:
    """Relativities with their intervals, over bars of exposure.

    Args:
        result: a fit or a tariff.
        factors: those to show; by default all.
        part: only "frequency", "severity" or "premium". An interaction shows the last that there
            is.
    """
    tariff = record_of(result if isinstance(result, Tariff) else result.tariff())
    tables = {":".join(columns): columns for columns in tariff.frames if columns}
    if part is not None and part not in tariff.names:
        raise InputError(f"The tariff has {listed(tariff.names)}, and no {part!r}.")
    names = [factors] if isinstance(factors, str) else list(tables if factors is None else factors)
    if not names:
        raise InputError("There are no rating factors to plot.")
    if absent := [name for name in names if not find_columns(name, list(tables))]:
        raise InputError(absent_message("The tariff", absent, list(tables)))
    across = min(len(names), 2)
    down = -(-len(names) // across)
    figure, axes = style.new_figure(down, across, height=0.3 + 2.5 * down, width=6 + 2 * across)
    for ax, name in zip(axes, names, strict=False):
        columns = list(tables.values())[find_columns(name, list(tables))[0]]
        if columns in tariff.paired:
            _heat_map(ax, tariff, columns, part or tariff.headline)
            continue
        if len(columns) > 1:
            _interaction(ax, tariff, columns, part or tariff.headline)
        elif tariff.is_review and part is None:
            _factor(ax, tariff, columns[0], list(_REVIEW))
        else:
            rated = rated_by(tariff, columns)  # the premium would hide a lone part
            _factor(ax, tariff, columns[0], [part] if part else rated[: 1 if len(rated) < 3 else 3])
        _relativity_axis(ax, tariff.level if tariff.fits else None)
    for ax in axes[len(names) :]:
        ax.set_visible(False)
    if any(ax.lines for ax in axes):
        _legend(figure, axes, _has_exposure(tariff))
    return figure


def _factor(ax: Any, tariff: RatingTables, column: str, names: Sequence[str]) -> None:
    axis, frame, title = tariff.axes[column], tariff.frames[column,], column
    labels, name = np.array(axis.labels), tariff.headline
    if CURRENT in names:
        # The intervals are the model's, and so lie about what is indicated.
        ends = {INDICATED + end: frame[name + end] for end in ("_lower", "_upper")}
        frame = frame.assign(proposed=frame[name], **ends)
        names = names[:2] if np.allclose(frame[name], frame[INDICATED]) else names
    if not isinstance(axis, Values | Ranges) and len(axis) > _MOST_NAMED:
        order = np.argsort(frame[names[-1]].to_numpy(), kind="stable")
        frame, labels, names = (
            frame.iloc[order],
            labels[order],
            names if CURRENT in names else names[-1:],
        )
        title = f"{column}: {len(axis):,} levels, from the cheapest"
    x = _positions(ax, axis, labels)
    _exposure_bars(ax, tariff, axis, frame["exposure"].to_numpy())
    for position, name in enumerate(names):
        ends = frame.reindex(columns=[name, f"{name}_lower", f"{name}_upper"]).to_numpy().T
        _series(
            ax, axis, x, ends, position, len(names), color=(COLOURS | _REVIEW)[name], label=name
        )
    style.label(ax, title)


def _interaction(ax: Any, tariff: RatingTables, columns: Columns, name: str) -> None:
    """The longest column runs along the axis, with a line for each combination of the others."""
    axes, frame = tariff.axes_of(columns), tariff.frames[columns]
    along = max(range(len(axes)), key=lambda at: (isinstance(axes[at], Values), len(axes[at])))
    rows = np.moveaxis(np.arange(len(frame)).reshape([len(a) for a in axes]), along, -1)
    others, axis = axes[:along] + axes[along + 1 :], axes[along]
    exposure = frame["exposure"].to_numpy()[rows]
    lines = [
        at
        for at in np.ndindex(rows.shape[:-1])
        if all(row != other.base for row, other in zip(at, others, strict=True))
    ]
    shown = sorted(sorted(lines, key=lambda at: -exposure[at].sum())[:_MOST_LINES])
    x = _positions(ax, axis, np.array(axis.labels))
    _exposure_bars(ax, tariff, axis, exposure.reshape(-1, len(axis)).sum(axis=0))
    ends = frame[[name, f"{name}_lower", f"{name}_upper"]].to_numpy()
    for position, at in enumerate(shown):
        text = ", ".join(f"{o.column} {o.labels[row]}" for row, o in zip(at, others, strict=True))
        look = {"color": style.PALETTE[position], "label": style.plain(text)}
        _series(ax, axis, x, ends[rows[at]].T, position, len(shown), **look)
    some = f", the {len(shown)} largest of {len(lines):,}" * (len(lines) > len(shown))
    style.label(ax, f"{':'.join(columns)} ({name}{some})", x=axis.column)
    style.legend(ax, ncols=1 + (len(shown) > 3))


def _heat_map(ax: Any, tariff: RatingTables, columns: Columns, name: str) -> None:
    """Against the table's average. Cells without exposure are left blank."""
    (down, across), frame = tariff.axes_of(columns), tariff.frames[columns]
    logs, exposure = (
        values.to_numpy().reshape(len(down), -1)
        for values in (np.log(frame[name]), frame["exposure"].fillna(1.0))
    )
    logs = np.ma.masked_where(exposure == 0, logs - np.average(logs, weights=exposure))
    reach = max(np.abs(logs).max(), 1e-3)
    cells = ax.pcolormesh(logs, cmap="RdBu_r", vmin=-reach, vmax=reach)
    bar = ax.figure.colorbar(
        cells, ax=ax, format=FuncFormatter(lambda log, _: f"{np.exp(log):.2f}")
    )
    bar.ax.tick_params(labelsize=8)
    slanted = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
    style.named_ticks(ax.xaxis, np.arange(len(across)) + 0.5, across.labels, 24, **slanted)
    style.named_ticks(ax.yaxis, np.arange(len(down)) + 0.5, down.labels, 12)
    ax.set_xlim(0, len(across) - (across.labels[-1] == NEW_LEVEL))
    ax.set_ylim(0, len(down) - (down.labels[-1] == NEW_LEVEL))
    ax.grid(False)
    style.label(
        ax, f"{':'.join(columns)} ({name}, against its average)", across.column, down.column
    )


def _positions(ax: Any, axis: Axis, labels: np.ndarray) -> np.ndarray:
    if isinstance(axis, Values):
        if axis.transform == "log":
            ax.set_xscale("log")
            if axis.values[-1] < 300 * axis.values[0]:
                ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            ax.xaxis.set_major_formatter(FuncFormatter(style.short_amount))
            ax.xaxis.set_minor_formatter(NullFormatter())
        elif len(axis) <= 3:
            ax.set_xticks(axis.values)
        return axis.values
    x = np.arange(len(axis), dtype=float)
    texts = [text if len(text) <= 24 else f"{text[:21]}..." for text in labels]
    slanted = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
    room = 70 if ax.get_gridspec().ncols == 1 else 45
    crowded = len(texts) * (max(map(len, texts)) + 1) > room
    named = len(axis) <= _MOST_NAMED
    style.named_ticks(
        ax.xaxis, x, texts, _MOST_NAMED if named else 12, **slanted if crowded else {}
    )
    return x


def _has_exposure(tariff: RatingTables) -> bool:
    return any(frame["exposure"].sum() > 0 for frame in tariff.frames.values())


def _exposure_bars(ax: Any, tariff: RatingTables, axis: Axis, exposure: np.ndarray) -> None:
    if not exposure.sum() > 0 or (isinstance(axis, Values) and tariff.profile is None):
        return
    bars, rows = ax.twinx(), np.arange(len(axis))
    if isinstance(axis, Values):
        exposure, edges = _histogram(tariff, axis)
        bars.stairs(exposure, edges, fill=True, color=style.FAINT)
    elif len(axis) <= _MOST_NAMED:
        bars.bar(rows, exposure, 0.8, color=style.FAINT)
    else:
        starts = rows[:: -(-len(rows) // _MOST_BARS)]
        exposure = np.add.reduceat(exposure, starts)
        bars.stairs(exposure, np.append(starts, len(rows)) - 0.5, fill=True, color=style.FAINT)
    bars.set_ylim(0, 2.2 * exposure.max())
    style.amount_axis(bars.yaxis, 5)
    bars.tick_params(color=style.GREY, labelcolor=style.GREY, labelsize=8)
    bars.set_ylabel("Exposure (years)", fontsize=8, color=style.GREY)
    bars.spines[:].set_visible(False)
    ax.set_zorder(bars.get_zorder() + 1)
    ax.patch.set_visible(False)
    ax.grid(False)


def _histogram(tariff: RatingTables, axis: Values) -> tuple[np.ndarray, np.ndarray]:
    """Bars of equal width, whichever values the tariff lists."""
    profile = tariff.profile
    assert profile is not None
    seen = np.asarray(profile.classes[axis.column].values)
    if len(seen) == 1:
        edges = seen + np.ptp(axis.values) * np.array([0, 0.02])
    elif axis.transform == "log":
        edges = np.geomspace(seen[0], seen[-1], _MOST_BARS // 2)
    elif (seen == np.rint(seen)).all():
        step = -(-(np.ptp(seen) + 1) // _MOST_BARS)
        edges = np.arange(seen[0] - 0.5, seen[-1] + step, step)
    else:
        edges = np.linspace(seen[0], seen[-1], _MOST_BARS // 2)
    return np.histogram(seen, edges, weights=profile.exposure(axis.column))


def _series(
    ax: Any, axis: Axis, x: np.ndarray, ends: np.ndarray, position: int, count: int, **look: Any
) -> None:
    middle, lower, upper = ends
    if (isinstance(axis, Values) and len(x) > 3) or len(x) > _MOST_NAMED:
        ax.fill_between(x, lower, upper, color=look["color"], alpha=0.15, linewidth=0)
        ax.plot(x, middle, linewidth=1.4, **look)
        return
    x = x + (position - (count - 1) / 2) * min(0.16, 0.7 / count) * np.diff(x).min()
    ax.vlines(x, lower, upper, color=look["color"], linewidth=1.2)
    ax.plot(x, middle, "o", markersize=4, **look)


def _legend(figure: Figure, axes: Sequence[Any], has_exposure: bool) -> None:
    lines = {line.get_label(): line for ax in axes for line in ax.lines}
    handles = [lines[name] for name in COLOURS | _REVIEW if name in lines]
    handles += [Patch(color=style.FAINT, label="exposure")] * has_exposure
    if len(axes) > 1 or axes[0].get_legend():
        style.legend(figure, handles=handles, ncols=4, loc="outside upper right")
    else:
        place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
        style.legend(axes[0], handles=handles, ncols=4, handlelength=1, columnspacing=0.8, **place)


def _relativity_axis(ax: Any, level: float | None) -> None:
    # An interval without data behind it can be endless, and must not flatten the estimates.
    estimates = np.concatenate([line.get_ydata() for line in ax.lines])
    low, high = (
        max(ax.dataLim.y0, np.nanmin(estimates) / 4),
        min(ax.dataLim.y1, np.nanmax(estimates) * 4),
    )
    is_cut = (low, high) != tuple(ax.dataLim.intervaly)
    ax.axhline(1, color=style.GREY, linewidth=0.7, zorder=0)
    if high > 8 * low or is_cut:
        ax.set(yscale="log", ylim=(low / 1.1, high * 1.1))
        wide = high > 300 * low
        ax.yaxis.set_major_locator(LogLocator(subs=(1,) if wide else (1, 2, 5)))
        ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        ax.yaxis.set_minor_formatter(NullFormatter())
    style.label(ax, y=f"Relativity, {100 * level:g}% interval" if level else "Relativity")
