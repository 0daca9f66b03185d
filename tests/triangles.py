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
