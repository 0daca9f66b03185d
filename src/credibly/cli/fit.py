"""`credibly fit`."""

import json
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from credibly.cli import cluster, reading
from credibly.cli import pricing_options as shared
from credibly.errors import InputError


def _option(metavar: str, text: str, *flags: str) -> Any:
    return typer.Option(*flags, metavar=metavar, help=text, show_default=False)


def fit(
    data: shared.Policies,
    out: Annotated[Path, _option("MODEL", "The model file to write.")],
    frequency: Annotated[str | None, _option("FORMULA", "For the number of claims.")] = None,
    severity: Annotated[str | None, _option("FORMULA", "For a row's total claim cost.")] = None,
    pure_premium: Annotated[
        str | None, _option("FORMULA", "For a Tweedie model of cost, in place of those two.")
    ] = None,
    exposure: Annotated[str | None, _option("COL", "Years on cover.")] = None,
    counts: Annotated[str | None, _option("COL", "Claim numbers, for severity alone.")] = None,
    regions: Annotated[
        Path | None, _option("FILE", "The map: GeoJSON, a shapefile or neighbour pairs.")
    ] = None,
    region_key: Annotated[str | None, _option("NAME", "The map's property with the codes.")] = None,
    claims: Annotated[Path | None, _option("FILE", "A file with a row for each claim.")] = None,
    id_: Annotated[str | None, _option("COLS", "What ties claims to policies.", "--id")] = None,
    family: Annotated[
        str | None, _option("NAME", "Of frequency: poisson (default) or negative-binomial.")
    ] = None,
    cap: Annotated[float | None, _option("AMOUNT", "Cap claims; load the excess back.")] = None,
    cap_quantile: Annotated[float | None, _option("P", "Cap claims at this quantile.")] = None,
    prior: Annotated[
        list[str] | None,
        _option("NAME=PRIOR", 'As in "bm=normal(0.05, 0.01)", or a preset\'s name. Repeatable.'),
    ] = None,
    method: Annotated[
        str | None, _option("NAME", "bayes (default), ml, credibility or mcem.")
    ] = None,
    draws: Annotated[int | None, _option("N", "Draws per chain. [default: 1000]")] = None,
    chains: Annotated[int | None, _option("N", "[default: 4]")] = None,
    seed: shared.Seed = None,
    no_policies: Annotated[
        bool, typer.Option("--no-policies", help="Save no policy's identifier or history.")
    ] = False,
    level: shared.Level = 0.95,
    as_json: shared.Json = False,
    scheduler: cluster.Scheduler = None,
    sheet: reading.Sheet = None,
    encoding: reading.Encoding = None,
    separator: reading.Separator = None,
    decimal: reading.Decimal = None,
    header_row: reading.HeaderRow = None,
) -> None:
    """Fit a pricing model to a table of policies, and save it."""
    from credibly.io.options import ReadOptions
    from credibly.io.output import check_output
    from credibly.parallel import connect
    from credibly.pricing.model import PricingModel
    from credibly.pricing.premiums import check_share

    check_output(out, [data, regions, claims])
    check_share("level", level)
    model = PricingModel(
        **_given(
            frequency=frequency,
            severity=severity,
            pure_premium=pure_premium,
            exposure=exposure,
            counts=counts,
            regions=regions,
            region_key=region_key,
            family=family,
            cap=cap,
            cap_quantile=cap_quantile,
            priors=_priors(prior or []) or None,
            method=method,
        )
    )
    settings = _given(draws=draws, chains=chains, seed=seed, claims=claims, id=shared.names(id_))
    options = ReadOptions(
        sheet=sheet, encoding=encoding, separator=separator, decimal=decimal, header_row=header_row
    )
    with connect(scheduler) as client:
        result = model.fit(data, options=options, client=client, **settings)
    result.save(out, policies=not no_policies)
    if as_json:
        document = {
            "converged": result.converged,
            "warnings": result.warnings,
            "notes": result.notes,
            "audit": asdict(result.audit),
            "statistics": result.statistics,
            "summary": json.loads(
                result.summary(level=level).to_json(orient="records", double_precision=15)
            ),
        }
        print(json.dumps(document))
    else:
        print(result._report(level))
    print(f"Saved {out}", file=sys.stderr)


def _given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def _priors(texts: list[str]) -> dict[str, str]:
    priors: dict[str, str] = {}
    for text in texts:
        # A level's name may hold an equals sign, as in bands(age)[>=65]; a prior does not.
        name, _, prior = text.rpartition("=")
        if (key := name.strip() or "preset") in priors:
            raise InputError(f"--prior gives {key} twice. Keep one.")
        priors[key] = prior.strip()
    return priors
