"""The shapes and properties in a GeoJSON file, a shapefile, a GeoPackage or a GeoDataFrame."""

import codecs
import re
import struct
import warnings
import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from credibly.errors import InputError
from credibly.io import files, limits
from credibly.io.encodings import detect_encoding, utf8_blocks
from credibly.io.frames import read_frame
from credibly.io.options import ReadOptions
from credibly.io.table import Table
from credibly.io.text import listed, quoted

_SIGNATURES = {".shp": b"\x00\x00\x27\x0a", ".gpkg": b"SQLite format 3"}
_LINKED_CRS = re.compile(rb'(?i)"crs"\s*:\s*\{[^}]*(?:"type"\s*:\s*"(?:link|url)"|"(?:href|url)")')


@dataclass(frozen=True, eq=False)
class Features:
    properties: Table
    shapes: np.ndarray
    maybe_geographic: bool
    notes: list[str] = field(default_factory=list)


def _only_shapefile(names: list[str], where: Path) -> str:
    found = [n for n in names if n.lower().endswith(".shp") and not Path(n).name.startswith(".")]
    if len(found) != 1:
        held = listed([*map(quoted, found)]) or "none"
        raise InputError(f"{where.name} must hold exactly one shapefile (.shp); it has {held}.")
    return found[0]


def _geojson(path: Path, options: ReadOptions, notes: list[str]) -> bytes:
    """As UTF-8, and checked to be JSON: GDAL picks its driver by content, and some fetch links."""
    encoding, assumed = detect_encoding(path, options.encoding)
    notes += assumed
    text = b"".join(utf8_blocks(path, encoding)).lstrip()
    if not text.startswith(b"{") or not re.search(rb'"(?:Feature(?:Collection)?|Topology)"', text):
        raise InputError(f"{path.name} is not GeoJSON: it must start with {{ and hold features.")
    if b'"crs"' in text and _LINKED_CRS.search(text):
        text = text.replace(b'"crs"', b'"unused_crs"')
    return text


def _count_features(text: bytes) -> int:
    """GDAL passes over a malformed feature in silence. A "crs" has "properties" too."""
    return min(text.count(b'"geometry"'), text.count(b'"properties"') - text.count(b'crs"'))


def _check_part(shapefile: Path, suffix: str) -> None:
    """GDAL reads a part that is cut short as areas without an outline, so its length is checked."""
    spellings = [shapefile.with_suffix(spelling) for spelling in (suffix, suffix.upper())]
    part = next(filter(Path.exists, spellings), None)
    if part is None:
        raise InputError(f"{shapefile.name} needs {spellings[0].name} in the same folder.")
    with part.open("rb") as file:
        header = file.read(32).ljust(32, b"\xff")
    records, start, width = struct.unpack_from("<IHH", header, 4)
    stated = start + records * width if suffix == ".dbf" else 2 * int.from_bytes(header[24:28])
    if part.stat().st_size < stated:
        raise InputError(f"{part.name} is cut short. Copy it again.")


def _gdal_source(path: Path, options: ReadOptions, notes: list[str]) -> str | bytes:
    if path.is_dir():
        path = path / _only_shapefile([file.name for file in path.iterdir()], path)
    suffix = path.suffix.lower()
    if suffix in (".dbf", ".shx", ".prj"):
        path, suffix = files.existing(path.with_suffix(".shp")), ".shp"
    if suffix == ".zip":
        try:
            with zipfile.ZipFile(path) as archive:
                files.check_unpacked_size(archive, path, limits.MAX_UNPACKED_BYTES)
                member = _only_shapefile(archive.namelist(), path)
                with archive.open(member) as file:
                    if file.read(4) != _SIGNATURES[".shp"]:
                        raise ValueError(f"{member} is not a shapefile")
        except InputError:
            raise
        except files.ZIP_ERRORS as error:
            raise InputError(f"{path.name} is cut short or damaged ({error}).") from None
        return f"/vsizip/{path.resolve().as_posix()}/{member}"
    if suffix not in _SIGNATURES:
        return _geojson(path, options, notes)
    with path.open("rb") as file:
        if not file.read(16).startswith(_SIGNATURES[suffix]):
            raise InputError(f"{path.name} is not a {suffix} file, or is damaged.")
    if suffix == ".shp":
        for part in (".shp", ".shx", ".dbf"):
            _check_part(path, part)
    return str(path.resolve())


def _layer(source: str | bytes, name: str) -> str | None:
    import pyogrio

    if isinstance(source, bytes) and b'"Topology"' not in source:
        return None
    layers = [(layer, kind) for layer, kind in pyogrio.list_layers(source) if kind]
    names = [layer for layer, kind in layers if "Point" not in kind and "Line" not in kind]
    if len(names) > 1:
        raise InputError(
            f"{name} has several layers of areas: {listed([*map(quoted, names)], most=20)}. "
            "Save the one you mean as a file of its own."
        )
    return names[0] if names else None


def _has_own_ids(source: str | bytes, count: int) -> bool:
    """GDAL gives a numeric id apart from the properties, and numbers the features if none is."""
    import pyogrio

    if isinstance(source, bytes):
        return len(re.findall(rb'"id"\s*:', source)) >= count
    return pyogrio.read_info(source, layer=_layer(source, source))["fid_column"].lower() == "id"


def read_map_file(path: Path, options: ReadOptions, key: str | None) -> Features:
    import pyogrio  # slow to import, and not needed for a list of pairs

    notes: list[str] = []
    with files.reading(path):
        source = _gdal_source(path, options, notes)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of open rings and the like, which are repaired
            meta, ids, wkb, fields = pyogrio.raw.read(
                source,
                layer=_layer(source, path.name),
                force_2d=True,
                return_fids=True,
                datetime_as_string=True,
            )
    except InputError:
        raise
    except UnboundLocalError:  # how pyogrio fails on a projection that is not UTF-8
        raise InputError(
            f"Cannot read the projection of {path.name}. Remove its .prj file: neighbours do not "
            "depend on it."
        ) from None
    except (RuntimeError, ValueError, IndexError) as error:
        reason = re.sub(r"'?/vsimem/\S+", "it", str(error))[:200]
        raise InputError(
            f"Cannot read {path.name} as a map; it may be cut short or damaged. ({reason})"
        ) from None
    properties = dict(zip(meta["fields"], fields, strict=True))
    if wkb is None or not len(wkb):
        raise InputError(f"{path.name} has no shapes.")
    if isinstance(source, bytes) and len(wkb) < (written := _count_features(source)):
        raise InputError(
            f"{path.name}: only {len(wkb):,} of its {written:,} features are valid GeoJSON. "
            'Each must have "type": "Feature".'
        )
    if key == "id" and key not in properties and _has_own_ids(source, len(wkb)):
        properties[key] = ids
    contents = read_frame(properties, None, options, path.name)
    contents.row_names = range(1, len(wkb) + 1)
    crs = meta["crs"] or ""
    shapes = shapely.from_wkb(wkb, on_invalid="fix")
    return Features(Table(contents), shapes, bool(crs) and "PROJC" not in crs, notes)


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
    return suffix in (".geojson", ".topojson", ".gpkg", ".zip", ".shp", ".dbf", ".shx", ".prj")
