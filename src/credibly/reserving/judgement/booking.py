"""Moves a method's distribution so that its mean is the booked reserve."""

from dataclasses import replace
from typing import Any

import numpy as np

from credibly.errors import InputError
from credibly.reserving.data.losses import Losses
from credibly.reserving.data.triangle_record import TriangleRecord
from credibly.reserving.methods.contract import Projection


def margins(triangle: TriangleRecord, selected: Any, means: np.ndarray) -> np.ndarray:
    """Each origin's booked reserve less its mean. A total's is shared out in proportion."""
    booked = means.copy()
    try:
        if hasattr(selected, "items"):
            for row, amount in triangle.by_row(selected, "to book a reserve for").items():
                booked[row] = float(amount)
        elif np.ndim(selected):
            booked = np.array(selected, dtype=float).reshape(len(means))
        else:
            sizes = np.abs(means) if means.any() else np.ones(len(means))
            booked += (float(selected) - means.sum()) * sizes / sizes.sum()
    except InputError:
        raise
    except (TypeError, ValueError):
        booked = np.full(1, np.nan)
    if isinstance(selected, bool) or not np.isfinite(booked).all():
        raise InputError(
            f"The selected reserve is a total, a list for all {len(means)} origins, or amounts by "
            f"origin, not {selected!r}."
        )
    return booked - means


def shifted(projection: Projection, losses: Losses, margins: np.ndarray) -> Projection:
    """An origin's margin falls due as its expected payments do."""
    cells = projection.cells.astype(float)
    paths = losses.paths(cells)
    for path, latest, margin in zip(paths, losses.latest, margins, strict=True):
        due = (np.abs(np.diff(path.mean(axis=0), prepend=latest)) + 1e-100).cumsum()
        path += margin * due / due[-1:]
    return replace(projection, cells=cells, mean=None)
