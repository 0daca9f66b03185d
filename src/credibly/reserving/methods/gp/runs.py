"""What the model observes or predicts: changes in an origin's amounts between two ages."""

from dataclasses import dataclass

import numpy as np

from credibly.reserving.data.losses import Losses
from credibly.reserving.methods.gp.steps import Steps

PAID, CASE = 0, 1
BEGINNING = -1  # the column before the first, where every amount is nil
MOST_OBSERVED = 900  # the work grows with the cube of this


@dataclass(frozen=True)
class Runs:
    origins: np.ndarray
    series: np.ndarray  # PAID or CASE
    starts: np.ndarray  # columns
    ends: np.ndarray

    @classmethod
    def of(cls, origins: object, series: object, starts: object, ends: object) -> "Runs":
        parts = np.broadcast_arrays(*map(np.asarray, (origins, series, starts, ends)))
        return cls(*(np.ravel(part).astype(int) for part in parts))

    def __len__(self) -> int:
        return len(self.origins)

    def __add__(self, other: "Runs") -> "Runs":
        return Runs(*map(np.concatenate, zip(self._parts, other._parts, strict=True)))

    def __getitem__(self, chosen: np.ndarray) -> "Runs":
        return Runs(*(part[chosen] for part in self._parts))

    @property
    def _parts(self) -> tuple[np.ndarray, ...]:
        return self.origins, self.series, self.starts, self.ends

    def change(self, by_age: np.ndarray) -> np.ndarray:
        """Of anything that is shaped (series, ages, ...)."""
        before = by_age[self.series, self.starts]
        before[self.starts == BEGINNING] = 0
        return by_age[self.series, self.ends] - before


def observed(losses: Losses, steps: Steps) -> tuple[Runs, np.ndarray]:
    """The runs to learn from, and their amounts.

    A large triangle's later ages are taken several at a time. No amount is lost by that.
    """
    whole = _at_ages(losses, np.ones(len(losses.ages), dtype=bool))
    logs = np.log(losses.middles / losses.middles[0])
    progress = (steps.pattern.cumsum() + logs / logs[-1]) / 2
    runs, count = whole, 4 * len(losses.ages)
    while len(runs) > MOST_OBSERVED and count > 2:
        count = int(0.85 * count)
        runs = _at_ages(losses, np.diff(np.floor(count * progress), prepend=-1) > 0)
    case = np.zeros(losses.cumulative.shape) if losses.case is None else losses.case
    of_every_origin = runs.change(np.array([losses.cumulative.T, case.T]))
    return runs, of_every_origin[np.arange(len(runs)), runs.origins]


def _at_ages(losses: Losses, chosen: np.ndarray) -> Runs:
    """Payments between the chosen ages, and the case reserves at them."""
    found = Runs.of([], PAID, [], [])
    for row, latest in enumerate(losses.latest_column):
        known = np.flatnonzero(losses.known[row])
        excluded = losses.excluded[row, known]
        edge = np.r_[excluded[:-1] != excluded[1:], True]
        ends = known[chosen[known] | edge | (known == latest)]
        paid = Runs.of(row, PAID, np.r_[BEGINNING, ends[:-1]], ends)
        found += paid[~losses.excluded[row, ends]]
        if losses.case is not None:
            found += Runs.of(row, CASE, BEGINNING, ends[~np.isnan(losses.case[row, ends])])
    return found
