"""Parquet files, and folders of Parquet parts."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from credibly.errors import InputError
from credibly.io.base.files import reading
from credibly.io.base.options import ReadOptions
from credibly.io.base.text import natural_key, quoted
from credibly.io.readers.delimited import RowBlock
from credibly.io.readers.frames import SAMPLE_ROWS, column_name, sampled_texts, to_column
from credibly.io.tables.columns import Column, from_arrow, from_cells
from credibly.io.tables.conventions import Conventions

_UNSUPPORTED = r"(?i)crypt|not (yet )?(implemented|supported)|unsupported"
_VERSIONED_TABLES = {
    "a Delta": "_delta_log",
    "a Hudi": ".hoodie",
    "an Iceberg": "metadata/*.metadata.json*",
}


@contextmanager
def _opened(path: Path, dictionaries: Sequence[str] = ()) -> Iterator[pq.ParquetFile]:
    try:
        # In nanoseconds, Spark's INT96 dates would wrap round after the year 2262.
        settings = {"pre_buffer": False, "coerce_int96_timestamp_unit": "us"}
        with pq.ParquetFile(path, read_dictionary=dictionaries, **settings) as file:
            yield file
    except MemoryError:
        raise
    except (pa.ArrowException, OSError, UnicodeError) as error:
        reason = str(error).strip().partition("\n")[0][:200]
        cause = "it may be cut short or damaged"
        if isinstance(error, NotImplementedError) or re.search(_UNSUPPORTED, reason):
            cause = "it is encrypted, or stored in a way that pyarrow lacks. Save it again"
        raise InputError(f"Cannot read {path.name} as Parquet; {cause}. ({reason})") from None


def _parts(folder: Path) -> list[Path]:
    """The folder's Parquet files, without the hidden and bookkeeping ones that Spark leaves."""
    every = [
        path
        for path in folder.rglob("*")
        if path.is_file()
        and not any(name.startswith((".", "_")) for name in path.relative_to(folder).parts)
    ]
    found = [path for path in every if path.suffix.lower() in (".parquet", ".pq", ".parq")]
    for path in sorted(set(every) - set(found)):
        with reading(path), path.open("rb") as file:
            if file.read(4) == b"PAR1":
                raise InputError(
                    f"{path} is Parquet under another extension. End its name with .parquet if it "
                    "is part of the table, or else move it out of the folder."
                )
    if not found:
        raise InputError(f"{folder} is a folder without Parquet files. Name the file to read.")
    for kind, sign in _VERSIONED_TABLES.items():
        if any(folder.glob(sign)):
            raise InputError(
                f"{folder} is {kind} table, whose files include rows that were since deleted. "
                "Export it as plain Parquet."
            )
    return sorted(found, key=lambda path: natural_key(path.as_posix()))


def _is_text(kind: pa.DataType) -> bool:
    return pa.types.is_string(kind) or pa.types.is_large_string(kind)


def _column(array: pa.Array | pa.ChunkedArray, field: pa.Field) -> Column:
    marks = field.metadata or {}
    extension = getattr(field.type, "extension_name", marks.get(b"ARROW:extension:name", b""))
    if extension in ("pandas.period", b"pandas.period"):  # else 2019Q3 would be read as 198
        return to_column(_periods(array, field))
    return from_arrow(array, categorical=pa.types.is_dictionary(field.type))


def _periods(array: pa.Array | pa.ChunkedArray, field: pa.Field) -> object:
    """The field has a type of its own only once pandas has registered it."""
    marks = (field.metadata or {}).get(b"ARROW:extension:metadata")
    freq = json.loads(marks)["freq"] if marks else field.type.freq
    ordinals = array.cast(pa.int64()).fill_null(pd.NaT.value).to_numpy()
    return pd.Series(pd.PeriodIndex.from_ordinals(ordinals, freq=freq))


def _is_delta_encoded(path: Path) -> bool:
    """Arrow cannot read such text as a dictionary."""
    with _opened(path) as file:
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        chunks = (group.column(at) for group in groups for at in range(group.num_columns))
        return any(name.endswith("BYTE_ARRAY") for chunk in chunks for name in chunk.encodings)


class ParquetFiles:
    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.name = path.resolve().name if path.name in ("", "..") else path.name
        self._root = path
        self.files = _parts(path) if path.is_dir() else [path]
        self._schemas = []
        for file in self.files:
            with _opened(file) as opened:
                self._schemas.append(opened.schema_arrow)
        self._stored = self._schemas[0].names
        every = (n for f, s in self._each() for n in [*s.names, *self._partition(f)])
        self._stored += [name for name in dict.fromkeys(every) if name not in self._stored]
        self.columns = [column_name(name) for name in self._stored]
        fields = (field for schema in self._schemas for field in schema)
        self.nested = {column_name(f.name) for f in fields if pa.types.is_nested(f.type)}
        self.conventions = Conventions(options, self._sample)

    def take_notes(self) -> list[str]:
        return []

    def each_file(self) -> Iterator["ParquetFiles"]:
        """Each file alone, under the name and with the columns of the whole."""
        for path, schema in self._each():
            alone = copy(self)
            alone.files, alone._schemas = [path], [schema]
            yield alone

    def group_sizes(self) -> list[int]:
        """The rows in each row group of the first file."""
        with _opened(self.files[0]) as file:
            return [file.metadata.row_group(at).num_rows for at in range(file.num_row_groups)]

    def pieces(
        self, positions: Sequence[int], rows: int | None = None, groups: range | None = None
    ) -> Iterator[RowBlock]:
        """The data in at least one piece, of at most `rows` rows; else a piece for each file, or
        for those row `groups` of it."""
        first = 1
        for path, schema in self._each():
            partition = self._partition(path)
            # A repeated name cannot be read, and the table says so if it is asked for.
            wanted = {at: self._stored[at] for at in positions}
            wanted = {at: name for at, name in wanted.items() if schema.names.count(name) < 2}
            stored = [name for name in wanted.values() if name in schema.names]
            if absent := set(wanted.values()) - set(stored) - set(partition):
                raise InputError(
                    f"{self.name}: the part {path.name} lacks the column {quoted(min(absent))}. "
                    "Keep only the parts of one table in the folder."
                )
            for count, batch in self._batches(path, schema, stored, rows, groups):
                columns = {
                    at: _column(batch[name], schema.field(name))
                    if name in stored
                    else from_cells([partition[name]]).take(np.zeros(count, dtype=np.uint8))
                    for at, name in wanted.items()
                }
                yield RowBlock(range(first, first + count), columns)
                first += count

    def _each(self) -> Iterator[tuple[Path, pa.Schema]]:
        return zip(self.files, self._schemas, strict=True)

    def _partition(self, path: Path) -> dict[str, str]:
        """Columns that are kept in folder names, as in year=2020/part-0.parquet."""
        pairs = [name.split("=", 1) for name in path.relative_to(self._root).parts[:-1]]
        found = {unquote(pair[0]): unquote(pair[1]) for pair in pairs if len(pair) == 2}
        return {k: "" if v == "__HIVE_DEFAULT_PARTITION__" else v for k, v in found.items()}

    def _batches(
        self,
        path: Path,
        schema: pa.Schema,
        names: list[str],
        rows: int | None,
        groups: range | None,
    ) -> Iterator[tuple[int, pa.Table | pa.RecordBatch]]:
        texts = [name for name in names if _is_text(schema.field(name).type)]
        with _opened(path, () if texts and _is_delta_encoded(path) else texts) as file:
            total = file.metadata.num_rows
            if rows is None or not names or not total:
                table = file.read_row_groups(groups, names) if groups else file.read(names)
                table.validate(full=bool(texts))
                yield len(table) if groups else total, table
                return
            for group in range(file.num_row_groups):
                for batch in file.iter_batches(rows, [group], names):
                    batch.validate(full=bool(texts))
                    yield len(batch), batch

    def _sample(self) -> Iterator[list[str]]:
        schema = self._schemas[0]
        texts = [at for at, field in enumerate(schema) if _is_text(field.type)]
        piece = next(self.pieces(texts, SAMPLE_ROWS))
        return sampled_texts(iter(piece.columns.values()))
