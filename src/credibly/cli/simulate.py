"""`credibly simulate`."""

import json
from pathlib import Path
from typing import Annotated

from typer import Option

from credibly.cli import options as shared
from credibly.cli.groups import with_groups
from credibly.cli.options import numbers, option
from credibly.cli.outputs import check_outputs, say_written
from credibly.cli.reading import DatedReading


@with_groups
def simulate(
    model: shared.Model,
    data: shared.Policies,
    by: Annotated[
        str | None, Option(metavar="COLS", help="Also describe each group of these columns.")
    ] = None,
    per_row: Annotated[bool, Option("--per-row", help="Also describe each row.")] = False,
    draws: Annotated[
        int | None, Option(metavar="N", help="Simulated outcomes. [default: the fit's draws]")
    ] = None,
    quantiles: Annotated[
        str, Option(metavar="P,P", help="The levels of value at risk.")
    ] = "0.95,0.99,0.995",
    deductible: Annotated[float | None, option("AMOUNT", "Taken off each claim.")] = None,
    limit: Annotated[float | None, option("AMOUNT", "The most paid for a claim.")] = None,
    retention: Annotated[
        float | None, option("AMOUNT", "What exceeds this of each payment is ceded.")
    ] = None,
    layer: Annotated[float | None, option("AMOUNT", "The most ceded of a payment.")] = None,
    date: shared.Date = None,
    level: shared.Level = 0.95,
    seed: shared.Seed = None,
    unseen: shared.Unseen = "error",
    history: shared.History = None,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="The summary: .csv, .xlsx, .parquet or .json.")
    ] = None,
    report: shared.Report = None,
    as_json: shared.Json = False,
    scheduler: shared.Scheduler = None,
    *,
    reading: DatedReading,
) -> None:
    """Simulate what a portfolio will cost: its mean, value at risk and sources of variance."""
    import credibly as cr
    from credibly.io.output.paths import write_table
    from credibly.parallel.cluster import connect
    from credibly.pricing.api import load

    check_outputs([model, data, history], out, report)
    options = reading.options()
    with connect(scheduler) as client:
        result = load(model).simulate(
            data,
            by=shared.names(by),
            per_row=per_row,
            draws=draws,
            seed=seed,
            level=level,
            quantiles=numbers(quantiles, "--quantiles"),
            unseen=unseen,
            history=history,
            options=options,
            client=client,
            deductible=deductible,
            limit=limit,
            retention=retention,
            layer=layer,
            date=date,
        )
    if out:
        write_table(result.summary(), out)
    if report:
        cr.report(result, report)
    from credibly.pricing.simulation.result import simulation_as_text

    print(json.dumps(result.to_dict()) if as_json else simulation_as_text(result))
    say_written(out, report)
