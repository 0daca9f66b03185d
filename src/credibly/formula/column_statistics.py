"""What terms learn from: tallies of single columns, which add up over partitions of the rows."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

import numpy as np

from credibly.errors import InputError
from credibly.formula.source import Source, Training
from credibly.inference.numerics.crosstab import code_totals
from credibly.io.base.keys import fold, usual_spellings
from credibly.io.base.text import listed, natural_key, quoted
from credibly.io.maps.regions import Regions
from credibly.io.partitions.partitions import InMemory, Partitions

R = TypeVar("R")

# Gives each row's code, and what the codes stand for: levels, or numbers in ascending order.
Coder = Callable[[Source], tuple[np.ndarray, Any]]

_MOST_REMEMBERED = 100_000


@dataclass(frozen=True)
class Counted:
    """Distinct `keys` in order, with the weight and the number of the rows that have each."""

    keys: Any
    weights: np.ndarray
    rows: np.ndarray


@dataclass
class ColumnStatistics:
    """The training rows, of the table `name`. Their weights choose base levels and typical values;
    `bases` overrides that choice, by the variable's label. `read_map` is given a column of areas
    and its levels. With `claims_only`, rows without claims say nothing of the response. A
    factor also gets the `more_levels` of its column, which no row need have."""

    name: str
    partitions: Partitions[Training]
    read_map: Callable[[str, list[str]], Regions] | None = None
    maps: dict[str, Regions] = field(default_factory=dict)
    bases: dict[str, str] = field(default_factory=dict)
    claims_only: bool = False
    more_levels: dict[str, list[str]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    _known: dict[object, Counted] = field(default_factory=dict)

    @classmethod
    def of(cls, rows: Training) -> "ColumnStatistics":
        return cls(rows.table.name, InMemory([rows]))

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def regions(self, column: str) -> Regions:
        if self.read_map is None:
            raise InputError(f"A spatial term of {column} needs a map: give --regions (regions=).")
        if column not in self.maps:
            self.maps[column] = self.read_map(column, self.levels(column).keys)
        return self.maps[column]

    def check(self, read: Callable[[Source], object]) -> None:
        """Raise what `read` refuses in any partition."""
        self._ask(partial(_discard, read))

    def is_numeric(self, column: str) -> bool:
        if len(answers := set(self._ask(partial(_is_numeric, column)))) > 1:
            raise InputError(
                f"{self.name}: column {column!r} holds numbers in some parts and codes in others. "
                f"Write C({column}) if it is a factor; else store it as numbers in every part."
            )
        return answers.pop()

    def levels(self, column: str) -> Counted:
        return self.tally(partial(_labels, column), key=column, what=f"column {quoted(column)}")

    def tally(self, coder: Coder, *, key: object = None, what: str = "") -> Counted:
        """A tally with a `key` is counted only once, unless it is too long to keep."""
        if key in self._known:
            return self._known[key]
        found = self._ask(partial(_count, coder))
        counted = found[0] if len(found) == 1 else self._added(found, what)
        if key is not None and len(counted.keys) <= _MOST_REMEMBERED:
            self._known[key] = counted
        return counted

    def _ask(self, question: Callable[[Training], R]) -> list[R]:
        # Notes come back at once, as a partition that is read again would have forgotten them.
        answers = self.partitions.ask(partial(_with_notes, question))
        self.notes[:] = dict.fromkeys([*self.notes, *(n for _, notes in answers for n in notes)])
        return [answer for answer, _ in answers]

    def _added(self, found: Sequence[Counted], what: str) -> Counted:
        weights = np.concatenate([one.weights for one in found])
        rows = np.concatenate([one.rows for one in found])
        keys: Any
        if isinstance(found[0].keys, list):
            keys, places = self._merged([key for one in found for key in one.keys], rows, what)
        else:
            keys, places = np.unique(np.concatenate([o.keys for o in found]), return_inverse=True)
        return Counted(keys, np.bincount(places, weights), np.bincount(places, rows).astype(int))

    def _merged(self, labels: list[str], rows: np.ndarray, what: str) -> tuple[list[str], Any]:
        """As within one table, levels that differ in case or spaces take the commonest spelling."""
        counts = Counter[str]()
        for label, count in zip(labels, rows.tolist(), strict=True):
            counts[label] += count
        usual = usual_spellings(counts)
        if odd := [quoted(label) for label in counts if usual[fold(label)] != label]:
            self.note(
                f"{self.name}: {what} spells a level with other capitals or spaces in some parts "
                f"({listed(odd)}). It is merged with the level's usual spelling."
            )
        levels = sorted(usual.values(), key=natural_key)
        positions = {fold(level): at for at, level in enumerate(levels)}
        place = {label: positions[fold(label)] for label in counts}
        return levels, [place[label] for label in labels]


def _with_notes(question: Callable[[Training], R], rows: Training) -> tuple[R, list[str]]:
    return question(rows), [*rows.table.notes, *rows.notes]


def _discard(read: Callable[[Source], object], rows: Training) -> None:
    read(rows)


def _is_numeric(column: str, rows: Training) -> bool:
    return rows.table.is_numeric(column)


def _labels(column: str, rows: Source) -> tuple[np.ndarray, list[str]]:
    labels = rows.labels(column)
    return labels.codes, labels.levels


def _count(coder: Coder, rows: Training) -> Counted:
    codes, keys = coder(rows)
    size = len(keys)
    return Counted(keys, code_totals(codes, rows.weights, size), np.bincount(codes, None, size))
