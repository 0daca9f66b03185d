"""`credibly impact`."""

import json
import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from credibly.cli import pricing_options as shared
from credibly.cli import reading
from credibly.cli.spec_options import Policies, Report, SpecFile, open_spec, option


def impact(
    new: Annotated[
        str,
        option("MODEL|COL", "The new premiums. A model charges the [tariff] of --spec, if any."),
    ],
    data: Policies = None,
    old: Annotated[str | None, option("MODEL|COL", "The old premiums.")] = None,
    by: Annotated[str | None, option("COLS", "Segments, separated by commas.")] = None,
    annual: Annotated[
        bool,
        typer.Option("--annual", help="The column holds a year's premium, whatever the exposure."),
    ] = False,
    rebalance: Annotated[
        bool, typer.Option("--rebalance", help="Scale the new premiums to the old total.")
    ] = False,
    unseen: Annotated[
        str | None, option("error|base", "What to do with a level that a model does not know.")
    ] = None,
    spec: SpecFile = None,
    out: Annotated[
        Path | None, option("FILE", "Each policy's change: .csv, .xlsx or .parquet.")
    ] = None,
    report: Report = None,
    as_json: shared.Json = False,
    sheet: reading.Sheet = None,
    encoding: reading.Encoding = None,
    separator: reading.Separator = None,
    decimal: reading.Decimal = None,
    header_row: reading.HeaderRow = None,
) -> None:
    """Compare old premiums with new, by size of change and by segment."""
    from credibly.io.output import TABLE_SUFFIXES, check_output, write_table
    from credibly.pricing.storage import load
    from credibly.reporting.dispatch import report as write_report

    study = open_spec(spec)
    for path, suffixes in ((out, TABLE_SUFFIXES), (report, (".html", ".xlsx"))):
        if path is not None:
            check_output(path, [data, old, new, *study._files, path is report and out], suffixes)
    options = study._options(
        sheet=sheet, encoding=encoding, separator=separator, decimal=decimal, header_row=header_row
    )
    by_tariff = bool(study._section("tariff")) and Path(new).is_file()
    result = study.impact(
        study.tariff(load(new), options=options) if by_tariff else new,
        data,
        old=old,
        by=shared.names(by) or None,
        annual=annual or None,
        rebalance=rebalance or None,
        unseen=unseen,
        options=options,
    )
    if by_tariff:
        note = f"The new premiums are those of the tariff that {spec} describes."
        result = replace(result, notes=[*result.notes, note])
    if out is not None:
        write_table(result.policies, out)
    if report is not None:
        write_report(result, report)
    print(json.dumps(result.to_dict()) if as_json else result)
    if written := [str(path) for path in (out, report) if path is not None]:
        print(f"Wrote {', '.join(written)}", file=sys.stderr)
