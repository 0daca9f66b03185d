"""`credibly reserve`."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context

from credibly.cli.groups import with_groups
from credibly.cli.options import numbers, option, split, switch
from credibly.cli.outputs import say_written
from credibly.cli.reading import DatedReading
from credibly.cli.triangle_options import Fitting, Outputs, TriangleFlags, amounts, pairs
from credibly.errors import InputError

_METHODS = "gp, chain-ladder, mack, bf, benktander, munich, warped-gp, growth-curve or csr."


@dataclass
class Judgement:
    method: Annotated[str, option("NAME", _METHODS)] = "gp"
    tail: Annotated[str | None, option("fitted|FACTOR", "Development after the last age.")] = None
    tail_sd: Annotated[float | None, option("SD", "The tail factor's standard error.")] = None
    blend: Annotated[
        list[str] | None, option("ORIGIN=METHODS", "Such as 2023=bf or 2022=bf:0.7,mack:0.3.")
    ] = None
    inflation: Annotated[
        str | None, option("RATE|INDEX", "Such as 0.03, or 2021=100,2022=108,2023=113.")
    ] = None
    future_inflation: Annotated[
        float | None, option("RATE", "After the valuation, or after the index ends.")
    ] = None
    selected: Annotated[
        str | None, option("AMOUNTS", "The booked reserve: a total, a list or ORIGIN=AMOUNT.")
    ] = None
    reason: Annotated[
        list[str] | None, option("NAME=TEXT", "Why a choice was made.", "--reason", "--reasons")
    ] = None
    selections: Annotated[
        Path | None, option("FILE.xlsx", "Take the selections of a workbook from --out.")
    ] = None
    previous: Annotated[
        Path | None, option("FILE", "Show the movement since this result; with --by, a folder.")
    ] = None
    save: Annotated[Path | None, option("FILE", "Save the result; with --by, to a folder.")] = None
    correlation: Annotated[
        str | None, option("RHO|estimate|FILE", "Join the triangles into one distribution.")
    ] = None
    predict_at: Annotated[
        str | None, option("MONTHS", "warped-gp: also predict at these ages.")
    ] = None

    def arguments(self) -> dict[str, Any]:
        given = {name: value for name, value in vars(self).items() if name != "reason"}
        blend = {
            origin: _weights(text) if ":" in text else text
            for origin, text in pairs(self.blend, "--blend").items()
        }
        with suppress(ValueError):  # it may be a word or a file
            given["correlation"] = float(self.correlation or "")
        return given | {
            "blend": blend or None,
            "inflation": amounts(self.inflation, "--inflation"),
            "selected": amounts(self.selected, "--selected"),
            "reasons": pairs(self.reason, "--reason") or None,
            "predict_at": numbers(self.predict_at, "--predict-at") if self.predict_at else None,
        }


def _weights(text: str) -> Any:
    return amounts(text.replace(":", "="), "--blend")


@dataclass
class View:
    level: Annotated[float, option("P", "The level of the intervals.")] = 0.95
    discount: Annotated[
        str | None, option("RATES", "Show cash flows, at a yearly rate or spot rates by year.")
    ] = None
    confidence: Annotated[float | None, option("P", "Show the risk adjustment at this level.")] = (
        None
    )
    one_year: Annotated[bool, switch("--one-year", "Show the one-year risk.")] = False
    cost_of_capital: Annotated[
        float | None, option("RATE", "Show the risk margin at this rate.")
    ] = None
    explain: Annotated[
        bool, switch("--explain", "Show other methods, link ratios and Mack's tests.")
    ] = False

    def arguments(self) -> dict[str, Any]:
        return vars(self) | {"discount": amounts(self.discount, "--discount")}


@with_groups
def reserve(
    context: Context,
    triangle: Annotated[
        Path | None, Argument(help="A wide or long table, or dated payments; or name it in --spec.")
    ] = None,
    *,
    spec: Annotated[
        Path | None, option("REVIEW.toml", "A file of settings. Options given here override it.")
    ] = None,
    line: Annotated[str | None, option("NAME", "Run only this line of the spec file.")] = None,
    judgement: Judgement,
    view: View,
    outputs: Outputs,
    source: TriangleFlags,
    reading: DatedReading,
    fitting: Fitting,
) -> None:
    """Estimate a loss reserve and its uncertainty."""
    from credibly.parallel.cluster import connect
    from credibly.reporting.reserving.reserve_text import reserve_as_text, review_as_text
    from credibly.reserving.reserves import Reserves
    from credibly.reserving.review import Review

    if triangle is not None and triangle.suffix.lower() == ".toml" and spec is None:
        triangle, spec = None, triangle
    if triangle is None and spec is None:
        raise InputError("Name the triangle's file, or give --spec.")
    if fitting.scheduler and not source.by:
        raise InputError("A cluster spreads many triangles. Give --by, or leave out --scheduler.")
    layout = vars(source) | {"by": split(source.by) or None}
    given = layout | vars(reading) | judgement.arguments() | view.arguments() | fitting.arguments()
    for name in context.params:  # a flag's default must not override the spec file
        if (source_of := context.get_parameter_source(name)) and source_of.name == "DEFAULT":
            given.pop(name, None)
    with connect(fitting.scheduler) as client:
        given |= {"data": triangle, "line": line, "workers": fitting.workers, "client": client}
        review = Review.of(spec, given)
        outputs.check(spec, *review.inputs, *review.saved)
        result = review.run()
    shown = review.view
    if isinstance(result, Reserves):
        outputs.deliver(result, review_as_text(result, shown), result.to_dict(), result.summary())
    else:
        table = result.summary(level=shown.get("level", 0.95))
        # A report has these two sections in any case.
        options = {name: shown[name] for name in shown.keys() - {"one_year", "explain"}}
        outputs.deliver(
            result, reserve_as_text(result, **shown), result.to_dict(**shown), table, **options
        )
    say_written(*review.saved)
