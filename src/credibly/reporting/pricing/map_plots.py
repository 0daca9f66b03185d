"""Maps of a regional effect, and of rating zones."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from matplotlib import colormaps
from matplotlib.collections import PathCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.path import Path
from matplotlib.ticker import FuncFormatter, MaxNLocator
from scipy import sparse
from scipy.special import ndtri

from credibly.checks import check_share
from credibly.errors import InputError
from credibly.facade import record_of
from credibly.formula.axes import Levels
from credibly.formula.spatial import Areas
from credibly.inference.numerics.quantiles import row_quantiles
from credibly.io.base.keys import match_keys
from credibly.io.base.text import listed
from credibly.io.maps.regions import Regions
from credibly.pricing.api import PricingFit
from credibly.pricing.model.fit import FitRecord
from credibly.pricing.tariff.rating_tables import RatingTables
from credibly.pricing.tariff.result import Tariff
from credibly.reporting import style

_PANELS = ("effect", "uncertainty", "significance")
_BLOCK = 512
_WIDTH = 8.0


def mapped_parts(fit: FitRecord, column: str) -> list[str]:
    """The parts with a spatial term of this column, and the premium if both have one."""
    names = [
        name.removeprefix("pure_")
        for name, part in fit.parts.items()
        if any(isinstance(term, Areas) and term.column == column for term in part.design.terms)
    ]
    return names + ["premium"] * (len(names) > 1)


def area_effects(fit: FitRecord, column: str, part: str, level: float) -> np.ndarray:
    """Rows of each area's log effect, its standard deviation, and its interval's two ends."""
    terms = [
        (sparse.csr_array(term.reported()), one, one.design.span(term))
        for name, one in fit.parts.items()
        for term in one.design.terms
        if isinstance(term, Areas) and term.column == column and part in (name, "premium")
    ]
    mean = np.sum([rows @ one.centre[span] for rows, one, span in terms], axis=0)
    chances, blocks = [(1 - level) / 2, (1 + level) / 2], []
    for start in range(0, len(mean), _BLOCK):
        block, pieces = slice(start, start + _BLOCK), []
        for rows, one, span in terms:
            used = np.unique(rows[block].indices)
            pieces.append(rows[block][:, used] @ one.x[span][used])
        draws = np.sum(pieces, axis=0)
        sd = draws.std(axis=1, ddof=1, keepdims=True)
        normal = mean[block, None] + sd * ndtri(chances)
        blocks.append(np.hstack([sd, row_quantiles(draws, chances) if fit.is_sampled else normal]))
    return np.vstack([mean, np.vstack(blocks).T])


@style.checks_result
def regional_effect(
    fit: PricingFit,
    *,
    part: str | None = None,
    show: str | Sequence[str] = _PANELS,
    level: float = 0.8,
    column: str | None = None,
) -> Figure:
    """Maps of the areas' relativities, their uncertainty, and where they differ from 1.

    Args:
        fit: a pricing fit.
        part: "frequency", "severity" or "premium"; by default the premium, if both have the term.
        show: which of "effect", "uncertainty" and "significance".
        level: an area differs if its central interval of this probability leaves out 1.
        column: the column of areas, where the model has several.
    """
    record = record_of(fit)
    check_share("level", level)
    panels = [show] if isinstance(show, str) else list(show)
    if not panels or not set(panels) <= set(_PANELS):
        raise InputError(f"show takes {listed(_PANELS)}, not {show!r}.")
    column, regions = _map_of(record, column)
    parts = mapped_parts(record, column)
    if (part := (part or parts[-1]).removeprefix("pure_")) not in parts:
        raise InputError(f"{column} has a regional effect on {listed(parts)}, not on {part!r}.")
    mean, sd, lower, upper = area_effects(record, column, part, level)
    figure, areas = _blank_maps(regions, len(panels))
    for drawn, panel in zip(areas, panels, strict=True):
        if panel == "effect":
            reach = max(np.abs(mean).max(), 1e-3)
            drawn.set(array=mean, cmap="RdBu_r", norm=Normalize(-reach, reach))
            bar = _colour_bar(drawn, FuncFormatter(lambda log, _: f"{np.exp(log):.3g}"))
            bar.set_ticks(np.log(_round_relativities(reach)))
            style.label(drawn.axes, f"{part.capitalize()} relativity")
        elif panel == "uncertainty":
            drawn.set(array=sd, cmap="Purples", norm=Normalize(0, max(sd.max(), 1e-3)))
            bar = _colour_bar(drawn, FuncFormatter(lambda share, _: f"{100 * share:g}%"))
            bar.locator = MaxNLocator(4, steps=[1, 2, 5, 10])
            style.label(drawn.axes, "Standard deviation")
        else:
            signs = 1 + (lower > 0).astype(int) - (upper < 0)
            counts = zip(
                ("lower", "unclear", "higher"), np.bincount(signs, minlength=3), strict=True
            )
            names = [f"{name}\n{count:,}" for name, count in counts]
            drawn.set(array=signs, norm=Normalize(-0.5, 2.5))
            drawn.set_cmap(ListedColormap([style.BLUE, style.FAINT, style.RED]))
            _colour_bar(drawn, None).set_ticks([0, 1, 2], labels=names)
            style.label(drawn.axes, f"Differs from 1 at {100 * level:g}%")
    return figure


@style.checks_result
def rating_zones(tariff: Tariff, *, column: str | None = None) -> Figure:
    """A map of the tariff's zones, with the relativity of each.

    Args:
        tariff: one that was made with `zones`.
        column: the column of areas, where there are several.
    """
    record = record_of(tariff)
    column = column or next(iter(mapped_zones(record)), None)
    if not (fits := sorted(record.fits.values(), key=lambda fit: column not in fit.maps)):
        raise InputError(
            "A tariff that was read has no map. Draw the zones from its model's tariff."
        )
    column, regions = _map_of(fits[0], column)
    axis = record.axes[column]
    if not isinstance(axis, Levels) or not axis.zones:
        raise InputError(f"The tariff has no zones of {column}. Ask for them with zones=.")
    figure, (drawn,) = _blank_maps(regions, 1)
    found = match_keys(regions.names, axis.members)
    colours = colormaps["YlOrRd"](np.linspace(0.05, 0.95, axis.zones))
    drawn.set_facecolor(np.where(found[:, None] < 0, 1.0, colours[axis.row_of_point[found]]))
    rows = zip(colours, axis.labels, record.frames[column,][record.headline], strict=True)
    keys = [Patch(color=colour, label=f"{name}: {value:.2f}") for colour, name, value in rows]
    style.legend(figure, handles=keys, loc="outside right center", ncols=-(-len(keys) // 20))
    style.label(drawn.axes, f"Zones of {column}, with their {record.headline} relativity")
    return figure


def drawable(fit: FitRecord) -> list[str]:
    """The columns whose map has outlines."""
    return [column for column, regions in fit.maps.items() if regions.shapes is not None]


def mapped_zones(tariff: RatingTables) -> list[str]:
    drawn = (column for fit in tariff.fits.values() for column in drawable(fit))
    return [column for column in dict.fromkeys(drawn) if column in tariff.zones]


def _map_of(fit: FitRecord, column: str | None) -> tuple[str, Regions]:
    if not fit.maps:
        raise InputError("The model has no regional effect: add icar(), car() or bym2().")
    if (column := column or next(iter(fit.maps))) not in fit.maps:
        raise InputError(f"The model has maps of {listed(list(fit.maps))}, not of {column!r}.")
    if column not in drawable(fit):
        raise InputError(
            "The model was fitted to a list of neighbours, which has no outlines to draw. Fit "
            "with GeoJSON or a shapefile as the regions, or use plots.relativities."
        )
    return column, fit.maps[column]


def _round_relativities(reach: float) -> list[float]:
    ticks = []
    for log in np.linspace(-0.8, 0.8, 5 if reach > 0.1 else 3) * reach:
        ticks.append(float(f"{np.exp(log):.{2 if reach > 0.25 else 3}g}"))
    return [tick for tick in ticks if abs(np.log(tick)) <= reach]


def _outline(shape: Any) -> Path:
    polygons = shapely.get_parts(shapely.orient_polygons(shape)) if shape is not None else []
    rings = [Path(shapely.get_coordinates(r), closed=True) for r in shapely.get_rings(polygons)]
    return Path.make_compound_path(*rings)


def _blank_maps(regions: Regions, count: int) -> tuple[Figure, list[Any]]:
    assert regions.shapes is not None
    west, south, east, north = shapely.total_bounds(regions.shapes)
    stretch = 1 / max(np.cos(np.radians((south + north) / 2)), 0.1) if regions.geographic else 1.0
    ratio = stretch * (north - south) / (east - west)
    height = 0.85 + np.clip(ratio * _WIDTH / count, 1.2, 3.6)
    figure, axes = style.new_figure(1, count, height=height, width=_WIDTH)
    paths, is_fine = [_outline(shape) for shape in regions.shapes], len(regions.names) > 300
    areas = []
    for ax in axes:
        edges: dict[str, Any] = {"edgecolors": "face" if is_fine else style.GREY, "linewidths": 0.2}
        areas.append(PathCollection(paths, transform=ax.transData, rasterized=is_fine, **edges))
        ax.add_collection(areas[-1], autolim=False)
        ax.update_datalim([(west, south), (east, north)])
        ax.margins(0.01)
        ax.set_aspect(stretch)
        ax.set_axis_off()
    return figure, areas


def _colour_bar(drawn: Any, formatter: Any) -> Any:
    place = {"location": "bottom", "shrink": 0.8, "pad": 0.02, "aspect": 25, "format": formatter}
    bar = drawn.figure.colorbar(drawn, ax=drawn.axes, **place)
    bar.outline.set_visible(False)
    bar.ax.tick_params(labelsize=8, color=style.GREY, labelcolor=style.INK)
    return bar
