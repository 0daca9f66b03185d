"""Opens input files: what kind each is, going by its content, and whether it is safe to unpack."""

import gzip
import hashlib
import os
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path
from typing import IO, Any

from credibly.errors import InputError
from credibly.io.base import limits
from credibly.io.base.text import listed

_ZIP = b"PK\x03\x04"
_SIGNATURES = {b"PAR1": "parquet", _ZIP: "workbook", b"\xd0\xcf\x11\xe0": "workbook"}
_SIGNATURES |= {b"ARROW1\0\0": "feather", b"FEA1\0\0\0\0": "feather"}
_SUFFIXES = {".json": "json", ".jsonl": "json", ".ndjson": "json", ".parquet": "parquet"}
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".tab", ".dat", "")
# By suffix: the program, and pyreadstat's reader.
STATISTICAL = {
    ".dta": ("Stata", "read_dta"),
    ".sas7bdat": ("SAS", "read_sas7bdat"),
    ".xpt": ("SAS", "read_xport"),
    ".sav": ("SPSS", "read_sav"),
    ".zsav": ("SPSS", "read_sav"),
}
# What the zipfile module raises on a damaged or encrypted archive.
ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OverflowError)

DATA_READ: set[tuple[int, ...]] = set()


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turns the system's errors while reading `path` into a plain message."""
    try:
        yield
    except zipfile.BadZipFile as error:
        raise InputError(f"Cannot read {path}; it may be cut short or damaged. ({error})") from None
    except (OSError, EOFError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {path}: {reason}.") from None


def identity(path: Path) -> tuple[int, ...]:
    """The same under any of a file's names, until it changes."""
    status = path.stat()
    return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns


def existing(source: Any, *, is_data: bool = True) -> Path:
    """The path of a local file or folder that exists. If it `is_data`, no output replaces it."""
    text = os.fspath(source)
    if not text or "\0" in text or "\n" in text:
        raise InputError(f"{text[:60]!r} is not the path of a file.")
    if "://" in text:
        raise InputError(f"{text} is an address. Download the file and give its path.")
    path = Path(os.path.expanduser(text))  # noqa: PTH111 (Path.expanduser fails on ~$book.xlsx)
    with reading(path):
        if path.is_file() or path.is_dir():
            if is_data:
                DATA_READ.add(identity(path))
            return path
        if path.exists():
            raise InputError(f"{path} is a pipe or a device. Save its content as a file first.")
        others = [other.name for other in path.parent.glob("*")]
    close = get_close_matches(path.name, others, n=1, cutoff=0.75)
    hint = f" Did you mean {path.with_name(close[0])}?" if close else ""
    raise InputError(f"{path} does not exist.{hint}")


def open_bytes(path: Path) -> IO[bytes]:
    """The file's bytes, unpacked if it is gzipped or zipped."""
    with path.open("rb") as file:
        start = file.read(4)
    if start == _ZIP and (member := _zipped_text(path)):
        with zipfile.ZipFile(path) as archive:  # the member keeps the file open
            return archive.open(member)
    return gzip.open(path) if start[:2] == b"\x1f\x8b" else path.open("rb")  # type: ignore[return-value]


def _zipped_text(path: Path) -> zipfile.ZipInfo | None:
    """The one text file in a zip archive; None for a workbook, or what may be a damaged one."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = [m for m in archive.infolist() if not m.is_dir()]
    except ZIP_ERRORS:
        return None
    members = [m for m in members if not Path(m.filename).name.startswith(".")]
    names = [member.filename for member in members]
    if not names or any(
        n.startswith("xl/") or n in ("[Content_Types].xml", "mimetype") for n in names
    ):
        return None
    if len(names) > 1 or Path(names[0]).suffix.lower() not in _TEXT_SUFFIXES:
        raise InputError(
            f"{path.name} is a zip archive of {listed(names)}. Only a single CSV file is read from "
            "one: unpack it, and name the file."
        )
    if members[0].flag_bits & 1:
        raise InputError(f"{path.name} has a password. Unpack it, and name the file.")
    if members[0].compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f"{path.name} uses a rare compression. Unpack it, and name the file.")
    return members[0]


def kind_of(path: Path) -> str:
    """One of "parquet", "workbook", "feather", "statistical", "json" and "text"."""
    if path.is_dir():
        return "parquet"
    with reading(path), path.open("rb") as file:
        start = file.read(8)
    if not start:
        raise InputError(f"{path.name} is empty. Export it again.")
    if start.startswith(_ZIP) and _zipped_text(path):
        return "text"
    suffix = path.suffix.lower()
    by_name = "statistical" if suffix in STATISTICAL else _SUFFIXES.get(suffix, "text")
    return _SIGNATURES.get(start) or _SIGNATURES.get(start[:4], by_name)


def checksum(paths: Sequence[Path]) -> str:
    """The SHA-256 of the files' bytes, one after the other."""
    digest = hashlib.sha256()
    for path in paths:
        with reading(path), path.open("rb") as file:
            while block := file.read(limits.MB):
                digest.update(block)
    return digest.hexdigest()


def check_unpacked_size(archive: zipfile.ZipFile, path: Path, most: int) -> None:
    unpacked = sum(member.file_size for member in archive.infolist())
    by_ratio = limits.MAX_UNPACKING_RATIO * path.stat().st_size
    allowed = min(most, max(by_ratio, limits.RATIO_APPLIES_FROM_BYTES))
    if unpacked > allowed:
        raise InputError(
            f"{path.name} unpacks to {unpacked // limits.MB:,} MB; the limit for a file of its "
            f"size is {allowed // limits.MB:,} MB. It may be damaged. If it is a sound table, "
            "save it as CSV or Parquet."
        )
