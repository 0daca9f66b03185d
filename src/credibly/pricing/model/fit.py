"""What a fitted pricing model holds."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from credibly.errors import ConvergenceWarning, DataWarning, InputError
from credibly.formula.trend import read_date
from credibly.io.maps.regions import Regions
from credibly.pricing.data.profile import Profile
from credibly.pricing.model.definition import ModelDefinition, PartSpec, part_specs
from credibly.pricing.model.families import FAMILIES
from credibly.pricing.model.part import Part
from credibly.pricing.model.summary import summarise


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

    @property
    def years_a_row(self) -> float:
        return self.exposure / self.rows_used


@dataclass(frozen=True, repr=False, eq=False)
class FitRecord:
    """What a `PricingFit` holds. Its fields are those of the model file."""

    model: ModelDefinition
    parts: dict[str, Part]
    maps: dict[str, Regions]
    audit: Audit
    notes: list[str]
    warnings: list[str]
    profile: Profile | None = None

    @property
    def converged(self) -> bool:
        return not self.warnings

    def summary(self, level: float) -> pd.DataFrame:
        summary = summarise(self.parts.values(), level, is_sampled=self.is_sampled)
        summary.attrs["dispersion"] = self.dispersions
        return summary

    @property
    def is_sampled(self) -> bool:
        return self.model.method == "bayes"

    @property
    def dispersions(self) -> dict[str, str]:
        specs, method = part_specs(self.model), self.model.method
        texts = {s.name: dispersion_text(s, method, self.parts[s.name]) for s in specs}
        return {name: text for name, text in texts.items() if text}

    def tell(self, notes: Iterable[str]) -> None:
        """Warn the caller of a method of these notes, and again if the fit has not converged."""
        tell(notes, self.warnings, stacklevel=4)

    @property
    def has_trend(self) -> bool:
        return any(part.design.trend for part in self.parts.values())

    @property
    def heading(self) -> str:
        audit = self.audit
        claims = "" if audit.claims is None else f", {audit.claims:,.0f} claims"
        years = f", {audit.exposure:,.1f} years" if self.model.exposure else ""
        return (
            f"Pricing fit by {self.model.method}, seed {audit.seed}: {audit.rows_used:,} rows"
            f"{years}{claims}"
        )


def tell(notes: Iterable[str], unconverged: Iterable[str] = (), stacklevel: int = 3) -> None:
    for note in dict.fromkeys(notes):
        warnings.warn(note, DataWarning, stacklevel=stacklevel)
    for message in unconverged:
        warnings.warn(message, ConvergenceWarning, stacklevel=stacklevel)


def named_warnings(fits: Mapping[str, FitRecord]) -> list[str]:
    """`fits` are by peril. A lone fit has an empty name."""
    return [of_peril(name, text) for name, fit in fits.items() for text in fit.warnings]


def of_peril(name: str, text: str) -> str:
    return f"{name}: {text}" if name else text


def date_for(fits: Iterable[FitRecord], date: Any) -> float | None:
    """The argument `date`, as a year and its fraction."""
    if date is not None and not any(fit.has_trend for fit in fits):
        raise InputError(
            "A date needs a model with a trend. Add trend(column) to a formula, or leave out "
            "--date (date=)."
        )
    return read_date(date)


def dispersion_text(spec: PartSpec, method: str, part: Part | None = None) -> str | None:
    """Which dispersion a part asks for or, once fitted, has; None where its family has none."""
    if FAMILIES[spec.family].held is None:
        return None
    if spec.name == "frequency" and not spec.is_calibrated and method == "bayes":
        return "fixed by its prior"
    if part is not None and "dispersion" in part.statistics:
        return f"pearson, {part.statistics['dispersion']:,.4g}, measured from the data's scatter"
    if method in ("ml", "credibility") or (spec.is_calibrated and not (part and method == "bayes")):
        return "pearson, measured from the data's scatter"
    return "likelihood, which takes the family to be exact"
