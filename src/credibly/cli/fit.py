"""`credibly fit`."""

import json
import sys
import warnings
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from credibly.checks import check_share
from credibly.cli import options as shared
from credibly.cli.groups import with_groups
from credibly.cli.options import amount_or_word, option, switch
from credibly.cli.outputs import check_model_name, check_outputs, say_written
from credibly.cli.reading import ReadingFlags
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
    reading: ReadingFlags,
) -> None:
    """Fit a pricing model to a table of policies, and save it."""
    from credibly.parallel.cluster import connect

    study = record_of(file := open_spec(spec))
    inputs = [data, regions, claims, prior_fit, *study.files]
    check_outputs(inputs, report=report, others=[(out, None)])
    check_model_name(out)
    shown_level = check_share("level", 0.95 if level is None else level)
    model = study.model(
        frequency=frequency,
        severity=severity,
        pure_premium=pure_premium,
        exposure=exposure,
        exposure_unit=exposure_unit,
        recoveries=recoveries,
        missing=missing,
        counts=counts,
        regions=regions,
        region_key=region_key,
        family=family,
        dispersion=dispersion,
        cap=amount_or_word(cap),
        cap_quantile=cap_quantile,
        priors=_priors(prior or []) or None,
        prior_fit=prior_fit,
        method=method,
    )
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
        result = model.fit(study.policies(data), client=client, in_place=in_place, **settings)
    result.save(out, policies=not no_policies)
    _show(result, shown_level, as_json)
    print(f"Saved {out}", file=sys.stderr)
    if report is not None:
        from credibly.reporting.dispatch import report as write_report

        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # the fit has just given them
            write_report(result, report, tariff=file.tariff(result, level=level, options=options))
        say_written(report)


def _show(result: Any, level: float, as_json: bool) -> None:
    from credibly.io.output.display import json_rows

    if as_json:
        document = {
            "converged": result.converged,
            "warnings": result.warnings,
            "notes": result.notes,
            "audit": asdict(result.audit),
            "statistics": result.statistics,
            "summary": json_rows(result.summary(level=level)),
        }
        print(json.dumps(document))
    else:
        from credibly.pricing.model.text import fit_as_text

        print(fit_as_text(record_of(result), level))


def _priors(texts: list[str]) -> dict[str, str]:
    priors: dict[str, str] = {}
    for text in texts:
        # A level's name may hold an equals sign, as in bands(age)[>=65]; a prior does not.
        name, _, prior = text.rpartition("=")
        if (key := name.strip() or "preset") in priors:
            raise InputError(f"--prior gives {key} twice. Keep one.")
        priors[key] = prior.strip()
    return priors
