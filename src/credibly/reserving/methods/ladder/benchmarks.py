"""The point estimates that an actuary holds any reserve against."""

import numpy as np

from credibly.errors import InputError
from credibly.reserving.data.losses import Losses
from credibly.reserving.methods.ladder.bornhuetter_ferguson import cape_cod, checked_premium
from credibly.reserving.methods.ladder.development import Development


def benchmarks(losses: Losses) -> dict[str, np.ndarray]:
    """Each origin's ultimate at the last age less its latest amount, by whichever can be had."""
    sides = {"reported" if losses.incurred else "paid": losses}
    if losses.case is not None and not np.isnan(losses.latest_case).any():
        sides["reported"] = losses.reported
    found = {}
    for name, side in sides.items():
        development = Development.of(side)
        undeveloped = 1 - development.pattern[side.latest_column]
        try:
            development.check(side, side.latest != 0)
            found[f"{name}_chain_ladder"] = development.fitted(side)[:, -1] - losses.latest
            expected = cape_cod(side, development) * checked_premium(side)
            found[f"{name}_bf"] = side.latest + expected * undeveloped - losses.latest
        except InputError:
            continue
    return found
