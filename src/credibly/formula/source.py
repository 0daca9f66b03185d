"""The rows that terms learn from or encode, with checked access to their columns."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar, cast

import numpy as np

from credibly.errors import InputError
from credibly.io.base.keys import KeyIndex
from credibly.io.tables.labels import Labels
from credibly.io.tables.table import Table

R = TypeVar("R")

_OWN_LEVEL = (
    'A rating factor can be fitted with a level for its blanks: --missing level (missing="level").'
)


def given_numbers(table: Table, column: str, or_else: str = "") -> np.ndarray:
    values = table.numbers(column)
    if (bad := ~np.isfinite(values)).any():
        what = "is missing" if np.isnan(values[bad]).all() else "is missing or infinite"
        remedy = f"Fill them in or remove those rows. {or_else}".strip()
        raise InputError(table.problem(column, bad, what, remedy))
    return values


@dataclass
class Source:
    """`counts` are the rows' claims, where known. With `unseen_at_base`, a level or area that
    the model does not know gets no effect and a note, in place of an error. A `date`, as a year
    and its fraction, stands for every row's own in a trend."""

    table: Table
    counts: np.ndarray | None = None
    unseen_at_base: bool = False
    notes: list[str] = field(default_factory=list)
    date: float | None = None
    _coded: dict[object, Any] = field(default_factory=dict, init=False, repr=False)

    def changed(self, **fields: Any) -> "Source":
        """The same rows, of whatever kind they are."""
        other = copy(self)
        vars(other).update(fields, _coded={})
        return other

    def coded(self, key: object, code: Callable[[], R]) -> R:
        """A column's codes, which several steps of a fit ask for, are found once."""
        if key not in self._coded:
            self._coded[key] = code()
        return cast(R, self._coded[key])

    def is_numeric(self, column: str) -> bool:
        return self.table.is_numeric(column)

    def numbers(self, column: str) -> np.ndarray:
        return given_numbers(self.table, column, _OWN_LEVEL)

    def labels(self, column: str) -> Labels:
        labels = self.coded(column, partial(self.table.labels, column))
        if (blank := labels.codes < 0).any():
            remedy = f"Fill them in or remove those rows. {_OWN_LEVEL}"
            raise InputError(self.table.problem(column, blank, "is missing", remedy))
        return labels

    def known(self, column: str, index: KeyIndex, what: str) -> tuple[np.ndarray, np.ndarray]:
        """Each row's code, and each code's position in `index`; -1 if unseen and allowed."""
        labels = self.labels(column)
        found = index.match(labels.levels)
        if (found < 0).any():
            self.refuse_unseen(column, found[labels.codes] < 0, what)
        return labels.codes, found

    def refuse_unseen(self, column: str, rows: np.ndarray, what: str) -> None:
        if not self.unseen_at_base:
            raise InputError(self.table.problem(column, rows, what, self.remedy_for_unseen))
        self.note(self.table.problem(column, rows, what, "They are priced at the base."))

    @property
    def remedy_for_unseen(self) -> str:
        return 'Correct them, or price them at the base with --unseen base (unseen="base").'

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)


@dataclass
class Training(Source):
    """Rows to be fitted. `weights` are their exposure, where there is one."""

    weights: np.ndarray = field(kw_only=True)

    @property
    def remedy_for_unseen(self) -> str:
        return "Correct them, or add those areas to the map."
