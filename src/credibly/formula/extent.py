"""The range over which a number was fitted, and the notes on values that lie far from it."""

from dataclasses import dataclass

import numpy as np

from credibly.formula.column_statistics import Counted
from credibly.formula.numbers import TRANSFORMS, Reading
from credibly.formula.source import Source

# Wild values are at most this share of the rows at either end. A gap parts them from the rest
# that is this many times as wide as the rest.
_FEW, _GAP = 0.05, 2.0
_LEAST_VALUES = 4


def usual_range(counted: Counted) -> tuple[float, float]:
    """The lowest and the highest number, but for wild ones such as an age of 9999."""
    values, rows = counted.keys, counted.rows.cumsum()
    first, last = np.searchsorted(rows, np.array([_FEW, 1 - _FEW]) * rows[-1] + [0.5, 0])
    gaps, places = np.diff(values), np.arange(len(values) - 1)
    is_cut = (places >= max(last, first + _LEAST_VALUES - 1)) & (
        gaps > _GAP * (values[:-1] - values[first])
    )
    last = places[is_cut].min(initial=len(values) - 1)
    is_cut = (places < min(first, last - _LEAST_VALUES + 1)) & (
        gaps > _GAP * (values[last] - values[1:])
    )
    return float(values[places[is_cut].max(initial=-1) + 1]), float(values[last])


@dataclass(frozen=True)
class Extent:
    """`ends` are the lowest, lowest usual, highest usual and highest value, on the term's scale.

    A value is far out once it lies beyond the usual ones by `slack` times their range. `beyond`
    says what the model does there, and `wild` what to do about such values among the fitted.
    """

    reading: Reading
    ends: list[float]
    slack: float
    beyond: str
    wild: str = ""

    @property
    def _limits(self) -> np.ndarray:
        _, low, high, _ = self.ends
        margin = (self.slack + 1e-12) * (high - low)
        return np.array([low - margin, high + margin])

    def note(self, source: Source) -> None:
        values, (low, high) = source.numbers(self.reading.column), self._limits
        if self.reading.transform:
            # The term itself refuses what lies outside its function's domain.
            with np.errstate(all="ignore"):
                values = TRANSFORMS[self.reading.transform][0](values)
        if not (is_out := (values < low) | (values > high)).any():
            return
        least, first, last, most = map(_shown, self.reading.restore(np.array(self.ends)))
        is_wild = is_out & (values >= self.ends[0]) & (values <= self.ends[3])
        where = f"{'far ' * (self.slack > 0)}outside the fitted range ({least} to {most})"
        for rows, what, remedy in (
            (is_wild, f"lies far from nearly all fitted values ({first} to {last})", self.wild),
            (is_out & ~is_wild, f"lies {where}", self.beyond),
        ):
            if rows.any():
                source.note(source.table.problem(self.reading.column, rows, what, remedy))


def _shown(value: float) -> str:
    return f"{value:z,.0f}" if 1e4 <= abs(value) < 1e15 else f"{round(value, 12):z.6g}"
