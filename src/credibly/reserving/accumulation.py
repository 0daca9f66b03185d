"""Settles whether amounts are cumulative or incremental."""

import re
from collections.abc import Sequence

import numpy as np

from credibly.errors import InputError

_FLAGS = "--cumulative or --incremental (in Python, cumulative=True or False)"
_KINDS = {True: "cumulative", False: "incremental"}


def settle(
    matrices: Sequence[np.ndarray], stated: bool | None, column: str, name: str
) -> tuple[bool, tuple[str, ...]]:
    """Whether a file's triangles are cumulative, and what to tell the user about it."""
    shape = by_shape(matrices)
    if stated is not None:
        if shape in (None, stated):
            return stated, ()
        return stated, (
            f"The amounts are read as {_KINDS[stated]}, as asked, but they look "
            f"{_KINDS[not stated]}. Check this before using the reserve.",
        )
    named = _by_name(column)
    verdicts = {verdict for verdict in (shape, named) if verdict is not None}
    if len(verdicts) != 1:
        raise InputError(
            f"{name}: it is not plain whether the amounts are cumulative or incremental. "
            f"Say which with {_FLAGS}."
        )
    cumulative = verdicts.pop()
    if named is not None:
        reason = f"the column is named {column!r}"
    else:
        reason = "they level off with age" if cumulative else "they die away with age"
    return cumulative, (
        f"The amounts are read as {_KINDS[cumulative]}, because {reason}. "
        f"To settle it, give {_FLAGS}.",
    )


def _by_name(column: str) -> bool | None:
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+", column)
    found = {word.lower() for word in words}
    if found & {"incremental", "increment", "increments", "incr", "non", "noncumulative"}:
        return False
    return True if found & {"cum", "cumul", "cumulative", "cumulated", "accumulated"} else None


def by_shape(matrices: Sequence[np.ndarray]) -> bool | None:
    """True or False only where the other reading would be absurd.

    The evidence is the older origins. Each has one vote, so that one large claim cannot decide.
    """
    ends, falls, swings = [], [], []
    for matrix in matrices:
        lengths = (~np.isnan(matrix)).sum(axis=1)
        for row in matrix[lengths >= max(3, lengths.max() / 2)]:
            row = row[~np.isnan(row)]
            if (peak := np.abs(row).max()) > 0:
                row = row / peak * np.sign(row[np.abs(row).argmax()])
                ends.append(row[-max(1, len(row) // 4) :].mean())
                falls.append(np.maximum(-np.diff(row), 0).sum())
                swings.append(len(row) >= 4 and np.count_nonzero(row[1:]) >= 2)
    if len(ends) < 2:
        return None
    if np.mean(ends) >= 0.7 and np.mean(falls) <= 0.3:
        return True
    # Case reserves that are released in full can take an incurred amount to zero, too.
    if np.mean(ends) <= 0.3 and np.max(ends) < 0.7 and sum(swings) >= 3:
        return False
    return None
