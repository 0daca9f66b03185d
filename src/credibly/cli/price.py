"""`credibly price`."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from credibly.cli import options as shared
from credibly.cli.groups import with_groups
from credibly.cli.outputs import check_outputs
from credibly.cli.reading import DatedReading
from credibly.errors import InputError
from credibly.facade import record_of


@with_groups
def price(
    model: shared.Priced,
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
    date: shared.Date = None,
    as_json: shared.Json = False,
    scheduler: shared.Scheduler = None,
    *,
    reading: DatedReading,
) -> None:
    """Price each row of a table of policies, with an interval."""
    from credibly.io.output.paths import write_chunks
    from credibly.parallel.cluster import connect
    from credibly.pricing.api import open_model_or_tariff
    from credibly.pricing.tariff.result import Tariff

    check_outputs([model, data, history], out)
    if out is None and not as_json:
        raise InputError("Say where the premiums go: --out FILE, or --json for standard output.")
    options, output = reading.options(), _Output(as_json)
    priced, kept = open_model_or_tariff(model), shared.names(keep)
    if isinstance(priced, Tariff):
        others = {"estimate": estimate != "mean", "quantile": quantile, "level": level != 0.95}
        shared.refuse_for_tariff(**others, history=history, date=date, scheduler=scheduler)
    with connect(scheduler) as client:
        if isinstance(priced, Tariff):
            chunks = _by_tariff(priced, data, unseen, kept, options)
        else:
            chunks = priced.price_chunks(
                data,
                estimate=estimate,
                quantile=quantile,
                level=level,
                unseen=unseen,
                history=history,
                keep=kept,
                options=options,
                client=client,
                date=date,
            )
        if out is not None:
            write_chunks(map(output.add, chunks), out)
        else:
            for chunk in chunks:
                output.add(chunk)
    output.show(out)


def _by_tariff(
    tariff: Any, data: Path, unseen: str, keep: list[str], options: Any
) -> Iterator[Any]:
    import pandas as pd

    from credibly.io.readers.read import read_table
    from credibly.pricing.prediction.pricer import as_given

    table = read_table(data, columns=[*record_of(tariff).columns, *keep], options=options)
    table.require(keep)
    kept, prices = (
        {column: as_given(table, column) for column in keep},
        tariff.price(table, unseen=unseen),
    )
    if clash := set(kept) & set(prices):
        raise InputError(f"The column {min(clash)!r} cannot be kept: the result has its own.")
    yield pd.DataFrame(kept, index=prices.index).join(prices)


class _Output:
    """What the command prints: the totals and, if asked for, the rows as JSON."""

    def __init__(self, as_json: bool) -> None:
        self._as_json, self._records = as_json, list[str]()
        self._rows, self._totals = 0, dict[str, float]()

    def add(self, chunk: Any) -> Any:
        self._rows += len(chunk)
        for name in sorted({"expected_claims", "premium", "office_premium"} & set(chunk.columns)):
            self._totals[name] = self._totals.get(name, 0.0) + chunk[name].sum()
        if self._as_json and len(chunk):
            self._records.append(chunk.to_json(orient="records", double_precision=15)[1:-1])
        return chunk

    def show(self, out: Path | None) -> None:
        if self._as_json:
            print(f"[{','.join(self._records)}]")
        sums = [f"{name.replace('_', ' ')} {total:,.2f}" for name, total in self._totals.items()]
        told = ", ".join([f"Priced {self._rows:,} rows", *sums])
        print(told + (f"; wrote {out}" if out else ""), file=sys.stderr)
