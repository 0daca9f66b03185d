"""How a public result keeps its workings out of the public names.

Whatever a result shows without an underscore is promised to users for good. So the workings live in
a record with plain names, which the package's own code gets from `record_of`.
"""

from dataclasses import dataclass, fields, replace
from typing import Any, Generic, TypeVar

Record = TypeVar("Record")
Result = TypeVar("Result", bound="Facade[Any]")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Facade(Generic[Record]):
    """A public result. A field that its record also has holds the same value in both."""

    _record: Record

    def __post_init__(self) -> None:
        # `dataclasses.replace` sets only the public field.
        record: Any = self._record
        shared = _shared(type(self), record).items()
        if changed := {n: getattr(self, n) for n, v in shared if getattr(self, n) is not v}:
            object.__setattr__(self, "_record", replace(record, **changed))


def facade(kind: type[Result], record: Any, **others: Any) -> Result:
    """The result that shows this record. `others` are the fields that the record lacks."""
    return kind(_record=record, **_shared(kind, record), **others)


def record_of(result: Facade[Record]) -> Record:
    return result._record


def _shared(kind: type, record: Any) -> dict[str, Any]:
    names = {field.name for field in fields(kind)}
    return {f.name: getattr(record, f.name) for f in fields(record) if f.name in names}
