"""What the commands that take a spec file share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from credibly.cli.options import option

if TYPE_CHECKING:
    from credibly.pricing.spec import Spec


SpecFile = Annotated[
    Path | None, option("MODEL.toml", "A file of settings. Options given here override it.")
]
Policies = Annotated[
    Path | None,
    typer.Argument(
        metavar="DATA", help="The policies: CSV, Excel or Parquet; or name them in --spec."
    ),
]


def open_spec(path: Path | None) -> "Spec":
    from credibly.pricing.spec import Spec, read_spec

    return Spec() if path is None else read_spec(path)
