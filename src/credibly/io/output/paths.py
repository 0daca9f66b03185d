"""Output files: checked before the work starts, and replaced whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from credibly.errors import InputError
from credibly.io.base.files import DATA_READ, identity, is_path
from credibly.io.base.text import listed
from credibly.io.maps import shapefiles

TABLE_SUFFIXES = (".csv", ".tsv", ".parquet", ".xlsx", ".json")

# An output that was read back may be written again.
_WRITTEN: set[tuple[int, ...]] = set()


@contextmanager
def writing(path: str | Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        hint = " Close it if it is open elsewhere." if isinstance(error, PermissionError) else ""
        raise InputError(f"Cannot write {path}: {reason}. Nothing was changed.{hint}") from None


def resolved(path: Any) -> Path:
    return Path(os.path.realpath(os.path.expanduser(path)))  # noqa: PTH111 (see files.existing)


def _target(path: str | Path) -> Path:
    """The file to replace, with links followed."""
    if "\0" in str(path):
        raise InputError(f"{str(path)!r} is not the path of a file.")
    target = resolved(path)
    if target.exists() and not target.is_file():
        kind = "a folder" if target.is_dir() else "a pipe or a device"
        raise InputError(f"Cannot write {path}: it is {kind}. Name a file.")
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {path}: the folder {target.parent} does not exist.")
    if target.exists() and not os.access(target, os.W_OK):
        raise InputError(f"Cannot write {path}: it is read-only. Choose another name.")
    if target.exists() and (found := identity(target)) in DATA_READ and found not in _WRITTEN:
        raise would_overwrite(path)
    return target


def would_overwrite(path: Any) -> InputError:
    return InputError(f"The output {path} would overwrite data that was read. Choose another name.")


def _new_temporary(target: Path) -> Path:
    """Beside the target, so that renaming is atomic; with its suffix, which some writers need."""
    temporary = target.with_name(f".credibly-{secrets.token_hex(6)}{target.suffix[:20]}")
    temporary.touch(exist_ok=False)
    return temporary


@contextmanager
def atomic_output(path: str | Path) -> Iterator[Path]:
    """Yields a temporary path, which replaces `path` only if the block ends normally."""
    with writing(path):
        target = _target(path)
        temporary = _new_temporary(target)
        try:
            if target.exists():
                with suppress(OSError):  # some network drives have no modes
                    shutil.copymode(target, temporary)
            yield temporary
            with temporary.open("rb+") as written:
                os.fsync(written.fileno())
            temporary.replace(target)
            _WRITTEN.add(identity(target))
        finally:
            temporary.unlink(missing_ok=True)


def _is_part_of(target: Path, source: Path) -> bool:
    if target == source or (target.exists() and source.exists() and target.samefile(source)):
        return True
    suffix = target.suffix.lower()
    if source.is_dir():
        return source in target.parents and suffix in (".parquet", *shapefiles.PARTS)
    together = source.suffix.lower() == ".shp" and suffix in shapefiles.PARTS
    return together and target.with_suffix("") == source.with_suffix("")


def check_output(
    path: str | Path, inputs: Iterable[Any], suffixes: Sequence[str] | None = None
) -> None:
    """Refuses, before any long work, an output that could not or must not be written.

    Inputs that are not paths, such as None or a frame, are ignored.
    """
    if suffixes and Path(path).suffix.lower() not in suffixes:
        choices = listed(list(suffixes), most=len(suffixes)).replace(" and ", " or ")
        raise InputError(f"Cannot tell the format of {path}: its name must end in {choices}.")
    with writing(path):
        for source in filter(is_path, inputs):
            if "\0" not in f"{path}{source}" and _is_part_of(resolved(path), resolved(source)):
                raise InputError(
                    f"The output {path} would overwrite or change the input {source}. "
                    "Choose another name."
                )
        _new_temporary(_target(path)).unlink()


def write_chunks(frames: Iterable[Any], path: str | Path) -> None:
    """Writes pandas frames with the same columns as one table, holding one at a time.

    The extension picks the format. The index is not written.
    """
    from credibly.io.output.writers import write_frames

    check_output(path, [], TABLE_SUFFIXES)
    with atomic_output(path) as temporary:
        write_frames(frames, temporary, Path(path).suffix.lower())


def write_table(frame: Any, path: str | Path) -> None:
    """Writes a pandas frame, without its index, in the format that the extension names."""
    write_chunks([frame], path)


def write_text(text: str, path: str | Path) -> None:
    """As UTF-8 with plain line ends, on every system."""
    with atomic_output(path) as temporary:
        temporary.write_bytes(text.encode())
