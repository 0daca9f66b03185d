"""`credibly explain`."""

from pathlib import Path
from typing import Annotated

from credibly.cli import options as shared
from credibly.cli.groups import with_groups
from credibly.cli.options import option
from credibly.cli.outputs import check_outputs, say_written
from credibly.cli.reading import DatedReading

_MOST_SHOWN = 6


@with_groups
def explain(
    model: shared.Priced,
    data: shared.Policies,
    out: Annotated[
        Path | None, option("FILE", "Every row's factors: .csv, .xlsx or .parquet.")
    ] = None,
    unseen: shared.Unseen = "error",
    history: shared.History = None,
    as_json: shared.Json = False,
    *,
    reading: DatedReading,
) -> None:
    """Show each policy's premium factor by factor."""
    from credibly.io.output.display import figure
    from credibly.io.output.paths import write_table
    from credibly.pricing.api import open_model_or_tariff
    from credibly.pricing.tariff.result import Tariff

    check_outputs([model, data, history], out)
    if isinstance(priced := open_model_or_tariff(model), Tariff):
        shared.refuse_for_tariff(history=history)
        factors = priced.explain(data, unseen=unseen, options=reading.options())
    else:
        factors = priced.explain(data, unseen=unseen, history=history, options=reading.options())
    if out is not None:
        write_table(factors, out)
    if as_json:
        print(factors.to_json(orient="records", double_precision=15))
    else:
        first = factors.head(_MOST_SHOWN).T.rename(columns=lambda row: f"policy {row + 1}")
        print(first.to_string(float_format=figure))
        if len(factors) > _MOST_SHOWN and out is None:
            print(f"These are the first of {len(factors):,} policies. --out writes them all.")
    say_written(out)
