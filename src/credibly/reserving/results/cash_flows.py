"""Future amounts by calendar period, and their present value."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from credibly.errors import InputError
from credibly.reserving.data.triangle_record import TriangleRecord
from credibly.reserving.methods.tail import Tail

Discount = float | Sequence[float] | Mapping[float, float]


def described_rates(discount: Discount) -> str:
    """Such as "3% a year", or the spot rates by term."""
    if hasattr(discount, "items"):
        spots = sorted((float(term), float(rate)) for term, rate in discount.items())
    else:
        spots = list(enumerate(np.ravel(np.array(discount, dtype=float)), 1))
    if len(spots) == 1:
        return f"{100 * spots[0][1]:g}% a year"
    listing = ", ".join(f"{100 * rate:g}% at {term:g}" for term, rate in spots)
    return f"yearly spot rates of {listing} years"


@dataclass(frozen=True)
class CashFlows:
    ends: np.ndarray  # the month at whose start each period ends
    terms: np.ndarray  # years from the valuation to the middle of each period
    draws: np.ndarray  # (draws, periods)

    @classmethod
    def of(
        cls, triangle: TriangleRecord, cells: np.ndarray, tail: Tail, tail_draws: np.ndarray
    ) -> "CashFlows":
        """Anything that was due by the valuation, but is not in the data, falls in period 1."""
        losses, step = triangle.losses(), triangle.step
        shares = tail.shares if len(tail.shares) else np.ones(1)  # a booked margin needs a date too
        beyond = tail.months * np.arange(1, len(shares) + 1)
        length = max(triangle.calendar.max() + beyond[-1] - triangle.valuation, 0) // step + 1
        edges = np.r_[-np.inf, triangle.valuation + step * np.arange(1, length + 1)]
        flows = np.zeros((length, len(cells)))
        paths = losses.paths(cells)
        for row, path in enumerate(paths):
            months = triangle.calendar[row, losses.latest_column[row] :]
            months = np.r_[months, months[-1] + beyond]
            amounts = np.c_[
                np.diff(path, axis=1, prepend=losses.latest[row]),
                np.outer(tail_draws[:, row], shares),
            ]
            # An amount that spans several periods is paid evenly over them.
            paid = np.clip((edges[:, None] - months[:-1]) / np.diff(months), 0, 1)
            flows += csr_array(np.diff(paid, axis=0)) @ amounts.T
        count = 1 + np.flatnonzero(flows.any(axis=1)).max(initial=0)
        elapsed = step * np.arange(1, count + 1)
        return cls(triangle.valuation + elapsed, (elapsed - step / 2) / 12, flows[:count].T)


def spot_factors(discount: Discount, years: np.ndarray) -> np.ndarray:
    """From yearly spot rates, interpolated between their terms and level beyond them."""
    if isinstance(discount, pd.Series) and discount.index.equals(pd.RangeIndex(len(discount))):
        raise InputError(
            "The discount is a Series numbered from 0, which may or may not be its terms. Give "
            "a list of the rates for years 1, 2, ..., or a dict of years to rates."
        )
    try:
        if hasattr(discount, "items"):
            terms, rates = np.array(sorted((float(t), r) for t, r in discount.items()), float).T
        else:
            rates = np.array(discount, dtype=float).reshape(-1)
            terms = np.arange(1.0, len(rates) + 1)
    except (TypeError, ValueError):
        terms = rates = np.zeros(0)
    if not (len(rates) and ((rates > -0.5) & (rates < 1) & (terms >= 0)).all()):
        raise InputError(
            "The discount must be a yearly rate as a fraction (0.03 for 3%), a list of spot "
            f"rates for years 1, 2, ..., or a mapping of years to rates, not {discount!r}."
        )
    return (1 + np.interp(years, terms, rates)) ** -years
