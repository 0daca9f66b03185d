"""What a reserve holds, and the draws that follow from it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from credibly.reserving.data.losses import Losses
from credibly.reserving.data.triangle_record import TriangleRecord
from credibly.reserving.methods.contract import Projection
from credibly.reserving.methods.tail import Tail
from credibly.reserving.results.cash_flows import CashFlows
from credibly.reserving.settings import ReserveSettings

TOTAL = "Total"


def with_total(values: np.ndarray) -> np.ndarray:
    """Origins run along the last axis."""
    return np.concatenate([values, values.sum(axis=-1, keepdims=True)], axis=-1)


@dataclass(frozen=True)
class Movement:
    """Since an earlier reserve. Its origins are those of either."""

    since: str
    origins: list[str]
    columns: dict[str, np.ndarray]  # amounts that add up over origins
    expected: np.ndarray  # (draws, origins): what the earlier reserve foresaw for the time between


@dataclass(frozen=True, eq=False)
class ReserveRecord:
    data: TriangleRecord
    settings: ReserveSettings
    projection: Projection
    tail: Tail
    tail_draws: np.ndarray  # (draws, origins): what is paid after the last age
    excluded: np.ndarray  # the cells that were not learnt from
    margins: np.ndarray | None = None  # per origin: booked less modelled; already in the draws
    movement: Movement | None = None

    @cached_property
    def losses(self) -> Losses:
        return self.data.losses(self.excluded)

    @cached_property
    def at_last_age(self) -> np.ndarray:
        return self.projection.at_last_age(self.losses)

    @cached_property
    def origin_draws(self) -> np.ndarray:
        return self.at_last_age + self.tail_draws - self.losses.latest

    @cached_property
    def means(self) -> np.ndarray:
        return self.origin_draws.mean(axis=0)

    @property
    def modelled(self) -> np.ndarray:
        """Each origin's mean reserve, before any is booked."""
        return self.means if self.margins is None else self.means - self.margins

    @property
    def unearned(self) -> np.ndarray | None:
        """By origin, the ultimate of claims yet to occur, if they come evenly and there are any."""
        losses = self.losses
        if (earned := losses.ages[losses.latest_column[-1]] / losses.origin_length) >= 1:
            return None
        ultimate = losses.latest[-1] + self.means[-1]
        return np.append(np.zeros(len(self.means) - 1), (1 - earned) * ultimate)

    @property
    def tail_means(self) -> np.ndarray:
        """Without the margins of origins that have reached the last age, which stand with it."""
        margins = 0 if self.margins is None else self.margins * ~self.losses.future[:, -1]
        return self.tail_draws.mean(axis=0) - margins

    @cached_property
    def flows(self) -> CashFlows:
        return CashFlows.of(self.data, self.projection.cells, self.tail, self.tail_draws)

    @property
    def sds(self) -> np.ndarray:
        """By origin, then in total."""
        if self.projection.origin_sd is None or self.projection.total_sd is None:
            draws = with_total(self.origin_draws)
            return (draws - draws[0]).std(axis=0, ddof=1)
        variance = np.r_[self.projection.origin_sd, self.projection.total_sd] ** 2
        if self.tail.amounts is not None:
            return np.sqrt(variance + with_total(self.tail_draws).var(axis=0))
        ends = with_total(self.losses.latest + self.modelled - self.tail_means)
        return np.sqrt(variance * self.tail.factor**2 + (variance + ends**2) * self.tail.sd**2)

    @property
    def even_order(self) -> np.ndarray | None:
        """That in which the draws are evenly spread, if they are."""
        return self.at_last_age.sum(axis=1).argsort() if self.projection.is_even else None

    def by_origin(self, columns: dict[str, np.ndarray]) -> pd.DataFrame:
        """A table of columns that end in their totals."""
        return pd.DataFrame({"origin": [*self.data.origins, TOTAL], **columns})
