"""`credibly build`."""

import json
from pathlib import Path
from typing import Annotated, Any

from credibly.cli import options as shared
from credibly.cli.groups import with_groups
from credibly.cli.options import amount_or_word, option, switch
from credibly.cli.outputs import check_model_name, check_outputs, say_written
from credibly.cli.reading import DatedReading
from credibly.cli.spec_options import Policies, SpecFile, open_spec
from credibly.errors import InputError
from credibly.facade import record_of


@with_groups
def build(
    out: Annotated[Path, option("MODEL", "The model file to write.")],
    data: Policies = None,
    spec: SpecFile = None,
    counts: Annotated[str | None, option("COL", "Claim numbers.")] = None,
    cost: Annotated[str | None, option("COL", "A row's total claim cost, for severity.")] = None,
    exposure: Annotated[str | None, option("COL", "Time on cover.")] = None,
    factors: Annotated[list[str] | None, option("COLS", "The columns that may be rated.")] = None,
    area: Annotated[str | None, option("COL", "The column of areas on the map.")] = None,
    regions: shared.Regions = None,
    region_key: shared.RegionKey = None,
    monotone: Annotated[
        list[str] | None,
        option("COL=WAY", "increasing, decreasing, or levels from the cheapest. Repeatable."),
    ] = None,
    interactions: Annotated[int | None, option("N", "The most pairs. [default: 16]")] = None,
    include: Annotated[
        list[str] | None, option("TERM", 'A column or "pair(a, b)" to keep. Repeatable.')
    ] = None,
    exclude: Annotated[list[str] | None, option("TERM", "One to leave out. Repeatable.")] = None,
    cap: Annotated[
        str | None, option("AMOUNT", "Cap claims. [default: if their tail is heavy]")
    ] = None,
    exposure_unit: shared.ExposureUnit = None,
    recoveries: shared.Recoveries = None,
    current: shared.Current = None,
    annual: shared.Annual = False,
    year: shared.Year = None,
    development: shared.Development = None,
    trend: Annotated[str | None, option("COL", "Dates or years, for a trend.")] = None,
    claims: shared.Claims = None,
    id_: shared.ClaimKeys = None,
    draws: Annotated[int | None, option("N", "Draws per chain. [default: 500]")] = None,
    chains: Annotated[int | None, option("N", "[default: 4]")] = None,
    seed: shared.Seed = None,
    spec_out: Annotated[
        Path | None, option("FILE.toml", "The model's spec file. [default: beside the model]")
    ] = None,
    no_policies: Annotated[
        bool, switch("--no-policies", "Save no exposure by combination of factors.")
    ] = False,
    report: shared.Report = None,
    as_json: shared.Json = False,
    *,
    reading: DatedReading,
) -> None:
    """Find a pricing model from candidate columns, fit it, and save it with its spec."""
    from credibly.pricing.builder.result import INTERVALS, is_unedited_spec, shown_text
    from credibly.reporting.dispatch import report as write_report

    study, written = open_spec(spec), spec_out or out.with_suffix(".toml")
    inputs = [data, regions, claims, current, development, *record_of(study).files]
    check_outputs(inputs, report=report, others=[(out, None), (written, (".toml",))])
    check_model_name(out)
    if spec_out is None and written.exists() and not is_unedited_spec(written):
        raise InputError(f"{written} may be your own work. Name the new spec file with --spec-out.")
    built = study.build(
        data,
        counts=counts,
        cost=cost,
        exposure=exposure,
        factors=shared.split(factors) or None,
        area=area,
        regions=regions,
        region_key=region_key,
        monotone=_monotone(monotone or []) or None,
        interactions=interactions,
        include=include or None,
        exclude=exclude or None,
        cap=amount_or_word(cap),
        exposure_unit=exposure_unit,
        recoveries=recoveries,
        current=current,
        annual=annual or None,
        year=year,
        development=shared.development(development),
        trend=trend,
        claims=claims,
        id=shared.names(id_) or None,
        draws=draws,
        chains=chains,
        seed=seed,
        options=record_of(study).options(**vars(reading)),
    )
    built.fit.save(out, policies=not no_policies)
    built.write_spec(written)
    print(json.dumps(built.to_dict()) if as_json else f"{shown_text(built)}\n\nNote: {INTERVALS}")
    if report is not None:
        write_report(built, report)
    say_written(out, written, report)


def _monotone(texts: list[str]) -> dict[str, Any]:
    pairs = (map(str.strip, text.partition("=")) for text in texts)
    return {column: shared.names(way) if "," in way else way for column, _, way in pairs}
