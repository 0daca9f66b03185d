"""A loss triangle, as users see it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from credibly.facade import Facade
from credibly.io.output.display import amount_format
from credibly.reserving.data.triangle_record import TriangleRecord


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Triangle(Facade[TriangleRecord]):
    """Losses by origin period and development age. Make one with `read_triangle`.

    Attributes:
        ages: the development ages, in months from the start of the origin period.
        premium: each origin's premium, if it was given.
        incurred: whether the amounts include case reserves.
        name: what messages call it.
        notes: how the data was treated.
    """

    ages: np.ndarray
    premium: np.ndarray | None
    incurred: bool
    name: str
    notes: tuple[str, ...]

    @property
    def origins(self) -> list[str]:
        """The origin periods' labels, oldest first."""
        return self._record.origins

    @property
    def values(self) -> np.ndarray:
        """Cumulative amounts. Missing increments are estimated, so that later ones add up."""
        return self._record.values

    def to_frame(self, *, cumulative: bool = True) -> pd.DataFrame:
        """Origins down, development ages in months across.

        Args:
            cumulative: whether to give cumulative amounts, or else increments.
        """
        return self._record.to_frame(cumulative=cumulative)

    def to_chainladder(self) -> Any:
        """The cumulative triangle as a `chainladder.Triangle`."""
        from credibly.io.triangles.chainladder import to_chainladder

        return to_chainladder(self.values, self._record.periods, self.ages)

    def __repr__(self) -> str:
        table = self._record.shown().to_string(
            na_rep="", float_format=amount_format(self.values), max_rows=24, max_cols=12
        )
        return f"{self._record.describe()}\n{table}"

    def _repr_html_(self) -> str:
        return self._record.shown().to_html(
            na_rep="", float_format=amount_format(self.values), max_rows=60, max_cols=30
        )
