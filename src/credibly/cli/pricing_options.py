"""The arguments and options that the pricing commands share."""

from pathlib import Path
from typing import Annotated

import typer

Model = Annotated[Path, typer.Argument(metavar="MODEL", help="A model file from `credibly fit`.")]
Policies = Annotated[
    Path, typer.Argument(metavar="DATA", help="The policies: CSV, Excel or Parquet.")
]
Level = Annotated[float, typer.Option(metavar="P", help="The intervals' probability.")]
Seed = Annotated[int | None, typer.Option(metavar="N", help="Makes the result repeatable.")]
Json = Annotated[bool, typer.Option("--json", help="Print only JSON on standard output.")]
Unseen = Annotated[
    str,
    typer.Option(
        metavar="error|base", help="What to do with a level or area that the model does not know."
    ),
]
History = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE",
        help="The policies' whole past. It replaces the stored history of each policy it lists.",
    ),
]


def names(text: str | None) -> list[str]:
    """The names in a list separated by commas."""
    return [name.strip() for name in (text or "").split(",") if name.strip()]
