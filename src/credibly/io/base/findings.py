"""Messages that say what they are about, and that add up when a table is read in pieces."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import reduce
from operator import add
from typing import Any, Self

from credibly.io.base.keys import fold
from credibly.io.base.text import listed

MOST_SHOWN = 3


@dataclass(frozen=True)
class Count:
    number: float

    def __add__(self, other: "Count") -> "Count":
        return Count(self.number + other.number)

    def __str__(self) -> str:
        return f"{self.number:,.0f}"


@dataclass(frozen=True)
class RowList:
    """The first few of `total` rows."""

    names: list[Any]
    total: int

    def __add__(self, other: "RowList") -> "RowList":
        return RowList([*self.names, *other.names][:MOST_SHOWN], self.total + other.total)

    def __str__(self) -> str:
        if not self.total:
            return "no rows"
        return f"{'row' if self.total == 1 else 'rows'} {listed(self.names, self.total)}"


@dataclass(frozen=True)
class Examples:
    """Distinct values, shown in brackets. One more than is shown tells that there are more."""

    values: list[str]

    def __add__(self, other: "Examples") -> "Examples":
        return Examples(list(dict.fromkeys([*self.values, *other.values]))[: MOST_SHOWN + 1])

    def __str__(self) -> str:
        shown = ", ".join(self.values[:MOST_SHOWN] + ["..."] * (len(self.values) > MOST_SHOWN))
        return "" if shown in ("", "blank") else f" ({shown})"


class Topic(Enum):
    """The notes that a later step acts on."""

    GUESSED_ENCODING = auto()
    TITLE_ROWS = auto()
    WORD_FOR_MISSING = auto()


class Note(str):
    """A text that knows what it is about, so that no code depends on its words."""

    topic: Topic | None = None
    column: str | None = None

    def about(self, topic: Topic | None = None, column: str | None = None) -> Self:
        self.topic, self.column = topic, column
        return self


def is_about(note: str, topic: Topic) -> bool:
    return isinstance(note, Note) and note.topic is topic


def is_on_column(note: str, column: str) -> bool:
    return isinstance(note, Note) and note.column is not None and fold(note.column) == fold(column)


class Finding(Note):
    """A text that remembers which of its words depend on the rows."""

    parts: tuple[Any, ...]

    @classmethod
    def of(cls, *parts: str | Count | RowList | Examples) -> "Finding":
        finding = cls("".join(map(str, parts)).rstrip())
        finding.parts = parts
        return finding


class Throughout(str):
    """A note that is true of a table only if it is true of every piece."""


def of_all_pieces(pieces: Sequence[Sequence[str]]) -> list[str]:
    """The notes on a table, from those on each of its pieces."""
    return combined(
        note
        for notes in pieces
        for note in notes
        if not isinstance(note, Throughout) or all(note in other for other in pieces)
    )


def gist(message: str) -> tuple[str, ...]:
    """Equal for messages that say the same, even if of different rows."""
    parts = message.parts if isinstance(message, Finding) else (message,)
    return tuple(part for part in parts if isinstance(part, str))


def combined(messages: Iterable[str]) -> list[str]:
    """Each message once. Findings that say the same of different pieces of a table become one."""
    groups: dict[tuple[str, ...], list[tuple[Any, ...]]] = {}
    for message in dict.fromkeys(messages):
        parts = message.parts if isinstance(message, Finding) else (message,)
        groups.setdefault(gist(message), []).append(parts)

    def total(alike: tuple[Any, ...]) -> str:
        return alike[0] if isinstance(alike[0], str) else str(reduce(add, alike))

    return ["".join(map(total, zip(*group, strict=True))).rstrip() for group in groups.values()]
