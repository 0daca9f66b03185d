"""Whether a ledger covers all the periods of its triangle: where it begins, and where it ends.

A period without transactions counts as nil, which is wrong if the ledger does not reach it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from credibly.errors import InputError
from credibly.io.base.text import listed
from credibly.io.triangles.axes import month_label

LONG_WAIT = 24  # months without a payment that even a slow line does not explain
_RECENT = 36  # months by which a ledger's habits are judged
_BUSY = 10  # transactions in the usual period, so that an empty one is no chance


def recorded_from_flag(label: str) -> str:
    return f'--recorded-from {label} (in Python, recorded_from="{label}")'


@dataclass(frozen=True)
class Ledger:
    """The month of each row's accident and of its payment, and the day of that (31 if unknown)."""

    occurred: np.ndarray
    paid: np.ndarray
    days: np.ndarray

    def take(self, rows: np.ndarray) -> "Ledger":
        return Ledger(self.occurred[rows], self.paid[rows], self.days[rows])

    @cached_property
    def months(self) -> np.ndarray:
        return np.unique(self.paid)

    def _longest_pause(self, months: np.ndarray) -> int:
        return int(np.diff(months).max(initial=1)) - 1

    def start_note(self, recorded_from: int | None, valuation: int, step: int) -> list[str]:
        """If the first payment comes later than the ledger's delays and pauses would explain."""
        first, accident = int(self.months[0]), int(self.occurred.min())
        pause = self._longest_pause(self.months[self.months <= first + _RECENT])
        wait = first - max(accident, recorded_from or 0)
        usual = 0 if recorded_from else np.quantile(self.paid - self.occurred, 0.25)
        if wait < LONG_WAIT and wait <= max(2, pause, usual):
            return []
        into_period = (first - valuation) % step
        start = month_label(first - into_period * (into_period <= pause))
        return [
            f"Accidents go back to {month_label(accident)}, but the first transaction is in "
            f"{month_label(first)}, and the time before it counts as nil. If the records only "
            f"begin then, the reserve is wrong: give {recorded_from_flag(start)}."
        ]

    def hole_note(self, valuation: int, step: int) -> list[str]:
        back = (valuation - 1 - self.paid) // step
        counts = np.bincount(back - back.min())
        empty = np.flatnonzero(counts == 0)[::-1] + back.min()
        if not len(empty) or np.median(counts[counts > 0]) < _BUSY:
            return []
        ends = [month_label(valuation - 1 - step * periods) for periods in empty]
        return [
            f"There is no transaction at all in the {step} months to {listed(ends)}, so nothing "
            "counts as paid then. Check for missing rows and mistyped dates."
        ]

    @cached_property
    def _days_short(self) -> int:
        """How much earlier the last month ends than any of the twelve before it, if over a week."""
        ends = [int(self.days[self.paid == month].max()) for month in self.months[-13:]]
        short = min(ends[:-1], default=0) - ends[-1]
        return short if short > 7 and len(ends) > 6 else 0

    def end_note(self, valuation: int, step: int, *, stated: bool, alone: bool) -> list[str]:
        """Refuses a ledger that falls silent for longer than it is used to, unless `stated`.

        One of many gets more patience, as the others show that the file goes on.
        """
        last = int(self.months[-1])
        recent = self.months[max(np.searchsorted(self.months, last - _RECENT, "right") - 1, 0) :]
        silence, pause = valuation - 1 - last, self._longest_pause(recent)
        is_unusual = len(recent) > 1 and silence > (pause if alone else 2 * pause + 1)
        if not (is_unusual or self._days_short or (silence and alone and not stated)):
            return []
        end, whole = month_label(valuation - 1), month_label(last - (self._days_short > 0))
        when = f"in {month_label(last)}"
        if self._days_short:
            when = f"on {month_label(last)}-{self.days[self.paid == last].max():02}"
        finding = (
            f"The last transaction is {when}, but the last period runs to the end of {end}. If "
            "the data stops there, the last diagonal is incomplete and the reserve too low: give "
            f"--valuation {whole} (in Python, valuation=)."
        )
        # A few days matter only in a short period.
        if not stated and (is_unusual or (alone and self._days_short > 3 * step)):
            raise InputError(f"{finding} If it is complete, give --valuation {end}.")
        return [finding]
