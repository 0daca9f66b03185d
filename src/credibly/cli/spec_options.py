"""What the commands that take a spec file share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from credibly.errors import InputError

if TYPE_CHECKING:
    from credibly.pricing.spec import Spec


def option(metavar: str, text: str, *flags: str) -> Any:
    return typer.Option(*flags, metavar=metavar, help=text, show_default=False)


SpecFile = Annotated[
    Path | None, option("MODEL.toml", "A file of settings. Options given here override it.")
]
Report = Annotated[Path | None, option("FILE.html", "Write a self-contained report.")]
Policies = Annotated[
    Path | None,
    typer.Argument(
        metavar="DATA", help="The policies: CSV, Excel or Parquet; or name them in --spec."
    ),
]


def open_spec(path: Path | None) -> "Spec":
    from credibly.pricing.spec import Spec, read_spec

    return Spec() if path is None else read_spec(path)


def check_distinct(*outputs: str | Path | None) -> None:
    paths = [Path(path).absolute() for path in outputs if path is not None]
    if repeated := [path for path in paths if paths.count(path) > 1]:
        raise InputError(f"Two outputs would both be written to {repeated[0]}. Rename one.")
