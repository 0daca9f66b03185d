"""The options that `reserve` and `backtest` share."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from credibly.cli import cluster, reading
from credibly.errors import InputError


def _text(metavar: str, about: str) -> Any:
    return Option(metavar=metavar, help=about)


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Spreads each dataclass parameter of a command into an option per field."""
    own = inspect.signature(command).parameters
    groups: dict[str, Any] = {n: p.annotation for n, p in own.items() if is_dataclass(p.annotation)}
    spread = [
        parameter.replace(kind=parameter.KEYWORD_ONLY)
        for name in own
        for parameter in (
            inspect.signature(groups[name]).parameters.values() if name in groups else [own[name]]
        )
    ]

    @wraps(command)
    def run(**given: Any) -> None:
        made = {
            name: group(**{field.name: given.pop(field.name) for field in fields(group)})
            for name, group in groups.items()
        }
        command(**given, **made)

    run.__signature__ = inspect.Signature(spread)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in spread}
    return run


def split(values: list[str] | None) -> list[str]:
    """An option that may be repeated, or list its values with commas."""
    return [part.strip() for value in values or [] for part in value.split(",") if part.strip()]


def numbers(text: str, flag: str) -> list[float]:
    parts = [part.strip() for part in text.split(",")]
    try:
        return [
            float(part.removesuffix("%")) / (100 if part.endswith("%") else 1) for part in parts
        ]
    except ValueError:
        raise InputError(f"{flag} takes numbers separated by commas, not {text!r}.") from None


@dataclass
class Source:
    origin: Annotated[str | None, _text("COL", "A long table's origin column.")] = None
    development: Annotated[str | None, _text("COL", "Its column of lags, ages or dates.")] = None
    value: Annotated[str | None, _text("COL", "Its column of amounts.")] = None
    premium: Annotated[str | None, _text("COL", "The column of each origin's premium.")] = None
    by: Annotated[list[str] | None, _text("COLS", "Columns that tell triangles apart.")] = None
    cumulative: Annotated[
        bool | None, Option("--cumulative/--incremental", help="What the amounts are.")
    ] = None
    incurred: Annotated[bool, Option("--incurred", help="Amounts include case reserves.")] = False
    transactions: Annotated[
        bool, Option("--transactions", help="Rows are dated payments, to be added up.")
    ] = False
    valuation: Annotated[str | None, _text("DATE", "Ignore all after this date or period.")] = None
    grain: Annotated[str | None, _text("PERIOD", "Add up by year, half-year, quarter, month.")] = (
        None
    )
    development_grain: Annotated[str | None, _text("PERIOD", "If shorter than --grain.")] = None
    lag_unit: Annotated[str | None, _text("PERIOD", "What lags 1, 2, 3 count, if unclear.")] = None
    year_end: Annotated[int | None, _text("MONTH", "The financial year's last month, 1-12.")] = None
    sheet: reading.Sheet = None
    encoding: reading.Encoding = None
    separator: reading.Separator = None
    decimal: reading.Decimal = None
    date_order: reading.DateOrder = None
    header_row: reading.HeaderRow = None

    def read(self, path: Path) -> Any:
        """A triangle, or with --by a collection of them."""
        from credibly.io.options import ReadOptions
        from credibly.reserving.reading import read_triangle, read_triangles

        layout = dict(vars(self))
        options = ReadOptions(
            **{field.name: layout.pop(field.name) for field in fields(ReadOptions)}
        )
        if by := split(layout.pop("by")):
            return read_triangles(path, by=by, options=options, **layout)
        return read_triangle(path, options=options, **layout)


@dataclass
class Fitting:
    exclude: Annotated[
        list[str] | None, _text("ORIGIN[:AGE]", "Do not learn from an origin, or a cell (months).")
    ] = None
    systemic_sd: Annotated[
        float | None, _text("SD", "gp: the yearly drift for risk that no triangle shows.")
    ] = None
    kernel: Annotated[
        str | None,
        _text("NAME", "warped-gp: squared-exponential, matern32, matern52, or A*B or A+B by axis."),
    ] = None
    prior: Annotated[list[str] | None, _text("NAME=A,B", "warped-gp: change a prior.")] = None
    curve: Annotated[str | None, _text("NAME", "growth-curve: weibull or log-logistic.")] = None
    loss_ratio: Annotated[
        str | None, _text("RATIO", "bf: one, or one per origin. [default: Cape Cod]")
    ] = None
    draws: Annotated[int, _text("N", "The number of joint draws.")] = 4000
    seed: Annotated[int | None, _text("N", "Makes the run repeatable.")] = None
    workers: cluster.Workers = None
    scheduler: cluster.Scheduler = None

    def arguments(self) -> dict[str, Any]:
        """As `reserve` takes them."""
        priors = [text.partition("=") for text in self.prior or []]
        ratios = numbers(self.loss_ratio, "--loss-ratio") if self.loss_ratio else [None]
        options = {
            "systemic_sd": self.systemic_sd,
            "kernel": self.kernel,
            "priors": {name: numbers(values, "--prior NAME=") for name, _, values in priors}
            or None,
            "curve": self.curve,
            "loss_ratio": ratios if len(ratios) > 1 else ratios[0],
            "exclude": [_exclusion(text) for text in split(self.exclude)],
            "draws": self.draws,
            "seed": self.seed,
        }
        return {name: value for name, value in options.items() if value is not None}


def _exclusion(text: str) -> Any:
    origin, _, age = text.rpartition(":")
    return (origin, int(age)) if origin and age.isdecimal() else text


@dataclass
class Outputs:
    json: Annotated[bool, Option("--json", help="Print only JSON.")] = False
    out: Annotated[Path | None, _text("FILE", "Write .xlsx, .csv, .tsv, .parquet or .json.")] = None
    report: Annotated[Path | None, _text("FILE.html", "Write a report with pictures.")] = None

    def check(self, source: Path) -> None:
        from credibly.io.output import TABLE_SUFFIXES, check_output

        for path, suffixes in ((self.out, TABLE_SUFFIXES), (self.report, (".html",))):
            if path:
                check_output(path, [source], suffixes)

    def deliver(self, result: Any, text: str, record: dict, table: Any, **options: Any) -> None:
        """Write the files, then print `record` or `text`. `options` are the report's."""
        import json

        from credibly.io.output import atomic_output, write_table
        from credibly.reporting.dispatch import report

        document = json.dumps(record, indent=2, allow_nan=False)
        if self.out and self.out.suffix.lower() == ".xlsx":
            report(result, self.out, **options)
        elif self.out and self.out.suffix.lower() == ".json":
            with atomic_output(self.out) as temporary:
                temporary.write_text(document + "\n")
        elif self.out:
            write_table(table, self.out)
        if self.report:
            report(result, self.report, **options)
        print(document if self.json else text)
