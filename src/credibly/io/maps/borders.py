"""Which polygons are neighbours: those that share a point, or would but for a sliver."""

from typing import NamedTuple

import numpy as np
import shapely

from credibly.errors import InputError
from credibly.io.base import limits
from credibly.io.maps.regions import each_once

# Gaps are measured against the smaller area's width, so the map's unit does not matter.
_ROUNDING = 1e-4
_WIDEST_SLIVER = 1e-2
_WIDEST_NOTED_GAP = 5e-2
_SHORTEST_BORDER = 0.15
_GAPPY_SHARE = 0.01
_BLOCK = 256


class Borders(NamedTuple):
    """Of the neighbours' `pairs`, those `bridged` do not quite touch. Those `parted` just miss."""

    pairs: np.ndarray
    bridged: np.ndarray
    parted: np.ndarray


def _candidates(tree: shapely.STRtree, reach: np.ndarray, name: str) -> np.ndarray:
    """Pairs whose bounding boxes come within reach."""
    shapes = tree.geometries
    boxes = shapely.box(*(shapely.bounds(shapes) + reach[:, None] * [-1, -1, 1, 1]).T)
    found, total = [], 0
    for start in range(0, len(shapes), _BLOCK):
        pairs = tree.query(boxes[start : start + _BLOCK]).T + np.array([start, 0])
        total += len(pairs)
        if total > limits.MAX_NEIGHBOUR_CANDIDATES:
            raise InputError(
                f"{name}: the areas lie on top of each other, in more than "
                f"{limits.MAX_NEIGHBOUR_CANDIDATES:,} pairs. Give a map of areas side by side."
            )
        found.append(pairs[pairs[:, 0] < pairs[:, 1]])
    return np.concatenate(found)


def _run_alongside(shapes: np.ndarray, width: np.ndarray, widest_gap: float) -> np.ndarray:
    """Whether two areas face each other along a border, and not merely at a corner or a cape."""
    first, second, reach = shapes[:, 0], shapes[:, 1], widest_gap * width
    # Clipping first keeps a long coastline from being buffered for each small neighbour.
    boxes = shapely.box(*(shapely.bounds(first) + 2 * reach[:, None] * [-1, -1, 1, 1]).T)
    near = shapely.intersection(shapely.boundary(second), boxes)
    band = shapely.buffer(near, reach, quad_segs=1)
    shared = shapely.length(shapely.intersection(shapely.boundary(first), band))
    return shared > _SHORTEST_BORDER * width


def _nothing_between(shapes: np.ndarray, tree: shapely.STRtree) -> np.ndarray:
    """Whether no area lies midway between two, where they come closest."""
    middles = shapely.centroid(shapely.shortest_line(shapes[:, 0], shapes[:, 1]))
    covered = tree.query(middles, predicate="intersects")[0]
    return ~np.isin(np.arange(len(shapes)), covered)


def find_neighbours(shapes: np.ndarray, name: str) -> Borders:
    widths, tree = np.sqrt(shapely.area(shapes)), shapely.STRtree(shapes)
    pairs = _candidates(tree, _WIDEST_NOTED_GAP * widths, name)
    shapely.prepare(shapes)
    touch = shapely.intersects(*shapes[pairs].T)
    touching, apart = pairs[touch], pairs[~touch]
    apart = apart[shapely.dwithin(*shapes[apart].T, _WIDEST_NOTED_GAP * widths[apart].min(axis=1))]
    shapely.destroy_prepared(shapes)

    facing, width = shapes[apart], widths[apart].min(axis=1)
    gap = shapely.distance(*facing.T)
    narrow, linked = gap <= _WIDEST_SLIVER * width, gap <= _ROUNDING * width
    unsure = narrow & ~linked
    linked[unsure] = _run_alongside(facing[unsure], width[unsure], _WIDEST_SLIVER)
    if linked.sum() > _GAPPY_SHARE * len(touching) and linked.any():
        # Gaps are common in this map, so short borders and corners have them too.
        linked |= narrow & (gap <= 4 * np.quantile(gap[linked], 0.9))

    parted = np.flatnonzero(~linked)
    parted = parted[_nothing_between(facing[parted], tree)]
    parted = parted[_run_alongside(facing[parted], width[parted], _WIDEST_NOTED_GAP)]
    if len(parted) <= _GAPPY_SHARE * len(touching):
        parted = parted[:0]  # so few are rivers and straits, not faults of the map
    bridged = apart[linked]
    return Borders(*map(each_once, (np.concatenate([touching, bridged]), bridged, apart[parted])))
