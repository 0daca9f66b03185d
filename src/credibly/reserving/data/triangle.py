"""A loss triangle with its labels, and the ways to cut it."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from credibly.errors import InputError
from credibly.io.triangles.axes import GRAINS, Origins
from credibly.reserving.data.unknown_cells import row_times_column, undetermined
from credibly.reserving.methods.contract import Losses


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Triangle:
    """Losses by origin period and development age. Make one with `read_triangle`."""

    _amounts: np.ndarray  # as given, cumulative or not; NaN where unknown
    _is_cumulative: bool
    _periods: Origins
    ages: np.ndarray  # months from the start of the origin period
    premium: np.ndarray | None = None
    incurred: bool = False
    name: str = "the data"
    notes: tuple[str, ...] = ()
    _recorded_from: str = ""  # the period before which increments are unknown
    _outliers: np.ndarray | None = None  # increments that say nothing of the unknown ones

    @property
    def origins(self) -> list[str]:
        return list(self._periods.labels)

    @cached_property
    def _calendar(self) -> np.ndarray:
        """The month at whose start each cell is valued."""
        return self._periods.starts[:, None] + self.ages

    @property
    def _openings(self) -> np.ndarray:
        """The month in which each cell's increment begins."""
        return self._periods.starts[:, None] + np.r_[0, self.ages[:-1]]

    @cached_property
    def _valuation(self) -> int:
        return int(self._calendar[~np.isnan(self._amounts)].max())

    @property
    def _step(self) -> int:
        """The months between valuations."""
        return int(np.gcd.reduce(np.diff(self.ages))) or self._periods.months

    @cached_property
    def _gaps(self) -> np.ndarray:
        """Unknown cells that come before their origin's latest known one."""
        known = ~np.isnan(self._amounts)
        return ~known & (known[:, ::-1].cumsum(axis=1)[:, ::-1] > 0)

    @cached_property
    def _estimated(self) -> np.ndarray:
        """Cells whose increments are estimated."""
        return self._gaps & (not self._is_cumulative)

    @cached_property
    def _partly_estimated(self) -> np.ndarray:
        """Cells whose increments are known, but whose cumulative amounts hold estimates."""
        return (self._estimated.cumsum(axis=1) > 0) & ~np.isnan(self._amounts)

    @cached_property
    def values(self) -> np.ndarray:
        """Cumulative amounts. Missing increments are estimated, so that later ones add up."""
        if self._is_cumulative:
            return self._amounts
        if not self._gaps.any():
            return self._amounts.cumsum(axis=1)
        basis = self._amounts
        if self._outliers is not None:
            basis = np.where(self._outliers, np.nan, basis)
        if (cells := np.argwhere(self._gaps & undetermined(basis))).size:
            origin, age = self.origins[cells[0, 0]], self.ages[cells[0, 1]]
            raise InputError(
                f"{self.name}: the increment of origin {origin} at {age} months is unknown, and "
                f"too few others are known to estimate it. {self._remedy_for_gaps}"
            )
        return np.where(self._gaps, row_times_column(basis), self._amounts).cumsum(axis=1)

    @property
    def _remedy_for_gaps(self) -> str:
        if not self._recorded_from:
            return "Enter 0 where nothing was paid."
        return (
            f"Only whole periods from {self._recorded_from} on are used, and at least two are "
            "needed. Give an earlier --recorded-from if the records are complete from then, or "
            "another --grain; or supply the earlier amounts, or leave out the oldest origins."
        )

    def to_frame(self, *, cumulative: bool = True) -> pd.DataFrame:
        """Origins down, development ages in months across."""
        if cumulative == self._is_cumulative:
            return self._frame_of(self._amounts)
        return self._frame_of(self.values if cumulative else np.diff(self.values, prepend=0.0))

    def _frame_of(self, cells: np.ndarray) -> pd.DataFrame:
        index, columns = pd.Index(self.origins, name="origin"), pd.Index(self.ages, name="age")
        return pd.DataFrame(cells, index=index, columns=columns, copy=True)

    def _in_order(self, by_origin: Any) -> list[Any]:
        """The values of a mapping or a Series, oldest origin first. KeyError if one is absent."""
        named = {str(label): value for label, value in by_origin.items()}
        return [named[label] for label in self.origins]

    def to_chainladder(self) -> Any:
        """The cumulative triangle as a `chainladder.Triangle`."""
        from credibly.io.triangles.chainladder import to_chainladder

        return to_chainladder(self.values, self._periods, self.ages)

    def _checksum(self) -> str:
        parts = self._amounts, self._periods.starts, self.ages, self.premium
        numbers = np.concatenate([np.ravel(part) for part in parts if part is not None])
        return hashlib.sha256(np.nan_to_num(numbers, nan=np.inf).astype("<f8").data).hexdigest()

    def _losses(self, excluded: np.ndarray | None = None) -> Losses:
        """The arrays that a method sees."""
        return Losses(
            self.values,
            self._estimated if excluded is None else self._estimated | excluded,
            self.ages / 12,
            (self._periods.starts - self._periods.starts[0]) / 12,
            self._periods.months / 12,
            self.premium,
            self._estimated,
        )

    def _until(self, month: int) -> "Triangle":
        """The triangle as it was known at a valuation, without origins or ages not yet seen."""
        amounts = np.where(self._calendar <= month, self._amounts, np.nan)
        if np.isnan(amounts).all():
            raise InputError(
                f"{self.name} has no amount as early as {self._periods.name_of(month)}."
            )
        return replace(self, _amounts=amounts)._trimmed()

    def _trimmed(self) -> "Triangle":
        """Without origins and ages that have no amount."""
        known = ~np.isnan(self._amounts)
        rows, columns = known.any(axis=1), known.any(axis=0)
        if not self._is_cumulative and (blank := ~columns & self._gaps.any(axis=0)).any():
            raise InputError(
                f"{self.name}: no origin has an increment at {self.ages[blank][0]} months, so the "
                f"amounts cannot be added up. {self._remedy_for_gaps}"
            )
        return replace(
            self,
            _amounts=self._amounts[np.ix_(rows, columns)],
            _periods=self._periods.take(rows),
            ages=self.ages[columns],
            premium=None if self.premium is None else self.premium[rows],
        )

    def __repr__(self) -> str:
        table = self._shown().to_string(
            na_rep="", float_format=amount_format(self.values), max_rows=24, max_cols=12
        )
        return f"{self._describe()}\n{table}"

    def _shown(self) -> pd.DataFrame:
        """Cumulative amounts, blank where the increment is only estimated."""
        return self.to_frame().mask(self._estimated)

    def _repr_html_(self) -> str:
        return self._shown().to_html(
            na_rep="", float_format=amount_format(self.values), max_rows=60, max_cols=30
        )

    def _describe(self) -> str:
        grain = {months: name for name, months in GRAINS.items()}[self._periods.months]
        return (
            f"Cumulative {'incurred ' * self.incurred}losses of {len(self.origins)} origins by "
            f"{grain} ({self.origins[0]} to {self.origins[-1]}), at ages {self.ages[0]} to "
            f"{self.ages[-1]} months, {'without' if self.premium is None else 'with'} premium"
            + ", including estimates of unknown increments"
            * bool(self._estimated.any())
        )


def decimals_for(amounts: Any) -> int:
    """Enough decimals to show the largest of the amounts to four digits."""
    largest = np.nanmax(np.abs(np.asarray(amounts, dtype=float)), initial=0.0)
    return int(np.clip(3 - np.floor(np.log10(largest or 1e3)), 0, 8))


def amount_format(amounts: Any) -> Callable[[float], str]:
    return f"{{:z,.{decimals_for(amounts)}f}}".format
