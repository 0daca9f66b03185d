"""The public data that the reserving benchmarks use."""

import os
from pathlib import Path

import pandas as pd

import credibly as cr

DATA = Path(os.environ.get("CREDIBLY_SHARED", Path(__file__).parents[2] / "shared")) / "data"
KEYS = ["line", "group_code"]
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
