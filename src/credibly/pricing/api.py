"""The pricing model and its fit, as users call them. Each names the other, so they share a file."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import pandas as pd

from credibly.errors import InputError
from credibly.facade import Facade, facade, record_of
from credibly.io.base.options import ReadOptions
from credibly.io.output.display import told
from credibly.io.readers.read import read_table
from credibly.pricing.fitting.methods import check_method
from credibly.pricing.fitting.methods.bayes import Sampling
from credibly.pricing.fitting.read_policies import read_here, read_in_place
from credibly.pricing.fitting.steps import fit_model
from credibly.pricing.model.arviz_export import to_data_tree
from credibly.pricing.model.definition import ModelDefinition, part_specs
from credibly.pricing.model.definition_checks import check_formulas, check_settings
from credibly.pricing.model.fit import Audit, FitRecord
from credibly.pricing.model.prior_fit import EarlierFit, as_prior
from credibly.pricing.model.storage import load_fit, save_fit
from credibly.pricing.model.text import fit_as_html, fit_as_text, model_as_text
from credibly.pricing.prediction.experience import experience_table
from credibly.pricing.prediction.premiums import Basis
from credibly.pricing.prediction.pricer import Pricer
from credibly.pricing.prediction.streaming import PriceStream
from credibly.pricing.simulation.cover import Cover
from credibly.pricing.simulation.request import Request
from credibly.pricing.simulation.result import Simulation
from credibly.pricing.simulation.run import simulate
from credibly.pricing.tariff.build import TariffOptions, build_tariff
from credibly.pricing.tariff.rating_tables import PRICE_NAMES, RatingTables
from credibly.pricing.tariff.result import Tariff


@dataclass(frozen=True, repr=False, eq=False)
class PricingModel(ModelDefinition):
    """A model of claim frequency and severity, or of the pure premium.

    Args:
        frequency: a formula for a row's number of claims.
        severity: a formula for the row's total claim cost; the model is of the cost per claim.
        pure_premium: a formula for the row's total cost, for a Tweedie model in place of those two.
        exposure: the column of years on cover; without it each row is one year.
        counts: the column of claim numbers, for a severity model without frequency.
        regions: the map: a GeoJSON file, a shapefile, a GeoDataFrame or a table of neighbour pairs.
        region_key: the map's property that holds the areas' codes, where it cannot be detected.
        family: "poisson", "quasi-poisson" or "negative-binomial", for frequency.
        cap: cap each claim at this amount, and load the excess back on every premium. "auto"
            chooses the cap by cross-validation.
        cap_quantile: cap claims at this quantile of their sizes instead.
        priors: priors by name, such as {"bm": "normal(0.05, 0.01)"}, or the name of a preset.
        prior_fit: an earlier fit, or its file, whose coefficients' posterior becomes their prior.
        method: "bayes", or one of the classical "ml", "credibility" and "mcem".
        dispersion: of costs. "pearson" measures it from their real scatter, which large claims
            drive; "likelihood" takes them to be exactly Gamma or Tweedie. By default the first,
            unless `priors` has a paper's preset or a prior for `shape` or `dispersion`.
        exposure_unit: "years", "months", "weeks" or "days". Rates are always per year.
        recoveries: "net" fits the positive claims, and makes the premium collect the net cost.
        missing: "level" gives the blanks of a rating factor a level of their own.
    """

    def __post_init__(self) -> None:
        check_settings(self)
        check_method(self.method, part_specs(self))
        if self.prior_fit is not None:
            object.__setattr__(self, "prior_fit", _adopted(self))
        check_formulas(self)

    def fit(
        self,
        data: Any,
        *,
        draws: int = 1000,
        chains: int = 4,
        seed: int | None = None,
        method: str | None = None,
        claims: Any = None,
        id: str | Sequence[str] | None = None,
        options: ReadOptions | None = None,
        progress: bool | None = None,
        client: Any = None,
        in_place: bool = False,
        max_draws: int | None = None,
    ) -> "PricingFit":
        """Fit the model to a table of policies.

        Args:
            data: a table of policies with their claims: a path, or a pandas or Polars frame.
            draws: the draws to keep of each chain.
            chains: the number of independent runs of the sampler, whose agreement shows
                convergence.
            seed: makes the result repeatable. Without one, a seed is drawn and recorded.
            method: overrides the model's.
            claims: a table of single claims, if they are not in the table of policies.
            id: the column or columns that tie those claims to their policies.
            options: settles what is ambiguous in the files.
            progress: whether to show a bar; by default, only on a terminal or in a notebook.
            client: a `dask.distributed.Client` to run the chains on.
            in_place: have the client's workers read and keep the files of a Parquet folder instead,
                for a portfolio too large for one machine.
            max_draws: a fit that has not converged samples on, up to this many draws a chain, and
                keeps `draws` of them, evenly spaced. By default 16 times `draws`.
        """

        model = self if method is None else replace(self, method=method)
        sampling = Sampling(draws, chains, progress, None if in_place else client, max_draws)
        keys = [id] if isinstance(id, str) else list(id or ())
        reader = partial(read_in_place, client) if in_place else read_here
        read = partial(reader, model, data, claims, keys, options)
        return facade(PricingFit, fit_model(model, read, sampling, seed, options))

    def __repr__(self) -> str:
        return model_as_text(self)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class PricingFit(Facade[FitRecord]):
    """The result of `PricingModel.fit` or `load`.

    Attributes:
        model: the model that was fitted.
        audit: the version, the seed, the data's SHA-256, and the rows read and used.
        notes: how the data was treated, and where the model suits it poorly.
        warnings: what has not converged.
    """

    model: PricingModel
    audit: Audit
    notes: list[str]
    warnings: list[str]

    @property
    def converged(self) -> bool:
        """Whether the draws can be relied on. If not, `warnings` says why."""
        return self._record.converged

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """A row for every parameter, on the log scale and in the data's own units.

        Args:
            level: the probability of the intervals.
        """
        return self._record.summary(level)

    @property
    def statistics(self) -> dict[str, dict[str, float]]:
        """For each part, how the sampler fared, or a classical method's measures of fit."""
        return {name: dict(part.statistics) for name, part in self._record.parts.items()}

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
        """
        basis = Basis(estimate, quantile, level, asymptotic=not self._record.is_sampled)
        pricer = Pricer(self._record, unseen=unseen, history=history, options=options)
        stream = PriceStream(pricer, basis, keep, policies, options, client)
        premiums = stream.whole()
        self._record.tell(stream.notes)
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
        """
        basis = Basis(estimate, quantile, level, asymptotic=not self._record.is_sampled)
        pricer = Pricer(self._record, unseen=unseen, history=history, options=options)
        stream = PriceStream(pricer, basis, keep, policies, options, client)
        yield from stream
        self._record.tell(stream.notes)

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
        """
        settings = TariffOptions(
            base, values, bands, zones, decimals, total, level, estimate, simplify
        )
        tariff, notes = build_tariff(self._record, settings, policies, options)
        self._record.tell(notes)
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
        fit = self._record
        pricer = Pricer(fit, unseen=unseen, history=history, options=options)
        table = read_table(policies, columns=pricer.columns, options=options)
        prices, notes = pricer.price(table, Basis(asymptotic=not fit.is_sampled))
        factors = self._tables.explained(self._tables.read(table, unseen, options))
        name = PRICE_NAMES[self._tables.headline]
        other = (prices[name] / factors.prod(axis=1)).fillna(1.0)
        fit.tell([*pricer.notes, *notes])
        return factors.assign(other=other, **{name: prices[name]})

    @cached_property
    def _tables(self) -> RatingTables:
        settings = TariffOptions(None, None, None, None, None, None, 0.95, "mean")
        return build_tariff(self._record, settings, None, None)[0]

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
        """

        pricer = Pricer(self._record, unseen=unseen, history=history, options=options)
        cover = Cover(deductible, limit, retention, layer)
        request = Request.checked(self._record, by, per_row, draws, seed, level, quantiles, cover)
        result = simulate(self._record, pricer, policies, request, options, client)
        self._record.tell(result.notes)
        return result

    def experience_table(
        self,
        *,
        years: Sequence[float] = range(1, 11),
        claims: Sequence[int] = range(6),
        frequency: float | None = None,
    ) -> pd.DataFrame:
        """The factor on a new policy's frequency, by years insured (rows) and claims (columns).

        Args:
            years: the years insured to list.
            claims: the numbers of claims to list.
            frequency: that new policy's claims a year; by default the portfolio's average.
        """
        if frequency is None:
            frequency = (self.audit.claims or 0.0) / self.audit.exposure
        table = experience_table(self._record.parts.get("frequency"), years, claims, frequency)
        table.attrs["frequency"] = frequency
        self._record.tell([])
        return table

    def save(self, path: str | os.PathLike[str], *, policies: bool = True) -> None:
        """Write the model file, which `load` opens.

        Args:
            path: the file to write.
            policies: False leaves out every policy's key and history.
        """

        save_fit(self._record, path, policies=policies)

    def to_arviz(self) -> Any:
        """The draws as an `xarray.DataTree`, which ArviZ reads. Needs the `arviz` extra."""
        return to_data_tree(self._record.parts.values(), self.audit.chains)

    def _repr_html_(self) -> str:
        return fit_as_html(self._record)

    def __repr__(self) -> str:
        return "\n".join([fit_as_text(self._record), *told(self.warnings, self.notes)])


def load(path: str | os.PathLike[str]) -> PricingFit:
    """Open a model file written by `PricingFit.save` or `credibly fit`.

    Args:
        path: the model file.
    """
    return facade(PricingFit, load_fit(path, PricingModel))


def _adopted(model: PricingModel) -> EarlierFit:
    if model.method != "bayes":
        raise InputError(f"Method {model.method} takes no priors, so no prior_fit. Use bayes.")
    earlier = model.prior_fit
    earlier = load(earlier) if isinstance(earlier, str | os.PathLike) else earlier
    if isinstance(earlier, PricingFit):
        earlier = as_prior(model, record_of(earlier))
    if not isinstance(earlier, EarlierFit):
        raise InputError("prior_fit must be a pricing fit, or the path of a model file.")
    if not any(spec.name in earlier.parts for spec in part_specs(model)):
        raise InputError(f"prior_fit has only {' and '.join(earlier.parts)}; this model has not.")
    return earlier
