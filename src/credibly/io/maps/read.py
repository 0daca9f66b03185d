"""Reads areas and their neighbours from a map or a list."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import shapely

from credibly.errors import InputError
from credibly.io.base import files
from credibly.io.base.findings import Topic, is_about, is_on_column
from credibly.io.base.keys import match_keys
from credibly.io.base.names import find_columns
from credibly.io.base.options import ReadOptions
from credibly.io.base.text import counted, listed, quoted
from credibly.io.maps.borders import find_neighbours
from credibly.io.maps.map_files import Features, is_map_file, read_geo_frame, read_map_file
from credibly.io.maps.neighbour_lists import read_gal, read_pairs
from credibly.io.maps.regions import Regions, listed_pairs
from credibly.io.tables.labels import Labels
from credibly.io.tables.table import Table

__all__ = ["Regions", "read_regions"]

_LEAST_COVER = 0.8  # a few areas of the data that are off the map are for the model to report


def _grouping(labels: Labels, wanted: Sequence[str]) -> np.ndarray:
    """For each shape, which wanted label it would answer to, or -1."""
    answers = np.full(len(labels.levels) + 1, -1)
    found = match_keys(wanted, labels.levels)
    answers[found[found >= 0]] = np.flatnonzero(found >= 0)
    return answers[labels.codes]


def _find_key(table: Table, column: str | None, wanted: Sequence[str]) -> tuple[str, list[str]]:
    """The property that names the areas, and a note if it had to be inferred."""
    named = column if column is not None and table.has(column) else None
    if named and (not len(wanted) or (_grouping(table.labels(named), wanted) >= 0).any()):
        return named, []
    groupings = {}
    for name in table.columns:
        with suppress(InputError):
            groupings[name] = _grouping(table.labels(name), wanted)
    cover = {name: len(np.unique(found[found >= 0])) for name, found in groupings.items()}
    most = max(cover.values(), default=0)
    best = [name for name in cover if cover[name] == most >= _LEAST_COVER * len(wanted)]
    if len(best) == 1 or (
        best and len(wanted) and all((groupings[name] == groupings[best[0]]).all() for name in best)
    ):
        # Keys that agree on the data's areas may still differ on the rest; the finer one is safer.
        key = max(best, key=lambda name: len(table.labels(name).levels))
        reason = f"holds {most:,} of the data's {len(wanted):,} areas"
        return key, [
            f"{table.name}: the areas are named by the property {quoted(key)}, which "
            f"{reason if len(wanted) else 'is the only one'}. Pass --region-key for another."
        ]
    if named and not best:
        return named, []
    examples = [f"{quoted(c)} ({listed(table.labels(c).levels, most=2)})" for c in best or cover]
    fault = "several properties could name the areas" if best else "no property fits"
    sought = f" of the data ({listed(wanted)})" if len(wanted) else ""
    raise InputError(
        f"{table.name}: {fault}{' the areas' * (not best)}{sought}. It has "
        f"{listed(examples, most=12) or 'no properties'}. "
        "Name the right one with --region-key (in Python, region_key=)."
    )


def _polygons(shapes: np.ndarray, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Valid polygons, empty where a feature has none, and which of them were repaired."""
    shapes = np.where(shapely.is_missing(shapes), shapely.Polygon(), shapes)
    if not (np.abs(shapely.get_coordinates(shapes)) < 1e15).all():
        raise InputError(f"{name} has coordinates that are not finite. Export it again.")
    invalid = ~shapely.is_valid(shapes)
    shapes[invalid] = shapely.make_valid(shapes[invalid], method="structure", keep_collapsed=False)
    kinds = (shapely.GeometryType.POLYGON, shapely.GeometryType.MULTIPOLYGON)
    for at in np.flatnonzero(~np.isin(shapely.get_type_id(shapes), kinds)):
        parts = shapely.get_parts(shapes[at])
        parts = parts[np.isin(shapely.get_type_id(parts), kinds)]
        shapes[at] = shapely.union_all(parts) if len(parts) else shapely.Polygon()
    if shapely.is_empty(shapes).all():
        raise InputError(
            f"{name} has no polygons. Points and lines have no neighbours: give the areas' "
            "outlines, or a table of neighbour pairs."
        )
    return shapes, invalid


def _one_shape_each(shapes: np.ndarray, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A shape for each level, and the levels that were put together from several."""
    order = np.flatnonzero(codes >= 0)[np.argsort(codes[codes >= 0], kind="stable")]
    _, starts, counts = np.unique(codes[order], return_index=True, return_counts=True)
    joined, repeated = shapes[order[starts]], np.flatnonzero(counts > 1)
    for at in repeated:
        joined[at] = shapely.union_all(shapes[order[starts[at] : starts[at] + counts[at]]])
    return joined, repeated


def _from_features(features: Features, key: str, notes: list[str]) -> Regions:
    table = features.properties
    labels = table.labels(key)
    names = labels.levels
    if not names:
        raise InputError(f"{table.name}: the property {quoted(key)} is blank for every area.")

    def note(areas: np.ndarray, what: str) -> None:
        if len(areas):
            shown = listed([names[at] for at in areas[:3]], len(areas))
            notes.append(f"{table.name}: {counted(len(areas), 'area')} ({shown}) {what}.")

    def note_pairs(pairs: np.ndarray, what: str, remedy: str = "") -> None:
        if len(pairs):
            count, shown = counted(len(pairs), "pair"), listed_pairs(pairs, names)
            notes.append(f"{table.name}: {what}, in {count} ({shown}).{remedy}")

    if (blank := labels.codes < 0).any():
        notes.append(table.problem(key, blank, "is blank", "These shapes are left out."))
    shapes, repaired = _polygons(features.shapes, table.name)
    note(np.unique(labels.codes[repaired & ~blank]), "had an invalid outline, now repaired")
    shapes, repeated = _one_shape_each(shapes, labels.codes)
    note(repeated, "had several shapes under one key, now joined")
    note(np.flatnonzero(shapely.is_empty(shapes)), "had no outline, and so no neighbours")
    borders = find_neighbours(shapes, table.name)
    note_pairs(borders.bridged, "areas with only a sliver between them count as neighbours")
    note_pairs(
        borders.parted,
        "areas face each other across a narrow gap and do not count as neighbours",
        " If the gaps are not real, use the unsimplified map or a table of neighbour pairs.",
    )
    # GeoJSON always claims longitude and latitude, even when it holds metres.
    on_globe = (np.abs(shapely.total_bounds(shapes)) <= [361, 91, 361, 91]).all()
    notes += [note for note in table.notes if is_on_column(note, key)]
    geographic = bool(features.maybe_geographic and on_globe)
    return Regions(names, borders.pairs, shapes, geographic, notes)


def read_regions(
    source: Any,
    *,
    key: str | None = None,
    column: str | None = None,
    wanted: Sequence[str] = (),
    options: ReadOptions | None = None,
) -> Regions:
    """Reads GeoJSON, a shapefile, a GeoPackage, a GeoDataFrame, GAL, or a table of pairs.

    A map's areas are named by the property `key`; failing that, by the one named like the data's
    `column`; failing that, by the one that holds the data's `wanted` labels.

    `options` describe the data, so the map follows them only where it cannot be read without.
    """
    if isinstance(source, Regions):
        return source
    read = partial(_read, source, key, column, wanted)
    try:
        regions = read(ReadOptions())
    except InputError:
        if options is None or options == ReadOptions():
            raise
        return read(options)
    is_guessed = any(is_about(note, Topic.GUESSED_ENCODING) for note in regions.notes)
    if is_guessed and options and options.encoding:
        return read(ReadOptions(encoding=options.encoding))
    return regions


def _read(
    source: Any, key: str | None, column: str | None, wanted: Sequence[str], options: ReadOptions
) -> Regions:
    features = None
    if files.is_path(source):
        source = files.existing(source)
        if source.suffix.lower() == ".gal":
            return read_gal(source, options)
        with files.reading(source):
            features = read_map_file(source, options, key) if is_map_file(source) else None
    elif hasattr(type(source), "geometry"):
        features = read_geo_frame(source, options)
    if features is None:
        return read_pairs(source, [key, column], wanted, options)
    key, notes = (key, []) if key else _find_key(features.properties, column, wanted)
    for name, message in features.unreadable.items():
        if find_columns(key, [name]):
            raise InputError(message)
    return _from_features(features, key, features.notes + notes)
