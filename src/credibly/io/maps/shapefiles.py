"""A shapefile's parts, checked and packed in memory for GDAL.

Given a path, pyogrio would parse it as an address, in which ! and ; have meanings.
"""

import io
import struct
import zipfile
from collections.abc import Callable, Iterable
from pathlib import Path, PurePosixPath

from credibly.errors import InputError
from credibly.io.base import files, limits
from credibly.io.base.text import listed, quoted

PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
_REQUIRED = PARTS[:3]
_SIGNATURE = b"\x00\x00\x27\x0a"
_LANGUAGE_AT = 29  # the byte of a .dbf that names its code page
_NO_LANGUAGE = (0, 87)  # 87 is "that of the machine which wrote the file"

Parts = dict[str, bytes]


def read_parts(path: Path) -> Parts:
    """The parts by extension, from a folder, a zip, or the path of any one of them."""
    if path.is_dir() or path.suffix.lower() != ".zip":
        folder = path if path.is_dir() else path.parent
        names = [file.name for file in folder.iterdir()]
        main = _only_shapefile(names, path) if path.is_dir() else path.name
        return _gather(main, names, lambda name: (folder / name).read_bytes())
    try:
        with zipfile.ZipFile(path) as archive:
            files.check_unpacked_size(archive, path, limits.MAX_UNPACKED_BYTES)
            names = archive.namelist()
            return _gather(_only_shapefile(names, path), names, archive.read)
    except InputError:
        raise
    except files.ZIP_ERRORS as error:
        raise InputError(f"{path.name} is cut short or damaged ({error}).") from None


def declares_encoding(parts: Parts) -> bool:
    return bool(parts.get(".cpg", b"").strip()) or parts[".dbf"][_LANGUAGE_AT] not in _NO_LANGUAGE


def packed(parts: Parts) -> bytes:
    """A zip. Text of no declared encoding will be read as Latin-1, which keeps every byte."""
    if not declares_encoding(parts):
        parts = parts | {".cpg": b"ISO-8859-1"}
    if ".prj" in parts:  # pyogrio fails on a projection's name that is not UTF-8
        parts = parts | {".prj": parts[".prj"].decode("ascii", errors="ignore").encode()}
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for suffix, content in parts.items():
            archive.writestr(f"map{suffix}", content)
    return buffer.getvalue()


def _only_shapefile(names: list[str], where: Path) -> str:
    found = [n for n in names if n.lower().endswith(".shp") and not Path(n).name.startswith(".")]
    if len(found) != 1:
        held = listed([*map(quoted, found)]) or "none"
        raise InputError(f"{where.name} must hold exactly one shapefile (.shp); it has {held}.")
    return found[0]


def _gather(main: str, names: Iterable[str], read: Callable[[str], bytes]) -> Parts:
    stem, shown = main[:-4], PurePosixPath(main).stem
    # Windows does not tell Map.dbf from map.dbf. Elsewhere the same spelling comes last, and wins.
    alike = [name for name in names if name[:-4].lower() == stem.lower()]
    found = {name[-4:].lower(): name for name in sorted(alike, key=lambda n: n[:-4] == stem)}
    if absent := [suffix for suffix in _REQUIRED if suffix not in found]:
        raise InputError(f"The shapefile {shown} needs {shown}{absent[0]} in the same folder.")
    parts = {suffix: read(found[suffix]) for suffix in PARTS if suffix in found}
    if not parts[".shp"].startswith(_SIGNATURE):
        raise InputError(f"{shown}.shp is not a .shp file, or is damaged.")
    for suffix in _REQUIRED:
        # GDAL would read a part that is cut short as areas without an outline.
        if len(parts[suffix]) < _stated_length(parts[suffix], suffix):
            raise InputError(f"{shown}{suffix} is cut short. Copy it again.")
    return parts


def _stated_length(content: bytes, suffix: str) -> int:
    header = content[:32].ljust(32, b"\xff")
    if suffix != ".dbf":
        return 2 * int.from_bytes(header[24:28])
    records, start, width = struct.unpack_from("<IHH", header, 4)
    return max(start + records * width, len(header))
