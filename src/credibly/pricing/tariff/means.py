"""How far a rate's posterior mean lies above the rate at the parameters' means.

A mean of products is no product of means. So each table's rows are lifted as they would be for a
policy that is average in all else, which is exact for thin levels, where the lift matters.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from credibly.formula.source import Source
from credibly.parallel.threads import Threads
from credibly.pricing.data.profile import Profile, column_sets
from credibly.pricing.tariff.points import Points
from credibly.pricing.tariff.rater import Columns, Rater

_BLOCK_ENTRIES = 2**20
# A lift this small is known to a twentieth of a percent from so few draws.
_SMALL, _FEW_DRAWS = 0.004, 128


class Lifts:
    """Logs of the factors that take a part's plug-in rates to their means."""

    def __init__(self, rater: Rater, profile: Profile) -> None:
        self._rater, self._sets = rater, [(), *column_sets([rater.part.design])]
        self._averages = {}
        for columns in self._sets:
            margin = profile.margin(columns)
            effect = rater.effect(columns, Points(profile.classes, margin.codes))
            weights = margin.totals["exposure"] * np.exp(effect.logs - effect.logs.max())
            shares = sparse.csr_array(weights[None] / weights.sum())
            self._averages[columns] = rater.deviations(effect.mixed(shares).slopes)

    def of_table(self, columns: Columns, source: Source) -> np.ndarray:
        """What the table of these columns adds to the lifts of the tables within it."""
        within = [other for other in self._sets if set(other) <= set(columns)]
        smaller = [other for other in within if len(other) < len(columns)]
        if len(smaller) == len(within):
            return np.zeros(len(source.table))
        rest = sum(draws for other, draws in self._averages.items() if other not in within)
        whole = self._lifts(self._slopes(within, source), rest)
        return whole - sum(self.of_table(other, source) for other in smaller)

    def of_rows(self, source: Source) -> np.ndarray:
        """For rows that have every column."""
        slopes, draws = self._slopes(self._sets, source), self._rater.part.draws
        lifts = self._lifts(slopes, step=max(draws // _FEW_DRAWS, 1))
        large = np.flatnonzero(lifts > _SMALL)
        lifts[large] = self._lifts(slopes[large])
        return lifts

    def _slopes(self, sets: Sequence[Columns], source: Source) -> sparse.csr_array:
        return sparse.csr_array(sum(self._rater.effect(one, source).slopes for one in sets))

    def _lifts(
        self, slopes: sparse.csr_array, rest: np.ndarray | int = 0, step: int = 1
    ) -> np.ndarray:
        used = np.unique(slopes.indices)
        each = self._rater.deviations(sparse.eye_array(slopes.shape[1], format="csr")[used])
        # Fewer draws are given the mean of all, so that only their spread is in doubt.
        draws = each[:, ::step] + (each.mean(axis=1) - each[:, ::step].mean(axis=1))[:, None]
        slopes, rows = slopes[:, used], _BLOCK_ENTRIES // draws.shape[1] + 1
        draws, shared = draws.astype(np.float32), np.exp(rest + np.zeros((1, draws.shape[1])))[0]
        slopes = slopes.astype(np.float32)

        def lifts(at: int) -> np.ndarray:
            logs = slopes[at : at + rows] @ draws
            with np.errstate(over="ignore"):
                return np.log(np.exp(logs, out=logs) @ shared / len(shared))

        if slopes.shape[0] <= rows:
            return lifts(0)
        with Threads() as threads:
            return np.concatenate(list(threads.map(lifts, range(0, slopes.shape[0], rows))))
