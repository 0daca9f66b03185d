"""The HTML reports of a pricing fit and of its tariff."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from credibly.errors import ConvergenceWarning, InputError
from credibly.facade import record_of
from credibly.io.base.text import counted
from credibly.io.readers.read import read_table
from credibly.pricing.api import Perils, PricingFit
from credibly.pricing.builder.result import Build, shown_tables
from credibly.pricing.model.fit import FitRecord, of_peril
from credibly.pricing.model.text import short_summary
from credibly.pricing.prediction.experience import experience_table
from credibly.pricing.tariff import display, observed, stability
from credibly.pricing.tariff.display import rate
from credibly.pricing.tariff.observed import Observed
from credibly.pricing.tariff.rater import Columns
from credibly.pricing.tariff.rating_tables import INDICATED, RatingTables
from credibly.pricing.tariff.result import Tariff
from credibly.reporting.html import HtmlTable, Picture, Report, Section
from credibly.reporting.pricing import (
    fit_plots,
    map_plots,
    observed_plots,
    stability_plots,
    tariff_plots,
)
from credibly.reporting.pricing.audit import fit_notes, tariff_audit

Parts = list[str | HtmlTable | Picture]
_TOTALS = {"exposure": "Exposure", "claims": "Claims"}


def write_fit(
    fit: PricingFit,
    path: Path,
    *,
    level: float | None = None,
    tariff: Tariff | None = None,
    data: Any = None,
) -> None:
    _write(fit, path, level, tariff, data, None)


def write_build(
    built: Build,
    path: Path,
    *,
    level: float | None = None,
    tariff: Tariff | None = None,
    data: Any = None,
) -> None:
    _write(built.fit, path, level, tariff, data, built)


def _write(
    fit: PricingFit,
    path: Path,
    level: float | None,
    tariff: Tariff | None,
    data: Any,
    built: Build | None,
) -> None:
    if tariff is None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # the report opens with them
            tariff = fit.tariff(level=0.95 if level is None else level)
    elif not isinstance(tariff, Tariff) or record_of(tariff).fit is not record_of(fit):
        raise InputError("The report's tariff must be one that this fit made: fit.tariff(...).")
    factors = factor_sections(tariff, built, data)
    write_around(lambda: factors, fit, tariff, path, level)


def factor_sections(tariff: Tariff, built: Build | None, data: Any = None) -> list[Section]:
    record, held_out, source = record_of(tariff), None, ""
    if data is not None and observed.rates_shown(record):
        held_out = observed.on_policies(record, data, None)
        source = f" Held out are the policies of {held_out.source.table.name}."
    elif built is not None and (held_out := record_of(built).held_out):
        source = " Held out is a fifth of the policies, as predicted by a search on the others."
    return [*_terms(tariff, built), *_relativities(tariff, 12, held_out, source)]


def write_around(
    factors: Callable[[], list[Section]],
    fit: PricingFit,
    tariff: Tariff,
    path: Path,
    level: float | None = None,
) -> None:
    """It asks for the `factor_sections` last, so another process can draw them meanwhile."""
    record, level = record_of(tariff), tariff.level if level is None else level
    sections = [*_stability(tariff), *_maps(tariff, fit), *_experience(record_of(fit))]
    sections.append(_base_policy(record, record_of(fit), level))
    diagnostics = _diagnostics(record_of(fit)) + _parameters(fit, level)
    sections = [_base(record), *factors(), *sections]
    _report("Pricing model", record, sections, diagnostics).write(path)


def write_tariff(tariff: Tariff, path: Path) -> None:
    record = record_of(tariff)
    sections = [_base(record), *_relativities(tariff, 150), *_stability(tariff), *_maps(tariff)]
    diagnostics = Parts()
    for peril, fit in record.fits.items():
        sections += [replace(s, title=of_peril(peril, s.title)) for s in _experience(fit)]
        diagnostics += [f"The model of {peril}:"] * bool(peril) + _diagnostics(fit)
    _report("Tariff", record, sections, diagnostics).write(path)


def write_perils(
    perils: Perils, path: Path, *, level: float | None = None, tariff: Tariff | None = None
) -> None:
    level = level or (tariff.level if isinstance(tariff, Tariff) else 0.95)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the report opens with them
        tariff = perils.tariff(level=level) if tariff is None else tariff
        made_of = record_of(tariff).fits.values() if isinstance(tariff, Tariff) else ()
        if [*map(id, made_of)] != [id(record_of(fit)) for fit in perils.fits.values()]:
            raise InputError("The report's tariff must be one that these perils made.")
        own = {
            name: fit.tariff(level=level, date=tariff.date if record_of(fit).has_trend else None)
            for name, fit in perils.fits.items()
        }
    record, diagnostics = record_of(tariff), Parts()
    sections = [_base(record), _perils(own), *_terms(tariff, None), *_relativities(tariff, 12)]
    for name, fit in perils.fits.items():
        more = [*_stability(own[name]), *_maps(own[name], fit), *_experience(record_of(fit))]
        if factors := list(record_of(own[name]).axes):
            picture = Picture(tariff_plots.relativities(own[name], factors), f"Of {name} alone.")
            more.insert(0, Section("Relativities", [picture]))
        sections += [replace(section, title=of_peril(name, section.title)) for section in more]
        diagnostics += [
            f"The model of {name}:",
            *_diagnostics(record_of(fit)),
            *_parameters(fit, level),
        ]
    _report("Pricing model", record, [*sections, *_maps(tariff)], diagnostics).write(path)


def _perils(tariffs: dict[str, Tariff]) -> Section:
    seen = pd.DataFrame([record_of(tariff).frames[()].iloc[0] for tariff in tariffs.values()])
    totals = np.array([np.nan if t.total is None else t.total for t in tariffs.values()])
    table = pd.DataFrame(
        {
            "Peril": list(tariffs),
            "Claims": seen.reindex(columns=["claims"])["claims"].to_numpy(),
            "Cost": seen["cost"].to_numpy(),
            "Premium": totals,
            "Share": totals / totals.sum(),
        }
    )
    formats = dict.fromkeys(["Claims", "Cost", "Premium"], "{:,.0f}") | {"Share": "{:.1%}"}
    caption = "On each peril's fitted policies, at the tariff's date and before any loading."
    return Section("Perils", [HtmlTable(table, caption, formats)])


def _report(
    title: str, tariff: RatingTables, sections: list[Section], diagnostics: Parts
) -> Report:
    fits, name = tariff.fits, tariff.headline
    base = tariff.base.loc[name]
    what = {
        "premium": "has a risk premium of {} a year",
        "frequency": "is expected to have {} claims a year",
        "severity": "is expected to cost {} a claim",
    }[name].format(rate(tariff.base_rate))
    headlines = {f"Base {part}": rate(value) for part, value in tariff.base["rate"].items()}
    unit = display.base_table(tariff).set_index("base").loc[name, "unit"]
    if not fits:
        what = f"is rated at {rate(tariff.base_rate)} {unit}"
    if tariff.adjustment != 1:
        # The rate is then no longer what the model expects, nor frequency times severity.
        what = (
            f"is rated at {rate(tariff.base_rate)} {unit} (rebalanced from "
            f"{rate(tariff.base_rate / tariff.adjustment)})"
        )
        headlines["Rebalanced by"] = f"{tariff.adjustment - 1:+.1%}"
    if tariff.loss_ratio is not None:
        headlines["Expected loss ratio"] = f"{tariff.loss_ratio:.1%}"
    if fit := tariff.fit:
        headlines["Exposure (years)"] = f"{fit.audit.exposure:,.0f}"
        if fit.audit.claims is not None:
            headlines["Claims"] = f"{fit.audit.claims:,.0f}"
    bases = f" ({display.at_bases(tariff)})" if tariff.axes else ""
    what += " before loadings" * bool(tariff.loadings) + f" at {tariff.date}" * bool(tariff.date)
    if fits:
        what += (
            f", with a {100 * tariff.level:g}% interval from {rate(base['lower'])} to "
            f"{rate(base['upper'])}"
        )
    data = (name for fit in fits.values() for name in fit.audit.checksums)
    return Report(
        title=f"{title} from {tariff.origin.name}"
        if tariff.origin
        else f"{title} for {next(data)}",
        subtitle=" ".join(f"{of_peril(peril, fit.heading)}." for peril, fit in fits.items()),
        answer=(
            f"{'Not reliable yet: the fit has not converged. ' * bool(tariff.warnings)}"
            f"A policy at the base levels{bases} {what}.{_balance(tariff)}"
        ),
        headlines=headlines,
        warnings=[*tariff.warnings, *fit_notes(tariff)],
        sections=sections,
        audit=tariff_audit(tariff),
        diagnostics=diagnostics,
    )


def _balance(tariff: RatingTables) -> str:
    if tariff.total is None or tariff.profile is None:
        return ""
    seen = {name: total[0] for name, total in tariff.profile.margins[0].totals.items()}
    if tariff.headline == "frequency":
        return (
            f" The tables give {tariff.portfolio} {tariff.total:,.0f} claims in all; the fitted "
            f"data has {seen['claims']:,.0f}."
        )
    kind = "developed" if any(fit.model.development for fit in tariff.fits.values()) else "recorded"
    unknown = seen.get("claims", 0) - seen.get("claims_with_cost", np.inf)
    return (
        f" The tables charge {tariff.portfolio} {tariff.total:,.0f} in all"
        f"{', with loadings' * bool(tariff.loadings)}; the {kind} cost of "
        f"the fitted data is {seen['cost']:,.0f}"
        + (f", and {unknown:,.0f} of its claims have no amount." if unknown > 0 else ".")
    )


def _base(tariff: RatingTables) -> Section:
    table = display.base_table(tariff)
    return Section("Base rate", [HtmlTable(table.rename(columns=str.capitalize)), *tariff.notes])


def _terms(tariff: Tariff, built: Build | None) -> list[Section]:
    parts = Parts()
    if len(tariff.tables) > 1:
        caption = "How far each table moves the rate: the standard deviation of its log relativity."
        parts.append(Picture(observed_plots.importance(tariff), caption))
    if built is not None:
        parts += [
            HtmlTable(t.rename(columns=str.capitalize), f"{n}.") for n, t in shown_tables(built)
        ]
    return [Section("What matters", parts)] if parts else []


def _relativities(
    result: Tariff, most_rows: int, held_out: Observed | None = None, source: str = ""
) -> list[Section]:
    tariff, parts = record_of(result), Parts()
    fitted = observed.on_fitted(tariff)
    for columns in filter(None, tariff.frames):
        name = ":".join(columns)
        bases = ", ".join(f"{c} {(a := tariff.axes[c]).labels[a.base]}" for c in columns)
        caption = f"Relative to {bases}, other factors held equal."
        if len(columns) > 1:
            caption = f"What the combination adds to each factor's own relativity, against {bases}."
        if columns in tariff.paired:
            caption = "What the combination adds to each factor's own relativity. Red is dearer."
        elif len(columns) == 1 and tariff.is_review:
            caption += " Proposed is as indicated, unless it is drawn."
        parts += [Picture(tariff_plots.relativities(result, name), caption)]
        samples = {"fitted policies": fitted[name]} if columns == (name,) and fitted else {}
        if columns == (name,) and held_out is not None:
            samples["held out"] = held_out.by(tariff, name)
        if samples:
            caption = f"Rates by {name}, with all that goes with it, over bars of exposure.{source}"
            parts += [Picture(observed_plots.by_level(tariff, name, samples), caption)]
        if columns not in tariff.paired:
            parts += [_table(tariff, columns, most_rows)]
    return [Section("Relativities", parts)] if parts else []


def _table(tariff: RatingTables, columns: Columns, most_rows: int) -> HtmlTable:
    is_long = len(tariff.frames[columns]) > 10 * most_rows
    rows, caption = display.shown_rows(
        tariff, columns, min(most_rows, 12) if is_long else most_rows
    )
    frame, places = tariff.frames[columns].iloc[rows], tariff.decimals or 3
    keys = display.shown_keys(frame, columns)
    known = [name for name in _TOTALS if name in frame and frame[name].notna().any()]
    shown = {_TOTALS[name]: frame[name] for name in known}
    formats = dict.fromkeys(shown, "{:,.0f}")
    rates = (
        display.reviewed(tariff, frame)
        if tariff.is_review
        else frame[display.rated_by(tariff, columns)]
    )
    for position, (name, values) in enumerate(rates.items()):
        shown[name.capitalize()] = values
        formats[name.capitalize()] = "{:+z.1%}" if name == "change" else f"{{:.{places}f}}"
        if tariff.fits and name in (*tariff.names, INDICATED):
            # Headings must differ, and a browser drops the spaces around them.
            heading = f"{100 * tariff.level:g}% interval{' ' * position}"
            modelled = tariff.headline if name == INDICATED else name
            shown[heading] = display.intervals(frame, modelled, "{}\xa0to\xa0{}")
    keys.columns = [f" {name}" for name in keys]
    return HtmlTable(keys.join(pd.DataFrame(shown)), caption, formats)


def _stability(tariff: Tariff) -> list[Section]:
    if not stability.has_years(record_of(tariff)):
        return []
    text = (
        "Each year's relativities, with the other factors as they were fitted and the year's "
        "overall level taken out. An effect that is real stays near its line for all years."
    )
    pictures = [
        Picture(stability_plots.stability(tariff, column), f"The relativities of {column} by year.")
        for column in record_of(tariff).axes
    ]
    return [Section("Stability", [text, *pictures])]


def _maps(tariff: Tariff, fit: PricingFit | None = None) -> list[Section]:
    """The tariff's zones, after the effects of the fit if that is given."""
    record, parts = record_of(tariff), Parts()
    if fit is not None:
        for column in map_plots.drawable(record_of(fit)):
            for part in map_plots.mapped_parts(record_of(fit), column):
                caption = f"The effect of {column} on {part}, against an area without an effect."
                figure = map_plots.regional_effect(fit, part=part, column=column)
                parts.append(Picture(figure, caption))
    for column in map_plots.mapped_zones(record):
        parts.append(Picture(map_plots.rating_zones(tariff, column=column), "Rating zones."))
    return [Section("Regional risk", parts)] if parts else []


def _experience(fit: FitRecord) -> list[Section]:
    if (part := fit.parts.get("frequency")) is None or part.design.experience is None:
        return []
    frequency = (fit.audit.claims or 0.0) / fit.audit.exposure
    table = experience_table(part, range(1, 11), range(6), frequency)
    table = table.rename(columns=lambda count: counted(count, "claim"))
    caption = (
        f"The factor on the frequency of a new policy that expects {frequency:.3g} claims a year."
    )
    formats = dict.fromkeys(table.columns, "{:.2f}")
    shown = HtmlTable(table.rename_axis("Years insured").reset_index(), caption, formats)
    return [Section("Experience rating", [shown])]


def _base_policy(tariff: RatingTables, fit: FitRecord, level: float) -> Section:
    policy = {column: axis.example for column, axis in tariff.axes.items()}
    trends = (part.design.trend for part in fit.parts.values())
    policy |= {trend.reading.column: str(tariff.date) for trend in trends if trend}
    table = read_table({column: [value] for column, value in (policy or {"(none)": 0}).items()})
    who = ", ".join(f"{c} {v if isinstance(v, str) else f'{v:.6g}'}" for c, v in policy.items())
    caption = (
        f"The model's price for a year of a new policy ({who or 'any'}), before any rounding or "
        "rebalancing. Its mean can lie a little above the tables' rate. The spread is doubt about "
        "its expected cost, not the chance of a claim."
    )
    figure, _ = fit_plots.density_of(fit, table, level)
    return Section("One policy's price", [Picture(figure, caption)])


def _diagnostics(fit: FitRecord) -> Parts:
    parts = Parts()
    priors = [(n, *entry) for n, part in fit.parts.items() for entry in part.priors.items()]
    if fit.is_sampled:
        listing = pd.DataFrame(priors, columns=["Part", "On", "Prior"])
        listing = listing.groupby(["Part", "Prior"], sort=False).agg(", ".join).reset_index()
        caption = "Priors. standardised(s) is N(0, s²) on the log effect of a typical change."
        parts.append(HtmlTable(listing, caption))
    measures = {}
    for name, part in fit.parts.items():
        found = {key.replace("_", " "): value for key, value in part.statistics.items()}
        if np.isfinite(part.ess).any():
            worst = {"fewest effective draws": np.nanmin(part.ess)}
            found = worst | {"largest R-hat": np.nanmax(part.r_hat)} | found
        measures[name.replace("_", " ").capitalize()] = found
    parts.append(
        HtmlTable(pd.DataFrame(measures, dtype=float).rename_axis("Diagnostic").reset_index())
    )
    return parts


def _parameters(result: PricingFit, level: float) -> Parts:
    fit, parts = record_of(result), Parts()
    headings = {"name": "Parameter", "mean": "Estimate", "sd": "Standard deviation"}
    headings |= {"lower": f"{100 * level:g}% from", "upper": "to", "r_hat": "R-hat"}
    headings |= {
        "ess_bulk": "Effective draws",
        "ess_tail": "In the tails",
        "credibility": "Credibility",
    }
    for name, (frame, left_out) in short_summary(fit, level).items():
        formats = {"Effective draws": "{:,.0f}", "In the tails": "{:,.0f}", "R-hat": "{:.3f}"}
        caption = f"Parameters of {name}; coefficients are on the log scale.{left_out}"
        parts.append(HtmlTable(frame.rename(columns=headings), caption, formats))
    if any(part.size_law for part in fit.parts.values()):
        caption = "Simulations and scores use this law. The dots should follow the line."
        parts.append(Picture(fit_plots.claim_sizes(result), caption))
    if fit.is_sampled:
        parts.append(Picture(fit_plots.traces(result), "Chains that agree look alike and overlap."))
    return parts
