"""The premium of several perils: the sum of their own, whose errors are taken as independent."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from credibly.inference.numerics.quantiles import row_quantiles
from credibly.io.base.problems import Problems
from credibly.io.tables.table import Table
from credibly.pricing.prediction.premiums import Basis, Columns, by_distinct_rows, combine_parts
from credibly.pricing.prediction.pricer import Pricer, Rows, TablePricer

INDEPENDENT = (
    "The perils are taken to be independent, given a policy's rating factors: both their claims "
    "and the errors of their models. That leaves the premium as it is. If one accident can claim "
    "under several, the true intervals and tails are wider."
)


def shuffled_draws(counts: Sequence[int]) -> list[np.ndarray]:
    """Which of each peril's draws go together. Fits with one seed would otherwise err alike."""
    first = np.arange(min(counts)) * counts[0] // min(counts)
    rest = (
        np.random.default_rng(at).permutation(n)[: len(first)] for at, n in enumerate(counts[1:])
    )
    return [first, *rest]


class PerilPricer(TablePricer):
    def __init__(self, pricers: Mapping[str, Pricer]) -> None:
        self._pricers = pricers
        self.notes = [note for pricer in pricers.values() for note in pricer.notes]

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(c for pricer in self._pricers.values() for c in pricer.columns))

    def check(self, table: Table) -> None:
        self._rows(table)

    def _rows(self, table: Table) -> list[Rows]:
        problems, found = Problems(), []
        for pricer in self._pricers.values():
            with problems.collect():
                found.append(pricer.rows(table))
        problems.raise_any()
        return found

    def prices(self, table: Table, basis: Basis) -> tuple[Columns, list[str]]:
        each = self._rows(table)
        models, exposure = [rows.predictors for rows in each], each[0].exposure
        orders = shuffled_draws([next(iter(model.values())).part.draws for model in models])
        columns = by_distinct_rows(models, exposure, partial(self._block, each, orders, basis))
        notes = list(dict.fromkeys(note for rows in each for note in rows.notes))
        return {name: values * exposure for name, values in columns.items()}, notes

    def _block(
        self,
        each: list[Rows],
        orders: list[np.ndarray],
        basis: Basis,
        rows: np.ndarray,
        exposure: np.ndarray,
    ) -> Columns:
        own, total = {}, np.zeros((len(rows), len(orders[0])))
        for (name, pricer), peril, order in zip(self._pricers.items(), each, orders, strict=True):
            columns, draws, _ = combine_parts(peril.predictors, rows, exposure)
            if basis.estimate == "plug-in" or not pricer.is_sampled:
                centred = {part: one.at_centre() for part, one in peril.predictors.items()}
                columns = combine_parts(centred, rows, exposure, for_plug_in=True)[0]
            own[f"premium_{name}"] = columns["premium"]
            total += draws[:, order]
        points = row_quantiles(total, basis.chances)
        premium = np.sum([*own.values()], axis=0) if basis.quantile is None else points[:, 2]
        return {
            "premium": premium,
            "premium_lower": points[:, 0],
            "premium_upper": points[:, 1],
        } | own
