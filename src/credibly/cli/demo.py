"""`credibly demo`: pricing on a simulated portfolio whose truth is known, and a real reserve."""

import gc
import json
import os
import pickle
import shlex
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from credibly.cli import options as shared
from credibly.errors import InputError
from credibly.facade import facade, record_of

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from credibly.pricing.builder.result import Build
    from credibly.pricing.data.example import Example
    from credibly.pricing.tariff.result import Tariff
    from credibly.reporting.html import Section

# So many between searches for garbage: importing, compiling and drawing make little.
_YOUNG_OBJECTS = 100_000
FILES = {
    "pricing.html": "the pricing report: what matters, relativities, maps and diagnostics",
    "reserve.html": "the reserve report: development fans and cash flows",
    "tariff.xlsx": "the rating tables, with a sheet that prices a policy",
    "premiums.csv": "each policy's premium and interval, beside its true premium",
    "motor.credibly": "the fitted model",
    "model.toml": "its formulas, to edit and fit again",
    "build.toml": "the columns that it was built from",
    "policies.csv": "the simulated policies",
    "areas.geojson": "their map",
    "triangle.csv": "the paid losses",
}
_SPEC = """\
# What the demo builds its model from. Paths are relative to this file.

[data]
policies = "policies.csv"

[model]
exposure = "exposure"
regions = "areas.geojson"

[build]
counts = "claims"
cost = "cost"
factors = ["cover", "fuel", "age", "bonus"]
area = "area"
# Remove a #, and build again: credibly build --spec build.toml --out mine.credibly
# monotone = { bonus = "decreasing" }
# exclude = ["fuel"]

[sampling]
seed = 1

[tariff]
base = { cover = "liability", fuel = "petrol", age = 40, bonus = 0 }
# simplify = 0.02
# decimals = 2
"""
_NEXT = (
    "credibly tariff motor.credibly --simplify 0.02 --report simple.html",
    "credibly explain motor.credibly policies.csv",
    'credibly fit policies.csv --frequency "claims ~ cover + fuel + age" --severity "cost ~ cover" '
    "--exposure exposure --out plain.credibly",
    "credibly impact policies.csv --old plain.credibly --new motor.credibly --by age",
    "credibly reserve triangle.csv --method mack",
)


def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write.")] = Path(
        "credibly-demo"
    ),
    as_json: shared.Json = False,
) -> None:
    """Price a simulated portfolio and reserve a real triangle. Downloads nothing."""
    from credibly.parallel.processes import process_pool

    # Idle threads of NumPy's linear algebra would spin on the core that the second process needs.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")
    say = (lambda text: None) if as_json else print
    # A second process does the reserve while this one builds the model, and then half the drawing.
    with process_pool(1) as drawer:
        drawer.submit(_prepare_to_draw)
        gc.set_threshold(_YOUNG_OBJECTS)
        from credibly.inference.ahead import compile_ahead

        compile_ahead()  # before the slow imports
        from credibly.pricing.builder.result import shown_text
        from credibly.pricing.data.example import example_portfolio

        out = _prepare(out)
        reserving, example = drawer.submit(_reserve, out), example_portfolio()
        print(
            f"Building from {len(example.policies):,} simulated policies in "
            f"{len(example.regions.names)} areas. The first run also compiles, so it takes longer.",
            file=sys.stderr,
        )
        built, parameters, premiums = _price(example, out, drawer)
        say(f"Pricing\n{shown_text(built)}\n")
        say(_against_truth(parameters, premiums))
        reserve_text, reserve = reserving.result()
    say(reserve_text)
    say(f"\nWrote to {out.absolute()}")
    say("\n".join(f"  {name:<16}{what}" for name, what in FILES.items()))
    commands = [_change_folder(out), *_NEXT]
    say("\nOpen the two reports in a browser. Then try\n  " + "\n  ".join(commands))
    if as_json:
        document = {
            "parameters": parameters.to_dict("records"),
            "premiums": premiums,
            "reserve": reserve,
            "files": [str(out / name) for name in FILES],
        }
        print(json.dumps(document))


def _change_folder(folder: Path) -> str:
    if os.name == "nt":  # unlike cd, this changes the drive in both of Windows' shells
        return f'pushd "{folder}"'
    return f"cd {shlex.quote(str(folder))}"


def _prepare(out: Path) -> Path:
    """Make the folder and its spec. Only an earlier demo's files may be replaced."""
    from credibly.io.base.text import listed
    from credibly.io.output.paths import check_output, write_text
    from credibly.pricing.builder.result import is_unedited_spec
    from credibly.pricing.tariff.export import make_folder

    out = make_folder(out)
    spec, model = out / "build.toml", out / "model.toml"
    for name in FILES:
        check_output(out / name, [])
    if (found := [name for name in FILES if (out / name).exists()]) and not (
        spec.exists()
        and spec.read_bytes() == _SPEC.encode()
        and (not model.exists() or is_unedited_spec(model))
    ):
        raise InputError(
            f"The demo would replace {listed(found)} in {out}, which may be your own work. Name "
            "another folder with --out."
        )
    write_text(_SPEC, spec)
    return out


def _prepare_to_draw() -> None:
    gc.set_threshold(_YOUNG_OBJECTS)
    import credibly.reporting.pricing.fit_report  # noqa: F401


def _price(
    example: "Example", out: Path, drawer: "Executor"
) -> tuple["Build", Any, dict[str, float]]:
    from credibly.io.output.paths import write_table
    from credibly.pricing.data.example import write_map
    from credibly.pricing.spec import read_spec
    from credibly.reporting.dispatch import report

    write_table(example.policies, out / "policies.csv")
    write_map(example.regions, out / "areas.geojson")
    spec = read_spec(out / "build.toml")
    built = spec.build()
    fit, tariff = built.fit, spec.tariff(built.fit)
    drawing = drawer.submit(_draw, _packed(built, tariff))
    built.write_spec(out / "model.toml")
    fit.save(out / "motor.credibly")
    report(tariff, out / "tariff.xlsx")
    prices = fit.price(example.policies, keep=["policy", "true_premium"])
    write_table(prices, out / "premiums.csv")
    true, fitted = prices["true_premium"], prices["premium"]
    average = example.policies["exposure"] * fitted.sum() / fit.audit.exposure
    from credibly.reporting.pricing.fit_report import write_around

    write_around(drawing.result, fit, tariff, out / "pricing.html")
    return (
        built,
        _parameters(example, tariff),
        {
            "true_total": true.sum(),
            "fitted_total": fitted.sum(),
            "median_error": (fitted / true - 1).abs().median(),
            "median_error_of_one_rate": (average / true - 1).abs().median(),
            "coverage": true.between(prices["premium_lower"], prices["premium_upper"]).mean(),
        },
    )


def _packed(built: "Build", tariff: "Tariff") -> bytes:
    """For another process. Its pool would pack them later, while this one goes on using them."""
    from credibly.io.partitions.detach import detached

    record = record_of(built)
    if held := record.held_out:
        table = detached(held.source.table, list(record_of(tariff).axes))
        record = replace(record, held_out=replace(held, source=held.source.changed(table=table)))
    shown = {name: getattr(built, name) for name in ("model", "fit", "steps", "sizes", "notes")}
    return pickle.dumps((facade(type(built), record, **shown), tariff))


def _draw(packed: bytes) -> list["Section"]:
    from credibly.reporting.pricing.fit_report import factor_sections

    built, tariff = pickle.loads(packed)
    return factor_sections(tariff, built)


def _parameters(example: "Example", tariff: "Tariff") -> Any:
    """The true log relativities of the factors' levels, beside the tariff's."""
    import numpy as np
    import pandas as pd

    rows = []
    for (part, name), truth in example.truth.items():
        column, _, level = name.rstrip("]").partition("[")
        if level and (table := tariff.tables.get(column)) is not None:
            found = table.set_index(column).loc[level, [part, f"{part}_lower", f"{part}_upper"]]
            rows.append((part, name, truth, *np.log(found.astype(float))))
    table = pd.DataFrame(rows, columns=["part", "name", "truth", "mean", "lower", "upper"])
    return table.assign(covered=table["truth"].between(table["lower"], table["upper"]))


def _against_truth(parameters: Any, premiums: dict[str, float]) -> str:
    shown = parameters.assign(covered=parameters["covered"].map({True: "yes", False: "no"}))
    return (
        "Log relativities against the truth that the policies were simulated from\n"
        f"{shown.to_string(index=False, float_format='{:.3f}'.format)}\n\n"
        f"The 95% intervals hold {parameters['covered'].sum()} of these {len(parameters)}; on "
        "average one in twenty misses.\n"
        f"The premiums add up to {premiums['fitted_total']:,.0f}; the true total is "
        f"{premiums['true_total']:,.0f}.\nHalf lie within {premiums['median_error']:.1%} of the "
        f"truth ({premiums['median_error_of_one_rate']:.1%} with one rate for all).\nThe 95% "
        f"intervals hold the true premium of {premiums['coverage']:.1%} of the policies."
    )


def _reserve(out: Path) -> tuple[str, dict[str, float]]:
    """The reserve as text, and its totals."""
    import pandas as pd

    from credibly.io.output.paths import write_table
    from credibly.reporting.dispatch import report
    from credibly.reserving.api import reserve
    from credibly.reserving.data.examples import workers_compensation

    triangle = workers_compensation()
    paid = pd.DataFrame(triangle.values, pd.Index(triangle.origins, name="origin"), triangle.ages)
    write_table(paid.reset_index(), out / "triangle.csv")
    result = reserve(triangle, tail="fitted", seed=1)
    report(result, out / "reserve.html")
    text = f"\nReserving {result.triangle.name}: paid to the end of 1997, in $000\n{result}"
    return text, result.summary().iloc[-1].drop("origin").to_dict()
