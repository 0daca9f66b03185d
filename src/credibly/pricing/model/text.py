"""A pricing model and its fit in words: as printed, in a notebook, and for an auditor."""

import os
from collections.abc import Iterator, Mapping

import pandas as pd

from credibly.formula.design import label_of
from credibly.formula.term import SIGMA
from credibly.inference.model.priors import Prior
from credibly.io.output.display import html_page
from credibly.pricing.model.coefficient_priors import (
    DEPARTURES,
    INTERCEPT,
    default_prior,
    term_keys,
)
from credibly.pricing.model.definition import (
    DEPARTURE,
    ModelDefinition,
    PartSpec,
    current_of,
    part_specs,
    prior_texts,
)
from credibly.pricing.model.families import FAMILIES
from credibly.pricing.model.fit import FitRecord, dispersion_text, of_peril
from credibly.pricing.model.prior_text import PriorChoices, describe
from credibly.pricing.model.summary import folded, is_long_block


def model_as_text(model: ModelDefinition) -> str:
    parts = ("\n  ".join([f"{name}: {first}", *rest]) for name, (first, *rest) in _parts(model))
    return "\n".join([_title(model), *parts, *_settings(model, with_map=True)])


def model_entries(title: str, model: ModelDefinition, *more: str) -> dict[str, str]:
    """For an auditor: an entry for the model, which ends with `more`, and one for each part."""
    general = "; ".join([_title(model), *_settings(model, with_map=False), *more])
    return {title: general} | {f"{title}, {name}": "; ".join(text) for name, text in _parts(model)}


def fit_entries(title: str, fit: FitRecord) -> dict[str, str]:
    return model_entries(
        title,
        fit.model,
        f"fitted by credibly {fit.audit.version} with seed {fit.audit.seed}",
        *(f"on {name}, SHA-256 {digest}" for name, digest in fit.audit.checksums.items()),
        "converged" if fit.converged else "NOT converged",
    )


def fit_as_text(fit: FitRecord, level: float = 0.95) -> str:
    lines = [fit.heading]
    for name, part in fit.parts.items():
        lines.append(f"{name}: {getattr(fit.model, name)}  ({FAMILIES[part.family].description})")
        if name in fit.dispersions:
            lines.append(f"  dispersion: {fit.dispersions[name]}")
        if not fit.is_sampled:
            told_elsewhere = ("converged", "dispersion")
            shown = {k: v for k, v in part.statistics.items() if k not in told_elsewhere}
            lines.append("  " + ", ".join(f"{k} {v:,.8g}" for k, v in shown.items()))
    return "\n".join([*lines, "", folded(fit.summary(level=level))])


def fits_as_text(fits: Mapping[str, FitRecord], level: float = 0.95) -> str:
    return "\n\n".join(of_peril(name, fit_as_text(fit, level)) for name, fit in fits.items())


def short_summary(fit: FitRecord, level: float) -> dict[str, tuple[pd.DataFrame, str]]:
    """For each part, its summary without the long blocks, and a sentence on those."""
    summary, result = fit.summary(level=level), {}
    for name, part in fit.parts.items():
        rows, folded = summary[summary["part"] == name].drop(columns="part"), []
        for term in part.design.terms:
            if is_long_block(term.label, len(term.names)):
                inside = rows["name"].isin(term.names)
                means, rows = rows["mean"][inside], rows[~inside]
                folded.append(
                    f"{term.label} ({len(means):,}, {means.min():.2g} to {means.max():.2g})"
                )
        left_out = f" Coefficients not listed: {', '.join(folded)}." if folded else ""
        result[name] = rows.dropna(axis=1, how="all"), left_out
    return result


def fit_as_html(fit: FitRecord) -> str:
    tables = []
    for name, (rows, left_out) in short_summary(fit, 0.95).items():
        formats = dict.fromkeys(rows.columns[1:], "{:.4g}") | {
            "ess_bulk": "{:,.0f}",
            "ess_tail": "{:,.0f}",
            "r_hat": "{:.3f}",
        }
        shown = {c: rows[c].map(formats[c].format, na_action="ignore") for c in rows.columns[1:]}
        tables.append((f"{name}: {getattr(fit.model, name)}.{left_out}", rows.assign(**shown)))
    return html_page(fit.heading, fit.warnings, tables, fit.notes)


def _title(model: ModelDefinition) -> str:
    return f"Pricing model, method {model.method}"


def _parts(model: ModelDefinition) -> Iterator[tuple[str, list[str]]]:
    """Each part's name, with its formula, family, dispersion and priors."""
    choices = PriorChoices(prior_texts(model), model.method)
    for spec in part_specs(model):
        lines = [spec.formula.text, f"family: {FAMILIES[spec.family].description}"]
        if dispersion := dispersion_text(spec, model.method):
            lines.append(f"dispersion: {dispersion}")
        if model.method == "bayes":
            lines += [f"{name} ~ {prior}" for name, prior in _priors_of(spec, choices)]
        yield spec.name, lines


def _settings(model: ModelDefinition, *, with_map: bool) -> list[str]:
    lines = [f"{key} ~ {text}" for key, text in prior_texts(model).items() if "[" in key]
    if model.prior_fit is not None:
        lines.append("coefficients that an earlier fit also has ~ its posterior")
    if current := current_of(model):
        lines.append(
            f"current: {current.name}{', for a year' * model.annual}; the terms multiply it"
        )
    if model.development:
        factors = ", ".join(f"{year} {factor:.4g}" for year, factor in model.development.items())
        lines.append(f"development: {factors}")
    lines += [f"year: {model.year}"] * bool(model.year)
    lines.append(f"exposure: {model.exposure or 'one year a row'}")
    lines[-1] += f", in {model.exposure_unit}" if model.exposure_unit else ""
    for name in ("recoveries", "missing"):
        if (choice := getattr(model, name)) != "error":
            lines.append(f"{name}: {choice}")
    if with_map and model.regions is not None:
        is_path = isinstance(model.regions, str | os.PathLike)
        lines.append(f"regions: {model.regions if is_path else type(model.regions).__name__}")
    if model.cap or model.cap_quantile:
        lines.append(f"claims capped at {_cap_text(model)}, the excess loaded back")
    return lines


def _cap_text(model: ModelDefinition) -> str:
    if model.cap_quantile:
        return f"their {model.cap_quantile:g} quantile"
    return "an amount chosen by cross-validation" if model.cap == "auto" else f"{model.cap:,g}"


def _priors_of(spec: PartSpec, choices: PriorChoices) -> list[tuple[str, Prior]]:
    hypers = spec.hypers(choices)
    shown = [("Intercept", choices.coefficient(spec.name, "Intercept") or INTERCEPT)]
    for term in spec.formula.terms:
        label = ":".join(map(label_of, term))
        keys = (f"{label}.slope",) if term[0].function == "s" else term_keys(label)
        if term[0].function == "s" or (label not in hypers and term[0].function != "offset"):
            columns = [c for call in term if call.function != "trend" for c in call.columns]
            default = default_prior(spec, columns)
            shown.append((keys[0], choices.coefficient(spec.name, *keys) or default))
        shown += map(describe, hypers.get(label, ()))
    if any(prior.kind == "shared" for _, prior in shown):
        shown.append(describe(choices.hyper(spec.name, "coefficients", SIGMA)))
    for departure, label in DEPARTURES.items():
        if any(prior == departure for _, prior in shown):
            shown.append(describe(choices.hyper(spec.name, label, DEPARTURE)))
    # Of a calibrated family's hyperparameters, the first is measured.
    return shown + [describe(hyper) for hyper in hypers[""][spec.is_calibrated :]]
