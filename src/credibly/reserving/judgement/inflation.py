"""An explicit price index: the past is restated in today's money, and the future inflated again."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from credibly.errors import InputError
from credibly.reserving.data.losses import Losses
from credibly.reserving.data.triangle_record import TriangleRecord
from credibly.reserving.methods.contract import Projection


@dataclass(frozen=True)
class PriceIndex:
    """Log prices at some months, joined by straight lines."""

    triangle: TriangleRecord
    months: np.ndarray
    logs: np.ndarray
    description: str

    @classmethod
    def of(cls, triangle: TriangleRecord, given: Any, future: float | None) -> "PriceIndex":
        if given is None:
            raise InputError(
                "Future inflation needs past inflation too, or the factors would count it twice. "
                "Give --inflation (in Python, inflation=)."
            )
        if triangle.incurred:
            raise InputError(
                "An index applies to payments, and this triangle is of incurred losses."
            )
        first, last = triangle.periods.starts[0], triangle.calendar.max()
        if hasattr(given, "items"):
            months, logs = _points(triangle, given, has_future=future is not None)
            text = f"An index of {', '.join(f'{v:g} in {label}' for label, v in given.items())}"
        else:
            # Payments stand at the middle of their period, so the rates meet at the last middle.
            months = np.array([first - 12, triangle.valuation - triangle.step / 2])
            logs = _monthly(given) * months
            text, future = (
                f"{100 * given:g}% a year in the past",
                given if future is None else future,
            )
        if future is not None:
            end = max(last, months[-1]) + 1
            logs = np.r_[logs, logs[-1] + _monthly(future) * (end - months[-1])]
            months, text = np.r_[months, end], f"{text}, and then {100 * future:g}% a year"
        return cls(triangle, months, logs, f"{text}. The tail is not indexed.")

    def _at(self, months: np.ndarray) -> np.ndarray:
        """Relative to the valuation. The first and last lines run on beyond their points."""
        wanted = np.r_[np.ravel(months), self.triangle.valuation]
        line = np.clip(np.searchsorted(self.months, wanted) - 1, 0, len(self.months) - 2)
        slopes = np.diff(self.logs) / np.diff(self.months)
        logs = self.logs[line] + slopes[line] * (wanted - self.months[line])
        return np.exp(logs[:-1] - logs[-1]).reshape(np.shape(months))

    def restated(self, losses: Losses) -> Losses:
        triangle, real = self.triangle, np.full(losses.cumulative.shape, np.nan)
        for row, known in enumerate(losses.known):
            ends = np.r_[triangle.periods.starts[row], triangle.calendar[row, known]]
            steps = np.diff(losses.cumulative[row, known], prepend=0.0)
            real[row, known] = (steps / self._at((ends[:-1] + ends[1:]) / 2)).cumsum()
        earned = self._at(triangle.periods.starts + triangle.periods.months / 2)
        return replace(
            losses,
            cumulative=real,
            premium=None if losses.premium is None else losses.premium / earned,
            case=None if losses.case is None else losses.case / self._at(triangle.calendar),
        )

    def inflated(self, projection: Projection, real: Losses, losses: Losses) -> Projection:
        """The projection of `real` amounts, in the money of the day."""
        prices = self._at((self.triangle.openings + self.triangle.calendar) / 2)
        cells, growth = projection.cells.astype(float), np.ones(len(prices))
        for row, path in enumerate(losses.paths(cells)):
            steps = np.diff(path, axis=1, prepend=real.latest[row])
            own = prices[row, losses.future[row]]
            path[:] = losses.latest[row] + (steps * own).cumsum(axis=1)
            if len(own):
                growth[row] = np.average(own, weights=np.abs(steps).mean(axis=0) + 1e-100)
        left, one_year = projection.case_left, projection.one_year
        return replace(
            projection,
            cells=cells,
            assumptions=projection.assumptions | {"Inflation": self.description},
            mean=None,
            origin_sd=None,
            total_sd=None,
            case_left=None if left is None else left * self._at(self.triangle.calendar[:, -1]),
            one_year=None if one_year is None else one_year * np.outer(growth, growth),
        )


def _monthly(rate: Any) -> float:
    if isinstance(rate, bool) or not (isinstance(rate, Real) and -0.5 < float(rate) < 1):
        raise InputError(
            "Inflation is a yearly rate as a fraction (0.03 for 3%), or an index by period such as "
            f"{{2021: 100, 2022: 108}}, not {rate!r}."
        )
    return float(np.log1p(float(rate)) / 12)


def _points(triangle: TriangleRecord, index: Any, *, has_future: bool) -> tuple[np.ndarray, ...]:
    """The middle of each of the index's periods, and its log there."""
    periods, rows = triangle.periods, []
    for label, value in index.items():
        if not (isinstance(value, Real) and 0 < float(value) < np.inf):
            raise InputError(f"The index for {label} must be a positive number, not {value!r}.")
        try:
            rows.append((periods.start_of(label, None, None), periods.end_of(label), float(value)))
        except InputError:
            raise InputError(
                f"The index is by period, such as 2019, 2019Q3 or 2019-07, not by {label!r}."
            ) from None
    if len(rows) < 2 or len({start + end for start, end, _ in rows}) < len(rows):
        raise InputError("The index needs at least two periods, and each only once.")
    starts, ends, values = np.array(sorted(rows)).T
    if starts[0] > periods.starts[0] or values.max() < 1:
        raise InputError(
            f"The index must begin by {triangle.origins[0]}, the first origin, and hold levels "
            "such as 100 and 103, not rates."
        )
    last = triangle.valuation if has_future else int(triangle.calendar.max())
    if ends[-1] < last - has_future * triangle.periods.months:
        rate = ", or give a yearly rate with --future-inflation (in Python, future_inflation=)"
        raise InputError(
            f"The index ends in {periods.name_of(int(ends[-1]))}, and is needed until "
            f"{periods.name_of(last)}. Extend it{rate * (not has_future)}."
        )
    return (starts + ends) / 2, np.log(values)
