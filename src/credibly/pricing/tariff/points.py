"""Made-up rows that a design can encode without a table behind them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from credibly.formula.source import Source
from credibly.io.tables.labels import Labels
from credibly.io.tables.table import Table
from credibly.pricing.data.profile import Classes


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

    def numbers(self, column: str) -> np.ndarray:
        return np.asarray(self._classes[column].values)[self._codes[column]]

    def labels(self, column: str) -> Labels:
        return Labels(self._codes[column].astype(np.int32), self._classes[column].levels or [])


def grid(sizes: Sequence[int]) -> np.ndarray:
    """Every combination of positions, shaped (axes, combinations); the last varies fastest."""
    return np.indices(sizes, np.int32).reshape(len(sizes), int(np.prod(sizes)))
