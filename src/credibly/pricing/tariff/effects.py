"""The model's effects at a tariff's rows, split into a base rate and relativities."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import combinations
from math import prod

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from credibly.errors import InputError
from credibly.formula.groups import Groups
from credibly.formula.source import Source
from credibly.inference.lookup import matrix
from credibly.inference.prediction import count_adjustment
from credibly.inference.quantiles import row_quantiles
from credibly.pricing.experience import EffectLaw
from credibly.pricing.part import Part
from credibly.pricing.prediction import NewLevels
from credibly.pricing.profile import column_sets
from credibly.pricing.tariff.axes import Axis
from credibly.pricing.tariff.points import Points, grid

MOST_ROWS = 500_000
_BLOCK = 128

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


class Rater:
    """A part as a sum of logs. Its parameters are the coefficients, then the log of a factor on
    every premium, then for each `iid` term the log of a new level's mean effect.

    Count effects are taken for a policy that expects `claims`, in the family of `frequency`.
    """

    def __init__(self, part: Part, claims: float = 0.0, frequency: Part | None = None) -> None:
        self.part, self._claims, self._frequency = part, claims, frequency
        self._groups = [term for term in part.design.terms if isinstance(term, Groups)]
        extras = self._extras(part.plug_in, frequency and frequency.plug_in)
        self.centre = np.append(part.centre, extras)

    def count_factor(self, claims: np.ndarray) -> np.ndarray:
        """What `claim_count()` does to the premium of policies that expect so many claims."""
        frequency = self._frequency and self._frequency.plug_in
        return _count_factors(self.part.plug_in, frequency, claims)[:, 0]

    @cached_property
    def average_count_factor(self) -> float:
        return float(self.count_factor(np.array([self._claims]))[0])

    def _extras(self, part: Part, frequency: Part | None) -> np.ndarray:
        factor = _count_factors(part, frequency, np.array([self._claims]))[0]
        if part.capping is not None:
            factor = factor * part.capping.loading
        if part.design.experience is not None:
            factor = factor * EffectLaw(part).average
        laws = [NewLevels(term.label, np.zeros(0)).law(part) for term in self._groups]
        return np.array([np.log(factor), *(mean + sigma**2 / 2 for mean, sigma in laws)])

    def effect(self, columns: Columns, source: Source) -> Effect:
        """Of the terms that read just these columns."""
        design, count, size = self.part.design, len(source.table), len(self.centre)
        slopes, offset = sparse.csr_array((count, size)), np.zeros(count)

        def indicator(rows: np.ndarray, position: int) -> sparse.csr_array:
            places = (rows, np.full(len(rows), position))
            return sparse.csr_array((np.ones(len(rows)), places), (count, size))

        for term, start in zip(design.terms, design.starts, strict=False):
            if set(term.columns) == set(columns):
                lookup = term.encode(source).shifted(start)
                slopes += matrix([lookup], size)
                if isinstance(term, Groups):
                    new = np.flatnonzero(lookup.values[lookup.codes, 0] == 0)
                    slopes += indicator(new, design.size + 1 + self._groups.index(term))
        for reading in design.offsets:
            if (reading.column,) == columns:
                offset += reading.values(source)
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
        """Draws of some logs, less their plug-in values."""
        used, size = np.unique(slopes.indices), self.part.design.size
        draws = np.vstack(
            [self.part.x[used[used < size]], self._extra_draws[used[used >= size] - size]]
        )
        return slopes[:, used] @ (draws - self.centre[used, None])


def _count_factors(part: Part, frequency: Part | None, claims: np.ndarray) -> np.ndarray:
    if frequency is None or part.count_effects is None:
        return np.ones((len(claims), part.draws))
    means = np.repeat(claims[:, None], part.draws, axis=1)
    return count_adjustment(means, part.count_effects, frequency.hypers.get("theta", np.zeros(0)))


def split_effects(
    raters: Mapping[str, Rater], axes: Mapping[str, Axis], notes: list[str]
) -> dict[Columns, dict[str, Effect]]:
    """For each table, each part's effect. The table without columns is the base rate.

    An interaction's table holds only what its columns' own tables leave, so it is 1 wherever one
    of them is at its base.
    """
    tables: dict[Columns, dict[str, Effect]] = {}
    for columns in [(), *column_sets([rater.part.design for rater in raters.values()])]:
        effects = _at_rows(raters, [axes[column] for column in columns], notes)
        for count in range(len(columns) + 1):
            for kept in combinations(columns, count):
                steps = [_against_base(axes[column], column in kept) for column in columns]
                contrast = reduce(sparse.kron, steps, sparse.eye_array(1))
                table = tables.setdefault(kept, {})
                for name, effect in effects.items():
                    share = effect.mixed(sparse.csr_array(contrast))
                    table[name] = table[name] + share if name in table else share
    return dict(sorted(tables.items(), key=lambda item: len(item[0])))


def _against_base(axis: Axis, is_kept: bool) -> sparse.csr_array:
    """Each row less the base row; or the base row alone."""
    base = sparse.eye_array(1, len(axis), k=axis.base, format="csr")
    return sparse.eye_array(len(axis)) - base[np.zeros(len(axis), int)] if is_kept else base


def _at_rows(
    raters: Mapping[str, Rater], axes: Sequence[Axis], notes: list[str]
) -> dict[str, Effect]:
    columns, sizes = tuple(axis.column for axis in axes), [len(axis.points) for axis in axes]
    if prod(sizes) > MOST_ROWS:
        raise InputError(
            f"The table of {':'.join(columns)} needs the model at {prod(sizes):,} points; the "
            f"limit is {MOST_ROWS:,}. Choose fewer with --values (values=)."
        )
    codes = grid(sizes)
    source = Points({a.column: a.points for a in axes}, dict(zip(columns, codes, strict=True)))
    rows, weights = np.zeros(prod(sizes), int), np.ones(prod(sizes))
    for axis, code in zip(axes, codes, strict=True):
        rows, weights = rows * len(axis) + axis.row_of_point[code], weights * axis.weights[code]
    effects = {}
    for name, rater in raters.items():
        effect = rater.effect(columns, source)
        effects[name] = mean = effect.averaged(rows, weights)
        # Severity is averaged over expected claims, so that the product is the mean premium.
        weights = weights * np.exp((effect.logs - mean.logs[rows]).clip(-300))
    notes += source.notes
    return effects


def estimates(
    raters: Mapping[str, Rater], effects: Mapping[str, Effect], level: float, *, is_normal: bool
) -> dict[str, np.ndarray]:
    """Each part's factors and their product, the premium, with the ends of their intervals.

    Those are quantiles of the draws, unless the logs' law `is_normal`.
    """
    logs = {name: effect.logs for name, effect in effects.items()}
    if len(logs) > 1:
        logs["premium"] = logs["frequency"] + logs["severity"]
    chances, count = [(1 - level) / 2, (1 + level) / 2], len(next(iter(logs.values())))
    ends = {name: np.empty((count, 2)) for name in logs}
    for start in range(0, count, _BLOCK):
        block = slice(start, start + _BLOCK)
        draws = {name: raters[name].deviations(e.slopes[block]) for name, e in effects.items()}
        if len(draws) > 1:
            draws["premium"] = draws["frequency"] + draws["severity"]
        for name, values in draws.items():
            if not is_normal:
                ends[name][block] = row_quantiles(values, chances)
            else:
                ends[name][block] = values.std(axis=1, ddof=1, keepdims=True) * ndtri(chances)
    result = {}
    with np.errstate(over="ignore"):
        for name, log in logs.items():
            result[name] = np.exp(log)
            result[f"{name}_lower"], result[f"{name}_upper"] = np.exp(log + ends[name].T)
    return result
