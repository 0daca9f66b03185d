"""`credibly fit`, and `credibly combine`, which adds fits up."""

import json
import sys
import warnings
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from credibly.checks import check_share
from credibly.cli import options as shared
from credibly.cli.groups import with_groups
from credibly.cli.options import amount_or_word, option, switch
from credibly.cli.outputs import check_model_name, check_outputs, say_written
from credibly.cli.reading import DatedReading
from credibly.cli.spec_options import Policies, SpecFile, open_spec
from credibly.errors import ConvergenceWarning, InputError
from credibly.facade import record_of


@with_groups
def fit(
    out: Annotated[Path, option("MODEL", "The model file to write.")],
    data: Policies = None,
    spec: SpecFile = None,
    frequency: Annotated[str | None, option("FORMULA", "For the number of claims.")] = None,
    severity: Annotated[str | None, option("FORMULA", "For a row's total claim cost.")] = None,
    pure_premium: Annotated[
        str | None, option("FORMULA", "For a Tweedie model of cost, in place of those two.")
    ] = None,
    exposure: Annotated[str | None, option("COL", "Time on cover.")] = None,
    exposure_unit: shared.ExposureUnit = None,
    recoveries: shared.Recoveries = None,
    missing: Annotated[
        str | None, option("NAME", "level: give blanks in a rating factor a level of their own.")
    ] = None,
    counts: Annotated[str | None, option("COL", "Claim numbers, for severity alone.")] = None,
    regions: shared.Regions = None,
    region_key: shared.RegionKey = None,
    claims: shared.Claims = None,
    id_: shared.ClaimKeys = None,
    family: Annotated[
        str | None,
        option("NAME", "Of frequency: poisson (default), quasi-poisson or negative-binomial."),
    ] = None,
    dispersion: Annotated[
        str | None, option("NAME", "Of costs: pearson (default) or likelihood.")
    ] = None,
    cap: Annotated[
        str | None, option("AMOUNT", "Cap claims, and load the excess back. auto chooses the cap.")
    ] = None,
    cap_quantile: Annotated[float | None, option("P", "Cap claims at this quantile.")] = None,
    prior: Annotated[
        list[str] | None,
        option("NAME=PRIOR", 'As in "bm=normal(0.05, 0.01)", or a preset\'s name. Repeatable.'),
    ] = None,
    prior_fit: Annotated[
        Path | None, option("MODEL", "An earlier fit, whose posterior becomes the prior.")
    ] = None,
    current: shared.Current = None,
    annual: shared.Annual = False,
    year: shared.Year = None,
    development: shared.Development = None,
    method: Annotated[
        str | None, option("NAME", "bayes (default), ml, credibility or mcem.")
    ] = None,
    draws: Annotated[int | None, option("N", "Draws per chain. [default: 1000]")] = None,
    max_draws: Annotated[
        int | None, option("N", "How far a chain may sample on to converge. [default: 16 x draws]")
    ] = None,
    chains: Annotated[int | None, option("N", "[default: 4]")] = None,
    seed: shared.Seed = None,
    no_policies: Annotated[
        bool, switch("--no-policies", "Save no policy's identifier or history.")
    ] = False,
    level: Annotated[float | None, option("P", "Of the intervals. [default: 0.95]")] = None,
    report: shared.Report = None,
    as_json: shared.Json = False,
    scheduler: shared.Scheduler = None,
    in_place: Annotated[
        bool,
        switch("--in-place", "Keep a Parquet folder's files on the cluster's workers."),
    ] = False,
    *,
    reading: DatedReading,
) -> None:
    """Fit a pricing model to a table of policies, and save it."""
    from credibly.parallel.cluster import connect

    study = record_of(file := open_spec(spec))
    inputs = [data, regions, claims, prior_fit, current, development, *study.files]
    check_outputs(inputs, report=report, others=[(out, None)])
    check_model_name(out)
    shown_level = check_share("level", 0.95 if level is None else level)
    model: dict[str, Any] = {
        "frequency": frequency,
        "severity": severity,
        "pure_premium": pure_premium,
        "exposure": exposure,
        "exposure_unit": exposure_unit,
        "recoveries": recoveries,
        "missing": missing,
        "counts": counts,
        "regions": regions,
        "region_key": region_key,
        "family": family,
        "dispersion": dispersion,
        "cap": amount_or_word(cap),
        "cap_quantile": cap_quantile,
        "priors": _priors(prior or []) or None,
        "prior_fit": prior_fit,
        "method": method,
        "current": current,
        "annual": annual or None,
        "year": year,
        "development": shared.development(development),
    }
    options = study.options(**vars(reading))
    keys = shared.names(id_) or None
    settings = study.fitting(
        draws=draws,
        max_draws=max_draws,
        chains=chains,
        seed=seed,
        claims=claims,
        id=keys,
        options=options,
    )
    with connect(scheduler) as client:
        result = study.fit(data, model, client=client, in_place=in_place, **settings)
    result.save(out, policies=not no_policies)
    _show(result, shown_level, as_json)
    print(f"Saved {out}", file=sys.stderr)
    if report is not None:
        from credibly.reporting.dispatch import report as write_report

        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # the fit has just given them
            write_report(result, report, tariff=file.tariff(result, level=level, options=options))
        say_written(report)


def combine(
    perils: Annotated[
        list[str], Argument(metavar="NAME=MODEL...", help="Each peril's model file.")
    ],
    out: Annotated[Path, option("MODEL", "The model file of all the perils.")],
    report: shared.Report = None,
    as_json: shared.Json = False,
) -> None:
    """Add the models of several perils into one, to price, tabulate and simulate."""
    import credibly as cr

    pairs = [text.partition("=") if "=" in text else (Path(text).stem, "", text) for text in perils]
    files = {name: Path(path) for name, _, path in pairs}
    if len(files) < len(pairs):
        raise InputError("Name each peril once, as in damage=a.credibly injury=b.credibly.")
    check_outputs(list(files.values()), report=report, others=[(out, None)])
    check_model_name(out)
    result = cr.combine(files)
    result.save(out)
    _show(result, 0.95, as_json)
    for text in result.warnings:
        warnings.warn(text, ConvergenceWarning, stacklevel=1)
    if report is not None:
        cr.report(result, report)
    say_written(out, report)


def _show(result: Any, level: float, as_json: bool) -> None:
    from credibly.io.output.display import json_rows
    from credibly.pricing.api import Perils
    from credibly.pricing.model.text import fits_as_text
    from credibly.pricing.priced import fits_of

    def document(one: Any) -> dict[str, Any]:
        found = {"converged": one.converged, "warnings": one.warnings, "notes": one.notes}
        if isinstance(one, Perils):
            return found | {"perils": {name: document(fit) for name, fit in one.fits.items()}}
        summary = json_rows(one.summary(level=level))
        return found | {
            "audit": asdict(one.audit),
            "statistics": one.statistics,
            "summary": summary,
        }

    print(json.dumps(document(result)) if as_json else fits_as_text(fits_of(result), level))
    if isinstance(result, Perils) and not as_json:
        print(f"\nNote: {result.notes[0]}")


def _priors(texts: list[str]) -> dict[str, str]:
    priors: dict[str, str] = {}
    for text in texts:
        # A level's name may hold an equals sign, as in bands(age)[>=65]; a prior does not.
        name, _, prior = text.rpartition("=")
        if (key := name.strip() or "preset") in priors:
            raise InputError(f"--prior gives {key} twice. Keep one.")
        priors[key] = prior.strip()
    return priors
