"""The pricing model and its fit, as users call them. Each names the other, so they share a file."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import pandas as pd

from credibly.errors import InputError
from credibly.facade import Facade, facade, record_of
from credibly.io.base.files import is_path
from credibly.io.base.names import loose
from credibly.io.base.options import ReadOptions
from credibly.io.output.display import told
from credibly.pricing.data.development import read_factors
from credibly.pricing.fitting.methods import check_method
from credibly.pricing.fitting.methods.bayes import Sampling
from credibly.pricing.fitting.read_policies import read_here, read_in_place
from credibly.pricing.fitting.steps import fit_model
from credibly.pricing.model.arviz_export import to_data_tree
from credibly.pricing.model.definition import ModelDefinition, part_specs
from credibly.pricing.model.definition_checks import check_formulas, check_settings
from credibly.pricing.model.fit import Audit, FitRecord, named_warnings, of_peril
from credibly.pricing.model.prior_fit import EarlierFit, as_prior
from credibly.pricing.model.storage import load_fits
from credibly.pricing.model.text import fit_as_html, fit_as_text, fits_as_text, model_as_text
from credibly.pricing.prediction.experience import experience_table
from credibly.pricing.prediction.perils import INDEPENDENT
from credibly.pricing.priced import Priced
from credibly.pricing.tariff.result import Tariff
from credibly.pricing.tariff_files.read import current_from, is_tariff_path, read_tariff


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
        current: the tariff in force, its file, or a column of its premiums. The model starts from
            it, and the formulas' terms are changes to it, which the data must earn.
        annual: that column holds a year's premium, rather than that for the row's exposure.
        year: the column of each row's year or date; by default that of `trend()`. With several
            years, the report shows each factor's relativities by year.
        development: for each year, the factor that takes its recorded costs to their ultimate:
            a dict, a reserve, or a table with year and factor, or origin, latest and ultimate.
    """

    def __post_init__(self) -> None:
        object.__setattr__(self, "current", current_from(self.current))
        check_settings(self)
        check_method(self.method, part_specs(self))
        if self.prior_fit is not None:
            object.__setattr__(self, "prior_fit", _adopted(self))
        if self.development is not None:
            object.__setattr__(self, "development", read_factors(self.development))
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
class PricingFit(Priced, Facade[FitRecord]):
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
    def _fits(self) -> dict[str, FitRecord]:
        return {"": self._record}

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

    def to_arviz(self) -> Any:
        """The draws as an `xarray.DataTree`, which ArviZ reads. Needs the `arviz` extra."""
        return to_data_tree(self._record.parts.values(), self.audit.chains)

    def _repr_html_(self) -> str:
        return fit_as_html(self._record)

    def __repr__(self) -> str:
        return "\n".join([fit_as_text(self._record), *told(self.warnings, self.notes)])


@dataclass(frozen=True, repr=False, eq=False)
class Perils(Priced):
    """The result of `combine`. Its premium is the sum of the perils', and `price` gives each too.

    Attributes:
        fits: each peril's fit, by name.
    """

    fits: dict[str, PricingFit]

    @property
    def _fits(self) -> dict[str, FitRecord]:
        return {name: record_of(fit) for name, fit in self.fits.items()}

    @property
    def notes(self) -> list[str]:
        """What is assumed of the perils' dependence, and each one's own notes."""
        own = (of_peril(name, note) for name, fit in self.fits.items() for note in fit.notes)
        return [INDEPENDENT, *own]

    @property
    def warnings(self) -> list[str]:
        """What has not converged."""
        return named_warnings(self._fits)

    @property
    def converged(self) -> bool:
        """Whether every peril's draws can be relied on."""
        return not self.warnings

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """Each fit's summary, after the column `peril`.

        Args:
            level: the probability of the intervals.
        """
        frames = {name: fit.summary(level=level) for name, fit in self.fits.items()}
        return pd.concat(frames, names=["peril", None]).reset_index(level=0).reset_index(drop=True)

    def __repr__(self) -> str:
        return "\n".join([fits_as_text(self._fits), *told(self.warnings, self.notes)])


def combine(perils: Mapping[str, Any]) -> Perils:
    """Add perils that have a model each into one premium, tariff, simulation and report.

    They are taken to be independent, given a policy's rating factors.

    Args:
        perils: by name, each a fit of the premium or its model file.
    """
    names = list(perils) if isinstance(perils, Mapping) else []
    if len(names) < 2 or not all(isinstance(name, str) and name.strip() for name in names):
        raise InputError('Give two perils or more by name, as in {"damage": a, "injury": b}.')
    fits = {name: load(fit) if is_path(fit) else fit for name, fit in perils.items()}
    for name, fit in fits.items():
        if name in ("lower", "upper"):
            raise InputError(f"A peril cannot be named {name}, as an interval's end is. Rename it.")
        if not isinstance(fit, PricingFit):
            raise InputError(
                f"The peril {name} must be one fit or its model file, not a {type(fit).__name__}."
            )
        if (parts := list(record_of(fit).parts)) in (["frequency"], ["severity"]):
            raise InputError(
                f"The peril {name} is of {parts[0]} alone, so it has no premium to add."
            )
    exposures = {
        name: (loose(fit.model.exposure or ""), fit.model.exposure_unit or "years")
        for name, fit in cast(dict[str, PricingFit], fits).items()
    }
    if others := [name for name in names if exposures[name] != exposures[names[0]]]:
        raise InputError(
            f"The perils {names[0]} and {others[0]} have different columns or units of exposure. "
            "Fit them with the same."
        )
    return Perils(cast(dict[str, PricingFit], fits))


def load(path: str | os.PathLike[str]) -> PricingFit | Perils:
    """Open a model file written by `save`, `credibly fit` or `credibly combine`.

    Args:
        path: the model file.
    """
    found = load_fits(path, PricingModel)
    if isinstance(found, FitRecord):
        return facade(PricingFit, found)
    return combine({name: facade(PricingFit, fit) for name, fit in found.items()})


def open_model_or_tariff(path: str | os.PathLike[str]) -> PricingFit | Perils | Tariff:
    return read_tariff(path) if is_tariff_path(path) else load(path)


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
