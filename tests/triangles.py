"""Triangles for the tests."""

import numpy as np
import pandas as pd
import pytest

import credibly as cr
from credibly.reserving.data.examples import workers_compensation
from credibly.reserving.methods import METHODS

PAID = workers_compensation().values
YEARS = list(range(1988, 1998))
PREMIUM = np.linspace(180_000, 270_000, 10)
# Case reserves at about two thirds of what is still to be paid.
_UNPAID = 1.04 * np.nanmax(PAID[0]) / PAID[0] - 1
CASE = (PAID * _UNPAID * np.random.default_rng(0).normal(0.66, 0.03, PAID.shape)).round()
EVERY_METHOD = [name for name in METHODS if name != "munich"]  # that take paid amounts alone

# Notes are asserted on the triangle or the result, where they also stand.
quiet = pytest.mark.filterwarnings("ignore::credibly.DataWarning")


def wide(values=PAID, origins=None, lags=None):
    origins = range(1988, 1988 + len(values)) if origins is None else origins
    lags = range(1, np.shape(values)[1] + 1) if lags is None else lags
    return pd.DataFrame(values, pd.Index(origins, name="origin"), list(lags), copy=True)


def long(values=PAID, origins=None, lags=None):
    cells = wide(values, origins, lags).reset_index().melt("origin", var_name="lag")
    return cells.dropna().infer_objects().reset_index(drop=True)


def triangle(values=PAID, **options):
    return cr.read_triangle(wide(values), **{"cumulative": True} | options)


def with_case(case=CASE, **options):
    return triangle(reported=wide(PAID + case), **options)


def steady(origins, lags, per_origin=1, months=12, seed=0):
    """A cumulative triangle with `per_origin` valuations in each origin period of `months`."""
    rng = np.random.default_rng(seed)
    years = np.arange(lags) * months / per_origin / 12
    values = (1000 * np.exp(-0.7 * years) * rng.gamma(30, 1 / 30, (origins, lags))).cumsum(axis=1)
    future = np.add.outer(per_origin * np.arange(origins), np.arange(lags))
    return np.where(future < max(per_origin * origins, lags), values, np.nan)


def schedule_p(shared, keys, **options):
    frame = pd.read_parquet(shared / "data" / "clrd_1988_1997.parquet")
    columns = ["line", "group_code"]
    return cr.read_triangles(
        frame.merge(pd.DataFrame(keys, columns=columns)),
        by=columns,
        origin="accident_year",
        development="development_lag",
        value="cum_paid",
        premium="earned_premium_net",
        cumulative=True,
        **options,
    )


def total(result, **options):
    return result.summary(**options).iloc[-1]


def closing(month, seed=0):
    """Year-ends from 2016 and then a month of 2023; and the true reserve to the oldest age."""
    rng, months = np.random.default_rng(seed), np.arange(1, 97)
    # Accidents come evenly over a year, and each is paid at an exponential rate.
    due = np.convolve(np.ones(12) / 12, np.diff(-np.expm1(-np.arange(97) / 20)))[: len(months)]
    rows, truth = [], 0.0
    for year in range(2016, 2024):
        paid = 1000 * (due * rng.gamma(100, 1 / 100, len(due))).cumsum()
        case = 800 * (np.minimum(months / 12, 1) - due.cumsum()) * rng.normal(1, 0.03, len(due))
        age = 12 * (2023 - year) + month
        for at in [*range(12, age, 12), age]:
            end = pd.Period(f"{year}-01", "M") + at - 1
            rows.append([year, str(end.end_time.date()), paid[at - 1], (paid + case)[at - 1], 1400])
        truth += 1000 * due[age : 84 + month].sum()
    return pd.DataFrame(rows, columns=["origin", "valuation", "paid", "reported", "premium"]), truth
