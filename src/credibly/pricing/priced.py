"""What can be asked alike of one fit and of several perils: prices, a tariff and losses."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import pandas as pd

from credibly.errors import InputError
from credibly.facade import facade, record_of
from credibly.io.base.options import ReadOptions
from credibly.io.readers.read import read_table
from credibly.pricing.data.exposure import Exposure
from credibly.pricing.model.current import CurrentTariff
from credibly.pricing.model.definition import current_of, exposure_of
from credibly.pricing.model.fit import FitRecord, date_for, named_warnings, tell
from credibly.pricing.model.loadings import Loadings
from credibly.pricing.model.storage import save_fits
from credibly.pricing.perils.rated import RatedPerils
from credibly.pricing.prediction.perils import PerilPricer
from credibly.pricing.prediction.premiums import Basis
from credibly.pricing.prediction.pricer import Pricer, TablePricer
from credibly.pricing.prediction.streaming import PriceStream
from credibly.pricing.simulation.cover import Cover
from credibly.pricing.simulation.request import Request
from credibly.pricing.simulation.result import Simulation
from credibly.pricing.simulation.run import simulate
from credibly.pricing.tariff.build import TariffOptions, build_tariff
from credibly.pricing.tariff.proposal import TariffProposal
from credibly.pricing.tariff.rated import Rated
from credibly.pricing.tariff.rating_tables import PRICE_NAMES, RatingTables
from credibly.pricing.tariff.result import Tariff
from credibly.pricing.tariff_files.read import current_from


class Priced(ABC):
    @property
    @abstractmethod
    def _fits(self) -> dict[str, FitRecord]:
        """By peril. A lone fit has an empty name."""

    def _tell(self, notes: Sequence[str]) -> None:
        tell(notes, named_warnings(self._fits), stacklevel=4)

    def price(
        self,
        policies: Any,
        *,
        estimate: str = "mean",
        quantile: float | None = None,
        level: float = 0.95,
        unseen: str = "error",
        history: Any = None,
        keep: Sequence[str] = (),
        options: ReadOptions | None = None,
        client: Any = None,
        date: Any = None,
    ) -> pd.DataFrame:
        """A row of premiums for each row of `policies`, in order, for its exposure.

        Args:
            policies: a table with the rating factors: a path, or a pandas or Polars frame.
            estimate: "mean", the posterior mean; or "plug-in", the premium at the parameters'
                means.
            quantile: charge this quantile of the premium's posterior, as a safety loading.
            level: the probability of the intervals.
            unseen: "base" prices an unknown factor level at the base, and an unknown area at no
                effect.
            history: each policy's whole past, which replaces what the model holds for that policy.
            keep: columns to copy to the result.
            options: settles what is ambiguous in a file, such as its sheet or decimal mark.
            client: a `dask.distributed.Client` to price on. Its workers read Parquet for
                themselves.
            date: take every row's trend at this date or year, in place of its own.
        """
        basis = Basis(estimate, quantile, level)
        pricer = _pricer(self._fits, unseen, history, options, date)
        stream = PriceStream(pricer, basis, keep, policies, options, client)
        premiums = stream.whole()
        self._tell(stream.notes)
        return premiums

    def price_chunks(
        self,
        policies: Any,
        *,
        estimate: str = "mean",
        quantile: float | None = None,
        level: float = 0.95,
        unseen: str = "error",
        history: Any = None,
        keep: Sequence[str] = (),
        options: ReadOptions | None = None,
        client: Any = None,
        date: Any = None,
    ) -> Iterator[pd.DataFrame]:
        """As `price`, in pieces, for a file larger than memory.

        Args:
            policies: a table with the rating factors: a path, or a pandas or Polars frame.
            estimate: "mean", the posterior mean; or "plug-in", the premium at the parameters'
                means.
            quantile: charge this quantile of the premium's posterior, as a safety loading.
            level: the probability of the intervals.
            unseen: "base" prices an unknown level or area at the base. By default it is an error.
            history: each policy's whole past, which replaces what the model holds for that policy.
            keep: columns to copy to the result.
            options: settles what is ambiguous in a file, such as its sheet or decimal mark.
            client: a `dask.distributed.Client` to run on.
            date: take every row's trend at this date or year, in place of its own.
        """
        basis = Basis(estimate, quantile, level)
        pricer = _pricer(self._fits, unseen, history, options, date)
        stream = PriceStream(pricer, basis, keep, policies, options, client)
        yield from stream
        self._tell(stream.notes)

    def tariff(
        self,
        *,
        estimate: str = "mean",
        base: Mapping[str, Any] | None = None,
        values: Mapping[str, Sequence[float]] | None = None,
        bands: Mapping[str, Sequence[float]] | None = None,
        zones: int | Mapping[str, int] | None = None,
        decimals: int | None = None,
        total: float | None = None,
        policies: Any = None,
        level: float = 0.95,
        options: ReadOptions | None = None,
        simplify: float | None = None,
        date: Any = None,
        current: Any = None,
        annual: bool = False,
        max_change: float | None = None,
        max_policy_change: float | None = None,
        fixed_loading: float | None = None,
        proportional_loading: float | None = None,
        minimum_premium: float | None = None,
    ) -> Tariff:
        """The base rate and relativities that multiply out to a new policy's premium.

        Args:
            estimate: as in `price`. The tables for "mean" collect what `price` does on the fitted
                policies; those for "plug-in" are at the parameters' means, and collect less.
            base: a base level by column; by default the formula's, or the one with most exposure.
            values: by column, the values at which to list a number.
            bands: by column, the edges at which to cut a number into bands.
            zones: how many zones to group the areas into; or that number by column.
            decimals: round the relativities.
            total: move the base rate so that the portfolio's premiums add up to this.
            policies: the portfolio to rebalance and check on, if not the fitted one.
            level: the probability of the intervals.
            options: settles what is ambiguous in a file, such as its sheet or decimal mark.
            simplify: choose the fewest bands and zones that give up at most this share, such as
                0.02, of what the model gains over one rate for all.
            date: the date or year to take a trend to; by default the latest that was fitted.
            current: the tariff in force, its file, or a column of its premiums, to show beside
                the new one and to limit the change from. By default a lone model's own.
            annual: that column holds a year's premium, rather than that for the row's exposure.
            max_change: the most that a relativity may change, such as 0.1. The base rate then
                moves so that the total is the indicated one, or `total`.
            max_policy_change: the same, for each policy's premium.
            fixed_loading: an amount a year, added to give the office premium.
            proportional_loading: the share of the office premium that goes in commission,
                expenses and profit.
            minimum_premium: the least office premium for a year.
        """
        loadings = Loadings.given(fixed_loading, proportional_loading, minimum_premium)
        proposal = TariffProposal(
            total, _current(self._fits, current, annual), max_change, max_policy_change, loadings
        )
        settings = TariffOptions(
            base, values, bands, zones, decimals, level, estimate, simplify, proposal
        )
        tariff, notes = build_tariff(_rated(self._fits, date), settings, policies, options)
        self._tell(notes)
        return facade(Tariff, tariff)

    def explain(
        self,
        policies: Any,
        *,
        unseen: str = "error",
        history: Any = None,
        options: ReadOptions | None = None,
    ) -> pd.DataFrame:
        """Each row's premium, as `price` gives it, factor by factor.

        The last column is the product of the others: the base rate and relativities of the default
        tariff, the exposure, and `other`, which is what no table holds, such as the policy's own
        experience.

        Args:
            policies: a table with the rating factors: a path, or a pandas or Polars frame.
            unseen: "base" prices an unknown level or area at the base. By default it is an error.
            history: each policy's whole past, which replaces what the model holds for that policy.
            options: settles what is ambiguous in a file, such as its sheet or decimal mark.
        """
        pricer = _pricer(self._fits, unseen, history, options, None)
        table = read_table(policies, columns=pricer.columns, options=options)
        prices, notes = pricer.price(table, Basis())
        factors = self._tables.explained(self._tables.read(table, unseen, options))
        name = PRICE_NAMES[self._tables.headline]
        other = (prices[name] / factors.prod(axis=1)).fillna(1.0)
        self._tell([*pricer.notes, *notes])
        return factors.assign(other=other, **{name: prices[name]})

    @cached_property
    def _tables(self) -> RatingTables:
        return build_tariff(_rated(self._fits, None), TariffOptions(), None, None)[0]

    def simulate(
        self,
        policies: Any,
        *,
        by: str | Sequence[str] = (),
        per_row: bool = False,
        draws: int | None = None,
        seed: int | None = None,
        level: float = 0.95,
        quantiles: Sequence[float] = (0.95, 0.99, 0.995),
        unseen: str = "error",
        history: Any = None,
        options: ReadOptions | None = None,
        client: Any = None,
        deductible: float | None = None,
        limit: float | None = None,
        retention: float | None = None,
        layer: float | None = None,
        date: Any = None,
    ) -> Simulation:
        """The predictive distribution of what `policies` will cost, over their exposure.

        Args:
            policies: the table whose losses to simulate.
            by: also describe each group of these columns.
            per_row: also describe each row.
            draws: simulated outcomes; by default as many as the fit has draws, and at least 1,000.
            seed: makes the result repeatable. Without one, a seed is drawn and recorded.
            level: the probability of the intervals.
            quantiles: the levels of the value at risk and the tail value at risk.
            unseen: "base" prices an unknown level or area at the base. By default it is an error.
            history: each policy's whole past, which replaces what the model holds for that policy.
            options: settles what is ambiguous in a file, such as its sheet or decimal mark.
            client: a `dask.distributed.Client` to run on.
            deductible: of each claim, only what exceeds this is paid.
            limit: the most that is paid of a claim, after the deductible.
            retention: of each payment, what exceeds this is ceded.
            layer: the most that is ceded of a payment.
            date: take every row's trend at this date or year, in place of its own.
        """
        fits, cover = self._fits, Cover(deductible, limit, retention, layer)
        pricers = list(_pricers(fits, unseen, history, options, date).values())
        request = Request.checked(
            [*fits.values()], by, per_row, draws, seed, level, quantiles, cover
        )
        result = simulate(fits, pricers, policies, request, options, client)
        self._tell(result.notes)
        return result

    def save(self, path: str | os.PathLike[str], *, policies: bool = True) -> None:
        """Write the model file, which `load` opens.

        Args:
            path: the file to write.
            policies: False leaves out every policy's key and history.
        """
        save_fits(self._fits.get("") or self._fits, path, policies=policies)


def fits_of(result: Priced) -> dict[str, FitRecord]:
    return result._fits


def exposure_column_of(result: Priced | Tariff) -> Exposure | None:
    if isinstance(result, Tariff):
        return record_of(result).exposure_column
    return exposure_of(next(iter(fits_of(result).values())).model)


def _pricers(
    fits: Mapping[str, FitRecord], unseen: str, history: Any, options: ReadOptions | None, date: Any
) -> dict[str, Pricer]:
    """A history goes to the perils that take one. If none does, each refuses it."""
    takers = [n for n, fit in fits.items() if any(p.design.experience for p in fit.parts.values())]
    given: dict[str, Any] = {
        "unseen": unseen,
        "options": options,
        "date": date_for(fits.values(), date),
    }
    return {
        name: Pricer(fit, history=history if name in takers or not takers else None, **given)
        for name, fit in fits.items()
    }


def _pricer(*arguments: Any) -> TablePricer:
    pricers = _pricers(*arguments)
    return pricers.get("") or PerilPricer(pricers)


def _rated(fits: Mapping[str, FitRecord], date: Any) -> Rated:
    when = date_for(fits.values(), date)
    return Rated(fits[""], when) if "" in fits else RatedPerils(fits, when)


def _current(fits: Mapping[str, FitRecord], given: Any, annual: bool) -> CurrentTariff | None:
    """By default a lone fit's own. Each peril's would be only its share of the premium."""
    current, model = current_from(given), next(iter(fits.values())).model
    if annual and not isinstance(current, str):
        raise InputError("annual is only for a column of current premiums. Leave it out.")
    if current is None:
        return current_of(model) if "" in fits else None
    if isinstance(current, str):
        current = CurrentTariff.of_column(current, None if annual else exposure_of(model))
    parts = (part for fit in fits.values() for part in fit.parts.values())
    return current.spelt_like([column for part in parts for column in part.design.columns])
