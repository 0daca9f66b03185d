"""Figures as the images of a page."""

import base64
import io

import matplotlib
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

_LARGEST_SVG = 400_000
_DOTS_AN_INCH = 170


def image(figure: Figure) -> str:
    """A data address: SVG, which prints sharply, unless it would be heavy."""
    _spare_measuring(figure)
    buffer, kind = io.BytesIO(), "svg+xml"
    # The canvases lay out as they draw, where `savefig` would draw twice.
    if not any(line.get_rasterized() for ax in figure.axes for line in ax.lines):
        figure.set_dpi(_DOTS_AN_INCH)
        # A fixed salt and no date, so that the same result gives the same file.
        with matplotlib.rc_context({"svg.hashsalt": "credibly", "svg.fonttype": "path"}):
            FigureCanvasSVG(figure).print_svg(buffer, metadata={"Date": None})
    if not 0 < buffer.tell() <= _LARGEST_SVG:
        buffer, kind = io.BytesIO(), "png"
        figure.set_dpi(_DOTS_AN_INCH)
        FigureCanvasAgg(figure).print_png(buffer)
    return f"data:image/{kind};base64,{base64.b64encode(buffer.getvalue()).decode()}"


def _spare_measuring(figure: Figure) -> None:
    """Pin what cannot move. Matplotlib measures every tick again to place each of these."""
    for ax in figure.axes:
        if ax.name == "3d":
            continue
        for spine in ax.spines.values():
            spine.set_in_layout(False)
        for axis in (ax.xaxis, ax.yaxis):
            if not axis.get_label_text():
                axis.set_label_coords(0.5, 0.5)
        # A title need only avoid a multiplier, such as 1e6, above the axis.
        formatter = ax.yaxis.get_major_formatter()
        formatter.set_locs(list(ax.yaxis.get_majorticklocs()))
        if not formatter.get_offset():
            ax.set_title(ax.get_title(), y=1.0)
