"""Areas and their neighbours."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from credibly.io.keys import match_keys
from credibly.io.tables import ReadOptions, read_table


@dataclass(frozen=True, eq=False)
class Regions:
    names: list[str]
    pairs: np.ndarray
    shapes: np.ndarray | None = None
    geographic: bool = False
    notes: list[str] = field(default_factory=list)


def read_regions(
    source: Any,
    *,
    key: str | None = None,
    column: str | None = None,
    wanted: Sequence[str] = (),
    options: ReadOptions | None = None,
) -> Regions:
    if isinstance(source, Regions):
        return source
    if isinstance(source, str | Path) and Path(source).suffix in (".geojson", ".shp"):
        import pyogrio
        import shapely

        meta, _, wkb, fields = pyogrio.raw.read(source)
        table = read_table(dict(zip(meta["fields"], fields, strict=True)))
        labels = table.labels(key or column or table.columns[0])
        shapes = shapely.make_valid(shapely.from_wkb(wkb))[np.argsort(labels.codes)]
        pairs = shapely.STRtree(shapes).query(shapes, predicate="intersects").T
        pairs = pairs[pairs[:, 0] < pairs[:, 1]]
        return Regions(labels.levels, pairs, shapes, meta["crs"] == "EPSG:4326")
    table = read_table(source, options=options)
    sides = [table.labels(name) for name in table.columns[:2]]
    names = read_table({"name": sides[0].levels + sides[1].levels}).labels("name").levels
    ends = np.stack([np.append(match_keys(s.levels, names), -1)[s.codes] for s in sides], axis=1)
    return Regions(names, np.unique(np.sort(ends[(ends >= 0).all(axis=1)], axis=1), axis=0))
