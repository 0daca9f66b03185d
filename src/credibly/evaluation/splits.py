"""Which rows to hold out. `groups` numbers from 0 the sets of rows that stay together."""

import numpy as np

from credibly.checks import check_share
from credibly.errors import InputError


def random_holdout(groups: np.ndarray, fraction: float, rng: np.random.Generator) -> np.ndarray:
    """A mask of whole groups, drawn at random until they hold about this share of the rows."""
    sizes = np.bincount(groups)
    if len(sizes) < 2:
        raise InputError("A split needs at least two rows or groups.")
    order = rng.permutation(len(sizes))
    misses = np.abs(sizes[order].cumsum()[:-1] - check_share("share", fraction) * len(groups))
    is_held = np.zeros(len(sizes), bool)
    is_held[order[: misses.argmin() + 1]] = True
    return is_held[groups]


def random_folds(groups: np.ndarray, folds: int, rng: np.random.Generator) -> np.ndarray:
    """Each row's fold. The folds have as many groups each, to within one."""
    count = int(groups.max()) + 1
    if not (isinstance(folds, int | np.integer) and 2 <= folds <= count):
        raise InputError(
            f"folds must be a whole number from 2 to that of the rows or groups, {count:,}, not "
            f"{folds!r}."
        )
    return (rng.permutation(count) % folds)[groups]


def latest_holdout(groups: np.ndarray, periods: np.ndarray, count: int) -> np.ndarray:
    """A mask of each group's last `count` periods. A group always keeps its first period."""
    if not (isinstance(count, int | np.integer) and count >= 1):
        raise InputError(f"latest must be a whole number of periods, at least 1, not {count!r}.")
    distinct, ranks = np.unique(periods, return_inverse=True)
    cells, cell = np.unique(groups.astype(np.int64) * len(distinct) + ranks, return_inverse=True)
    owners, positions = cells // len(distinct), np.arange(len(cells))
    firsts, ends = (np.searchsorted(owners, owners, side) for side in ("left", "right"))
    return ((ends - positions <= count) & (positions > firsts))[cell]
