"""Capping large claims, and loading their excess back on every policy."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from credibly.errors import InputError
from credibly.pricing.data.portfolio import Portfolio


@dataclass(frozen=True)
class Capping:
    """`loading` holds draws of the factor by which capped costs are raised.

    They come from a Bayesian bootstrap of the excesses, so a loading that rests on a few claims
    widens the premium's interval. Their mean is the observed cost over the capped cost.
    """

    cap: float
    claims: int
    loading: np.ndarray
    excesses: np.ndarray  # of each claim above the cap, for simulation


@dataclass(frozen=True)
class Sizes:
    """What is capped: each claim or, where only a row's total is known, the row's average claim.

    Each of `sizes` stands for `numbers` claims, and belongs to one of a portfolio's `rows`.
    """

    unit: str
    sizes: np.ndarray
    numbers: np.ndarray
    rows: np.ndarray

    @classmethod
    def of(cls, portfolio: Portfolio) -> "Sizes":
        assert portfolio.amounts is not None
        sizes, rows = portfolio.claim_sizes, portfolio.claim_rows
        if sizes is not None and rows is not None:
            return cls("claims", sizes, np.ones(len(sizes)), rows)
        rows = np.flatnonzero(portfolio.amounts)
        numbers, unit = np.ones(len(rows)), "rows' costs"
        if portfolio.costed is not None:
            numbers, unit = portfolio.costed[rows], "rows' average claims"
        return cls(unit, portfolio.amounts[rows] / numbers, numbers, rows)


def with_cap(cap: float, portfolio: Portfolio) -> Portfolio:
    found = Sizes.of(portfolio)
    capped = found.numbers * np.minimum(found.sizes, cap)
    return replace(portfolio, amounts=np.bincount(found.rows, capped, len(portfolio.exposure)))


def _joined(found: Sequence[Sizes]) -> np.ndarray:
    return np.hstack([(one.sizes, one.numbers) for one in found])


def size_quantile(found: Sequence[Sizes], quantile: float) -> float:
    sizes, numbers = _joined(found)
    return float(np.quantile(sizes, quantile, weights=numbers, method="inverted_cdf"))


def capping_at(
    found: Sequence[Sizes], cap: float, draws: int, rng: np.random.Generator
) -> tuple[Capping, str]:
    """The cap's loading, from the sizes of every partition; and a note that tells of it."""
    (sizes, numbers), unit = _joined(found), found[0].unit
    if cap <= sizes.min():
        raise InputError(f"The cap, {cap:,.6g}, is below every claim. Is it in the same currency?")
    capped = numbers * np.minimum(sizes, cap)
    excess = (numbers * (sizes - cap))[sizes > cap]
    spread = np.array([rng.standard_exponential(len(excess)) @ excess for _ in range(draws)])
    if len(excess):
        spread *= excess.sum() / spread.mean()
    loading = 1 + spread / capped.sum()
    note = (
        f"{len(excess):,} {unit} exceed the cap of {cap:,.6g}. Their excess, {excess.sum():,.0f}, "
        f"is loaded back as {loading.mean() - 1:.1%} on every premium."
    )
    return Capping(cap, len(excess), loading, np.sort(excess)), note
