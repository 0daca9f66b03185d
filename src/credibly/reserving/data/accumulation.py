"""Settles whether amounts are cumulative or incremental."""

import re
from collections.abc import Sequence

import numpy as np

from credibly.errors import InputError

_FLAGS = "--cumulative or --incremental (in Python, cumulative=True or False)"
_CUMULATIVE = "cum|cumul|cumulative|cumulated|accumulated"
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
        reason = "they build up and stay" if cumulative else "they die away with age"
    return cumulative, (
        f"The amounts are read as {_KINDS[cumulative]}, because {reason}. "
        f"To settle it, give {_FLAGS}.",
    )


def _by_name(column: str) -> bool | None:
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+", column)
    name = " ".join(words).lower()
    if re.search(rf"\b(incr|increment|increments|incremental|no[nt] ?({_CUMULATIVE}))\b", name):
        return False
    return True if re.search(rf"\b({_CUMULATIVE})\b", name) else None


def by_shape(matrices: Sequence[np.ndarray]) -> bool | None:
    """True or False only where the other reading would be absurd.

    The evidence is the older origins, each scaled to a peak of 1 so that none decides alone.
    """
    rows = []
    for matrix in matrices:
        lengths = (~np.isnan(matrix)).sum(axis=1)
        for row in matrix[lengths >= max(3, lengths.max() / 2)]:
            row = row[~np.isnan(row)]
            if np.count_nonzero(row) >= 3:
                rows.append(row / row[np.abs(row).argmax()])
    if len(rows) < 2:
        return None
    ends = np.array([row[-max(1, len(row) // 4) :].mean() for row in rows])
    falls = np.mean([np.maximum(-np.diff(row), 0).sum() for row in rows])
    late_moves = np.mean([np.abs(np.diff(row[len(row) // 2 :])).mean() for row in rows])
    is_long = max(map(len, rows)) >= 6 and len(rows) >= 3
    last_move = np.diff(max(rows, key=len))[-1]
    if (falls < 0.005 and last_move < 0.15) or (
        is_long and ends.mean() > 0.65 and late_moves < 0.07 and falls < 0.5
    ):
        return True
    # Incurred amounts also die away as case reserves are released, but then they stand still.
    standing = np.mean([((row[1:] == row[:-1]) & (row[1:] != 0)).any() for row in rows])
    return False if is_long and ends.mean() < 0.2 and ends.max() < 0.5 and standing < 0.15 else None
