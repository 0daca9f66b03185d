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
from credibly.io import limits

_SIGNATURES = {b"PAR1": "parquet", b"PK\x03\x04": "workbook", b"\xd0\xcf\x11\xe0": "workbook"}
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
    """The file's bytes, unpacked if it is gzipped."""
    with path.open("rb") as file:
        packed = file.read(2) == b"\x1f\x8b"
    return gzip.open(path) if packed else path.open("rb")  # type: ignore[return-value]


def kind_of(path: Path) -> str:
    """One of "parquet", "workbook", "json" and "text"."""
    if path.is_dir():
        return "parquet"
    with reading(path), path.open("rb") as file:
        start = file.read(4)
    if not start:
        raise InputError(f"{path.name} is empty. Export it again.")
    suffix = path.suffix.lower()
    by_name = {".json": "json", ".parquet": "parquet"}
    return _SIGNATURES.get(start) or by_name.get(suffix, "text")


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
