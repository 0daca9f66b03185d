"""A fitted pricing model, and everything that can be asked of it."""

import os
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from credibly.errors import ConvergenceWarning, DataWarning
from credibly.io.base.options import ReadOptions
from credibly.io.maps.regions import Regions
from credibly.pricing.data.profile import Profile
from credibly.pricing.model.arviz_export import to_data_tree
from credibly.pricing.model.definition import PricingModel
from credibly.pricing.model.display import told
from credibly.pricing.model.families import FAMILIES
from credibly.pricing.model.model_text import dispersion_text
from credibly.pricing.model.notebook import fit_as_html
from credibly.pricing.model.part import Part
from credibly.pricing.model.summary import folded, summarise
from credibly.pricing.prediction.experience_table import experience_table
from credibly.pricing.prediction.premiums import Basis
from credibly.pricing.prediction.pricer import Columns, Quoter
from credibly.pricing.prediction.streaming import PriceStream

if TYPE_CHECKING:
    from credibly.pricing.simulation.result import Simulation
    from credibly.pricing.tariff.result import Tariff


@dataclass(frozen=True)
class Audit:
    """What a fit was made from. `checksums` has the SHA-256 of each table, by its name.

    `net_share` is what recoveries left of the claims; `blanks`, what each column's are read as.
    """

    version: str
    seed: int
    chains: int
    checksums: dict[str, str]
    rows: int
    rows_used: int
    exposure: float
    claims: float | None
    nil_claims: float = 0.0
    net_share: float | None = None
    blanks: dict[str, str | float] = field(default_factory=dict)


@dataclass(frozen=True, repr=False, eq=False)
class PricingFit:
    """The result of `PricingModel.fit` or `load`.

    `notes` says how the data was treated and where the model suits it poorly; `warnings` says
    what has not converged.
    """

    model: PricingModel
    _parts: dict[str, Part]
    _maps: dict[str, Regions]
    audit: Audit
    notes: list[str]
    warnings: list[str]
    _profile: Profile | None = None

    @property
    def converged(self) -> bool:
        return not self.warnings

    @property
    def statistics(self) -> dict[str, dict[str, float]]:
        """For each part, how the sampler fared, or a classical method's measures of fit."""
        return {name: dict(part.statistics) for name, part in self._parts.items()}

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """A row for every parameter, on the log scale and in the data's own units."""
        summary = summarise(self._parts.values(), level, is_sampled=self._is_sampled)
        summary.attrs["dispersion"] = self._dispersions
        return summary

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

        estimate: "mean", the posterior mean; or "plug-in", the premium at the parameters' means.
        quantile: charge this quantile of the premium's posterior, as a safety loading.
        unseen: "base" prices an unknown factor level at the base, and an unknown area at no effect.
        history: each policy's whole past, which replaces what the model holds for that policy.
        keep: columns to copy to the result.
        client: a `dask.distributed.Client` to price on. Its workers read Parquet for themselves.
        """
        stream = self._stream(
            policies, estimate, quantile, level, unseen, history, keep, options, client
        )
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
    ) -> Iterator[pd.DataFrame]:
        """As `price`, in pieces, for a file larger than memory."""
        stream = self._stream(
            policies, estimate, quantile, level, unseen, history, keep, options, client
        )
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
    ) -> "Tariff":
        """The base rate and relativities that multiply out to a new policy's premium.

        estimate: as in `price`. The tables for "mean" collect what `price` does on the fitted
            policies; those for "plug-in" are at the parameters' means, and collect less.
        base: a base level by column; by default the formula's, or the one with most exposure.
        values, bands: by column, the values at which to list a number, or the edges to cut it at.
        zones: how many zones to group the areas into; or that number by column.
        decimals: round the relativities.
        total: move the base rate so that the portfolio's premiums add up to this.
        policies: the portfolio to rebalance and check on, if not the fitted one.
        """
        from credibly.pricing.tariff.build import Wishes, build_tariff

        wishes = Wishes(base, values, bands, zones, decimals, total, level, estimate)
        tariff, notes = build_tariff(self, wishes, policies, options)
        self._tell(notes)
        return tariff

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
    ) -> "Simulation":
        """The predictive distribution of what `policies` will cost, over their exposure.

        by, per_row: also describe each group of these columns, or each row.
        draws: simulated outcomes; by default as many as the fit has draws, and at least 1,000.
        quantiles: the levels of the value at risk and the tail value at risk.
        deductible, limit: of each claim, what exceeds `deductible` is paid, up to `limit`.
        retention, layer: of each payment, what exceeds `retention` is ceded, up to `layer`.
        The other arguments are those of `price`.
        """
        from credibly.pricing.simulation.cover import Cover
        from credibly.pricing.simulation.request import Request
        from credibly.pricing.simulation.run import simulate

        quoter = self._quoter(unseen=unseen, history=history, options=options)
        cover = Cover(deductible, limit, retention, layer)
        request = Request.checked(self, by, per_row, draws, seed, level, quantiles, cover)
        result = simulate(self, quoter, policies, request, options, client)
        self._tell(result.notes)
        return result

    def experience_table(
        self,
        *,
        years: Sequence[float] = range(1, 11),
        claims: Sequence[int] = range(6),
        frequency: float | None = None,
    ) -> pd.DataFrame:
        """The factor on a new policy's frequency, by years insured (rows) and claims (columns).

        frequency: that new policy's claims a year; by default the portfolio's average.
        """
        if frequency is None:
            frequency = (self.audit.claims or 0.0) / self.audit.exposure
        table = experience_table(self._parts.get("frequency"), years, claims, frequency)
        table.attrs["frequency"] = frequency
        self._tell([])
        return table

    def save(self, path: str | os.PathLike[str], *, policies: bool = True) -> None:
        """Write the model file; with `policies=False`, without any policy's key or history."""
        from credibly.pricing.model.storage import save

        save(self, path, policies=policies)

    def to_arviz(self) -> Any:
        """The draws as an `xarray.DataTree`, which ArviZ reads. Needs the `arviz` extra."""
        return to_data_tree(self._parts.values(), self.audit.chains)

    @property
    def _is_sampled(self) -> bool:
        return self.model.method == "bayes"

    @property
    def _dispersions(self) -> dict[str, str]:
        specs, method = self.model._specs, self.model.method
        texts = {s.name: dispersion_text(s, method, self._parts[s.name]) for s in specs}
        return {name: text for name, text in texts.items() if text}

    def _quoter(self, **settings: Any) -> Quoter:
        audit, model = self.audit, self.model
        years = audit.exposure / audit.rows_used
        columns = Columns(
            model._exposure, model._counts_column, years, audit.net_share, audit.blanks
        )
        return Quoter(self._parts, columns, **settings)

    def _stream(
        self,
        policies: Any,
        estimate: str,
        quantile: float | None,
        level: float,
        unseen: str,
        history: Any,
        keep: Sequence[str],
        options: ReadOptions | None,
        client: Any,
    ) -> PriceStream:
        basis = Basis(estimate, quantile, level, asymptotic=not self._is_sampled)
        quoter = self._quoter(unseen=unseen, history=history, options=options)
        return PriceStream(quoter, basis, keep, policies, options, client)

    def _tell(self, notes: Iterable[str]) -> None:
        """Warn the caller of a method of these notes, and again if the fit has not converged."""
        for note in dict.fromkeys(notes):
            warnings.warn(note, DataWarning, stacklevel=3)
        for message in self.warnings:
            warnings.warn(message, ConvergenceWarning, stacklevel=3)

    @property
    def _heading(self) -> str:
        audit = self.audit
        claims = "" if audit.claims is None else f", {audit.claims:,.0f} claims"
        years = f", {audit.exposure:,.1f} years" if self.model.exposure else ""
        return (
            f"Pricing fit by {self.model.method}, seed {audit.seed}: {audit.rows_used:,} rows"
            f"{years}{claims}"
        )

    def _report(self, level: float = 0.95) -> str:
        lines = [self._heading]
        for name, part in self._parts.items():
            lines.append(
                f"{name}: {getattr(self.model, name)}  ({FAMILIES[part.family].description})"
            )
            if name in self._dispersions:
                lines.append(f"  dispersion: {self._dispersions[name]}")
            if not self._is_sampled:
                told_elsewhere = ("converged", "dispersion")
                shown = {k: v for k, v in part.statistics.items() if k not in told_elsewhere}
                lines.append("  " + ", ".join(f"{k} {v:,.8g}" for k, v in shown.items()))
        return "\n".join([*lines, "", folded(self.summary(level=level))])

    def _repr_html_(self) -> str:
        return fit_as_html(self)

    def __repr__(self) -> str:
        return "\n".join([self._report(), *told(self.warnings, self.notes)])
