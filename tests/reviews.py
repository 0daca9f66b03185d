"""Two years of a small book, the tariff in force, and the fits that review it."""

from functools import cache

import numpy as np
import pandas as pd

import credibly as cr
from tests.pricing import helpers

PLAIN = [
    ("base rate", None, 200.0),
    ("cover", "liability", 1.0),
    ("cover", "fire and theft", 1.1),
    ("cover", "comprehensive", 1.5),
    ("cover", "classic", 0.6),  # which no policy has
    ("fuel", "petrol", 1.0),
    ("fuel", "diesel", 0.9),
    ("age", "18-24", 1.8),
    ("age", "25-39", 1.2),
    ("age", "40-99", 1.0),
]
TERMS = {"fixed_loading": 30, "proportional_loading": 0.25, "minimum_premium": 260}


def plain(rows=PLAIN):
    return pd.DataFrame(rows, columns=["factor", "level", "relativity"])


def by_hand(frame):
    """A year's premium by `PLAIN`."""
    rates = {(factor, level): value for factor, level, value in PLAIN}
    ages = np.select([frame["age"] < 25, frame["age"] < 40], [1.8, 1.2], 1.0)
    levels = [frame[c].map(lambda level, c=c: rates[c, level]) for c in ("cover", "fuel")]
    return (200 * ages * levels[0] * levels[1]).to_numpy()


@cache
def issued():
    return cr.read_tariff(plain(), exposure="exposure")


@cache
def book():
    frame = cr.example_portfolio(policies=5000, areas=8, seed=4).policies
    rng = np.random.default_rng(4)
    frame["year"] = rng.choice([2009, 2010], len(frame))
    frame["cost"] *= np.where(frame["year"] == 2010, 1.2, 1.0)
    frame["injuries"] = rng.poisson(0.08 * frame["exposure"] * np.exp(-0.06 * frame["bonus"]))
    frame["injury_cost"] = rng.gamma(2 * frame["injuries"], 2000)
    return frame


def fit_to(frame=None, **model):
    return helpers.fit(book() if frame is None else frame, exposure="exposure", **model)


@cache
def damage():
    return fit_to(
        frequency="claims ~ cover + fuel + bonus + trend(year)",
        severity="cost ~ cover + trend(year)",
        current=issued(),
    )


@cache
def injury():
    return fit_to(frequency="injuries ~ bonus + fuel", severity="injury_cost ~ 1")


@cache
def perils():
    return cr.combine({"damage": damage(), "injury": injury()})


@cache
def signed():
    """With loadings, and a limit that counts from a tariff whose bands have ends."""
    total = 1.6 * issued().price(book())["premium"].sum()
    current = cr.read_tariff(plain(), base_rate=310)
    return damage().tariff(date=2011, current=current, max_policy_change=0.2, total=total, **TERMS)
