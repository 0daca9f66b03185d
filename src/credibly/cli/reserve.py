"""`credibly reserve`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from credibly.cli.groups import with_groups
from credibly.cli.options import numbers
from credibly.cli.reading import DatedReading
from credibly.cli.triangle_options import Fitting, Outputs, TriangleFlags
from credibly.errors import InputError


@with_groups
def reserve(
    triangle: Annotated[Path, Argument(help="A wide or long table, or dated payments.")],
    *,
    method: Annotated[
        str,
        Option(
            metavar="NAME",
            help="gp, warped-gp, chain-ladder, mack, bf, munich, growth-curve or csr.",
        ),
    ] = "gp",
    tail: Annotated[
        str | None, Option(metavar="fitted|FACTOR", help="Development after the last age.")
    ] = None,
    level: Annotated[float, Option(metavar="P", help="The level of the intervals.")] = 0.95,
    discount: Annotated[
        str | None,
        Option(metavar="RATES", help="Show cash flows, at a yearly rate or spot rates by year."),
    ] = None,
    confidence: Annotated[
        float | None, Option(metavar="P", help="Show the risk adjustment at this level.")
    ] = None,
    predict_at: Annotated[
        str | None, Option(metavar="MONTHS", help="warped-gp: also predict at these ages.")
    ] = None,
    outputs: Outputs,
    source: TriangleFlags,
    reading: DatedReading,
    fitting: Fitting,
) -> None:
    """Estimate a loss reserve and its uncertainty."""
    from credibly.parallel.cluster import connect
    from credibly.reserving import batch, estimation
    from credibly.reserving.batch import reserves_as_text
    from credibly.reserving.results.result import reserve_as_text

    outputs.check(triangle, source.reported, source.case)
    arguments: dict[str, Any] = fitting.arguments() | {"method": method, "tail": tail}
    if predict_at:
        arguments["predict_at"] = numbers(predict_at, "--predict-at")
    view: dict[str, Any] = {"level": level}
    if discount is not None:
        rates = numbers(discount, "--discount")
        view["discount"] = rates if len(rates) > 1 else rates[0]
    if confidence is not None:
        view["confidence"] = confidence

    if source.by:
        with connect(fitting.scheduler) as client:
            many = batch.reserve_many(
                source.read(triangle, reading),
                workers=fitting.workers,
                client=client,
                **view,
                **arguments,
            )
        outputs.deliver(many, reserves_as_text(many), many.to_dict(), many.summary())
    elif fitting.scheduler:
        raise InputError("A cluster spreads many triangles. Give --by, or leave out --scheduler.")
    else:
        result = estimation.reserve(source.read(triangle, reading), **arguments)
        text, table = reserve_as_text(result, **view), result.summary(level=level)
        outputs.deliver(result, text, result.to_dict(**view), table, **view)
