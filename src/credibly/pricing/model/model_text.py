"""A pricing model as it is printed: its formulas, families and every prior."""

import os
from typing import TYPE_CHECKING

from credibly.formula.design import label_of
from credibly.formula.term import SIGMA
from credibly.pricing.fitting.assemble import PartSpec
from credibly.pricing.model.coefficient_priors import INTERCEPT, term_keys
from credibly.pricing.model.families import FAMILIES
from credibly.pricing.model.part import Part
from credibly.pricing.model.prior_text import PriorChoices, describe

if TYPE_CHECKING:
    from credibly.pricing.model.definition import PricingModel


def model_as_text(model: "PricingModel") -> str:
    choices = PriorChoices(model._prior_texts, model.method)
    lines = [f"Pricing model, method {model.method}"]
    for spec in model._specs:
        family = FAMILIES[spec.family]
        lines += [f"{spec.name}: {spec.formula.text}", f"  family: {family.description}"]
        if dispersion := dispersion_text(spec, model.method):
            lines.append(f"  dispersion: {dispersion}")
        if model.method == "bayes":
            lines += [f"  {name} ~ {prior}" for name, prior in _priors_of(spec, choices)]
    lines += [f"{key} ~ {text}" for key, text in model._prior_texts.items() if "[" in key]
    if model.prior_fit is not None:
        lines.append("coefficients that an earlier fit also has ~ its posterior")
    lines.append(f"exposure: {model.exposure or 'one year a row'}")
    lines[-1] += f", in {model.exposure_unit}" if model.exposure_unit else ""
    lines += [
        f"{name}: {v}"
        for name in ("recoveries", "missing")
        if (v := getattr(model, name)) != "error"
    ]
    if model.regions is not None:
        is_path = isinstance(model.regions, str | os.PathLike)
        lines.append(f"regions: {model.regions if is_path else type(model.regions).__name__}")
    if model.cap or model.cap_quantile:
        lines.append(f"claims capped at {_cap_text(model)}, the excess loaded back")
    return "\n".join(lines)


def _cap_text(model: "PricingModel") -> str:
    if model.cap_quantile:
        return f"their {model.cap_quantile:g} quantile"
    return "an amount chosen by cross-validation" if model.cap == "auto" else f"{model.cap:,g}"


def dispersion_text(spec: PartSpec, method: str, part: Part | None = None) -> str | None:
    """Which dispersion a part asks for or, once fitted, has; None where its family has none."""
    if FAMILIES[spec.family].held is None:
        return None
    if part is not None and "dispersion" in part.statistics:
        return f"pearson, {part.statistics['dispersion']:,.4g}, measured from the data's scatter"
    if method in ("ml", "credibility") or (spec.is_calibrated and not (part and method == "bayes")):
        return "pearson, measured from the data's scatter"
    return "likelihood, which takes the family to be exact"


def _priors_of(spec: PartSpec, choices: PriorChoices) -> list[tuple[str, str]]:
    hypers, default = spec.hypers(choices), f"standardised({FAMILIES[spec.family].effect_sd:g})"
    shown = [("Intercept", str(choices.coefficient(spec.name, "Intercept") or INTERCEPT))]
    for term in spec.formula.terms:
        label = ":".join(map(label_of, term))
        keys = (f"{label}.slope",) if term[0].function == "s" else term_keys(label)
        if term[0].function == "s" or (label not in hypers and term[0].function != "offset"):
            shown.append((keys[0], str(choices.coefficient(spec.name, *keys) or default)))
        shown += map(describe, hypers.get(label, ()))
    if any(prior == "shared" for _, prior in shown):
        shown.append(describe(choices.hyper(spec.name, "coefficients", SIGMA)))
    # Of a calibrated family's hyperparameters, the first is measured.
    return shown + [describe(hyper) for hyper in hypers[""][spec.is_calibrated :]]
