"""The arguments and options that commands share, and the reading of their lists."""

from pathlib import Path
from typing import Annotated, Any

import typer

from credibly.errors import InputError


def option(metavar: str, text: str, *flags: str) -> Any:
    return typer.Option(*flags, metavar=metavar, help=text)


def switch(flags: str, text: str) -> Any:
    return typer.Option(flags, help=text, show_default=False)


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
Claims = Annotated[Path | None, option("FILE", "A file with a row for each claim.")]
ClaimKeys = Annotated[str | None, option("COLS", "What ties claims to policies.", "--id")]
ExposureUnit = Annotated[
    str | None, option("UNIT", "Of the exposure: years (default), months, weeks or days.")
]
Recoveries = Annotated[
    str | None, option("NAME", "net: fit the positive claims, and collect the net cost.")
]
Regions = Annotated[
    Path | None, option("FILE", "The map: GeoJSON, a shapefile or neighbour pairs.")
]
RegionKey = Annotated[str | None, option("NAME", "The map's property with the codes.")]
Priced = Annotated[
    Path, typer.Argument(metavar="MODEL", help="A model file, or a tariff's file or folder.")
]
Date = Annotated[str | None, option("DATE", "Take the trend to this date or year.")]
Current = Annotated[
    str | None, option("TARIFF|COL", "The tariff in force, or a column of its premiums.")
]
Annual = Annotated[bool, switch("--annual", "That column holds a year's premium.")]
Year = Annotated[str | None, option("COL", "Each row's year or date. [default: the trend's]")]
Development = Annotated[
    str | None,
    option("YEAR=X,..|FILE", "Factors on each year's costs, or a file of them or of a reserve."),
]
Report = Annotated[Path | None, option("FILE.html", "Write a self-contained report.")]
Workers = Annotated[
    int | None, typer.Option(min=1, help="Number of local processes. [default: one per core]")
]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Run on the Dask cluster with this scheduler."),
]


def names(text: str | None) -> list[str]:
    """The names in a list separated by commas."""
    return [name.strip() for name in (text or "").split(",") if name.strip()]


def split(values: list[str] | None) -> list[str]:
    """An option that may be repeated, or list its values with commas."""
    return names(",".join(values or []))


def numbers(text: str, flag: str) -> list[float]:
    parts = [part.strip() for part in text.split(",")]
    if len({part.endswith("%") for part in parts}) > 1:  # 0,5% would be read as 0 and 5%
        raise InputError(
            f"{flag} {text} is a list with % on only some numbers. Write decimals with a point, "
            "as in 0.5%, and % on all of a list or on none."
        )
    try:
        return [
            float(part.removesuffix("%")) / (100 if part.endswith("%") else 1) for part in parts
        ]
    except ValueError:
        raise InputError(f"{flag} takes numbers separated by commas, not {text!r}.") from None


def amount_or_word(text: str | None) -> float | str | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        return text


def development(text: str | None) -> Any:
    if text is None or "=" not in text or Path(text).exists():
        from credibly.io.output.archive import RESERVE, holds
        from credibly.loading import load

        return text and (load(text) if holds(text, RESERVE) else Path(text))
    pairs = [part.partition("=") for part in names(text)]
    if len({year.strip() for year, *_ in pairs}) < len(pairs):
        raise InputError(f"--development {text} gives a year twice. Keep one.")
    try:
        return {year.strip(): float(factor) for year, _, factor in pairs}
    except ValueError:
        raise InputError(
            f"Cannot read --development {text}. Write it like 2009=1.02,2010=1.15."
        ) from None


def refuse_for_tariff(**given: Any) -> None:
    """The options that need a model, where a tariff was given in its place."""
    for name, value in given.items():
        if value not in (None, False):
            flag = name.replace("_", "-")
            raise InputError(f"--{flag} needs a model file, and this is a tariff. Leave it out.")
