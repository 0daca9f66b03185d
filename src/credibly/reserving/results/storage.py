"""A reserve's file: its data, its settings and all its draws, so that no release must refit it."""

from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from credibly._version import __version__
from credibly.errors import InputError
from credibly.io.output.archive import RESERVE, read_archive, write_archive
from credibly.io.triangles.axes import Origins
from credibly.reserving.data.triangle_record import TriangleRecord
from credibly.reserving.methods.contract import Projection
from credibly.reserving.methods.tail import Tail
from credibly.reserving.results.record import Movement, ReserveRecord
from credibly.reserving.settings import ReserveSettings

VERSION = 1
# The names in the file. A field that is added needs a default; one that is renamed, a migration.
_KINDS: dict[str, type] = {
    "reserve": ReserveRecord,
    "triangle": TriangleRecord,
    "origins": Origins,
    "projection": Projection,
    "tail": Tail,
    "movement": Movement,
}


def save(path: str | Path, record: ReserveRecord, facts: dict[str, Any]) -> None:
    """`facts` are the result's own fields."""
    arrays: dict[str, np.ndarray] = {}
    document = {"release": __version__, "content": _encode(facts | {"record": record}, arrays)}
    write_archive(path, document, arrays, version=VERSION, kind=RESERVE)


def load(path: str | Path) -> tuple[ReserveRecord, dict[str, Any]]:
    _, document, arrays = read_archive(path, newest=VERSION, kind=RESERVE)
    try:
        facts = _decode(document["content"], arrays)
        record = facts.pop("record")
        if record.origin_draws.shape != record.tail_draws.shape:
            raise ValueError("its draws do not fit its triangle")
        return record, {name: facts[name] for name in ("method", "seed", "notes", "warnings")}
    except (ValueError, TypeError, KeyError, IndexError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{path} does not hold a sound reserve ({error}). Restore it, or reserve again."
        ) from None


def _encode(value: Any, arrays: dict[str, np.ndarray]) -> Any:
    if isinstance(value, ReserveSettings):
        return {"settings": value.arguments()}
    if isinstance(value, np.ndarray):
        arrays[name := str(len(arrays))] = value
        return {"array": name}
    if is_dataclass(value):
        kind = next(name for name, kind in _KINDS.items() if type(value) is kind)
        return {kind: {f.name: _encode(getattr(value, f.name), arrays) for f in fields(value)}}
    if isinstance(value, dict):
        return {"table": {name: _encode(item, arrays) for name, item in value.items()}}
    return {"tuple": value} if isinstance(value, tuple) else value


def _decode(value: Any, arrays: dict[str, np.ndarray]) -> Any:
    if not isinstance(value, dict):
        return value
    ((kind, content),) = value.items()
    if kind == "settings":
        return ReserveSettings.of(content)
    if kind == "array":
        return arrays[content]
    if kind == "tuple":
        return tuple(content)
    parts = {name: _decode(item, arrays) for name, item in content.items()}
    return parts if kind == "table" else _KINDS[kind](**parts)
