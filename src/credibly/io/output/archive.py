"""The file of a model or a reserve: a zip of one JSON document and NumPy arrays.

Members are `manifest.json`, `document.json` and `arrays/0.npy`, `arrays/1.npy` and so on. Nothing
is unpickled or extracted, so opening a file can neither run code nor write. The checksum reveals
damage and careless edits; it is not a signature.
"""

import hashlib
import io
import json
import math
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

from credibly.errors import InputError
from credibly.io.base import files, limits
from credibly.io.output.paths import atomic_output

MODEL, RESERVE = "credibly", "credibly-reserve"
# Each kind of file: what it is called, and how to make one.
_FILES = {MODEL: ("model file", "`credibly fit`"), RESERVE: ("saved reserve", "--save")}
_PLAIN_KINDS = "biufcmMSU"


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"{type(value).__name__} cannot be stored in a model file")


def _bytes_of(array: np.ndarray) -> memoryview:
    return array.reshape(-1).view(np.uint8).data


def _digest(version: int, document: bytes, arrays: dict[str, np.ndarray]) -> str:
    described = [[name, array.dtype.str, array.shape] for name, array in arrays.items()]
    digest = hashlib.sha256(json.dumps([version, len(document), described]).encode())
    digest.update(document)
    for array in arrays.values():
        digest.update(_bytes_of(array))
    return digest.hexdigest()


def _member(name: str) -> zipfile.ZipInfo:
    """With a fixed date and system, so that the same model gives the same bytes."""
    member = zipfile.ZipInfo(name)
    member.create_system, member.external_attr = 3, 0o644 << 16
    return member


def is_archive(path: Any) -> bool:
    """Whatever its name. False also for what cannot be opened."""
    with suppress(OSError, *files.ZIP_ERRORS):
        if Path(path).is_file():
            with zipfile.ZipFile(path) as archive:
                return "manifest.json" in archive.namelist()
    return False


def write_archive(
    path: str | Path,
    document: dict[str, Any],
    arrays: dict[str, np.ndarray],
    *,
    version: int,
    kind: str = MODEL,
) -> None:
    """Writes the file whole or not at all. Nothing is compressed: draws would hardly shrink."""
    arrays = {name: np.asarray(array, order="C") for name, array in arrays.items()}
    for name, array in arrays.items():
        if array.dtype.kind not in _PLAIN_KINDS:
            raise TypeError(f"array {name!r} of {array.dtype} cannot be stored in a model file")
    text = json.dumps(document, default=_plain, separators=(",", ":")).encode()
    size = len(text) + sum(array.nbytes + 1024 for array in arrays.values())
    if (
        size > limits.MAX_MODEL_BYTES
        or len(text) > limits.MAX_MODEL_DOCUMENT_BYTES
        or len(arrays) > limits.MAX_MODEL_ARRAYS
    ):
        raise InputError(
            f"The model ({size // limits.MB:,} MB in {len(arrays):,} arrays) is beyond the limits "
            "of a model file. Fit it with fewer draws or fewer levels."
        )
    manifest = {
        "format": kind,
        "version": version,
        "arrays": list(arrays),
        "sha256": _digest(version, text, arrays),
    }
    with atomic_output(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        archive.writestr(_member("manifest.json"), json.dumps(manifest))
        archive.writestr(_member("document.json"), text)
        for at, array in enumerate(arrays.values()):
            with archive.open(_member(f"arrays/{at}.npy"), "w", force_zip64=True) as member:
                header = np.lib.format.header_data_from_array_1_0(array)
                np.lib.format.write_array_header_1_0(member, header)
                member.write(_bytes_of(array))


def _read_text(archive: zipfile.ZipFile, name: str, most: int) -> bytes:
    if archive.getinfo(name).file_size > most:
        raise ValueError(f"{name} is larger than the limit of {most // limits.MB} MB")
    with archive.open(name) as member:
        return member.read(most)


def _read_array(member: IO[bytes], size: int) -> np.ndarray:
    """Allocates only once the header agrees with the member's size."""
    start = member.read(10)
    if start[:8] != np.lib.format.magic(1, 0):
        raise ValueError("an array has no valid header")
    header = start[8:] + member.read(int.from_bytes(start[8:], "little"))
    try:
        shape, fortran, kind = np.lib.format.read_array_header_1_0(io.BytesIO(header))
    except Exception:  # NumPy's parser raises many kinds
        raise ValueError("an array has no valid header") from None
    if kind.kind not in _PLAIN_KINDS or fortran:
        raise ValueError("an array holds something other than plain values")
    if not kind.itemsize or math.prod(shape) * kind.itemsize != size - 8 - len(header):
        raise ValueError("an array is not of the size it claims")
    array = np.empty(shape, kind)
    target = _bytes_of(array)
    for at in range(0, len(target), limits.MB):
        target[at : at + limits.MB] = member.read(limits.MB)
    return array


def _read(
    archive: zipfile.ZipFile, path: Path, newest: int, kind: str
) -> tuple[int, dict[str, Any], dict[str, np.ndarray]]:
    manifest = None
    if "manifest.json" in archive.namelist():
        manifest = json.loads(_read_text(archive, "manifest.json", 16 * limits.MB))
    if not isinstance(manifest, dict) or manifest.get("format") != kind:
        raise InputError(f"{path.name} is not a credibly {_FILES[kind][0]}, or is a damaged one.")
    version = manifest["version"]
    if version > newest:
        raise InputError(
            f"{path.name} is from a newer release of credibly (format {version}; this release "
            f"reads up to {newest}). Install a newer release from its wheel or checkout."
        )
    files.check_unpacked_size(archive, path, limits.MAX_MODEL_BYTES)
    members = [f"arrays/{at}.npy" for at in range(len(manifest["arrays"]))]
    expected = sorted(["manifest.json", "document.json", *members])
    found = sorted(name for name in archive.namelist() if name != "arrays/")
    if len(members) > limits.MAX_MODEL_ARRAYS or found != expected:
        raise ValueError("its contents are not those it lists")
    text = _read_text(archive, "document.json", limits.MAX_MODEL_DOCUMENT_BYTES)
    arrays = {}
    for name, member in zip(manifest["arrays"], members, strict=True):
        with archive.open(member) as opened:
            arrays[name] = _read_array(opened, archive.getinfo(member).file_size)
    if _digest(version, text, arrays) != manifest["sha256"]:
        raise ValueError("its checksum does not match")
    document = json.loads(text)
    if not isinstance(document, dict):
        raise ValueError("its document is not a JSON object")
    return version, document, arrays


def holds(path: Any, kind: str) -> bool:
    """Whether a file says that it is of this kind. Its faults are left for `read_archive`."""
    try:
        with zipfile.ZipFile(files.existing(path, is_data=False)) as archive:
            return bool(
                json.loads(_read_text(archive, "manifest.json", limits.MB))["format"] == kind
            )
    except (*files.ZIP_ERRORS, KeyError, TypeError, OSError):
        return False


def read_archive(
    path: str | Path, *, newest: int, kind: str = MODEL
) -> tuple[int, dict[str, Any], dict[str, np.ndarray]]:
    """The format's version, the document and the arrays. Versions above `newest` are refused."""
    path = files.existing(path, is_data=False)
    with files.reading(path), path.open("rb") as file:
        if file.read(4) != b"PK\x03\x04":
            name, command = _FILES[kind]
            raise InputError(f"{path.name} is not a credibly {name}. Make one with {command}.")
        try:
            with zipfile.ZipFile(file) as archive:
                return _read(archive, path, newest, kind)
        except InputError:
            raise
        except (*files.ZIP_ERRORS, KeyError, TypeError, OSError) as error:
            reason = "its end is missing" if "not a zip" in str(error) else str(error)[:200]
            raise InputError(
                f"{path.name} is cut short, damaged or altered ({reason}). "
                "Copy it again from the original, or fit the model again."
            ) from None
