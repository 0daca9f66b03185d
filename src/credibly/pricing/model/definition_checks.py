"""Refuses what is wrong with a model whatever the data."""

import math

from credibly.checks import check_share
from credibly.errors import InputError
from credibly.formula.curve import direction_of
from credibly.formula.design import check_terms, label_of
from credibly.io.base.keys import fold
from credibly.pricing.data.exposure import PER_YEAR
from credibly.pricing.model.definition import (
    ModelDefinition,
    PartSpec,
    counts_column,
    current_of,
    part_specs,
    prior_texts,
    year_column,
)
from credibly.pricing.model.families import FAMILIES
from credibly.pricing.model.prior_text import PriorChoices

_CHOICES: dict[str, tuple[str | None, ...]] = {
    "dispersion": (None, "pearson", "likelihood"),
    "exposure_unit": (None, *PER_YEAR),
    "recoveries": ("error", "net"),
    "missing": ("error", "level"),
}


def check_settings(model: ModelDefinition) -> None:
    for_counts = [name for name, family in FAMILIES.items() if family.is_for_counts]
    if model.family not in for_counts:
        raise InputError(
            f"The family of frequency must be {' or '.join(for_counts)}, not "
            f"{model.family!r}. For a Tweedie model, give a pure_premium formula."
        )
    _check_choices(model)
    _check_parts(model)
    _check_cap(model)


def check_formulas(model: ModelDefinition) -> None:
    choices = PriorChoices(prior_texts(model), model.method)
    for spec in part_specs(model):
        _check_formula(spec, counts_column(model) if model.frequency else None)
        _check_names(spec, model.exposure)
        hypers = spec.hypers(choices)[""]
        if spec.name == "frequency" and FAMILIES[spec.family].held and not hypers[0].is_fixed:
            raise InputError(f"The dispersion of {spec.family} is measured, or else fixed(value).")
    _check_monotone(part_specs(model))
    _check_current(model)
    if model.development is not None:
        if not (model.severity or model.pure_premium):
            raise InputError("Development factors need a model of costs: severity or pure_premium.")
        if not year_column(model):
            raise InputError("Development factors need the column of years: --year (year=).")


def _check_current(model: ModelDefinition) -> None:
    if model.annual and not isinstance(model.current, str):
        raise InputError("annual is only for a column of current premiums. Leave it out.")
    if (current := current_of(model)) is None:
        return
    if model.method != "bayes":
        raise InputError(f"Method {model.method} takes no priors, so no current tariff. Use bayes.")
    if model.prior_fit is not None:
        raise InputError("Give either a current tariff or prior_fit to start from, not both.")
    specs = part_specs(model)
    current.check_suits([spec.name for spec in specs])
    for call in (term[0] for spec in specs for term in spec.formula.terms):
        if call.function == "curve" and direction_of(call) and call.column() in current.factors:
            raise InputError(
                f"{call} would bind only the change to the current relativities of "
                f"{call.column()}, and not the new ones. Leave monotone out."
            )


def _check_monotone(specs: list[PartSpec]) -> None:
    """A premium is monotone only if every term that reads the column is held to it."""
    calls = [(spec, call) for spec in specs for term in spec.formula.terms for call in term]
    for _, curve in calls:
        if curve.function != "curve" or not (direction := direction_of(curve)):
            continue
        column = curve.column()
        for spec, call in calls:
            parts = [part for name in call.columns for part in (name, *name.split(":"))]
            if fold(column) not in map(fold, parts) or call.function == "pair":
                continue
            if call.function != "curve" or direction_of(call) != direction:
                raise InputError(
                    f"{call} in {spec.name} could undo {curve}. Remove it, or make it the same "
                    "monotone curve."
                )
            if dict(call.options).get("order") != dict(curve.options).get("order"):
                raise InputError(f"{call} and {curve} must list the levels in one order.")


def _check_choices(model: ModelDefinition) -> None:
    for name, allowed in _CHOICES.items():
        if (given := getattr(model, name)) not in allowed:
            choices = " or ".join(filter(None, allowed))
            raise InputError(f"{name} must be {choices}, not {given!r}.")
    if model.exposure_unit and not model.exposure:
        raise InputError("exposure_unit needs the column that it is the unit of: exposure.")
    if model.recoveries == "net" and not (model.severity or model.pure_premium):
        raise InputError('recoveries="net" needs a model of costs: severity or pure_premium.')


def _check_parts(model: ModelDefinition) -> None:
    if not part_specs(model):
        raise InputError("A model needs a formula for frequency, severity or pure_premium.")
    if model.pure_premium and len(part_specs(model)) > 1:
        raise InputError("pure_premium takes the place of frequency and severity: give it alone.")
    if model.severity and not counts_column(model):
        raise InputError("Severity alone needs the column of claim numbers: --counts (counts=).")
    if model.counts not in (None, counts_column(model)) or (model.counts and model.pure_premium):
        raise InputError("counts is only for a model of severity alone. Leave it out.")
    if model.family != "poisson" and not model.frequency:
        raise InputError("family is that of frequency, and the model has no such formula.")


def _check_cap(model: ModelDefinition) -> None:
    if model.cap is None and model.cap_quantile is None:
        return
    if not (model.severity or model.pure_premium) or None not in (model.cap, model.cap_quantile):
        raise InputError("Give one of cap and cap_quantile, and only to a model of costs.")
    if model.cap_quantile is not None:
        check_share("cap's quantile", model.cap_quantile)
    elif model.cap != "auto" and not (
        isinstance(model.cap, int | float) and 0 < model.cap < math.inf
    ):
        raise InputError(f'The cap must be a positive amount or "auto", not {model.cap!r}.')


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
