"""Capping large claims, and loading their excess back on every policy."""

from dataclasses import dataclass, replace

import numpy as np

from credibly.errors import InputError
from credibly.pricing.portfolio import Portfolio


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


def cap_losses(
    portfolio: Portfolio,
    cap: float | None,
    quantile: float | None,
    draws: int,
    rng: np.random.Generator,
) -> tuple[Portfolio, Capping]:
    """Cap each claim or, where only a row's total is known, the row's average claim."""
    assert portfolio.amounts is not None
    sizes, rows, unit = portfolio.claim_sizes, portfolio.claim_rows, "claims"
    numbers = np.ones(0 if sizes is None else len(sizes))
    if sizes is None or rows is None:
        rows, unit = np.flatnonzero(portfolio.amounts), "rows' costs"
        numbers = np.ones(len(rows))
        if portfolio.costed is not None:
            numbers, unit = portfolio.costed[rows], "rows' average claims"
        sizes = portfolio.amounts[rows] / numbers
    if cap is None:
        assert quantile is not None
        cap = float(np.quantile(sizes, quantile, weights=numbers, method="inverted_cdf"))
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
    amounts = np.bincount(rows, capped, len(portfolio.exposure))
    result = replace(portfolio, amounts=amounts, notes=[*portfolio.notes, note])
    return result, Capping(cap, len(excess), loading, np.sort(excess))
