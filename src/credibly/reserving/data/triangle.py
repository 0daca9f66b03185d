"""A loss triangle, as users see it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from credibly.facade import Facade, facade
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

    @property
    def reported(self) -> "Triangle | None":
        """Paid amounts plus case reserves as a triangle of their own, if those were given."""
        record = self._record.reported
        return None if record is None else facade(Triangle, record)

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
        look: dict[str, Any] = {"na_rep": "", "float_format": amount_format(self.values)}
        tables = [
            f"{title}\n" * bool(title) + frame.to_string(max_rows=24, max_cols=12, **look)
            for title, frame in self._tables().items()
        ]
        return "\n".join([self._record.describe(), *tables])

    def _tables(self) -> dict[str, pd.DataFrame]:
        if (reported := self._record.reported) is None:
            return {"": self._record.shown()}
        return {"Paid": self._record.shown(), "Reported": reported.shown()}

    def _repr_html_(self) -> str:
        look: dict[str, Any] = {"na_rep": "", "float_format": amount_format(self.values)}
        return "".join(
            f"<p>{title}</p>" * bool(title) + frame.to_html(max_rows=60, max_cols=30, **look)
            for title, frame in self._tables().items()
        )
