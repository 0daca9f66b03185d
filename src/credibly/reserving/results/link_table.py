"""The link ratios, with their averages and the factors that were selected."""

import numpy as np
import pandas as pd

from credibly.reserving.data.losses import Losses
from credibly.reserving.judgement.inflation import PriceIndex
from credibly.reserving.methods import method_options
from credibly.reserving.methods.ladder.development import Development
from credibly.reserving.methods.ladder.selection import AVERAGES
from credibly.reserving.results.record import ReserveRecord


def fitted_losses(record: ReserveRecord) -> Losses:
    """As the method saw them: in today's money, if there is an index."""
    settings = record.settings
    if settings.inflation is None:
        return record.losses
    index = PriceIndex.of(record.data, settings.inflation, settings.future_inflation)
    return index.restated(record.losses)


def selects_factors(record: ReserveRecord) -> bool:
    return any("factors" in method_options(method) for method in record.settings.methods)


def link_table(record: ReserveRecord) -> tuple[pd.DataFrame, np.ndarray]:
    """The table, and which of its cells are ratios that the selected average leaves out."""
    losses, links = fitted_losses(record), record.settings.links
    development, periods = Development.of(losses, **links), links.get("periods")
    linked = ~np.isnan(development.ratios).all(axis=1)
    rows = dict(zip(np.array(record.data.origins)[linked], development.ratios[linked], strict=True))
    for span in dict.fromkeys([None, periods]):
        for average in AVERAGES:
            one = Development.of(losses, average=average, periods=span)
            name = average if span is None else f"{average}, latest {span}"
            rows[name] = np.where(one.estimated, one.averages, np.nan)
    if selects_factors(record):
        rows["selected"] = development.factors
        rows["to ultimate"] = development.factors[::-1].cumprod()[::-1] * record.tail.factor
    table = pd.DataFrame(rows.values(), pd.Index(list(rows), name="origin"), development.names)
    left_out = np.zeros(table.shape, dtype=bool)
    left_out[: linked.sum()] = (np.isnan(development.before) & ~np.isnan(development.ratios))[
        linked
    ]
    return table, left_out
