"""The options that `reserve` and `backtest` share."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from credibly.cli import options as shared
from credibly.cli.options import numbers, option, split
from credibly.cli.outputs import check_outputs, say_written
from credibly.cli.reading import ReadingFlags
from credibly.errors import InputError


@dataclass
class TriangleFlags:
    origin: Annotated[str | None, option("COL", "A long table's origin column.")] = None
    development: Annotated[str | None, option("COL", "Its column of lags, ages or dates.")] = None
    value: Annotated[str | None, option("COL", "Its column of amounts.")] = None
    reported: Annotated[
        str | None, option("COL|SHEET|FILE", "Paid plus case reserves; --value is then the paid.")
    ] = None
    case: Annotated[str | None, option("COL|SHEET|FILE", "Or the case reserves alone.")] = None
    claim: Annotated[
        str | None, option("COL", "A ledger's claim numbers, if those two are balances.")
    ] = None
    value_unit: Annotated[
        str | None, option("UNIT", "amount; or for loss ratios, ratio (0.65) or percent (65).")
    ] = None
    premium: Annotated[str | None, option("COL", "The column of each origin's premium.")] = None
    by: Annotated[list[str] | None, option("COLS", "Columns that tell triangles apart.")] = None
    cumulative: Annotated[
        bool | None, Option("--cumulative/--incremental", help="What the amounts are.")
    ] = None
    incurred: Annotated[bool, Option("--incurred", help="Amounts include case reserves.")] = False
    transactions: Annotated[
        bool, Option("--transactions", help="Rows are dated payments, to be added up.")
    ] = False
    valuation: Annotated[str | None, option("DATE", "Ignore all after this date or period.")] = None
    recorded_from: Annotated[
        str | None, option("DATE", "The records begin here; earlier cells are unknown, not nil.")
    ] = None
    grain: Annotated[str | None, option("PERIOD", "Add up by year, half-year, quarter, month.")] = (
        None
    )
    development_grain: Annotated[str | None, option("PERIOD", "If shorter than --grain.")] = None
    lag_unit: Annotated[str | None, option("PERIOD", "What lags 1, 2, 3 count, if unclear.")] = None
    year_end: Annotated[int | None, option("MONTH", "The financial year's last month, 1-12.")] = (
        None
    )

    def read(self, path: Path, reading: ReadingFlags) -> Any:
        """A triangle, or with --by a collection of them."""
        from credibly.reserving.data.reading import read_triangle, read_triangles

        layout, options = dict(vars(self)), reading.options()
        if by := split(layout.pop("by")):
            return read_triangles(path, by=by, options=options, **layout)
        return read_triangle(path, options=options, **layout)


@dataclass
class Fitting:
    exclude: Annotated[
        list[str] | None, option("ORIGIN[:AGE]", "Do not learn from an origin, or a cell (months).")
    ] = None
    systemic_sd: Annotated[
        float | None, option("SD", "gp: the yearly drift for risk that no triangle shows.")
    ] = None
    kernel: Annotated[
        str | None,
        option(
            "NAME", "warped-gp: squared-exponential, matern32, matern52, or A*B or A+B by axis."
        ),
    ] = None
    prior: Annotated[list[str] | None, option("NAME=A,B", "warped-gp: change a prior.")] = None
    curve: Annotated[str | None, option("NAME", "growth-curve: weibull or log-logistic.")] = None
    loss_ratio: Annotated[
        str | None, option("RATIO", "bf: one, a list, or ORIGIN=RATIO. [default: Cape Cod]")
    ] = None
    average: Annotated[
        str | None, option("NAME", "Of link ratios: volume, simple or medial. [default: volume]")
    ] = None
    periods: Annotated[int | None, option("N", "Average only the latest N link ratios.")] = None
    factor: Annotated[
        list[str] | None,
        option("AGE=FACTOR", "Set the factor from this age in months.", "--factor", "--factors"),
    ] = None
    pattern: Annotated[
        str | None, option("AGE=SHARE,...", "A benchmark: the share developed at each age.")
    ] = None
    pattern_weight: Annotated[float | None, option("W", "The benchmark's weight. [default: 1]")] = (
        None
    )
    last_sigma: Annotated[
        float | None, option("SD", "munich: of the last step. [default: extrapolated]")
    ] = None
    draws: Annotated[int, option("N", "The number of joint draws.")] = 4000
    seed: shared.Seed = None
    workers: shared.Workers = None
    scheduler: shared.Scheduler = None

    def arguments(self) -> dict[str, Any]:
        """As `reserve` takes them."""
        priors = pairs(self.prior, "--prior")
        options = {
            "systemic_sd": self.systemic_sd,
            "kernel": self.kernel,
            "priors": {n: numbers(text, "--prior NAME=") for n, text in priors.items()} or None,
            "curve": self.curve,
            "last_sigma": self.last_sigma,
            "loss_ratio": amounts(self.loss_ratio, "--loss-ratio"),
            "average": self.average,
            "periods": self.periods,
            "factors": amounts(",".join(self.factor or []), "--factor"),
            "pattern": amounts(self.pattern, "--pattern"),
            "pattern_weight": self.pattern_weight,
            "exclude": [_exclusion(text) for text in split(self.exclude)] or None,
            "draws": self.draws,
            "seed": self.seed,
        }
        return {name: value for name, value in options.items() if value is not None}


def pairs(texts: list[str] | None, flag: str) -> dict[str, str]:
    """From texts such as "24=1.55"."""
    found = {}
    for text in texts or []:
        name, equals, value = map(str.strip, text.partition("="))
        if not equals:
            raise InputError(f"{flag} takes NAME=VALUE, not {text!r}.")
        if name in found:
            raise InputError(f"{flag} gives {name} twice. Keep one.")
        found[name] = value
    return found


def amounts(text: str | None, flag: str) -> Any:
    """A number, a list of them, or numbers by name as in "2022=0.7,2023=0.75"."""
    if not text:
        return None
    if "=" in text:
        return {
            name: numbers(value, flag)[0] for name, value in pairs(text.split(","), flag).items()
        }
    found = numbers(text, flag)
    return found if len(found) > 1 else found[0]


def _exclusion(text: str) -> Any:
    origin, _, age = text.rpartition(":")
    return (origin, int(age)) if origin and age.isdecimal() else text


@dataclass
class Outputs:
    json: shared.Json = False
    out: Annotated[Path | None, option("FILE", "Write .xlsx, .csv, .tsv, .parquet or .json.")] = (
        None
    )
    report: shared.Report = None

    def check(self, *sources: Any) -> None:
        check_outputs(sources, self.out, self.report)

    def deliver(self, result: Any, text: str, record: dict, table: Any, **options: Any) -> None:
        """Write the files, then print `record` or `text`. `options` are the report's."""
        import json

        from credibly.io.output.paths import write_table, write_text
        from credibly.reporting.dispatch import report

        document = json.dumps(record, indent=2, allow_nan=False)
        if self.out and self.out.suffix.lower() == ".xlsx":
            report(result, self.out, **options)
        elif self.out and self.out.suffix.lower() == ".json":
            write_text(document + "\n", self.out)
        elif self.out:
            write_table(table, self.out)
        if self.report:
            report(result, self.report, **options)
        print(document if self.json else text)
        say_written(self.out, self.report)
