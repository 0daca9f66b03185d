"""The look of every plot. Nothing here touches pyplot or the user's Matplotlib settings."""

import functools
import inspect
import io
from collections.abc import Callable
from typing import Any, ParamSpec, get_args

import numpy as np
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from credibly.errors import InputError
from credibly.reporting.colours import BLUE as BLUE
from credibly.reporting.colours import FAINT as FAINT
from credibly.reporting.colours import GREEN as GREEN
from credibly.reporting.colours import GREY as GREY
from credibly.reporting.colours import INK as INK
from credibly.reporting.colours import ORANGE as ORANGE
from credibly.reporting.colours import PALETTE as PALETTE
from credibly.reporting.colours import RED as RED

_Arguments = ParamSpec("_Arguments")


class Plot(Figure):
    """A figure that shows itself in a notebook, whichever backend is active."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=110)
        return buffer.getvalue()


def checks_result(plot: Callable[_Arguments, Figure]) -> Callable[_Arguments, Figure]:
    """Refuse a first argument of another kind than the plot's annotation names."""
    first = next(iter(inspect.signature(plot).parameters.values()))
    kinds = get_args(first.annotation) or (first.annotation,)

    @functools.wraps(plot)
    def checked(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> Figure:
        given = args[0] if args else kwargs.get(first.name)
        if not isinstance(given, kinds):
            wanted = " or ".join(kind.__name__ for kind in kinds)
            raise InputError(
                f"plots.{plot.__name__} draws results of type {wanted}, not {type(given).__name__}."
            )
        return plot(*args, **kwargs)

    return checked


def new_figure(
    rows: int = 1, columns: int = 1, *, height: float = 3.6, width: float = 8.0, **shared: Any
) -> tuple[Figure, list[Any]]:
    """A figure, in inches, and its axes row by row. `shared` takes sharex and sharey."""
    figure = Plot(figsize=(width, height), layout="constrained", facecolor="white")
    axes = list(np.ravel(figure.subplots(rows, columns, squeeze=False, **shared)))
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.spines[["left", "bottom"]].set_color(GREY)
        ax.tick_params(color=GREY, labelcolor=INK, labelsize=8)
        ax.set_axisbelow(True)
        ax.grid(axis="y", color=FAINT, linewidth=0.6)
        ax.set_prop_cycle(color=PALETTE)
    return figure, axes


def plain(text: object) -> str:
    """A user's text as a label: not read as mathematics, nor hidden by a leading underscore."""
    label = str(text).replace("$", r"\$")
    return f" {label}" if label.startswith("_") else label


def label(ax: Any, title: str = "", x: str = "", y: str = "") -> None:
    """Set whichever of the title and axis labels are given, as plain text."""
    if title:
        ax.set_title(plain(title), loc="left", fontsize=10, color=INK)
    if x:
        ax.set_xlabel(plain(x), fontsize=9, color=INK)
    if y:
        ax.set_ylabel(plain(y), fontsize=9, color=INK)


def legend(ax: Any, **options: Any) -> None:
    ax.legend(frameon=False, fontsize=8, **options)


def short_amount(value: float, _: Any = None) -> str:
    """Such as 950, 12,500 or 1.2M."""
    for size, suffix in ((1e12, "T"), (1e9, "B"), (1e6, "M")):
        if abs(value) >= size:
            return f"{value / size:,.6g}{suffix}"
    return f"{value:z,.6g}"


def amount_axis(axis: Axis, ticks: int = 6) -> None:
    axis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 2.5, 5, 10]))
    axis.set_major_formatter(FuncFormatter(short_amount))


def named_ticks(axis: Axis, positions: Any, names: Any, most: int = 10, **text: Any) -> None:
    """Label evenly spaced positions, few enough to be read."""
    every = -(-len(names) // most)
    axis.set_ticks(positions[::every], [plain(name) for name in names[::every]], **text)
