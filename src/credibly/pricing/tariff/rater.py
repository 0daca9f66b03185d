"""A fitted part as a sum of logs, one for each set of columns."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from credibly.formula.design import Design
from credibly.formula.groups import IidTerm
from credibly.formula.source import Source
from credibly.inference.model.lookup import matrix
from credibly.inference.predictive.means import count_adjustment
from credibly.pricing.data.profile import column_sets
from credibly.pricing.model.part import Part
from credibly.pricing.prediction.experience import EffectLaw
from credibly.pricing.prediction.predictor import NewLevels

Columns = tuple[str, ...]


@dataclass(frozen=True)
class Effect:
    """Logs at the plug-in parameters, and their `slopes` in the parameters of a `Rater`.

    A log is linear in the parameters unless it averages over a band or a zone.
    """

    logs: np.ndarray
    slopes: sparse.csr_array

    def __add__(self, other: "Effect") -> "Effect":
        return Effect(self.logs + other.logs, self.slopes + other.slopes)

    def mixed(self, by: sparse.sparray) -> "Effect":
        return Effect(by @ self.logs, sparse.csr_array(by @ self.slopes))

    def averaged(self, rows: np.ndarray, weights: np.ndarray) -> "Effect":
        """The log of the weighted mean factor in each of `rows`."""
        peaks = np.full(rows.max() + 1, -np.inf)
        np.maximum.at(peaks, rows, self.logs)
        terms = weights * np.exp(self.logs - peaks[rows])
        sums = np.bincount(rows, terms)
        shares = sparse.csr_array((terms / sums[rows], (rows, np.arange(len(rows)))))
        return Effect(peaks + np.log(sums / np.bincount(rows, weights)), shares @ self.slopes)


class LogSum(ABC):
    """A rate whose log is a sum of effects, one for each set of the columns of `designs`."""

    designs: list[Design]

    @abstractmethod
    def effect(self, columns: Columns, source: Source) -> Effect:
        """Of the terms that read just these columns."""

    @abstractmethod
    def deviations(self, slopes: sparse.csr_array) -> np.ndarray:
        """Draws of some logs, less their plug-in values."""


class Rater(LogSum):
    """A part as a sum of logs. Its parameters are the coefficients, then the log of a factor on
    every premium, then for each `iid` term the log of a new level's mean effect.

    Count effects are taken for a policy that expects `claims`, in the family of `frequency`, and a
    trend at `date`.
    """

    def __init__(
        self,
        part: Part,
        claims: float = 0.0,
        frequency: Part | None = None,
        date: float | None = None,
    ) -> None:
        self.designs, self._date = [part.design], date
        self.part, self._claims, self._frequency = part, claims, frequency
        self._groups = [term for term in part.design.terms if isinstance(term, IidTerm)]
        extras = self._extras(part.plug_in, frequency and frequency.plug_in)
        self.centre = np.append(part.centre, extras)

    def count_factor(self, claims: np.ndarray) -> np.ndarray:
        """What `claim_count()` does to the premium of policies that expect so many claims."""
        frequency = self._frequency and self._frequency.plug_in
        return _count_factors(self.part.plug_in, frequency, claims)[:, 0]

    @cached_property
    def average_count_factor(self) -> float:
        return float(self.count_factor(np.array([self._claims]))[0])

    @property
    def yearly_changes(self) -> np.ndarray:
        """Draws of the log of a year's change; none without a trend."""
        design = self.part.design
        terms = [term for term in design.fixed if design.trend and term.label == design.trend.label]
        return self.part.x[design.span(terms[0])][0].astype(float) if terms else np.zeros(0)

    @property
    def projection(self) -> float:
        """What the trend does to the rate between the average fitted date and its own."""
        if (trend := self.part.design.trend) is None or self._date is None:
            return 1.0
        return float(np.exp(self.yearly_changes * (self._date - trend.average_date)).mean())

    def _extras(self, part: Part, frequency: Part | None) -> np.ndarray:
        factor = _count_factors(part, frequency, np.array([self._claims]))[0]
        if part.capping is not None:
            factor = factor * part.capping.loading
        if part.design.experience is not None:
            factor = factor * EffectLaw(part).average
        laws = [NewLevels(term.label, np.zeros(0)).law(part) for term in self._groups]
        return np.array([np.log(factor), *(mean + sigma**2 / 2 for mean, sigma in laws)])

    def effect(self, columns: Columns, source: Source) -> Effect:
        source = source.changed(date=self._date)
        design, count, size = self.part.design, len(source.table), len(self.centre)
        slopes, offset = sparse.csr_array((count, size)), np.zeros(count)

        def indicator(rows: np.ndarray, position: int) -> sparse.csr_array:
            places = (rows, np.full(len(rows), position))
            return sparse.csr_array((np.ones(len(rows)), places), (count, size))

        for term, start in zip(design.terms, design.starts, strict=False):
            if set(term.columns) == set(columns):
                lookup = term.encode(source).shifted(start)
                slopes += matrix([lookup], size)
                if isinstance(term, IidTerm):
                    new = np.flatnonzero(lookup.values[lookup.codes, 0] == 0)
                    slopes += indicator(new, design.size + 1 + self._groups.index(term))
        for reading in design.offsets:
            if (reading.column,) == columns:
                offset += reading.values(source)
        for table in design.given:
            if set(table.columns) == set(columns):
                offset += table.values(source)
        if not columns:
            slopes += indicator(np.arange(count), design.size)
        return Effect(slopes @ self.centre + offset, slopes)

    def rates(self, source: Source) -> np.ndarray:
        """The model's own plug-in mean for each row as a new policy, at the average count."""
        sets = [(), *column_sets([self.part.design])]
        return np.exp(sum(self.effect(columns, source).logs for columns in sets))

    @cached_property
    def _extra_draws(self) -> np.ndarray:
        return self._extras(self.part, self._frequency)

    def deviations(self, slopes: sparse.csr_array) -> np.ndarray:
        used, size = np.unique(slopes.indices), self.part.design.size
        draws = np.vstack(
            [self.part.x[used[used < size]], self._extra_draws[used[used >= size] - size]]
        )
        return slopes[:, used] @ (draws - self.centre[used, None])


def _count_factors(part: Part, frequency: Part | None, claims: np.ndarray) -> np.ndarray:
    if frequency is None or part.count_effects is None:
        return np.ones((len(claims), part.draws))
    means = np.repeat(claims[:, None], part.draws, axis=1)
    return count_adjustment(means, part.count_effects, frequency.theta)
