"""What a reserving method receives: arrays, with no label of company or year."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from credibly.errors import InputError


@dataclass(frozen=True)
class Losses:
    """A triangle of origins (rows) by development ages (columns).

    Every row and the last column have a known cell. Any other cell may be unknown, and amounts
    may be zero or negative. All times are in years.
    """

    cumulative: np.ndarray  # NaN where unknown
    excluded: np.ndarray  # known cells whose step from the previous age must not be learnt from
    ages: np.ndarray  # per column: from the start of the origin period to the valuation
    origin_starts: np.ndarray  # per row, the first being 0
    origin_length: float = 1.0
    premium: np.ndarray | None = None  # per row, as given: may be zero, negative or NaN
    estimated: np.ndarray | None = None  # excluded cells whose steps are estimates, not data
    case: np.ndarray | None = None  # the case reserves beside paid amounts; NaN where unknown
    incurred: bool = False  # `cumulative` itself includes case reserves

    @classmethod
    def yearly(cls, cumulative: np.ndarray, premium: np.ndarray | None = None) -> "Losses":
        """Yearly origins, valued at the end of each year, with nothing excluded."""
        cumulative = np.asarray(cumulative, dtype=float)
        origins, lags = cumulative.shape
        return cls(
            cumulative,
            np.zeros(cumulative.shape, dtype=bool),
            np.arange(1.0, lags + 1),
            np.arange(float(origins)),
            premium=None if premium is None else np.asarray(premium, dtype=float),
        )

    @cached_property
    def reported(self) -> "Losses":
        """Paid amounts with their case reserves."""
        assert self.case is not None
        return replace(self, cumulative=self.cumulative + self.case, case=None, incurred=True)

    @cached_property
    def widths(self) -> np.ndarray:
        return np.diff(self.ages, prepend=0.0)

    @cached_property
    def middles(self) -> np.ndarray:
        return self.ages - self.widths / 2

    @cached_property
    def known(self) -> np.ndarray:
        return ~np.isnan(self.cumulative)

    @cached_property
    def latest_column(self) -> np.ndarray:
        return len(self.ages) - 1 - np.argmax(self.known[:, ::-1], axis=1)

    @cached_property
    def latest(self) -> np.ndarray:
        return self.cumulative[np.arange(len(self.cumulative)), self.latest_column]

    @cached_property
    def latest_case(self) -> np.ndarray:
        assert self.case is not None
        return self.case[np.arange(len(self.case)), self.latest_column]

    @cached_property
    def future(self) -> np.ndarray:
        """The cells to predict: those after each origin's latest known one."""
        return np.arange(len(self.ages)) > self.latest_column[:, None]

    @cached_property
    def calendar(self) -> np.ndarray:
        """The valuation time of every cell."""
        return self.origin_starts[:, None] + self.ages

    @cached_property
    def next_year(self) -> np.ndarray:
        """The future cells that are known twelve months from now."""
        return self.future & (self.calendar <= self.calendar[self.known].max() + 1 + 1e-6)

    @cached_property
    def interim(self) -> np.ndarray:
        """The columns that only a close within the period has, after regular diagonals."""
        months = (12 * self.calendar).round().astype(int)
        valuations = np.unique(months[self.known])
        cycle = np.diff(valuations).max(initial=1)
        regular = valuations[(valuations - valuations[0]) % cycle == 0]
        is_regular = np.array_equal(regular, valuations[: len(regular)]) and len(regular) > 1
        interim = ~(self.known & (months <= regular[-1])).any(axis=0) & is_regular
        interim &= len(regular) < len(valuations)
        interim[-1] = False
        return interim

    @cached_property
    def increments(self) -> np.ndarray:
        """The steps to learn from; NaN where either end is unknown or the cell is excluded."""
        return np.where(self.excluded, np.nan, np.diff(self.cumulative, axis=1, prepend=0.0))

    @cached_property
    def levels(self) -> np.ndarray:
        """The amounts for a model of levels to learn from.

        An origin's latest amount stays even when excluded, as its reserve is measured from it.
        """
        is_latest = np.arange(len(self.ages)) == self.latest_column[:, None]
        return np.where(self.excluded & ~is_latest, np.nan, self.cumulative)

    def paths(self, cells: np.ndarray) -> list[np.ndarray]:
        """Each origin's part of an array shaped (draws, future cells), as a view."""
        return np.split(cells, self.future.sum(axis=1).cumsum()[:-1], axis=1)

    def require(self, method: str, *, origins: int, lags: int, cells: int) -> None:
        """Refuse a triangle that is too small for a method."""
        usable = self.known & ~self.excluded
        found = int(usable.any(axis=1).sum()), int(usable.any(axis=0).sum()), int(usable.sum())
        if found[0] < origins or found[1] < lags or found[2] < cells:
            raise InputError(
                f"The triangle is too small for the {method} method, which needs {origins} "
                f"origins, {lags} development ages and {cells} usable cells. It has {found[0]}, "
                f"{found[1]} and {found[2]}. Supply more history, or use a simpler method."
            )
