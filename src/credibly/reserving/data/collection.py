"""Many triangles, by the values of the columns that tell them apart."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from credibly.errors import InputError
from credibly.facade import record_of
from credibly.io.triangles.records import Key
from credibly.reserving.data.triangle import Triangle


@dataclass(frozen=True, repr=False)
class Triangles(Mapping[Key, Triangle]):
    """Triangles by the values of the `by` columns; `failures` says why others are unreadable."""

    by: tuple[str, ...]
    _triangles: dict[Key, Triangle]
    failures: dict[Key, str]
    notes: tuple[str, ...] = ()  # on the file as a whole

    def __getitem__(self, key: Any) -> Triangle:
        return self._triangles[as_key(key)]

    def __iter__(self) -> Iterator[Key]:
        return iter(self._triangles)

    def __len__(self) -> int:
        return len(self._triangles)

    def __repr__(self) -> str:
        return f"{len(self)} triangles by {', '.join(self.by)}; {len(self.failures)} unreadable"


def as_key(key: Any) -> Key:
    return tuple(map(str, key if isinstance(key, tuple) else (key,)))


def as_triangles(source: Any) -> Triangles:
    """One triangle, or any mapping of them, as a collection."""
    if isinstance(source, Triangles):
        return source
    if isinstance(source, Triangle):
        return Triangles((), {(): source}, {}, source.notes)
    if isinstance(source, Mapping) and all(isinstance(t, Triangle) for t in source.values()):
        named = {as_key(key): triangle for key, triangle in source.items()}
        widths = set(map(len, named))
        if len(widths) != 1 or len(named) < len(source):
            raise InputError("Give at least one triangle, under distinct keys of one length.")
        by = ("triangle", *(f"triangle_{n + 1}" for n in range(1, widths.pop())))
        return Triangles(by, named, {})
    raise InputError(
        f"Expected triangles from read_triangle or read_triangles, not {type(source).__name__}."
    )


def forbid_names(triangles: Triangles, names: set[str]) -> None:
    if clash := names.intersection(triangles.by):
        raise InputError(f"Rename the column {clash.pop()!r}: results have one of that name.")


def audit_of_triangles(triangles: Triangles) -> dict[str, str]:
    first, digest = next(iter(triangles.values())), hashlib.sha256()
    for triangle in triangles.values():
        digest.update(record_of(triangle).checksum().encode())
    return {
        "Data": first.name + f" and {len(triangles) - 1:,} more" * (len(triangles) > 1),
        "SHA-256 of the triangles": digest.hexdigest(),
    }
