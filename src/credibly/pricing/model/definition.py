"""The pricing model: formulas, families and priors, before any data."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

from credibly.errors import InputError
from credibly.formula.design import LATENT_TERMS, harmonised, label_of
from credibly.formula.given import GivenTable
from credibly.formula.parse import Formula, parse_formula
from credibly.formula.term import SIGMA
from credibly.inference.model.priors import Hyper, Prior
from credibly.pricing.data.exposure import Exposure
from credibly.pricing.model.current import CurrentTariff
from credibly.pricing.model.families import FAMILIES
from credibly.pricing.model.prior_text import PriorChoices


@dataclass(frozen=True, repr=False, eq=False)
class ModelDefinition:
    """The settings of a `PricingModel`, which documents them."""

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
    current: Any = None
    annual: bool = False
    year: str | None = None
    development: Any = None


def counts_column(model: ModelDefinition) -> str | None:
    return part_specs(model)[0].formula.response if model.frequency else model.counts


def prior_texts(model: ModelDefinition) -> dict[str, str]:
    if isinstance(model.priors, str):
        return {"preset": model.priors}
    if not isinstance(model.priors, Mapping | None):
        raise InputError('priors must be a preset\'s name or a dict, like {"bm": "flat"}.')
    return dict(model.priors or {})


def exposure_of(model: ModelDefinition) -> Exposure | None:
    return Exposure(model.exposure, model.exposure_unit) if model.exposure else None


def current_of(model: ModelDefinition) -> CurrentTariff | None:
    """With its columns spelt as the formulas spell them."""
    if (current := model.current) is None:
        return None
    if isinstance(current, str):
        current = CurrentTariff.of_column(current, None if model.annual else exposure_of(model))
    return current.spelt_like([c for formula in _formulas(model).values() for c in formula.columns])


def trend_column(model: ModelDefinition) -> str | None:
    calls = (term[0] for formula in _formulas(model).values() for term in formula.terms)
    return next((call.column() for call in calls if call.function == "trend"), None)


def year_column(model: ModelDefinition) -> str | None:
    return model.year or trend_column(model)


def _formulas(model: ModelDefinition) -> dict[str, Formula]:
    texts = {name: getattr(model, name) for name in ("frequency", "severity", "pure_premium")}
    return {name: parse_formula(text) for name, text in texts.items() if text is not None}


def _is_calibrated(model: ModelDefinition, part: str, name: str, choices: PriorChoices) -> bool:
    family = FAMILIES[name]
    if family.held is None:
        return False
    parameter = family.hypers[0].name
    is_given = choices.gives(part, parameter)
    if family.is_for_counts:
        return not is_given
    if model.dispersion is None:
        return not (is_given or "preset" in prior_texts(model))
    if model.dispersion == "pearson" and is_given:
        raise InputError(
            f'dispersion="pearson" measures {parameter} from the data, so it takes no prior. '
            'Remove the prior, or use dispersion="likelihood".'
        )
    return model.dispersion == "pearson"


# The typical size of a change to a current tariff's relativities: about 10%, but maybe far more.
DEPARTURE = replace(SIGMA, prior=Prior("half_t", (3.0, 0.1)), start=0.1)

# The hyperparameters of each term by label, and the family's under an empty label.
Hypers = dict[str, tuple[Hyper, ...]]


@dataclass(frozen=True)
class PartSpec:
    """`name` is frequency, severity or pure_premium. `is_calibrated` says whether its dispersion
    is Pearson's. If it starts from a current tariff it has those `given` tables, and `rated` names
    that tariff's factors."""

    name: str
    family: str
    formula: Formula
    is_calibrated: bool = False
    given: list[GivenTable] | None = None
    rated: tuple[str, ...] = ()

    def hypers(self, choices: PriorChoices) -> Hypers:
        defaults = {"": FAMILIES[self.family].hypers}
        for call, *_ in self.formula.terms:
            if call.function in LATENT_TERMS:
                defaults[label_of(call)] = LATENT_TERMS[call.function].hypers(call)
                if call.function != "s" or self.given is not None:
                    defaults[label_of(call)] = tuple(map(self._wary, defaults[label_of(call)]))
            elif call.function == "experience":
                defaults[label_of(call)] = (SIGMA,)
        return {
            label: tuple(choices.hyper(self.name, label, hyper) for hyper in hypers)
            for label, hypers in defaults.items()
        }

    def _wary(self, hyper: Hyper) -> Hyper:
        """One large claim in a group looks like a real difference, so costs must earn their
        spread between groups: it is expected to be small, with a long tail for when it is not.
        So must a departure from the current tariff."""
        if hyper == SIGMA and self.given is not None:
            return DEPARTURE
        if hyper != SIGMA or not self.is_calibrated or self.name == "frequency":
            return hyper
        scale = FAMILIES[self.family].effect_sd / 5
        return replace(hyper, prior=Prior("half_t", (3.0, scale)), start=scale)


def part_specs(model: ModelDefinition) -> list[PartSpec]:
    families = {"frequency": model.family, "severity": "gamma", "pure_premium": "tweedie"}
    choices = PriorChoices(prior_texts(model))
    formulas, current = _formulas(model), current_of(model)
    return [
        PartSpec(
            name,
            families[name],
            formula,
            _is_calibrated(model, name, families[name], choices),
            current.start_of(name) if current else None,
            tuple(current.factors) if current else (),
        )
        for name, formula in zip(formulas, harmonised([*formulas.values()]), strict=True)
    ]
