"""A loss triangle's cells with their labels, and the ways to cut it."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from credibly.errors import InputError
from credibly.io.base.keys import match_keys
from credibly.io.triangles.axes import GRAINS, Origins
from credibly.reserving.data.losses import Losses
from credibly.reserving.data.unknown_cells import row_times_column, undetermined


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TriangleRecord:
    """What a `Triangle` holds. Months are counted from a common zero."""

    amounts: np.ndarray  # as given, cumulative or not; NaN where unknown
    is_cumulative: bool
    periods: Origins
    ages: np.ndarray  # months from the start of the origin period
    premium: np.ndarray | None = None
    incurred: bool = False
    case: np.ndarray | None = None  # the case reserves standing at each cell; NaN where unknown
    name: str = "the data"
    notes: tuple[str, ...] = ()
    recorded_from: str = ""  # the period before which increments are unknown
    outliers: np.ndarray | None = None  # increments that say nothing of the unknown ones

    @property
    def origins(self) -> list[str]:
        return list(self.periods.labels)

    @cached_property
    def calendar(self) -> np.ndarray:
        """The month at whose start each cell is valued."""
        return self.periods.starts[:, None] + self.ages

    @property
    def openings(self) -> np.ndarray:
        """The month in which each cell's increment begins."""
        return self.periods.starts[:, None] + np.r_[0, self.ages[:-1]]

    @cached_property
    def valuation(self) -> int:
        return int(self.calendar[~np.isnan(self.amounts)].max())

    @property
    def step(self) -> int:
        """The months between valuations."""
        return int(np.gcd.reduce(np.diff(self.ages))) or self.periods.months

    @cached_property
    def interim(self) -> np.ndarray:
        """The ages that only a close within the period has."""
        return replace(self, is_cumulative=True).losses().interim

    @cached_property
    def gaps(self) -> np.ndarray:
        """Unknown cells that come before their origin's latest known one."""
        known = ~np.isnan(self.amounts)
        return ~known & (known[:, ::-1].cumsum(axis=1)[:, ::-1] > 0)

    @cached_property
    def estimated(self) -> np.ndarray:
        """Cells whose increments are estimated."""
        return self.gaps & (not self.is_cumulative)

    @cached_property
    def partly_estimated(self) -> np.ndarray:
        """Cells whose increments are known, but whose cumulative amounts hold estimates."""
        return (self.estimated.cumsum(axis=1) > 0) & ~np.isnan(self.amounts)

    @cached_property
    def values(self) -> np.ndarray:
        """Cumulative amounts. Missing increments are estimated, so that later ones add up."""
        if self.is_cumulative:
            return self.amounts
        if not self.gaps.any():
            return self.amounts.cumsum(axis=1)
        basis = self.amounts
        if self.outliers is not None:
            basis = np.where(self.outliers, np.nan, basis)
        if (cells := np.argwhere(self.gaps & undetermined(basis))).size:
            origin, age = self.origins[cells[0, 0]], self.ages[cells[0, 1]]
            raise InputError(
                f"{self.name}: the increment of origin {origin} at {age} months is unknown, and "
                f"too few others are known to estimate it. {self._remedy_for_gaps}"
            )
        return np.where(self.gaps, row_times_column(basis), self.amounts).cumsum(axis=1)

    @property
    def _remedy_for_gaps(self) -> str:
        if not self.recorded_from:
            return "Enter 0 where nothing was paid."
        return (
            f"Only whole periods from {self.recorded_from} on are used, and at least two are "
            "needed. Give an earlier --recorded-from if the records are complete from then, or "
            "another --grain; or supply the earlier amounts, or leave out the oldest origins."
        )

    def to_frame(self, *, cumulative: bool = True) -> pd.DataFrame:
        if cumulative == self.is_cumulative:
            return self.frame_of(self.amounts)
        return self.frame_of(self.values if cumulative else np.diff(self.values, prepend=0.0))

    def frame_of(self, cells: np.ndarray) -> pd.DataFrame:
        index, columns = pd.Index(self.origins, name="origin"), pd.Index(self.ages, name="age")
        return pd.DataFrame(cells, index=index, columns=columns, copy=True)

    def in_order(self, by_origin: Any) -> list[Any]:
        """The values of a mapping or a Series, oldest origin first. KeyError if one is absent."""
        named = {str(label): value for label, value in by_origin.items()}
        return [named[label] for label in self.origins]

    def by_row(self, by_origin: Any, purpose: str) -> dict[int, Any]:
        """The same values by row. `purpose` ends the error for an origin that is not here."""
        labels = [str(label) for label, _ in by_origin.items()]
        values = [value for _, value in by_origin.items()]
        rows = match_keys(labels, self.origins).tolist()
        if min(rows, default=0) >= 0:
            return dict(zip(rows, values, strict=True))
        raise InputError(
            f"There is no origin {labels[rows.index(min(rows))]!r} {purpose}. The origins run from "
            f"{self.origins[0]} to {self.origins[-1]}."
        )

    def checksum(self) -> str:
        parts = self.amounts, self.periods.starts, self.ages, self.premium, self.case
        numbers = np.concatenate([np.ravel(part) for part in parts if part is not None])
        return hashlib.sha256(np.nan_to_num(numbers, nan=np.inf).astype("<f8").data).hexdigest()

    def losses(self, excluded: np.ndarray | None = None) -> Losses:
        """The arrays that a method sees."""
        return Losses(
            self.values,
            self.estimated if excluded is None else self.estimated | excluded,
            self.ages / 12,
            (self.periods.starts - self.periods.starts[0]) / 12,
            self.periods.months / 12,
            self.premium,
            self.estimated,
            self.case,
            self.incurred,
        )

    @property
    def reported(self) -> Self | None:
        if self.case is None:
            return None
        amounts = self.values + self.case
        whole = replace(self, amounts=amounts, is_cumulative=True, incurred=True, case=None)
        return replace(whole, recorded_from="", outliers=None).trimmed()

    def until(self, month: int) -> Self:
        """The triangle as it was known at a valuation, without origins or ages not yet seen."""
        amounts = np.where(self.calendar <= month, self.amounts, np.nan)
        if np.isnan(amounts).all():
            raise InputError(
                f"{self.name} has no amount as early as {self.periods.name_of(month)}."
            )
        case = None if self.case is None else np.where(self.calendar <= month, self.case, np.nan)
        return replace(self, amounts=amounts, case=case).trimmed()

    def trimmed(self) -> Self:
        """Without origins and ages that have no amount."""
        known = ~np.isnan(self.amounts)
        rows, columns = known.any(axis=1), known.any(axis=0)
        if not self.is_cumulative and (blank := ~columns & self.gaps.any(axis=0)).any():
            raise InputError(
                f"{self.name}: no origin has an increment at {self.ages[blank][0]} months, so the "
                f"amounts cannot be added up. {self._remedy_for_gaps}"
            )
        return replace(
            self,
            amounts=self.amounts[np.ix_(rows, columns)],
            periods=self.periods.take(rows),
            ages=self.ages[columns],
            premium=None if self.premium is None else self.premium[rows],
            case=None if self.case is None else self.case[np.ix_(rows, columns)],
        )

    def shown(self) -> pd.DataFrame:
        """Cumulative amounts, blank where the increment is only estimated."""
        return self.to_frame().mask(self.estimated)

    def describe(self) -> str:
        grain = {months: name for name, months in GRAINS.items()}[self.periods.months]
        kind = "incurred " * self.incurred + "paid and reported " * (self.case is not None)
        return (
            f"Cumulative {kind}losses of {len(self.origins)} origins by "
            f"{grain} ({self.origins[0]} to {self.origins[-1]}), at ages {self.ages[0]} to "
            f"{self.ages[-1]} months, {'without' if self.premium is None else 'with'} premium"
            + ", including estimates of unknown increments"
            * bool(self.estimated.any())
        )
