"""What the benchmarks of the default reserving method share: the data and a resumable cache."""

import argparse
import os
import pickle
import sys
import time
from pathlib import Path

import pandas as pd

import credibly as cr

DATA = Path(os.environ.get("CREDIBLY_SHARED", Path(__file__).parents[2] / "shared")) / "data"
KEYS = ["line", "group_code"]


def schedule_p():
    """Accident years 1988-1997 of all 779 triangles; `meyers` marks his 200."""
    frame = pd.read_parquet(DATA / "clrd_1988_1997.parquet")
    chosen = pd.MultiIndex.from_frame(pd.read_csv(DATA / "meyers_200.csv")[KEYS])
    return frame.assign(
        meyers=pd.MultiIndex.from_frame(frame[KEYS]).isin(chosen),
        reported=frame["incurred"] - frame["bulk"],
    )


def read(frame, value="cum_paid", premium="earned_premium_net"):
    return cr.read_triangles(
        frame,
        by=KEYS,
        origin="accident_year",
        development="development_lag",
        value=value,
        premium=premium,
        cumulative=True,
    )


def cache_options(description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--cache", type=Path, help="keep finished parts here; empty it to rerun")
    parser.add_argument("--seconds", type=float, help="start no new part after this long")
    return parser


class Cache:
    """Lets a long study be run in several sittings."""

    def __init__(self, options):
        self.folder, self.seconds, self.began = options.cache, options.seconds, time.monotonic()

    def get(self, name, compute, *arguments):
        if self.folder is None:
            return compute(*arguments)
        path = self.folder / f"{name}.pickle"
        if not path.exists():
            if self.seconds and time.monotonic() - self.began > self.seconds:
                sys.exit("Out of time. Run again to go on.")
            self.folder.mkdir(parents=True, exist_ok=True)
            path.write_bytes(pickle.dumps(compute(*arguments)))
        return pickle.loads(path.read_bytes())
