"""Which polygons are neighbours: those that share a point, or would but for a sliver."""

import numpy as np
import shapely

from credibly.errors import InputError
from credibly.io import limits
from credibly.io.regions import each_once

# Gaps are measured against the smaller area's width, so the map's unit does not matter.
_ROUNDING = 1e-4
_WIDEST_SLIVER = 1e-2
_SLIVER_LENGTH = 15  # in widths of the widest sliver
_GAPPY_SHARE = 0.01
_BLOCK = 256


def _candidates(shapes: np.ndarray, reach: np.ndarray, name: str) -> np.ndarray:
    """Pairs whose bounding boxes come within reach."""
    tree = shapely.STRtree(shapes)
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


def _run_alongside(first: np.ndarray, second: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """Whether two areas face each other along a border, and not merely at a corner or a cape."""
    # Clipping first keeps a long coastline from being buffered for each small neighbour.
    boxes = shapely.box(*(shapely.bounds(first) + 2 * reach[:, None] * [-1, -1, 1, 1]).T)
    near = shapely.intersection(shapely.boundary(second), boxes)
    band = shapely.buffer(near, reach, quad_segs=1)
    shared = shapely.length(shapely.intersection(shapely.boundary(first), band))
    return shared > _SLIVER_LENGTH * reach


def find_neighbours(shapes: np.ndarray, name: str) -> tuple[np.ndarray, np.ndarray]:
    """All pairs of neighbours, and those among them that do not quite touch."""
    width = np.sqrt(shapely.area(shapes))
    pairs = _candidates(shapes, _WIDEST_SLIVER * width, name)
    shapely.prepare(shapes)
    touch = shapely.intersects(shapes[pairs[:, 0]], shapes[pairs[:, 1]])
    touching, apart = pairs[touch], pairs[~touch]
    scale = width[apart].min(axis=1)
    close = shapely.dwithin(shapes[apart[:, 0]], shapes[apart[:, 1]], _WIDEST_SLIVER * scale)
    shapely.destroy_prepared(shapes)
    apart, scale = apart[close], scale[close]
    first, second = shapes[apart[:, 0]], shapes[apart[:, 1]]
    gap = shapely.distance(first, second)
    linked = gap <= _ROUNDING * scale
    sliver = np.zeros(len(apart), dtype=bool)
    sliver[~linked] = _run_alongside(
        first[~linked], second[~linked], _WIDEST_SLIVER * scale[~linked]
    )
    linked |= sliver
    if linked.sum() > _GAPPY_SHARE * len(touching) and linked.any():
        # Gaps are common in this map, so short borders and corners have them too.
        linked |= gap <= 4 * np.quantile(gap[linked], 0.9)
    bridged = apart[linked]
    return each_once(np.concatenate([touching, bridged])), each_once(bridged)
