"""Files that are read whole: JSON, Feather, and those of Stata, SAS and SPSS."""

import json
from collections.abc import Sequence
from pathlib import Path

import pyarrow as pa
from pyarrow import feather

from credibly.errors import InputError
from credibly.io.base import files, limits
from credibly.io.base.options import ReadOptions
from credibly.io.base.text import listed, quoted
from credibly.io.readers.frames import read_frame
from credibly.io.tables.table import Contents


def read_json(path: Path, wanted: Sequence[str] | None, options: ReadOptions) -> Contents:
    with files.reading(path):
        if path.stat().st_size > limits.MAX_UNPACKED_BYTES:
            raise InputError(f"{path.name} is too large for JSON. Save it as CSV or Parquet.")
        try:
            records = json.loads(path.read_bytes())
        except (ValueError, RecursionError) as error:
            if "Extra data" in str(error):
                raise InputError(
                    f"{path.name} is JSON Lines, with an object on each line. Save it as CSV or "
                    "Parquet, or as one JSON list."
                ) from None
            raise InputError(f"{path.name} is not valid JSON: {error}.") from None
    if not (isinstance(records, list) and all(isinstance(row, dict) for row in records)):
        raise InputError(f"{path.name} must hold a list with one object for each row.")
    return read_frame(records or {}, wanted, options, path.name)


def read_feather(path: Path, wanted: Sequence[str] | None, options: ReadOptions) -> Contents:
    try:
        table = feather.read_table(path, memory_map=False)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"Cannot read {path.name} as Feather. ({str(error)[:200]})") from None
    frame = table.to_pandas(integer_object_nulls=True)  # a float would change a long key
    contents = read_frame(frame, wanted, options, path.name)
    contents.nested = {field.name for field in table.schema if pa.types.is_nested(field.type)}
    return contents


def read_statistical(path: Path, wanted: Sequence[str] | None, options: ReadOptions) -> Contents:
    """Codes become their labels where every code has one."""
    program, reader = files.STATISTICAL[path.suffix.lower()]
    try:
        import pyreadstat
    except ImportError:
        raise InputError(
            f"{path.name} is a {program} file. Reading it needs pyreadstat, which the package's "
            "stats extra brings. Or save it as CSV."
        ) from None
    try:
        frame, about = getattr(pyreadstat, reader)(str(path), encoding=options.encoding)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
        raise InputError(
            f"Cannot read {path.name} as a {program} file ({error}). If its text is the cause, "
            "name its --encoding; else save it as CSV."
        ) from None
    labelled = {
        column: frame[column].map(labels)
        for column, labels in about.variable_value_labels.items()
        if frame[column].dropna().isin(list(labels)).all()
        and len(set(labels.values())) == len(labels)
    }
    contents = read_frame(frame.assign(**labelled), wanted, options, path.name)
    if labelled:
        names = listed([quoted(column) for column in labelled])
        contents.notes.append(f"{path.name}: the codes in {names} are read as their labels.")
    return contents
