"""How far a reserve can move in one year, and the cost of holding capital for that."""

from numbers import Real

import numpy as np
import pandas as pd
from scipy.special import ndtri

from credibly.errors import InputError
from credibly.reserving.methods.gaussian import revealed
from credibly.reserving.methods.gp import outcomes
from credibly.reserving.results.cash_flows import Discount, spot_factors
from credibly.reserving.results.record import ReserveRecord, with_total

SOLVENCY = 0.995
_QUANTILES = 20_000
_NO_TAIL = "The tail's own error is not in it."


def _scales(record: ReserveRecord) -> np.ndarray:
    """Of the one-year result, by origin and then in total."""
    covariance, losses = record.projection.one_year, record.losses
    if covariance is None:
        # Without a formula: the part of the ultimates that next year's payments give away.
        counts = losses.next_year.sum(axis=1)
        position = losses.future.cumsum().reshape(losses.future.shape) - 1
        news = position[np.arange(len(counts)), losses.latest_column + counts][counts > 0]
        draws = np.c_[record.at_last_age, record.projection.cells[:, news]]
        covariance = revealed(np.atleast_2d(np.cov((draws - draws[0]).T)), len(counts))
    growth = record.tail.factor if record.tail.amounts is None else 1.0
    return growth * np.sqrt(np.maximum(np.r_[covariance.diagonal(), covariance.sum()], 0))


def one_year_losses(record: ReserveRecord, count: int) -> np.ndarray:
    """Evenly spaced quantiles of the rise in each ultimate, and then in the total: a row each."""
    rows, sign = [], -1 if record.losses.latest.sum() < 0 else 1
    normal = ndtri((np.arange(count) + 0.5) / count)
    for mean, scale in zip(sign * with_total(record.modelled), _scales(record), strict=True):
        if (depth := record.projection.extras.get("depth")) is not None:
            rows.append(outcomes.deviations(mean, scale, float(depth), count))
        else:
            size = max(mean, scale, 1e-100)
            spread = np.sqrt(np.log1p((scale / size) ** 2))
            rows.append(size * np.expm1(spread * normal - spread**2 / 2))
    return sign * np.array(rows)[:, ::sign]


def one_year_table(record: ReserveRecord, level: float) -> pd.DataFrame:
    losses = one_year_losses(record, _QUANTILES)
    sds = losses.std(axis=1) if "depth" in record.projection.extras else _scales(record)
    quantiles = np.quantile(losses, level, axis=1, method="hazen")
    return record.by_origin({"reserve": with_total(record.means), "sd": sds, "quantile": quantiles})


def one_year_basis(record: ReserveRecord) -> str:
    """In words, for the reports."""
    if record.projection.one_year is None:
        basis = "It is the part of the ultimates' spread that next year's payments would reveal"
    elif "depth" in record.projection.extras:
        return f"It is how far the model's estimate can move on seeing the next year. {_NO_TAIL}"
    else:
        basis = "It follows Merz and Wüthrich (2008)"
    return f"{basis}, with lognormal quantiles. {_NO_TAIL}"


def risk_margin(record: ReserveRecord, cost: float, discount: Discount) -> float:
    """Capital starts at the one-year loss at 99.5%, and runs off as the reserve is paid."""
    if isinstance(cost, bool) or not (isinstance(cost, Real) and 0 <= cost < 1):
        raise InputError(f"The cost of capital is a fraction, such as 0.06, not {cost!r}.")
    capital = one_year_table(record, SOLVENCY)["quantile"].iloc[-1]
    flows = np.abs(record.flows.draws.mean(axis=0))
    years = np.arange(np.ceil(record.flows.terms[-1]))
    left = (record.flows.terms > years[:, None]) @ flows / (flows.sum() or 1)
    return float(cost * capital * left @ spot_factors(discount, years + 1))
