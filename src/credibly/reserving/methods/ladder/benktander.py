"""Benktander: Bornhuetter-Ferguson again, with its own ultimate as the expected one."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from credibly.reserving.data.losses import Losses
from credibly.reserving.methods.contract import Projection
from credibly.reserving.methods.ladder.bornhuetter_ferguson import from_premium


def project(
    losses: Losses,
    *,
    draws: int,
    rng: np.random.Generator,
    loss_ratio: float | Sequence[float | None] | None = None,
    **links: Any,
) -> Projection:
    return from_premium(losses, draws, rng, loss_ratio, links, twice=True)
