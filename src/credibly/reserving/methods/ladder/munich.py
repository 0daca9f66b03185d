"""The Munich chain ladder of Quarg and Mack (2004).

An origin that has paid little of what is reported gets higher paid factors and lower reported
ones, by as much as past origins show.
"""

from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from credibly.errors import InputError
from credibly.reserving.data.losses import Losses
from credibly.reserving.methods.contract import Projection
from credibly.reserving.methods.ladder import mack
from credibly.reserving.methods.ladder.development import Development


@dataclass(frozen=True)
class MunichSide:
    """Paid or reported: how its factors depend on the other's ratio to it."""

    growth: np.ndarray
    ratios: np.ndarray  # per age: the other's amounts over its own
    slopes: np.ndarray  # from each age to the next: of the factor on the ratio
    correlation: float  # Quarg and Mack's lambda

    @classmethod
    def of(cls, own: Losses, other: Losses, last_sigma: float | None) -> "MunichSide":
        development = Development.of(own)
        development.check(own, own.latest != 0)
        ends = development.ends
        size = np.where(development.before > 0, development.before, np.nan)
        errors = (development.after - development.factors * size) / np.sqrt(
            size / development.portions
        )
        sigmas = _spreads(errors, own.ages[ends[1:]], last_sigma)
        usable = (own.cumulative > 0) & (other.cumulative > 0) & ~own.excluded
        amounts, others = (
            np.where(usable, side.cumulative, np.nan)[:, ends] for side in (own, other)
        )
        totals = np.nansum(amounts, axis=0)
        ratios = np.nansum(others, axis=0) / np.where(totals > 0, totals, np.nan)
        gaps = (others - ratios * amounts) / np.sqrt(amounts)
        rhos = _spreads(gaps, own.ages[ends], None)[:-1]
        # A step with a single link has no residual.
        pairs = ~np.isnan(errors + gaps[:, :-1]) & ((~np.isnan(errors)).sum(axis=0) > 1)
        pairs &= (sigmas > 0) & (rhos > 0)
        sigmas, rhos = np.where(sigmas > 0, sigmas, 0), np.where(rhos > 0, rhos, np.inf)
        x, y = (gaps[:, :-1] / rhos)[pairs], (errors / np.where(sigmas > 0, sigmas, 1))[pairs]
        if len(x) < 3 or not x.any():
            raise InputError(
                "The munich method needs positive paid and reported amounts whose ratio differs "
                "between origins. Use the gp method."
            )
        correlation = float(x @ y / (x @ x))
        slopes = np.where(np.isnan(ratios[:-1]), 0.0, correlation * sigmas / rhos)
        slopes = np.r_[slopes, 0][development.steps] * development.shares
        # Between the regular ages, the ratio moves as the two patterns do.
        relative = Development.of(other).growth / development.growth
        following = np.searchsorted(ends, np.arange(len(relative)))
        ratios = relative * (np.nan_to_num(ratios) / relative[ends])[following]
        return cls(development.growth, ratios, slopes, correlation)

    def developed(self, step: int, own: np.ndarray, other: np.ndarray) -> np.ndarray:
        factor = self.growth[step + 1] / self.growth[step]
        return factor * own + self.slopes[step] * (other - self.ratios[step] * own)


def _spreads(errors: np.ndarray, ages: np.ndarray, last: float | None) -> np.ndarray:
    """Each column's standard deviation; log-linear in age where it has under two errors."""
    counts = (~np.isnan(errors)).sum(axis=0)
    spreads = np.sqrt(np.nansum(errors**2, axis=0) / np.maximum(counts - 1, 1))
    known = (counts > 1) & (spreads > 0)
    if last is None and known.sum() > 1:
        line = np.polyfit(ages[known], np.log(spreads[known]), 1)
        return np.where(counts > 1, spreads, np.exp(np.polyval(line, ages)))
    return np.where(counts > 1, spreads, last or 0.0)


def project(
    losses: Losses, *, draws: int, rng: np.random.Generator, last_sigma: float | None = None
) -> Projection:
    """`last_sigma` is that of a step with a single link; by default it is extrapolated."""
    if losses.case is None or np.isnan(losses.latest_case).any():
        raise InputError(
            "The munich method needs each origin's reported amounts beside the paid ones. Name "
            "them with --reported (in Python, reported=)."
        )
    if last_sigma is not None and not (isinstance(last_sigma, Real) and last_sigma >= 0):
        raise InputError(f"last_sigma must be a number from 0 up, not {last_sigma!r}.")
    losses.require("munich", origins=4, lags=3, cells=9)
    sides = (
        MunichSide.of(losses, losses.reported, last_sigma),
        MunichSide.of(losses.reported, losses, last_sigma),
    )
    paid, reported = losses.cumulative.copy(), losses.reported.cumulative.copy()
    for step in range(len(losses.ages) - 1):
        rows = losses.future[:, step + 1]
        before = paid[rows, step], reported[rows, step]
        paid[rows, step + 1] = sides[0].developed(step, *before)
        reported[rows, step + 1] = sides[1].developed(step, *before[::-1])

    macks = mack.project(losses, draws=draws, rng=rng)
    assert macks.mean is not None
    return replace(
        macks,
        cells=macks.cells + (paid[losses.future] - macks.mean),
        mean=paid[losses.future],
        case_left=(reported - paid)[:, -1],
        assumptions={
            "Model": "Paid and reported chain ladders, each corrected by an origin's ratio of paid "
            "to reported. The reserve is the paid projection.",
            "Uncertainty": "Quarg and Mack give none. It is that of Mack's paid chain ladder, "
            "moved to these means.",
        },
        estimates={
            "lambda[paid]": sides[0].correlation,
            "lambda[reported]": sides[1].correlation,
            "ultimate[paid]": float(paid[:, -1].sum()),
            "ultimate[reported]": float(reported[:, -1].sum()),
        }
        | {name: value for name, value in macks.estimates.items() if name.startswith("factor")},
    )
