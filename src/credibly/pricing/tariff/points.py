"""Made-up rows that a design can encode without a table behind them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from credibly.errors import InputError
from credibly.formula.axes import Classes
from credibly.formula.source import Source
from credibly.io.tables.columns import cell_text
from credibly.io.tables.labels import Labels
from credibly.io.tables.table import Table


@dataclass(frozen=True)
class _NoTable:
    length: int

    def __len__(self) -> int:
        return self.length

    def require(self, columns: Sequence[str]) -> None:
        pass

    def problem(self, column: str, mask: Any, what: str, remedy: str) -> str:
        return f"A value of {column} in the tariff {what}. {remedy}"


class Points(Source):
    """Row i has class `codes[column][i]` of each column. Without columns there is one row."""

    def __init__(self, classes: Mapping[str, Classes], codes: Mapping[str, np.ndarray]) -> None:
        super().__init__(cast(Table, _NoTable(max(map(len, codes.values()), default=1))))
        self._classes, self._codes = classes, codes

    def is_numeric(self, column: str) -> bool:
        return numbers_of(self._classes[column]) is not None

    def numbers(self, column: str) -> np.ndarray:
        if (values := numbers_of(self._classes[column])) is None:
            raise InputError(
                f"{column} has levels in one model or tariff, and is a number in the other. Use it "
                "alike in both."
            )
        return values[self._codes[column]]

    def labels(self, column: str) -> Labels:
        return Labels(self._codes[column].astype(np.int32), levels_of(self._classes[column]))


def numbers_of(classes: Classes) -> np.ndarray | None:
    """Levels serve, if they are all numbers."""
    if classes.values is not None:
        return classes.values
    try:
        return np.array(classes.levels, float)
    except ValueError:
        return None


def levels_of(classes: Classes) -> list[str]:
    return classes.levels or [cell_text(value) for value in np.asarray(classes.values)]


def grid(sizes: Sequence[int]) -> np.ndarray:
    """Every combination of positions, shaped (axes, combinations); the last varies fastest."""
    return np.indices(sizes, np.int32).reshape(len(sizes), int(np.prod(sizes)))
