"""The pricing model: formulas, families and priors, before any data."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

from credibly.checks import check_share
from credibly.errors import InputError
from credibly.formula.design import check_terms, label_of
from credibly.formula.parse import parse_formula
from credibly.io.base.keys import fold
from credibly.io.base.options import ReadOptions
from credibly.pricing.data.exposure import PER_YEAR, Exposure
from credibly.pricing.fitting.assemble import PartSpec
from credibly.pricing.fitting.methods import check_method
from credibly.pricing.fitting.methods.bayes import Sampling
from credibly.pricing.model.families import FAMILIES
from credibly.pricing.model.model_text import model_as_text
from credibly.pricing.model.prior_fit import EarlierFit, EarlierPart
from credibly.pricing.model.prior_text import PriorChoices

if TYPE_CHECKING:
    from credibly.pricing.model.fit import PricingFit

_CHOICES: dict[str, tuple[str | None, ...]] = {
    "dispersion": (None, "pearson", "likelihood"),
    "exposure_unit": (None, *PER_YEAR),
    "recoveries": ("error", "net"),
    "missing": ("error", "level"),
}


@dataclass(frozen=True, repr=False, eq=False)
class PricingModel:
    """A model of claim frequency and severity, or of the pure premium.

    frequency: a formula for a row's number of claims.
    severity: a formula for the row's total claim cost; the model is of the cost per claim.
    pure_premium: a formula for the row's total cost, for a Tweedie model in place of those two.
    exposure: the column of years on cover; without it each row is one year.
    counts: the column of claim numbers, for a severity model without frequency.
    regions: the map: a GeoJSON file, a shapefile, a GeoDataFrame or a table of neighbour pairs.
    region_key: the map's property that holds the areas' codes, where it cannot be detected.
    family: "poisson", "quasi-poisson" or "negative-binomial", for frequency.
    dispersion: of costs. "pearson" measures it from their real scatter, which large claims drive;
        "likelihood" takes them to be exactly Gamma or Tweedie. By default the first, unless
        `priors` has a paper's preset or a prior for `shape` or `dispersion`.
    cap, cap_quantile: cap claims at this amount or quantile, and load the excess back.
        `cap="auto"` chooses the cap by cross-validation.
    priors: priors by name, such as {"bm": "normal(0.05, 0.01)"}, or the name of a preset.
    prior_fit: an earlier fit, or its file, whose coefficients' posterior becomes their prior.
    exposure_unit: "years", "months", "weeks" or "days". Rates are always per year.
    recoveries: "net" fits the positive claims, and makes the premium collect the net cost.
    missing: "level" gives the blanks of a rating factor a level of their own.
    method: "bayes", or one of the classical "ml", "credibility" and "mcem".
    """

    frequency: str | None = None
    severity: str | None = None
    _: KW_ONLY
    pure_premium: str | None = None
    exposure: str | None = None
    counts: str | None = None
    regions: Any = None
    region_key: str | None = None
    family: str = "poisson"
    cap: float | str | None = None
    cap_quantile: float | None = None
    priors: Mapping[str, str] | str | None = None
    prior_fit: Any = None
    method: str = "bayes"
    dispersion: str | None = None
    exposure_unit: str | None = None
    recoveries: str = "error"
    missing: str = "error"
    _specs: list[PartSpec] = field(init=False)

    def __post_init__(self) -> None:
        families = {"frequency": self.family, "severity": "gamma", "pure_premium": "tweedie"}
        for_counts = [name for name, family in FAMILIES.items() if family.is_for_counts]
        if self.family not in for_counts:
            raise InputError(
                f"The family of frequency must be {' or '.join(for_counts)}, not "
                f"{self.family!r}. For a Tweedie model, give a pure_premium formula."
            )
        self._check_choices()
        choices = PriorChoices(self._prior_texts)
        specs = [
            PartSpec(name, family, parse_formula(text), self._is_calibrated(name, family, choices))
            for name, family in families.items()
            if (text := getattr(self, name)) is not None
        ]
        object.__setattr__(self, "_specs", specs)
        self._check_parts()
        self._check_cap()
        check_method(self.method, specs)
        self._adopt_prior_fit()
        choices = PriorChoices(self._prior_texts, self.method)
        for spec in specs:
            _check_formula(spec, self._counts_column if self.frequency else None)
            _check_names(spec, self.exposure)
            spec.hypers(choices)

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
        """Fit to a table of policies: a path, or a pandas or Polars frame.

        draws: kept draws per chain. The same `seed` gives the same fit; without one, a seed is
            drawn and recorded.
        max_draws: a fit that has not converged samples on, up to this many draws a chain, and keeps
            `draws` of them, evenly spaced. By default 16 times `draws`.
        method: overrides the model's.
        claims, id: a table of single claims, and the column or columns that tie them to policies.
        options: settles what is ambiguous in the files.
        progress: whether to show a bar; by default, only on a terminal or in a notebook.
        client: a `dask.distributed.Client` to run the chains on.
        in_place: have the client's workers read and keep the files of a Parquet folder instead,
            for a portfolio too large for one machine.
        """
        from credibly.pricing.fitting.read_policies import read_here, read_in_place
        from credibly.pricing.fitting.steps import fit_model

        model = self if method is None else replace(self, method=method)
        sampling = Sampling(draws, chains, progress, None if in_place else client, max_draws)
        keys = [id] if isinstance(id, str) else list(id or ())
        reader = partial(read_in_place, client) if in_place else read_here
        read = partial(reader, model, data, claims, keys, options)
        return fit_model(model, read, sampling, seed, options)

    @property
    def _counts_column(self) -> str | None:
        return self._specs[0].formula.response if self.frequency else self.counts

    @property
    def _prior_texts(self) -> dict[str, str]:
        if isinstance(self.priors, str):
            return {"preset": self.priors}
        if not isinstance(self.priors, Mapping | None):
            raise InputError('priors must be a preset\'s name or a dict, like {"bm": "flat"}.')
        return dict(self.priors or {})

    @property
    def _exposure(self) -> Exposure | None:
        return Exposure(self.exposure, self.exposure_unit) if self.exposure else None

    def _check_choices(self) -> None:
        for name, allowed in _CHOICES.items():
            if (given := getattr(self, name)) not in allowed:
                choices = " or ".join(filter(None, allowed))
                raise InputError(f"{name} must be {choices}, not {given!r}.")
        if self.exposure_unit and not self.exposure:
            raise InputError("exposure_unit needs the column that it is the unit of: exposure.")
        if self.recoveries == "net" and not (self.severity or self.pure_premium):
            raise InputError('recoveries="net" needs a model of costs: severity or pure_premium.')

    def _is_calibrated(self, part: str, name: str, choices: PriorChoices) -> bool:
        family = FAMILIES[name]
        if family.held is None or family.is_for_counts:
            return family.held is not None
        parameter = family.hypers[0].name
        is_given = choices.gives(part, parameter)
        if self.dispersion is None:
            return not (is_given or "preset" in self._prior_texts)
        if self.dispersion == "pearson" and is_given:
            raise InputError(
                f'dispersion="pearson" measures {parameter} from the data, so it takes no prior. '
                'Remove the prior, or use dispersion="likelihood".'
            )
        return self.dispersion == "pearson"

    def _check_parts(self) -> None:
        if not self._specs:
            raise InputError("A model needs a formula for frequency, severity or pure_premium.")
        if self.pure_premium and len(self._specs) > 1:
            raise InputError(
                "pure_premium takes the place of frequency and severity: give it alone."
            )
        if self.severity and not self._counts_column:
            raise InputError(
                "Severity alone needs the column of claim numbers: --counts (counts=)."
            )
        if self.counts not in (None, self._counts_column) or (self.counts and self.pure_premium):
            raise InputError("counts is only for a model of severity alone. Leave it out.")
        if self.family != "poisson" and not self.frequency:
            raise InputError("family is that of frequency, and the model has no such formula.")

    def _adopt_prior_fit(self) -> None:
        """Keep only the earlier fit's means and covariances, which a model file can hold."""
        if (earlier := self.prior_fit) is None:
            return
        if self.method != "bayes":
            raise InputError(f"Method {self.method} takes no priors, so no prior_fit. Use bayes.")
        if isinstance(earlier, str | os.PathLike):
            from credibly.pricing.model.storage import load

            earlier = load(earlier)
        if not isinstance(earlier, EarlierFit):
            if not hasattr(earlier, "_parts"):
                raise InputError("prior_fit must be a pricing fit, or the path of a model file.")
            self._check_comparable(earlier)
            parts = {name: EarlierPart.of(part) for name, part in earlier._parts.items()}
            audit = earlier.audit
            earlier = EarlierFit(parts, [audit.rows_used, audit.exposure, audit.claims])
        if not any(spec.name in earlier.parts for spec in self._specs):
            raise InputError(
                f"prior_fit has only {' and '.join(earlier.parts)}; this model has not."
            )
        object.__setattr__(self, "prior_fit", earlier)

    def _check_comparable(self, earlier: "PricingFit") -> None:
        if not earlier.converged:
            raise InputError(
                "prior_fit has not converged, so it cannot serve as a prior. Refit it."
            )
        costs = earlier._parts.get(self._specs[-1].name)
        if costs is None or costs.name == "frequency":
            return
        cap, own = costs.capping and costs.capping.cap, self.cap or 0
        if (
            self.cap_quantile
            or isinstance(own, str)
            or not math.isclose(cap or 0, own, rel_tol=1e-3)
        ):
            raise InputError(
                "prior_fit describes costs that are capped differently. Give this model "
                + (f"its cap, {cap:.6g}." if cap else "no cap.")
            )

    def _check_cap(self) -> None:
        if self.cap is None and self.cap_quantile is None:
            return
        if not (self.severity or self.pure_premium) or None not in (self.cap, self.cap_quantile):
            raise InputError("Give one of cap and cap_quantile, and only to a model of costs.")
        if self.cap_quantile is not None:
            check_share("cap's quantile", self.cap_quantile)
        elif self.cap != "auto" and not (
            isinstance(self.cap, int | float) and 0 < self.cap < math.inf
        ):
            raise InputError(f'The cap must be a positive amount or "auto", not {self.cap!r}.')

    def __repr__(self) -> str:
        return model_as_text(self)


def _check_formula(spec: PartSpec, counts: str | None) -> None:
    check_terms(spec.formula)
    functions = {call.function for term in spec.formula.terms for call in term}
    if "claim_count" in functions and spec.name != "severity":
        raise InputError(f"claim_count() belongs in the severity formula, not in {spec.name}.")
    if "experience" in functions and not FAMILIES[spec.family].slope:
        raise InputError(
            f"experience() cannot be integrated out of the {spec.family} family. Use it with "
            "Poisson frequency, where it also accounts for overdispersion, or use iid()."
        )
    if counts in spec.formula.columns:
        raise InputError(
            f"{spec.name} cannot use {counts}, which is not known when a policy is priced. Use "
            "claim_count(), or claim_count(max=3) to pool the higher counts."
        )


def _check_names(spec: PartSpec, exposure: str | None) -> None:
    reserved = {
        "Intercept",
        "coefficients",
        *(hyper.name for hyper in FAMILIES[spec.family].hypers),
    }
    for call in (call for term in spec.formula.terms for call in term):
        if label_of(call) in reserved:
            raise InputError(f"The column {call} has the name of a parameter. Rename it.")
        is_exposure = exposure is not None and [fold(c) for c in call.columns] == [fold(exposure)]
        if call.function == "offset" and is_exposure and spec.name != "severity":
            raise InputError(f"{call} would count the exposure twice. Remove the offset.")
