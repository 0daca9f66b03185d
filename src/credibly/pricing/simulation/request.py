"""What a simulation is asked for."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from credibly.checks import check_share, settled_seed
from credibly.errors import InputError
from credibly.pricing.model.fit import FitRecord
from credibly.pricing.prediction.losses import MOST_DRAWS, check_draws
from credibly.pricing.simulation.cover import Cover


@dataclass(frozen=True)
class Request:
    """The arguments of `PricingFit.simulate`, checked."""

    by: list[str]
    per_row: bool
    draws: int
    seed: int
    level: float
    quantiles: tuple[float, ...]
    cover: Cover
    share: str = "gross"

    @classmethod
    def checked(
        cls,
        fits: Sequence[FitRecord],
        by: str | Sequence[str] | None,
        per_row: bool,
        draws: int | None,
        seed: int | None,
        level: float,
        quantiles: Sequence[float],
        cover: Cover,
    ) -> "Request":
        for fit in fits:
            cover.check(list(fit.parts.values())[-1])
        columns = [by] if isinstance(by, str) else list(dict.fromkeys(by or ()))
        if columns and per_row:
            raise InputError("Ask for either groups (by) or every row (per_row), not both.")
        fitted = max(part.draws for fit in fits for part in fit.parts.values())
        draws = check_draws(min(max(fitted, 1000), MOST_DRAWS) if draws is None else draws)
        chances = tuple(
            check_share("quantile", chance) for chance in np.atleast_1d(quantiles).tolist()
        )
        return cls(
            columns, per_row, draws, settled_seed(seed), check_share("level", level), chances, cover
        )
