"""Keeps the finished parts of a long study, so that it can be run in several sittings."""

import argparse
import pickle
import sys
import time
from pathlib import Path


def cache_options(description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--cache", type=Path, help="keep finished parts here; empty it to rerun")
    parser.add_argument("--seconds", type=float, help="start no new part after this long")
    return parser


class Cache:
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
