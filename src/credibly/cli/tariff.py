"""`credibly tariff`."""

import json
import warnings
from pathlib import Path
from typing import Annotated, Any

from credibly.cli import options as shared
from credibly.cli.groups import with_groups
from credibly.cli.options import option, switch
from credibly.cli.outputs import check_distinct, check_outputs, say_written
from credibly.cli.reading import DatedReading
from credibly.cli.spec_options import SpecFile, open_spec
from credibly.errors import ConvergenceWarning, InputError
from credibly.facade import record_of

_FILES = (".xlsx", ".csv", ".tsv", ".parquet", ".json", ".html", ".sql")


@with_groups
def tariff(
    model: shared.Priced,
    out: Annotated[
        str | None,
        option(
            "FILE",
            "A workbook that prices by formulas (.xlsx), a folder for one CSV per factor, a "
            "query (.sql), or everything in one .csv, .parquet or .json.",
        ),
    ] = None,
    spec: SpecFile = None,
    base: Annotated[
        list[str] | None, option("COL=LEVEL", "A base level, as in fuel=diesel. Repeatable.")
    ] = None,
    values: Annotated[
        list[str] | None, option("COL=X,X", "Tabulate a number at these values. Repeatable.")
    ] = None,
    bands: Annotated[
        list[str] | None, option("COL=X,X", "Cut a number into bands at these edges. Repeatable.")
    ] = None,
    zones: Annotated[
        list[str] | None, option("[COL=]N", "Group areas, or a column's levels, into N zones.")
    ] = None,
    simplify: Annotated[
        float | None,
        option("SHARE", "Choose bands and zones that give up at most this share of the accuracy."),
    ] = None,
    decimals: Annotated[int | None, option("N", "Round the relativities.")] = None,
    total: Annotated[
        float | None, option("AMOUNT", "Move the base rate so that the portfolio pays this.")
    ] = None,
    data: Annotated[
        Path | None, option("FILE", "Policies to rebalance and check on, if not the fitted ones.")
    ] = None,
    cells: Annotated[Path | None, option("FILE", "Also list every combination of levels.")] = None,
    estimate: Annotated[
        str | None, option("NAME", "mean (default), which collects what price does, or plug-in.")
    ] = None,
    level: Annotated[float | None, option("P", "Of the intervals. [default: 0.95]")] = None,
    date: shared.Date = None,
    current: shared.Current = None,
    annual: shared.Annual = False,
    max_change: Annotated[
        float | None, option("SHARE", "The most that a relativity may change.")
    ] = None,
    max_policy_change: Annotated[
        float | None, option("SHARE", "The most that a policy's premium may change.")
    ] = None,
    fixed_loading: Annotated[float | None, option("AMOUNT", "Added to a year's premium.")] = None,
    proportional_loading: Annotated[
        float | None, option("SHARE", "Of the office premium: commission, expenses, profit.")
    ] = None,
    minimum_premium: Annotated[
        float | None, option("AMOUNT", "The least office premium for a year.")
    ] = None,
    dialect: Annotated[
        str | None, option("NAME", "Of the SQL: duckdb (default), sqlite, postgres and others.")
    ] = None,
    table: Annotated[str | None, option("NAME", "That the SQL reads. [default: policies]")] = None,
    new_levels: Annotated[
        bool, switch("--new-levels", "The SQL uses the rows for new levels, in place of NULL.")
    ] = False,
    per_year: Annotated[
        bool, switch("--per-year", "The SQL prices a year, and reads no exposure.")
    ] = False,
    exposure: Annotated[
        str | None, option("COL", "For a tariff that is read and names none.")
    ] = None,
    exposure_unit: shared.ExposureUnit = None,
    base_rate: Annotated[float | None, option("AMOUNT", "For a tariff that is read.")] = None,
    report: shared.Report = None,
    as_json: shared.Json = False,
    *,
    reading: DatedReading,
) -> None:
    """Turn a fitted model into rating tables: a base rate and relativities. Or convert a tariff."""
    from credibly.io.output.paths import write_table, write_text
    from credibly.pricing.api import load
    from credibly.pricing.tariff.display import as_text
    from credibly.pricing.tariff_files.read import is_tariff_path, read_tariff

    study = open_spec(spec)
    inputs = [model, data, current, *record_of(study).files]
    is_folder = out is not None and (
        out.endswith(("/", "\\")) or not Path(out).suffix or Path(out).is_dir()
    )
    check_outputs(inputs, cells, report, others=[(None if is_folder else out, _FILES)])
    if is_folder:
        check_distinct(out, cells, report)
    options = record_of(study).options(**vars(reading))
    is_sql = out is not None and not is_folder and out.lower().endswith(".sql")
    query = {
        "table": table,
        "dialect": dialect,
        "new_levels": new_levels or None,
        "per_year": per_year or None,
    }
    if not is_sql and (given := [name for name, value in query.items() if value is not None]):
        raise InputError(f"--{given[0].replace('_', '-')} is for a query: give --out tariff.sql.")
    settings: dict[str, Any] = {
        "base": _pairs("--base", base, str),
        "values": _pairs("--values", values, _numbers),
        "bands": _pairs("--bands", bands, _numbers),
        "zones": _zones(zones),
        "simplify": simplify,
        "decimals": decimals,
        "total": total,
        "policies": data,
        "level": level,
        "estimate": estimate,
        "date": date,
        "current": current,
        "annual": annual or None,
        "max_change": max_change,
        "max_policy_change": max_policy_change,
        "fixed_loading": fixed_loading,
        "proportional_loading": proportional_loading,
        "minimum_premium": minimum_premium,
    }
    if is_tariff_path(model):
        shared.refuse_for_tariff(data=settings.pop("policies"), **settings)
        result = read_tariff(
            model,
            exposure=exposure,
            exposure_unit=exposure_unit,
            base_rate=base_rate,
            options=reading.options(),
        )
    elif (exposure, exposure_unit, base_rate) != (None, None, None):
        raise InputError(
            "--exposure, --exposure-unit and --base-rate are for a tariff that is read. A model "
            "has its own."
        )
    else:
        result = study.tariff(load(model), options=options, **settings)
    if cells is not None:
        write_table(result.cells(), cells)
    if out is not None and is_sql:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # the tariff has just given them
            write_text(result.to_sql(**record_of(study).merged("sql", query)), out)
    elif out is not None:
        _write(result, Path(out), is_folder, inputs)
    if report is not None:
        _write(result, report, False, inputs)
    text = as_text(record_of(result), with_warnings=False)
    print(json.dumps(result.to_dict()) if as_json else text)
    say_written(out, cells, report)


def _write(result: Any, path: Path, is_folder: bool, inputs: list[Any]) -> None:
    from credibly.io.output.paths import write_table, write_text
    from credibly.pricing.tariff.export import write_folder
    from credibly.reporting.dispatch import report

    if is_folder:
        write_folder(record_of(result), path, inputs)
    elif path.suffix.lower() in (".xlsx", ".html"):
        report(result, path)
    elif path.suffix.lower() == ".json":
        write_text(json.dumps(result.to_dict()), path)
    else:
        write_table(result.summary(), path)


def _numbers(text: str) -> list[float]:
    return [float(item) for item in text.strip("[] ").split(",")]


def _zones(texts: list[str] | None) -> Any:
    if texts and len(texts) == 1 and texts[0].isdecimal():
        return int(texts[0])
    return _pairs("--zones", texts, int)


def _pairs(flag: str, texts: list[str] | None, read: Any) -> dict[str, Any] | None:
    examples = {"--base": "fuel=diesel", "--zones": "postcode=8"}
    pairs = {}
    for text in texts or ():
        column, _, value = map(str.strip, text.partition("="))
        if column in pairs:
            raise InputError(f"{flag} gives {column} twice. Keep one.")
        try:
            pairs[column] = read(value) if value else None
        except ValueError:
            pairs[column] = None
        if pairs[column] is None:
            example = examples.get(flag, "age=25,35,65")
            raise InputError(f"Cannot read {flag} {text}. Write it like {flag} {example}.")
    return pairs or None
