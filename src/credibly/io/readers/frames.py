"""Tables that are already in memory: pandas, Polars, Arrow, or plain Python."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from credibly.errors import InputError
from credibly.io.base.names import positions_of
from credibly.io.base.options import ReadOptions
from credibly.io.base.text import listed, quoted, tidy
from credibly.io.tables.columns import (
    Coded,
    Column,
    Typed,
    cell_text,
    from_arrow,
    from_categories,
    from_cells,
)
from credibly.io.tables.conventions import Conventions
from credibly.io.tables.table import Contents

SAMPLE_ROWS = 1000


def to_column(values: Any) -> Column:
    if isinstance(values, pd.Series | pd.Index):
        values = values.to_numpy() if isinstance(values.dtype, np.dtype) else values.array
    if isinstance(values, pd.Categorical):
        return from_categories(to_column(values.categories), values.codes, categorical=True)
    if isinstance(values, pd.arrays.PeriodArray | pd.arrays.IntervalArray):
        codes, distinct = pd.factorize(values)
        return from_categories(from_cells([str(v) for v in distinct]), codes, categorical=True)
    if isinstance(values, np.ma.MaskedArray):
        return from_cells(values.tolist())
    if isinstance(values, np.ndarray) and values.ndim == 1 and values.dtype.kind in "iufbM":
        kind = np.float32 if values.dtype == np.float16 else values.dtype.newbyteorder("=")
        return Typed(values.astype(kind, copy=False))
    if hasattr(values, "to_arrow"):
        values = values.to_arrow()
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return from_arrow(values)
    plain = isinstance(values, list | tuple | np.ndarray)
    if plain and len(set(map(type, values)) - {type(None)}) > 1:
        return from_cells(list(values))  # Arrow would coerce a mix to one type
    try:
        return from_arrow(pa.array(values, from_pandas=True))
    except (pa.ArrowException, TypeError, ValueError, OverflowError):
        return from_cells(list(values))


def sampled_texts(columns: Iterator[Column]) -> Iterator[list[str]]:
    """Some cells of each column that were stored as text."""
    for column in columns:
        if isinstance(column, Coded):
            texts = column.texts.values[:SAMPLE_ROWS].to_pylist()
            typed = column.texts.typed
            yield [text for at, text in enumerate(texts) if typed is None or not typed[at]]


def column_name(name: Any) -> str:
    parts = name if isinstance(name, tuple) else (name,)
    return " ".join(tidy(" ".join(map(cell_text, parts))).split())


def _from_pandas(frame: pd.DataFrame) -> tuple[list[Any], Callable[[int], Any]]:
    names = frame.columns.tolist()
    width, by_name = len(names), frame.columns.is_unique and frame.columns.nlevels == 1
    names += [name for name in frame.index.names if name is not None and name not in names]

    def values(at: int) -> Any:
        if at >= width:
            return frame.index.get_level_values(names[at])
        return frame[names[at]] if by_name and isinstance(names[at], str) else frame.iloc[:, at]

    return names, values


def _from_mapping(source: Mapping[Any, Any], name: str) -> tuple[list[Any], int]:
    """Columns of one length; a single value stands for a whole column."""
    single = [isinstance(v, str | bytes) or not np.iterable(v) for v in source.values()]
    pairs = list(zip(source.values(), single, strict=True))
    if any(isinstance(v, Mapping | set | Iterator) for v, _ in pairs):
        raise InputError(f"{name}: each column must be a list or an array, in the order of rows.")
    lengths = {key: len(v) for key, (v, one) in zip(source, pairs, strict=True) if not one}
    if len(set(lengths.values())) > 1:
        sizes = listed([f"{quoted(key)} has {n}" for key, n in lengths.items()], most=10)
        raise InputError(f"{name}: the columns differ in length ({sizes}).")
    rows = next(iter(lengths.values()), 1 if source else 0)
    return [[v] * rows if one else v for v, one in pairs], rows


def read_frame(
    source: Any, wanted: Sequence[str] | None, options: ReadOptions, name: str = "the data"
) -> Contents:
    if type(source).__name__ == "LazyFrame":
        source = source.collect()
    if isinstance(source, list) and source and all(isinstance(row, Mapping) for row in source):
        keys = dict.fromkeys(key for row in source for key in row)
        source = {key: [row.get(key) for row in source] for key in keys}
    index = None
    if isinstance(source, pd.DataFrame):
        names, values = _from_pandas(source)
        index = row_names = source.index
    elif isinstance(source, Mapping):
        columns, rows = _from_mapping(source, name)
        names, values, row_names = list(source), columns.__getitem__, range(rows)
    elif isinstance(source, pa.Table | pa.RecordBatch):
        names, values, row_names = source.schema.names, source.column, range(len(source))
    elif hasattr(source, "to_series") and hasattr(source, "columns"):  # Polars, not imported
        names, values, row_names = source.columns, source.to_series, range(len(source))
    else:
        raise InputError(
            "A table must be a file's path, a pandas or Polars frame, or a dict of columns, "
            f"not {type(source).__name__}."
        )
    names = [column_name(name) for name in names]
    load = cache(lambda at: to_column(values(at)))
    conventions = Conventions(options, lambda: sampled_texts(map(load, range(len(names)))))
    positions = positions_of(wanted, names)
    return Contents(name, names, row_names, load, conventions, index=index, wanted=positions)
