"""What a tariff is made from: a fit's parts as sums of logs, and its own rates to check against."""

from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np

from credibly.errors import InputError
from credibly.formula.design import Design
from credibly.formula.source import Source
from credibly.formula.trend import date_text
from credibly.pricing.data.profile import Profile
from credibly.pricing.model.fit import FitRecord
from credibly.pricing.tariff.check import Book
from credibly.pricing.tariff.means import Lifts
from credibly.pricing.tariff.rater import Columns, LogSum, Rater

# From a table's columns and rows, to the logs that take its plug-in relativities to their means.
Lift = Callable[[Columns, Source], np.ndarray]


class Rated:
    """One fit, whose trends are taken to `date`: by default the latest that was fitted."""

    def __init__(self, fit: FitRecord, date: float | None) -> None:
        if fit.profile is None:
            raise InputError(
                "This model holds no exposure by level, which a tariff needs. Fit again."
            )
        self.fits: Mapping[str, FitRecord] = {"": fit}
        self.profile: Profile = fit.profile
        self.date = latest_date(self.fits) if date is None else date
        claims, self.parts = (fit.audit.claims or 0.0) / fit.audit.exposure, dict[str, Rater]()
        for name, part in fit.parts.items():
            frequency = fit.parts.get("frequency") if name == "severity" else None
            self.parts[name.removeprefix("pure_")] = Rater(part, claims, frequency, self.date)
        self.raters: Mapping[str, LogSum] = self.parts

    @property
    def designs(self) -> list[Design]:
        return [design for rater in self.raters.values() for design in rater.designs]

    @property
    def is_sampled(self) -> bool:
        return any(fit.is_sampled for fit in self.fits.values())

    @cached_property
    def _lifts(self) -> dict[str, Lifts]:
        # The classical methods price at their estimates either way.
        return {n: Lifts(rater, self.profile) for n, rater in self.parts.items() if self.is_sampled}

    @property
    def lifts(self) -> dict[str, Lift]:
        return {name: one.of_table for name, one in self._lifts.items()}

    @property
    def _has_count_effects(self) -> bool:
        return len(self.parts) > 1 and self.parts["severity"].part.count_effects is not None

    @property
    def inexact(self) -> list[str]:
        """What no table can hold."""
        counts = "claim_count(), whose effect depends on a policy's expected claims"
        return [counts] * self._has_count_effects

    def rates(self, book: Book, *, is_mean: bool) -> dict[str, np.ndarray]:
        """Each part's rates for the book's rows as new policies."""
        rates = {name: rater.rates(book.source) for name, rater in self.parts.items()}
        if self._has_count_effects:
            sizes, claims = self.parts["severity"], rates["frequency"] * book.each
            rates["severity"] *= sizes.count_factor(claims) / sizes.average_count_factor
        for name, one in self._lifts.items() if is_mean else ():
            rates[name] = rates[name] * np.exp(one.of_rows(book.source))
        return rates

    def notes(self, level: float) -> list[str]:
        """What the base rate holds."""
        notes, last = [], list(self.parts.values())[-1]
        if (capping := last.part.capping) is not None:
            notes.append(
                f"Relativities come from claims capped at {capping.cap:,.6g}. The base rate "
                f"includes a loading of {capping.loading.mean() - 1:.1%} for the excess."
            )
        if last.part.count_effects is not None:
            notes.append(
                f"The base severity includes a factor of {last.average_count_factor:.4f} for "
                "claim_count(), which is that of a year at the portfolio's claim frequency."
                if len(self.parts) > 1
                else "Severity is that of a policy with one claim."
            )
        if any(design.experience for design in self.designs):
            notes.append(
                "The base rate is a new policy's. For a renewal, multiply by each of the policy's "
                "experience factors, which `price` gives."
            )
        return [*notes, *self._trend_note(level)]

    def _trend_note(self, level: float) -> list[str]:
        if self.date is None:
            return []
        texts = []
        for name, rater in self.parts.items():
            if len(logs := rater.yearly_changes):
                ends = np.quantile(logs, [(1 - level) / 2, (1 + level) / 2])
                middle, low, high = np.expm1([logs.mean(), *ends])
                texts.append(f"{name} {middle:+z.1%} a year ({low:+z.1%} to {high:+z.1%})")
        return [
            f"The base rate is at {date_text(self.date)}, by the trend of "
            f"{' and of '.join(texts)}. Its interval has the doubt about that rate, but no change "
            "of trend or one-off year."
        ] * bool(texts)


def latest_date(fits: Mapping[str, FitRecord]) -> float | None:
    trends = (part.design.trend for fit in fits.values() for part in fit.parts.values())
    return max((trend.reading.origin for trend in trends if trend), default=None)
