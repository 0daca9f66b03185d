"""Bayesian non-life insurance pricing and reserving, exact and in seconds."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from credibly._version import __version__
from credibly.errors import ConvergenceWarning, DataWarning, InputError

if TYPE_CHECKING:
    from credibly import evaluation, plots
    from credibly.io.base.options import ReadOptions
    from credibly.loading import load
    from credibly.pricing.api import Perils, PricingFit, PricingModel, combine
    from credibly.pricing.buhlmann_straub import buhlmann_straub
    from credibly.pricing.builder.result import Build
    from credibly.pricing.builder.run import build
    from credibly.pricing.comparison.folds import cross_validate
    from credibly.pricing.comparison.holdout import compare
    from credibly.pricing.comparison.result import Comparison
    from credibly.pricing.comparison.splitting import split
    from credibly.pricing.comparison.sweep import kappa_sweep
    from credibly.pricing.data.example import example_portfolio
    from credibly.pricing.impact import Impact, impact
    from credibly.pricing.simulation.result import Simulation
    from credibly.pricing.spec import Spec, read_spec
    from credibly.pricing.tariff.result import Tariff
    from credibly.pricing.tariff_files.read import read_tariff
    from credibly.reporting.dispatch import report
    from credibly.reserving.api import reserve
    from credibly.reserving.backtesting import Backtest, backtest
    from credibly.reserving.batch import reserve_many
    from credibly.reserving.data.reading import read_triangle, read_triangles
    from credibly.reserving.data.triangle import Triangle
    from credibly.reserving.reserves import Reserves
    from credibly.reserving.results.result import ReserveResult
    from credibly.reserving.review import review

# Imported on first use, so that `credibly --help` does not wait for pandas and Numba.
_HOMES: dict[str, str] = {
    "Backtest": "credibly.reserving.backtesting",
    "Build": "credibly.pricing.builder.result",
    "Comparison": "credibly.pricing.comparison.result",
    "Impact": "credibly.pricing.impact",
    "Perils": "credibly.pricing.api",
    "PricingFit": "credibly.pricing.api",
    "PricingModel": "credibly.pricing.api",
    "ReadOptions": "credibly.io.base.options",
    "ReserveResult": "credibly.reserving.results.result",
    "Reserves": "credibly.reserving.reserves",
    "Simulation": "credibly.pricing.simulation.result",
    "Spec": "credibly.pricing.spec",
    "Tariff": "credibly.pricing.tariff.result",
    "Triangle": "credibly.reserving.data.triangle",
    "backtest": "credibly.reserving.backtesting",
    "buhlmann_straub": "credibly.pricing.buhlmann_straub",
    "build": "credibly.pricing.builder.run",
    "combine": "credibly.pricing.api",
    "compare": "credibly.pricing.comparison.holdout",
    "cross_validate": "credibly.pricing.comparison.folds",
    "example_portfolio": "credibly.pricing.data.example",
    "impact": "credibly.pricing.impact",
    "kappa_sweep": "credibly.pricing.comparison.sweep",
    "load": "credibly.loading",
    "read_spec": "credibly.pricing.spec",
    "read_tariff": "credibly.pricing.tariff_files.read",
    "read_triangle": "credibly.reserving.data.reading",
    "read_triangles": "credibly.reserving.data.reading",
    "report": "credibly.reporting.dispatch",
    "reserve": "credibly.reserving.api",
    "reserve_many": "credibly.reserving.batch",
    "review": "credibly.reserving.review",
    "split": "credibly.pricing.comparison.splitting",
}

__all__ = [
    "Backtest",
    "Build",
    "Comparison",
    "ConvergenceWarning",
    "DataWarning",
    "Impact",
    "InputError",
    "Perils",
    "PricingFit",
    "PricingModel",
    "ReadOptions",
    "ReserveResult",
    "Reserves",
    "Simulation",
    "Spec",
    "Tariff",
    "Triangle",
    "__version__",
    "backtest",
    "buhlmann_straub",
    "build",
    "combine",
    "compare",
    "cross_validate",
    "evaluation",
    "example_portfolio",
    "impact",
    "kappa_sweep",
    "load",
    "plots",
    "read_spec",
    "read_tariff",
    "read_triangle",
    "read_triangles",
    "report",
    "reserve",
    "reserve_many",
    "review",
    "split",
]


def __getattr__(name: str) -> Any:
    if name in ("evaluation", "plots", "sklearn"):
        return import_module(f"credibly.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'credibly' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted(__all__)
