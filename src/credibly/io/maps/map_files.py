"""The shapes and properties in a GeoJSON file, a shapefile, a GeoPackage or a GeoDataFrame."""

import codecs
import re
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from credibly.errors import InputError
from credibly.io.base.encodings import decode_texts, detect_encoding, utf8_blocks
from credibly.io.base.findings import Note, Topic
from credibly.io.base.options import ReadOptions
from credibly.io.base.text import listed, quoted
from credibly.io.maps import shapefiles
from credibly.io.readers.frames import read_frame
from credibly.io.tables.table import Table

_SHAPEFILE_SUFFIXES = (".zip", *shapefiles.PARTS)
_LINKED_CRS = re.compile(rb'(?i)"crs"\s*:\s*\{[^}]*(?:"type"\s*:\s*"(?:link|url)"|"(?:href|url)")')


@dataclass(frozen=True, eq=False)
class Features:
    """`unreadable` holds the error for each property of unknown encoding, should it be the key."""

    properties: Table
    shapes: np.ndarray
    maybe_geographic: bool
    notes: list[str] = field(default_factory=list)
    unreadable: dict[str, str] = field(default_factory=dict)


def _geojson(path: Path, options: ReadOptions) -> tuple[bytes, list[str]]:
    """As UTF-8, and checked to be JSON: GDAL picks its driver by content, and some fetch links."""
    encoding, notes = detect_encoding(path, options.encoding)
    text = b"".join(utf8_blocks(path, encoding)).lstrip()
    if not text.startswith(b"{") or not re.search(rb'"(?:Feature(?:Collection)?|Topology)"', text):
        raise InputError(f"{path.name} is not GeoJSON: it must start with {{ and hold features.")
    if b'"crs"' in text and _LINKED_CRS.search(text):
        text = text.replace(b'"crs"', b'"unused_crs"')
    return text, notes


def _count_features(text: bytes) -> int:
    """GDAL passes over a malformed feature in silence. A "crs" has "properties" too."""
    return min(text.count(b'"geometry"'), text.count(b'"properties"') - text.count(b'crs"'))


def _geopackage(path: Path) -> str | bytes:
    with path.open("rb") as file:
        if file.read(15) != b"SQLite format 3":
            raise InputError(f"{path.name} is not a .gpkg file, or is damaged.")
    text = str(path.resolve())
    return path.read_bytes() if re.search("[!;?]", text) else text  # pyogrio would cut it there


def _layer_name(source: str | bytes, name: str) -> str | None:
    import pyogrio

    layers = [(layer, kind) for layer, kind in pyogrio.list_layers(source) if kind]
    names = [layer for layer, kind in layers if "Point" not in kind and "Line" not in kind]
    if len(names) > 1:
        raise InputError(
            f"{name} has several layers of areas: {listed([*map(quoted, names)], most=20)}. "
            "Save the one you mean as a file of its own."
        )
    return names[0] if names else None


@dataclass(frozen=True)
class _Layer:
    """GDAL gives a numeric id apart from the properties, and numbers the features if none is."""

    properties: dict[str, np.ndarray]
    ids: np.ndarray
    shapes: np.ndarray
    crs: str


def _read_layer(source: str | bytes, name: str, *, may_have_several: bool) -> _Layer:
    import pyogrio  # slow to import, and not needed for a list of pairs

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of open rings and the like, which are repaired
            meta, ids, wkb, fields = pyogrio.raw.read(
                source,
                layer=_layer_name(source, name) if may_have_several else None,
                force_2d=True,
                return_fids=True,
                datetime_as_string=True,
            )
    except InputError:
        raise
    # The last is how pyogrio fails on a projection that is not UTF-8.
    except (RuntimeError, ValueError, IndexError, UnboundLocalError) as error:
        reason = re.sub(r"'?(/vsizip/)?/vsimem/\S+", "it", str(error))[:200]
        raise InputError(
            f"Cannot read {name} as a map; it may be cut short or damaged. ({reason})"
        ) from None
    if wkb is None or not len(wkb):
        raise InputError(f"{name} has no shapes.")
    properties = dict(zip(meta["fields"], fields, strict=True))
    return _Layer(properties, ids, shapely.from_wkb(wkb, on_invalid="fix"), meta["crs"] or "")


def _features(layer: _Layer, name: str, options: ReadOptions, notes: list[str]) -> Features:
    contents = read_frame(layer.properties, None, options, name)
    contents.row_names = range(1, len(layer.shapes) + 1)
    maybe_geographic = bool(layer.crs) and "PROJC" not in layer.crs
    return Features(Table(contents), layer.shapes, maybe_geographic, notes)


def _read_shapefile(path: Path, options: ReadOptions) -> Features:
    parts = shapefiles.read_parts(path)
    layer = _read_layer(shapefiles.packed(parts), path.name, may_have_several=False)
    notes, unreadable = [], {}
    if not shapefiles.declares_encoding(parts):
        for column, values in layer.properties.items():
            if values.dtype == object:
                cells = [(value or "").encode("latin-1") for value in values]
                where = f"{path.name}: column {quoted(column)}"
                try:
                    values[:], assumed = decode_texts(cells, options.encoding, where)
                    notes += [Note(note).about(Topic.GUESSED_ENCODING, column) for note in assumed]
                except InputError as error:
                    unreadable[column] = str(error)
    features = _features(layer, path.name, options, [])
    features.properties.notes.extend(notes)  # only those on the key are shown
    features.unreadable.update(unreadable)
    return features


def _read_geopackage(path: Path, options: ReadOptions, key: str | None) -> Features:
    import pyogrio

    source = _geopackage(path)
    layer = _read_layer(source, path.name, may_have_several=True)
    if key == "id" and key not in layer.properties:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # that a file in memory has no extension
            described = pyogrio.read_info(source, layer=_layer_name(source, path.name))
        if described["fid_column"].lower() == "id":
            layer.properties[key] = layer.ids
    return _features(layer, path.name, options, [])


def _read_geojson(path: Path, options: ReadOptions, key: str | None) -> Features:
    text, notes = _geojson(path, options)
    layer = _read_layer(text, path.name, may_have_several=b'"Topology"' in text)
    count = len(layer.shapes)
    if count < (written := _count_features(text)):
        raise InputError(
            f"{path.name}: only {count:,} of its {written:,} features are valid GeoJSON. "
            'Each must have "type": "Feature".'
        )
    if key == "id" and key not in layer.properties and len(re.findall(rb'"id"\s*:', text)) >= count:
        layer.properties[key] = layer.ids
    return _features(layer, path.name, options, notes)


def read_map_file(path: Path, options: ReadOptions, key: str | None) -> Features:
    suffix = path.suffix.lower()
    if path.is_dir() or suffix in _SHAPEFILE_SUFFIXES:
        return _read_shapefile(path, options)
    return (_read_geopackage if suffix == ".gpkg" else _read_geojson)(path, options, key)


def read_geo_frame(frame: Any, options: ReadOptions) -> Features:
    properties = frame.drop(columns=frame.geometry.name)
    shapes = shapely.force_2d(np.array(frame.geometry, dtype=object))
    geographic = frame.crs is not None and frame.crs.is_geographic
    return Features(Table(read_frame(properties, None, options, "the map")), shapes, geographic)


def is_map_file(path: Path) -> bool:
    if path.is_dir():
        return any(file.suffix.lower() == ".shp" for file in path.iterdir())
    suffix = path.suffix.lower()
    if suffix == ".json":
        with path.open("rb") as file:
            start = file.read(100).removeprefix(codecs.BOM_UTF8)
        return not start.lstrip().startswith(b"[")
    return suffix in (".geojson", ".topojson", ".gpkg", *_SHAPEFILE_SUFFIXES)
