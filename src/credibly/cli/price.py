"""`credibly price`."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from credibly.cli import options as shared
from credibly.cli.groups import with_groups
from credibly.cli.outputs import check_outputs
from credibly.cli.reading import Reading
from credibly.errors import InputError


@with_groups
def price(
    model: shared.Model,
    data: shared.Policies,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The premiums: .csv, .xlsx or .parquet.")
    ] = None,
    estimate: Annotated[
        str, typer.Option(metavar="mean|plug-in", help="The posterior mean, or the plug-in.")
    ] = "mean",
    quantile: Annotated[
        float | None, typer.Option(metavar="P", help="Charge this quantile, as a safety loading.")
    ] = None,
    level: shared.Level = 0.95,
    unseen: shared.Unseen = "error",
    history: shared.History = None,
    keep: Annotated[
        str | None, typer.Option(metavar="COLS", help="Columns to copy, separated by commas.")
    ] = None,
    as_json: shared.Json = False,
    scheduler: shared.Scheduler = None,
    *,
    reading: Reading,
) -> None:
    """Price each row of a table of policies, with an interval."""
    from credibly.io.output import write_chunks
    from credibly.parallel import connect
    from credibly.pricing.storage import load

    check_outputs([model, data, history], out)
    if out is None and not as_json:
        raise InputError("Say where the premiums go: --out FILE, or --json for standard output.")
    options = reading.options()
    totals: dict[str, float] = {"rows": 0}
    records: list[str] = []

    def counted(chunks: Iterator[Any]) -> Iterator[Any]:
        for chunk in chunks:
            totals["rows"] += len(chunk)
            for name in sorted({"expected_claims", "premium"} & set(chunk.columns)):
                totals[name] = totals.get(name, 0.0) + chunk[name].sum()
            if as_json and len(chunk):
                records.append(chunk.to_json(orient="records", double_precision=15)[1:-1])
            yield chunk

    with connect(scheduler) as client:
        chunks = load(model).price_chunks(
            data,
            estimate=estimate,
            quantile=quantile,
            level=level,
            unseen=unseen,
            history=history,
            keep=shared.names(keep),
            options=options,
            client=client,
        )
        if out is not None:
            write_chunks(counted(chunks), out)
        else:
            list(counted(chunks))
    if as_json:
        print(f"[{','.join(records)}]")
    rows = f"{totals.pop('rows'):,} rows"
    sums = [f"{name.replace('_', ' ')} {total:,.2f}" for name, total in totals.items()]
    print(f"Priced {', '.join([rows, *sums])}" + (f"; wrote {out}" if out else ""), file=sys.stderr)
