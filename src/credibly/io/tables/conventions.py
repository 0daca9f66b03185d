"""What is known of how one file writes its values; all chunks of the file share it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property

import pyarrow as pa

from credibly.io.base.options import ReadOptions
from credibly.io.tables.numbers import parse_numbers


@dataclass
class ColumnDecisions:
    """Decisions about a column that later chunks must keep to."""

    numeric: bool | None = None
    has_signs: bool = False
    decimal: str | None = None
    unit: str | None = None
    spellings: dict[str, str] = field(default_factory=dict)


class Conventions:
    def __init__(
        self,
        options: ReadOptions,
        sample: Callable[[], Iterable[list[str]]],
        separator: str | None = None,
    ) -> None:
        """`sample` gives some text cells of every column, and is called only when in doubt."""
        self.options = options
        self.separator = separator
        self.sample = sample
        self.decisions: dict[int, ColumnDecisions] = {}

    def of(self, position: int) -> ColumnDecisions:
        return self.decisions.setdefault(position, ColumnDecisions())

    @cached_property
    def decimal(self) -> str | None:
        """The decimal mark on which the file's columns of numbers agree."""
        marks: set[str] = set()
        for texts in self.sample():
            numbers = parse_numbers(pa.array(texts, pa.large_string()))
            if 2 * numbers.valid.sum() > (~numbers.missing).sum():
                marks.update(numbers.evidence())
        return marks.pop() if len(marks) == 1 else None
