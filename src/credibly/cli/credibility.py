"""`credibly experience` and `credibly buhlmann-straub`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from credibly.cli import options as shared
from credibly.cli.groups import with_groups
from credibly.cli.outputs import check_outputs, say_written
from credibly.cli.reading import ReadingFlags
from credibly.errors import InputError

_Out = Annotated[Path | None, typer.Option(metavar="FILE", help="Write the table to this file.")]


def experience(
    model: shared.Model,
    years: Annotated[int, typer.Option(metavar="N", min=1, max=100, help="Up to this.")] = 10,
    claims: Annotated[int, typer.Option(metavar="N", min=0, max=1000, help="Up to this.")] = 5,
    frequency: Annotated[
        float | None,
        typer.Option(metavar="F", help="A new policy's claims a year. [default: the portfolio's]"),
    ] = None,
    out: _Out = None,
    as_json: shared.Json = False,
) -> None:
    """Show the experience factor by years insured and number of claims."""
    from credibly.io.output.display import json_rows
    from credibly.io.output.paths import write_table
    from credibly.pricing.api import Perils, load

    check_outputs([model], out)
    if isinstance(fit := load(model), Perils):
        raise InputError(f"{model} holds several perils. Give the model file of one.")
    table = fit.experience_table(
        years=range(1, years + 1), claims=range(claims + 1), frequency=frequency
    )
    flat = table.rename(columns=lambda count: f"claims_{count}").reset_index()
    if out is not None:
        write_table(flat, out)
    if as_json:
        print(json.dumps(json_rows(flat)))
    else:
        print(f"Factors on a new policy's {table.attrs['frequency']:.3g} claims a year")
        print(table.to_string(float_format="{:.3f}".format))
    say_written(out)


@with_groups
def buhlmann_straub(
    data: Annotated[Path, typer.Argument(metavar="DATA", help="A row per group and period.")],
    group: Annotated[str, typer.Option(metavar="COL", help="The group, such as a fleet.")],
    ratio: Annotated[str, typer.Option(metavar="COL", help="Such as a loss ratio.")],
    weight: Annotated[str, typer.Option(metavar="COL", help="The volume behind the ratio.")],
    out: _Out = None,
    as_json: shared.Json = False,
    *,
    reading: ReadingFlags,
) -> None:
    """Give credibility premiums from a table of ratios and weights."""
    from credibly.io.output.display import json_rows
    from credibly.io.output.paths import write_table
    from credibly.pricing import buhlmann_straub as library

    check_outputs([data], out)
    options = reading.options()
    result = library.buhlmann_straub(data, group=group, ratio=ratio, weight=weight, options=options)
    if out is not None:
        write_table(result.premiums, out)
    if as_json:
        print(json.dumps(vars(result) | {"premiums": json_rows(result.premiums)}))
    else:
        print(result)
    say_written(out)
