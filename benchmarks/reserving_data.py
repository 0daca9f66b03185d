"""The public data that the reserving benchmarks use."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

import credibly as cr

DATA = Path(os.environ.get("CREDIBLY_SHARED", Path(__file__).parents[2] / "shared")) / "data"
KEYS = ["line", "group_code"]
UPPER = np.add.outer(range(10), range(10)) < 10
PAPER = [("medmal", 669), ("ppauto", 1538), ("wkcomp", 1767)]


def meyers_keys():
    return list(pd.read_csv(DATA / "meyers_200.csv")[KEYS].itertuples(index=False, name=None))


def schedule_p(keys=None, *, incurred=False, **options):
    """Triangles of accident years 1988-1997; complete squares unless `valuation` is given."""
    frame = pd.read_parquet(DATA / "clrd_1988_1997.parquet")
    if keys is not None:
        frame = frame.merge(pd.DataFrame(keys, columns=KEYS))
    frame["amount"] = frame["incurred"] - frame["bulk"] if incurred else frame["cum_paid"]
    return cr.read_triangles(
        frame,
        by=KEYS,
        origin="accident_year",
        development="development_lag",
        value="amount",
        premium="earned_premium_net",
        cumulative=True,
        incurred=incurred,
        **options,
    )


def squares():
    """Every Schedule P square as arrays of paid, case reserves and premium, by its key."""
    frame = pd.read_parquet(DATA / "clrd_1988_1997.parquet")
    frame = frame.sort_values([*KEYS, "accident_year", "development_lag"])
    frame["case"] = frame["incurred"] - frame["bulk"] - frame["cum_paid"]
    columns = frame[["cum_paid", "case", "earned_premium_net"]].to_numpy(float)
    keys = frame[KEYS].iloc[::100].itertuples(index=False, name=None)
    blocks = columns.reshape(-1, 10, 10, 3).transpose(0, 3, 1, 2)
    return {key: (b[0], b[1], b[2, :, 0]) for key, b in zip(keys, blocks, strict=True)}


def learning_keys():
    """Meyers' 200, and the other books with premium in every year and few empty cells."""
    full = [
        key
        for key, (paid, _, premium) in squares().items()
        if (premium > 0).all() and (paid[UPPER] > 0).mean() > 0.9
    ]
    return sorted({*meyers_keys(), *full})
