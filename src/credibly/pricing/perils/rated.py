"""The sum of several perils' premiums as one product of tables.

A sum of products is no product. Each row of a table has the perils' sum for a policy that is
average in all else, and the tariff measures how far that leaves other policies from the sum.
"""

from collections.abc import Mapping
from functools import cached_property, partial
from math import prod

import numpy as np
from scipy import sparse
from scipy.special import logsumexp, softmax

from credibly.errors import InputError
from credibly.formula.source import Source
from credibly.pricing.data.profile import column_sets
from credibly.pricing.model.fit import FitRecord, of_peril
from credibly.pricing.perils.profile import merged
from credibly.pricing.prediction.perils import INDEPENDENT, shuffled_draws
from credibly.pricing.tariff.check import Book
from credibly.pricing.tariff.points import Points
from credibly.pricing.tariff.rated import Lift, Rated, latest_date
from credibly.pricing.tariff.rater import Columns, Effect, LogSum


class _Premium(LogSum):
    """One peril's. Its parameters are those of its parts, and then its `averages` as they move."""

    def __init__(self, rated: Rated, is_mean: bool) -> None:
        self._raters, self.designs = list(rated.parts.values()), rated.designs
        self._lifts = list(rated.lifts.values()) if is_mean else []
        self.draws, self.size = self._raters[0].part.draws, sum(len(r.centre) for r in self._raters)
        # By set of columns, the log of the mean relativity over the exposure.
        self.averages: dict[frozenset[str], Effect] = {}
        for columns in [(), *column_sets(self.designs)]:
            margin = rated.profile.margin(columns)
            exposure = margin.totals["exposure"]
            effect = self.effect(columns, Points(rated.profile.classes, margin.codes))
            self.averages[frozenset(columns)] = effect.averaged(
                np.zeros(len(exposure), int), exposure
            )

        # Averages would multiply to the mean premium only if the columns were unrelated.
        totals, trend = rated.profile.margins[0].totals, prod(r.projection for r in self._raters)
        mean = totals["cost"] / totals["exposure"] * trend
        self.correction = np.log(mean) - sum(effect.logs for effect in self.averages.values())

    def effect(self, columns: Columns, source: Source) -> Effect:
        parts = [rater.effect(columns, source) for rater in self._raters]
        logs = sum(one.logs for one in parts) + sum(lift(columns, source) for lift in self._lifts)
        return Effect(np.asarray(logs), sparse.hstack([one.slopes for one in parts], format="csr"))

    def deviations(self, slopes: sparse.csr_array) -> np.ndarray:
        ends = np.cumsum([0, *(len(rater.centre) for rater in self._raters)])
        blocks = zip(self._raters, ends, ends[1:], strict=False)
        return np.sum(
            [rater.deviations(slopes[:, start:end]) for rater, start, end in blocks], axis=0
        )

    def rest(self, without: frozenset[str] | None) -> Effect:
        """The log premium of an average policy, but for the terms in one set of columns."""
        first, *others = (effect for key, effect in self.averages.items() if key != without)
        total = sum(others, first)
        return Effect(total.logs + self.correction, total.slopes)


class _PerilSum(LogSum):
    """Its parameters are each peril's own, and then for each set of columns each peril's `rest`."""

    def __init__(self, perils: list[Rated], is_mean: bool) -> None:
        self._perils = [_Premium(rated, is_mean) for rated in perils]
        self.designs = [design for peril in self._perils for design in peril.designs]
        self._sets = [None, *dict.fromkeys(map(frozenset, column_sets(self.designs)))]
        self._rests = [[peril.rest(key) for key in self._sets] for peril in self._perils]
        self._orders = shuffled_draws([peril.draws for peril in self._perils])

    def effect(self, columns: Columns, source: Source) -> Effect:
        count, whole = len(source.table), self._sum(None, (), source)
        if not columns:
            shares = softmax([rests[0].logs for rests in self._rests])
            return Effect(
                whole.logs - np.vdot(shares, [p.correction for p in self._perils]), whole.slopes
            )
        if (key := frozenset(columns)) not in self._sets:
            return Effect(np.zeros(count), whole.slopes * 0)
        own = self._sum(key, columns, source)
        return Effect(own.logs - whole.logs, own.slopes - whole.slopes)

    def _sum(self, key: frozenset[str] | None, columns: Columns, source: Source) -> Effect:
        at, count, logs, slopes = self._sets.index(key), len(source.table), [], []
        chosen = sparse.csr_array(
            (np.ones(count), (np.arange(count), np.full(count, at))), (count, len(self._sets))
        )
        for peril, rests in zip(self._perils, self._rests, strict=True):
            none = Effect(np.zeros(count), sparse.csr_array((count, peril.size)))
            own = peril.effect(columns, source) if columns else none
            logs.append(own.logs + rests[at].logs)
            slopes.append(sparse.hstack([own.slopes, chosen]))
        total = logsumexp(logs, axis=0)
        shares = (sparse.diags_array(np.exp(own - total)) for own in logs)
        return Effect(
            total, sparse.hstack([a @ b for a, b in zip(shares, slopes, strict=True)], format="csr")
        )

    @cached_property
    def _rest_draws(self) -> list[np.ndarray]:
        stacked = (
            sparse.vstack([rest.slopes for rest in rests], format="csr") for rests in self._rests
        )
        return [
            peril.deviations(slopes) for peril, slopes in zip(self._perils, stacked, strict=True)
        ]

    def deviations(self, slopes: sparse.csr_array) -> np.ndarray:
        total, start = np.zeros((slopes.shape[0], len(self._orders[0]))), 0
        for peril, rests, order in zip(self._perils, self._rest_draws, self._orders, strict=True):
            middle, end = start + peril.size, start + peril.size + len(self._sets)
            total += (peril.deviations(slopes[:, start:middle]) + slopes[:, middle:end] @ rests)[
                :, order
            ]
            start = end
        return total


class RatedPerils(Rated):
    def __init__(self, fits: Mapping[str, FitRecord], date: float | None) -> None:
        self.fits, self.parts = fits, {}
        self.date = latest_date(fits) if date is None else date
        self._perils = {name: Rated(fit, self.date) for name, fit in fits.items()}
        self.profile = merged([rated.profile for rated in self._perils.values()])
        self.raters = {"premium": _PerilSum([*self._perils.values()], False)}
        for column in {column for fit in fits.values() for column in fit.audit.blanks}:
            if (
                len(
                    {
                        fit.audit.blanks[column]
                        for fit in fits.values()
                        if column in fit.audit.blanks
                    }
                )
                > 1
            ):
                raise InputError(
                    f"The perils rate a blank {column} at different values, so no one tariff can. "
                    "Fit them to the same policies."
                )

    @property
    def lifts(self) -> dict[str, Lift]:
        return {
            "premium": partial(
                _lift, _PerilSum([*self._perils.values()], True), self.raters["premium"]
            )
        }

    @property
    def inexact(self) -> list[str]:
        own = (cause for rated in self._perils.values() for cause in rated.inexact)
        return list(dict.fromkeys(["one set of tables for the sum of the perils", *own]))

    def rates(self, book: Book, *, is_mean: bool) -> dict[str, np.ndarray]:
        each = (rated.rates(book, is_mean=is_mean) for rated in self._perils.values())
        return {"premium": np.sum([np.prod([*rates.values()], axis=0) for rates in each], axis=0)}

    def notes(self, level: float) -> list[str]:
        notes = [
            of_peril(n, note) for n, rated in self._perils.items() for note in rated.notes(level)
        ]
        notes.insert(0, INDEPENDENT)
        flat = [name for name, fit in self.fits.items() if self.date and not fit.has_trend]
        return notes + [
            of_peril(name, "It has no trend, so stays at its fitted level.") for name in flat
        ]


def _lift(means: LogSum, plug_in: LogSum, columns: Columns, source: Source) -> np.ndarray:
    return means.effect(columns, source).logs - plug_in.effect(columns, source).logs
