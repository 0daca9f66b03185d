"""The options of commands that spread their work over processes or a cluster."""

from typing import Annotated

import typer

Workers = Annotated[
    int | None, typer.Option(min=1, help="Number of local processes. [default: one per core]")
]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Run on the Dask cluster with this scheduler."),
]
