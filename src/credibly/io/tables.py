"""Tables from files and frames."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from credibly.errors import InputError
from credibly.io.keys import fold
from credibly.io.options import ReadOptions

__all__ = ["Labels", "ReadOptions", "Table", "read_chunks", "read_table"]


@dataclass(frozen=True)
class Labels:
    codes: np.ndarray
    levels: list[str]


class Table:
    def __init__(self, frame: Any, name: str, index: Any, numbers: np.ndarray) -> None:
        self._frame, self.name, self.index, self._numbers = frame, name, index, numbers
        self.columns: list[str] = [str(column) for column in frame.columns]
        self.notes: list[str] = []
        self._names = {fold(str(column)): column for column in frame.columns}

    def __len__(self) -> int:
        return len(self._frame)

    def _get(self, column: str) -> Any:
        self.require([column])
        return self._frame[self._names[fold(column)]]

    def checksum(self) -> str:
        return hashlib.sha256(pd.util.hash_pandas_object(self._frame).to_numpy()).hexdigest()

    def has(self, column: str) -> bool:
        return fold(column) in self._names

    def require(self, columns: Sequence[str]) -> None:
        if absent := [column for column in columns if not self.has(column)]:
            raise InputError(f"{self.name} has no column {', '.join(map(repr, absent))}.")

    def is_numeric(self, column: str) -> bool:
        return self._get(column).dtype.kind in "iuf"

    def numbers(self, column: str) -> np.ndarray:
        values = pd.to_numeric(self._get(column), errors="coerce")
        if (bad := (values.isna() & self._get(column).notna()).to_numpy()).any():
            raise InputError(self.problem(column, bad, "is not a number", "Correct it."))
        return values.to_numpy(dtype=float, na_value=np.nan)

    def labels(self, column: str) -> Labels:
        codes, values = pd.factorize(np.asarray(self._get(column)), sort=True)
        levels = [str(int(v) if isinstance(v, float) and v.is_integer() else v) for v in values]
        return Labels(codes.astype(np.int32), levels)

    def dates(self, column: str) -> np.ndarray:
        return pd.to_datetime(self._get(column)).to_numpy().astype("datetime64[D]")

    def take(self, rows: Any) -> "Table":
        index = None if self.index is None else self.index[rows]
        return Table(self._frame.iloc[rows], self.name, index, self._numbers[rows])

    def rows(self, mask: Any) -> str:
        found = self._numbers[mask]
        more = f" and {len(found) - 3} more" if len(found) > 3 else ""
        return f"row{'s' * (len(found) > 1)} {', '.join(map(str, found[:3]))}{more}"

    def problem(self, column: str, mask: Any, what: str, remedy: str) -> str:
        values = ", ".join(map(str, self._get(column).iloc[mask].unique()[:3]))
        return f"{self.name}: column {column!r} {what} in {self.rows(mask)} ({values}). {remedy}"


def read_table(
    source: Any, *, columns: Sequence[str] | None = None, options: ReadOptions | None = None
) -> Table:
    if isinstance(source, Table):
        return source
    if isinstance(source, str | Path):
        path = Path(source)
        if not path.exists():
            raise InputError(f"{path} does not exist.")
        if path.suffix == ".parquet" or path.is_dir():
            frame, first = pd.read_parquet(path), 1
        elif path.suffix == ".xlsx":
            frame, first = pd.read_excel(path, engine="calamine"), 2
        else:
            frame, first = pd.read_csv(path), 2
        return Table(frame, path.name, None, first + np.arange(len(frame)))
    index = source.index if isinstance(source, pd.DataFrame) else None
    frame = source.to_pandas() if hasattr(source, "to_pandas") else pd.DataFrame(source)
    return Table(frame, "the data", index, np.arange(len(frame)))


def read_chunks(
    source: Any,
    *,
    columns: Sequence[str] | None = None,
    options: ReadOptions | None = None,
    rows: int = 500_000,
) -> Iterator[Table]:
    table = read_table(source, columns=columns, options=options)
    for start in range(0, len(table), rows):
        yield table.take(np.arange(start, min(start + rows, len(table))))
