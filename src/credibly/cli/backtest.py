"""`credibly backtest`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from credibly.cli.groups import with_groups
from credibly.cli.options import split
from credibly.cli.reading import DatedReading
from credibly.cli.triangle_options import Fitting, Outputs, TriangleFlags


@with_groups
def backtest(
    data: Annotated[Path, Argument(help="A triangle, a completed square, or many with --by.")],
    *,
    method: Annotated[
        list[str] | None, Option(metavar="NAMES", help="Methods to compare. [default: gp,mack]")
    ] = None,
    holdout: Annotated[
        int | None,
        Option(metavar="N", help="Diagonals to hide. [default: a known lower triangle, or 1]"),
    ] = None,
    level: Annotated[float, Option(metavar="P", help="The level of the intervals.")] = 0.9,
    outputs: Outputs,
    source: TriangleFlags,
    reading: DatedReading,
    fitting: Fitting,
) -> None:
    """Score reserving methods on experience hidden from them."""
    from credibly.parallel.cluster import connect
    from credibly.reserving import backtesting

    outputs.check(data, source.reported, source.case)
    with connect(fitting.scheduler) as client:
        result = backtesting.backtest(
            source.read(data, reading),
            methods=split(method) or backtesting.METHODS_COMPARED,
            holdout=holdout,
            level=level,
            workers=fitting.workers,
            client=client,
            **fitting.arguments(),
        )
    outputs.deliver(result, repr(result), result.to_dict(), result.scores)
