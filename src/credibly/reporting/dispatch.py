"""`report`: finds the writer for a kind of result and a kind of file."""

from importlib import import_module
from inspect import signature
from pathlib import Path
from typing import Any

from credibly.errors import InputError
from credibly.io.output.paths import check_output

# A result's class: {suffix: "module.function"}. The function takes (result, path, **options).
_WRITERS = {
    "PricingFit": {".html": "pricing.fit_report.write_fit"},
    "Build": {".html": "pricing.fit_report.write_build"},
    "Perils": {".html": "pricing.fit_report.write_perils"},
    "Tariff": {
        ".html": "pricing.fit_report.write_tariff",
        ".xlsx": "pricing.tariff_workbook.write_tariff",
    },
    "Impact": {
        ".html": "pricing.impact_report.write_impact",
        ".xlsx": "pricing.impact_report.write_impact_workbook",
    },
    "Comparison": {".html": "pricing.comparison_report.write_comparison"},
    "Simulation": {".html": "pricing.simulation_report.write_simulation"},
    "ReserveResult": {
        ".html": "reserving.reserve_report.write_reserve",
        ".xlsx": "reserving.reserve_workbook.write_reserve",
    },
    "Reserves": {
        ".html": "reserving.reserve_report.write_reserves",
        ".xlsx": "reserving.reserve_workbook.write_reserves",
    },
    "Backtest": {
        ".html": "reserving.backtest_report.write_backtest",
        ".xlsx": "reserving.reserve_workbook.write_backtest",
    },
}


def report(result: Any, path: str | Path, **options: Any) -> Path:
    """Write a result as one self-contained HTML file, or as a workbook.

    Args:
        result: a build, fit, set of perils, tariff, impact, comparison, simulation, reserve, set
            of reserves or back-test.
        path: the file to write, ending in .html or .xlsx.
        **options: for a build or a fit, `level`, `tariff` to show in place of its default one, and
            `data`, held-out policies to set against it. For a reserve, `level`, `discount`,
            `confidence` and `cost_of_capital`. For a comparison, `by` and `reference`.
    """
    writers = _WRITERS.get(type(result).__name__)
    if writers is None:
        raise InputError(
            f"There is no report for a {type(result).__name__}, only for {', '.join(_WRITERS)}."
        )
    path = Path(path)
    check_output(path, [], tuple(writers))
    module, function = writers[path.suffix.lower()].rsplit(".", 1)
    write = getattr(import_module(f"credibly.reporting.{module}"), function)
    known = list(signature(write).parameters)[2:]
    if unknown := [name for name in options if name not in known]:
        takes = f"the options {', '.join(known)}" if known else "no options"
        raise InputError(f"This report takes {takes}. Leave out {unknown[0]}=.")
    write(result, path, **options)
    return path
