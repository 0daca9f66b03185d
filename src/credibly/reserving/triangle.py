"""A loss triangle with its labels, and the ways to cut it."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from credibly.errors import InputError
from credibly.io.triangle_axes import GRAINS, Origins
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

    @property
    def origins(self) -> list[str]:
        return list(self._periods.labels)

    @cached_property
    def _calendar(self) -> np.ndarray:
        """The month at whose start each cell is valued."""
        return self._periods.starts[:, None] + self.ages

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
    def values(self) -> np.ndarray:
        """Cumulative amounts. Missing increments are estimated, so that later ones add up."""
        if self._is_cumulative:
            return self._amounts
        if not self._gaps.any():
            return self._amounts.cumsum(axis=1)
        return np.where(self._gaps, _row_times_column(self._amounts), self._amounts).cumsum(axis=1)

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
        from credibly.io.triangle_chainladder import to_chainladder

        return to_chainladder(self.values, self._periods, self.ages)

    def _checksum(self) -> str:
        parts = self._amounts, self._periods.starts, self.ages, self.premium
        numbers = np.concatenate([np.ravel(part) for part in parts if part is not None])
        return hashlib.sha256(np.nan_to_num(numbers, nan=np.inf).astype("<f8").data).hexdigest()

    def _losses(self, excluded: np.ndarray | None = None) -> Losses:
        """The arrays that a method sees."""
        estimated = self._gaps & (not self._is_cumulative)
        return Losses(
            self.values,
            estimated if excluded is None else estimated | excluded,
            self.ages / 12,
            (self._periods.starts - self._periods.starts[0]) / 12,
            self._periods.months / 12,
            self.premium,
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
                "amounts cannot be added up. Enter 0 where nothing was paid."
            )
        return replace(
            self,
            _amounts=self._amounts[np.ix_(rows, columns)],
            _periods=self._periods.take(rows),
            ages=self.ages[columns],
            premium=None if self.premium is None else self.premium[rows],
        )

    def __repr__(self) -> str:
        table = self.to_frame().to_string(
            na_rep="", float_format=amount_format(self.values), max_rows=24, max_cols=12
        )
        return f"{self._describe()}\n{table}"

    def _repr_html_(self) -> str:
        return self.to_frame().to_html(
            na_rep="", float_format=amount_format(self.values), max_rows=60, max_cols=30
        )

    def _describe(self) -> str:
        grain = {months: name for name, months in GRAINS.items()}[self._periods.months]
        return (
            f"Cumulative {'incurred ' * self.incurred}losses of {len(self.origins)} origins by "
            f"{grain} ({self.origins[0]} to {self.origins[-1]}), at ages {self.ages[0]} to "
            f"{self.ages[-1]} months, {'without' if self.premium is None else 'with'} premium"
        )


def decimals_for(amounts: Any) -> int:
    """Enough decimals to show the largest of the amounts to four digits."""
    largest = np.nanmax(np.abs(np.asarray(amounts, dtype=float)), initial=0.0)
    return int(np.clip(3 - np.floor(np.log10(largest or 1e3)), 0, 8))


def amount_format(amounts: Any) -> Callable[[float], str]:
    return f"{{:z,.{decimals_for(amounts)}f}}".format


def _row_times_column(increments: np.ndarray) -> np.ndarray:
    """The multiplicative fit to the known increments, which is the chain ladder's."""
    known = ~np.isnan(increments)
    amounts = np.maximum(np.nan_to_num(increments), 0.0)
    columns = np.ones(known.shape[1])
    for _ in range(500):
        rows = amounts.sum(axis=1) / np.maximum(known @ columns, 1e-300)
        columns = amounts.sum(axis=0) / np.maximum(rows @ known, 1e-300)
    return np.outer(rows, columns)
