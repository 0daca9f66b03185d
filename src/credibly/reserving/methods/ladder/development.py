"""Development factors, shared by the link-ratio methods and the tail."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from credibly.errors import InputError
from credibly.reserving.data.losses import Losses
from credibly.reserving.methods.ladder import interpolation
from credibly.reserving.methods.ladder.selection import LinkSelection

_LEAST_RUN = 0.1  # a link that has run less of its step says too little to be grossed up


@dataclass(frozen=True)
class Development:
    """Step k leads from the regular column `ends[k]` to the next.

    A close within the year adds columns between those, which cut the steps into parts. Part j leads
    from column j to column j + 1. In any other triangle, the parts are the steps.
    """

    selection: LinkSelection
    ends: np.ndarray
    months: np.ndarray  # the ages at `ends`
    ratios: np.ndarray  # (origins, steps): every known link ratio
    before: np.ndarray  # the amounts of the links that are used, NaN elsewhere
    after: np.ndarray
    portions: np.ndarray  # how much of its step each link has run
    averages: np.ndarray  # 1 where the links give none
    estimated: np.ndarray  # which steps have an average
    factors: np.ndarray  # as selected
    reliance: np.ndarray  # each factor's weight on its average
    spreading: np.ndarray  # from amounts at `ends` to amounts at every column

    @classmethod
    def of(cls, losses: Losses, **links: Any) -> "Development":
        selection, ends = LinkSelection(**links), np.flatnonzero(~losses.interim)
        amounts, months = losses.cumulative[:, ends], (12 * losses.ages[ends]).round().astype(int)
        start, end = amounts[:, :-1], amounts[:, 1:].copy()
        excluded, portions = losses.excluded[:, ends[1:]], np.ones(start.shape)
        whole = ~np.isnan(start + end) & ~excluded
        plain, _ = _by_volume(*(np.where(whole, side, np.nan) for side in (start, end)))
        spreading = interpolation.spreading(losses, np.r_[1.0, plain.cumprod()])
        # A link that is under way is grossed up, and counts for the share that it has run.
        for row, column in enumerate(losses.latest_column):
            step = int(np.searchsorted(ends, column)) - 1
            if losses.interim[column] and step >= 0 and spreading[step + 1, column] > _LEAST_RUN:
                portions[row, step] = share = spreading[step + 1, column]
                end[row, step] = start[row, step] + (losses.latest[row] - start[row, step]) / share
                excluded[row, step] = losses.excluded[row, column]
        ratios, known = end / np.where(start == 0, np.nan, start), ~np.isnan(start + end)
        used = selection.chosen(ratios, known, known & ~excluded)
        before, after = np.where(used, start, np.nan), np.where(used, end, np.nan)
        if selection.average == "volume":
            averages, estimated = _by_volume(portions * before, portions * after)
        else:
            averages, estimated = _by_volume(portions * used, portions * after / before)
        links_used = ratios, before, after, portions, averages, estimated
        return cls(
            selection, ends, months, *links_used, *selection.applied(averages, months), spreading
        )

    @property
    def power(self) -> int:
        """A link's weight is its starting amount to this power: Mack's alpha."""
        return int(self.selection.average == "volume")

    @cached_property
    def weights(self) -> np.ndarray:
        """Each link's; nil for one that is not used."""
        return np.where(np.isnan(self.before), 0.0, self.portions * self.before**self.power)

    def growth_by(self, factors: np.ndarray) -> np.ndarray:
        """Each column's amount relative to the first regular one's. `factors` may have rows."""
        regular = np.cumprod(np.insert(factors, 0, 1.0, axis=-1), axis=-1)
        return regular if len(self.ends) == self.spreading.shape[1] else regular @ self.spreading

    @cached_property
    def growth(self) -> np.ndarray:
        return self.growth_by(self.factors)

    @property
    def pattern(self) -> np.ndarray:
        """Each column's share of the last one's amount."""
        return self.growth / self.growth[-1]

    @cached_property
    def steps(self) -> np.ndarray:
        """The step of each part; -1 for a part that comes before the first regular column."""
        return np.searchsorted(self.ends, np.arange(len(self.growth) - 1), "right") - 1

    @cached_property
    def shares(self) -> np.ndarray:
        """Each part's share of its step's development."""
        return np.diff(self.spreading)[self.steps + 1, np.arange(len(self.steps))]

    @cached_property
    def elasticities(self) -> np.ndarray:
        """Of each column's growth to each step's factor: (columns, steps)."""
        pieces = self.growth[self.ends, None] * self.spreading
        return (pieces[::-1].cumsum(axis=0)[::-1][1:] / self.growth).T

    def fitted(self, losses: Losses) -> np.ndarray:
        """Every cell, from each origin's latest amount carried forwards and backwards."""
        return np.outer(losses.latest / self.growth[losses.latest_column], self.growth)

    def increments(self, losses: Losses) -> np.ndarray:
        """Those to learn from, into each regular column."""
        changes = np.diff(losses.cumulative[:, self.ends], prepend=0.0)
        return np.where(losses.excluded[:, self.ends], np.nan, changes)

    def parameters(self, losses: Losses) -> int:
        """A level for each origin that is fitted, and the factors."""
        return int((~np.isnan(self.increments(losses))).any(axis=1).sum() + self.estimated.sum())

    @property
    def names(self) -> list[str]:
        return [f"{start}-{end}" for start, end in pairwise(self.months)]

    def estimates(self) -> dict[str, float]:
        return {f"factor[{n}]": float(f) for n, f in zip(self.names, self.factors, strict=True)}

    def check(self, losses: Losses, projected: np.ndarray) -> tuple[str, ...]:
        """Refuse where the `projected` origins need a factor that cannot exist; note the rest."""
        needed = losses.future[np.ix_(projected, self.ends[1:])].any(axis=0)
        known, unit = losses.known[:, self.ends], []
        for step in np.flatnonzero(needed & ~self.estimated & (self.reliance > 0)).tolist():
            start, end = np.nansum(self.before[:, step]), np.nansum(self.after[:, step])
            linked = (known[:, step] & known[:, step + 1]).any()
            if start != end or not linked:
                cause = f"the amounts go from {start:,.6g} to {end:,.6g}"
                raise InputError(
                    f"There is no development factor for {self.names[step]} months: "
                    f"{cause if linked else 'no origin is known at both ages'}. Set one, or use a "
                    "coarser grain, or the gp method, which needs no link ratios."
                )
            unit.append(self.names[step])
        notes = (interpolation.NOTE,) * bool(losses.interim.any())
        if not unit:
            return notes
        return (
            *notes,
            f"The factor is taken as 1 for {', '.join(unit)} months, where every amount is zero "
            "or excluded.",
        )


def _by_volume(before: np.ndarray, after: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    start, end = np.nansum(before, axis=0), np.nansum(after, axis=0)
    # Amounts that cancel leave rounding dust, which must not be divided by.
    estimated = (np.abs(start) > 1e-12 * np.nansum(np.abs(before), axis=0)) & (start * end > 0)
    return np.divide(end, start, out=np.ones(len(start)), where=estimated), estimated


def loss_free_note(losses: Losses) -> tuple[str, ...]:
    count = int(((losses.latest == 0) & losses.future.any(axis=1)).sum())
    if count == 0:
        return ()
    return (
        f"This method holds no reserve for an origin that stands at zero ({count} here). "
        "The gp and bf methods do.",
    )


def signed_gamma(mean: np.ndarray, variance: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Gamma draws with these moments and the sign of the mean; the mean where either is zero."""
    mean, variance = np.broadcast_arrays(mean, variance)
    random = (variance > 1e-24 * mean**2) & (mean**2 > 1e-100 * variance)
    shape = np.divide(mean**2, variance, out=np.ones(mean.shape), where=random)
    return np.where(random, mean * rng.standard_gamma(shape) / shape, mean)
