"""`credibly impact`."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from credibly.cli import options as shared
from credibly.cli.groups import with_groups
from credibly.cli.options import option, switch
from credibly.cli.outputs import check_outputs, say_written
from credibly.cli.reading import DatedReading
from credibly.cli.spec_options import Policies, SpecFile, open_spec
from credibly.facade import record_of


@with_groups
def impact(
    new: Annotated[
        str,
        option(
            "FILE|COL",
            "The new premiums: a model, tariff or column. A model charges the [tariff] of --spec, "
            "if any.",
        ),
    ],
    data: Policies = None,
    old: Annotated[str | None, option("FILE|COL", "The old premiums.")] = None,
    by: Annotated[str | None, option("COLS", "Segments, separated by commas.")] = None,
    annual: Annotated[
        bool,
        switch("--annual", "The column holds a year's premium, whatever the exposure."),
    ] = False,
    rebalance: Annotated[
        bool, switch("--rebalance", "Scale the new premiums to the old total.")
    ] = False,
    unseen: Annotated[
        str | None, option("error|base", "What to do with a level that a model does not know.")
    ] = None,
    spec: SpecFile = None,
    out: Annotated[
        Path | None, option("FILE", "Each policy's change: .csv, .xlsx or .parquet.")
    ] = None,
    report: shared.Report = None,
    as_json: shared.Json = False,
    *,
    reading: DatedReading,
) -> None:
    """Compare old premiums with new, by size of change and by segment."""
    from credibly.io.output.paths import write_table
    from credibly.pricing.api import load
    from credibly.pricing.tariff_files.read import is_tariff_path
    from credibly.reporting.dispatch import report as write_report

    study = open_spec(spec)
    check_outputs(
        [data, old, new, *record_of(study).files], out, others=[(report, (".html", ".xlsx"))]
    )
    options = record_of(study).options(**vars(reading))
    by_tariff = (
        bool(record_of(study).section("tariff")) and Path(new).is_file() and not is_tariff_path(new)
    )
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
    say_written(out, report)
