"""A small book with every kind of column, and ways to write it in parts."""

from functools import cache

import numpy as np
import pandas as pd

import credibly as cr


@cache
def _example():
    return cr.example_portfolio(policies=4000, areas=12, seed=3)


def regions():
    return _example().regions


def book():
    """Two rows a policy. The last 400 rows have no claims, and only they have the fuel "gas"."""
    frame, rng = _example().policies.drop(columns="true_premium"), np.random.default_rng(1)
    frame["policy"] = [f"P{n // 2}" for n in range(len(frame))]
    frame["value"] = rng.lognormal(0, 0.3, len(frame)).round(3)
    frame["broker"] = np.sort(rng.integers(1, 25, len(frame)))
    frame.loc[3600:, ["claims", "cost"]] = 0
    frame.loc[3900:, "fuel"] = "gas"
    frame.loc[[5, 1500, 1501, 1502, 3000], ["exposure", "claims", "cost"]] = 0
    frame.loc[[7, 2000], ["claims", "cost"]] = [2, 0]
    return frame


def by_year():
    """Each policy's first row, and then each one's second; customers have several policies."""
    frame = book().assign(customer=np.arange(4000) // 6)
    return pd.concat([frame[::2], frame[1::2]], ignore_index=True)


def new_book():
    frame = book()
    frame.loc[[3, 1200, 2600, 2601, 3999], "age"] = [99, 99, 101, 102, 103]
    frame.loc[[900, 3500], "policy"] = ["new", "newer"]
    frame["code"] = ["007"] + ["7"] * (len(frame) - 1)
    return frame


def model():
    return cr.PricingModel(
        "claims ~ fuel + s(age) + icar(area) + experience(policy)",
        "cost ~ cover + claim_count(max=2)",
        exposure="exposure",
        regions=regions(),
    )


def written(frame, folder, cuts=(1000, 1000, 2400, 3600), **settings):
    """Uneven parts, of which the second is empty."""
    folder = folder / "book"
    folder.mkdir()
    for number, rows in enumerate(np.split(np.arange(len(frame)), cuts)):
        frame.iloc[rows].to_parquet(folder / f"part-{number}.parquet", index=False, **settings)
    return folder
