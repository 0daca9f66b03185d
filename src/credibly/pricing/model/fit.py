"""What a fitted pricing model holds."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field

import pandas as pd

from credibly.errors import ConvergenceWarning, DataWarning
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
        for note in dict.fromkeys(notes):
            warnings.warn(note, DataWarning, stacklevel=3)
        for message in self.warnings:
            warnings.warn(message, ConvergenceWarning, stacklevel=3)

    @property
    def heading(self) -> str:
        audit = self.audit
        claims = "" if audit.claims is None else f", {audit.claims:,.0f} claims"
        years = f", {audit.exposure:,.1f} years" if self.model.exposure else ""
        return (
            f"Pricing fit by {self.model.method}, seed {audit.seed}: {audit.rows_used:,} rows"
            f"{years}{claims}"
        )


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
