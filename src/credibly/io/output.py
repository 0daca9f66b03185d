"""Output files."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from credibly.errors import InputError

TABLE_SUFFIXES = (".csv", ".tsv", ".parquet", ".xlsx", ".json")


@contextmanager
def atomic_output(path: str | Path) -> Iterator[Path]:
    path = Path(path)
    temporary = path.with_name(f".{os.getpid()}.{path.name}")
    try:
        yield temporary
        temporary.replace(path)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error}") from None
    finally:
        temporary.unlink(missing_ok=True)


def check_output(
    path: str | Path, inputs: Iterable[Any], suffixes: Sequence[str] | None = None
) -> None:
    path = Path(path)
    if any(isinstance(i, str | Path) and Path(i).resolve() == path.resolve() for i in inputs):
        raise InputError(f"{path} is also an input.")
    if suffixes and path.suffix.lower() not in suffixes:
        raise InputError(f"{path} must end in one of {', '.join(suffixes)}.")


def write_table(frame: Any, path: str | Path) -> None:
    check_output(path, [], TABLE_SUFFIXES)
    suffix = Path(path).suffix.lower()
    with atomic_output(path) as temporary:
        if suffix == ".parquet":
            frame.to_parquet(temporary, index=False)
        elif suffix == ".xlsx":
            frame.to_excel(temporary, index=False)
        elif suffix == ".json":
            frame.to_json(temporary, orient="records")
        else:
            frame.to_csv(temporary, index=False, sep="," if suffix == ".csv" else "\t")


def write_chunks(frames: Iterable[Any], path: str | Path) -> None:
    import pandas as pd

    write_table(pd.concat(frames), path)
