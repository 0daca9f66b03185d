"""`credibly simulate`."""

import json
from pathlib import Path
from typing import Annotated

from typer import Option

from credibly.cli import cluster, reading
from credibly.cli import pricing_options as shared
from credibly.errors import InputError

Report = Annotated[Path | None, Option(metavar="FILE.html", help="Write a report with pictures.")]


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
    level: shared.Level = 0.95,
    seed: shared.Seed = None,
    unseen: shared.Unseen = "error",
    history: shared.History = None,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="The summary: .csv, .xlsx, .parquet or .json.")
    ] = None,
    report: Report = None,
    as_json: shared.Json = False,
    scheduler: cluster.Scheduler = None,
    sheet: reading.Sheet = None,
    encoding: reading.Encoding = None,
    separator: reading.Separator = None,
    decimal: reading.Decimal = None,
    header_row: reading.HeaderRow = None,
) -> None:
    """Simulate what a portfolio will cost: its mean, value at risk and sources of variance."""
    import credibly as cr
    from credibly.io.output import write_table
    from credibly.parallel import connect

    check_outputs(out, report, [model, data, history])
    options = cr.ReadOptions(
        sheet=sheet, encoding=encoding, separator=separator, decimal=decimal, header_row=header_row
    )
    with connect(scheduler) as client:
        result = cr.load(model).simulate(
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
        )
    if out:
        write_table(result.summary(), out)
    if report:
        cr.report(result, report)
    print(json.dumps(result.to_dict()) if as_json else result._text())


def check_outputs(out: Path | None, report: Path | None, inputs: list[Path | None]) -> None:
    from credibly.io.output import TABLE_SUFFIXES, check_output

    for path, suffixes in ((out, TABLE_SUFFIXES), (report, (".html",))):
        if path:
            check_output(path, inputs, suffixes)


def numbers(text: str, flag: str) -> list[float]:
    try:
        return [float(word) for word in shared.names(text)]
    except ValueError:
        raise InputError(f"{flag} takes numbers separated by commas, not {text!r}.") from None
