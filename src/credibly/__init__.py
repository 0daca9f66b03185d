"""Bayesian non-life insurance pricing and reserving, exact and in seconds."""

from importlib import import_module
from typing import Any

from credibly._version import __version__
from credibly.errors import ConvergenceWarning, DataWarning, InputError

# Imported on first use, so that `credibly --help` does not wait for pandas and Numba.
_HOMES: dict[str, str] = {
    "ReadOptions": "credibly.io.options",
    "PricingFit": "credibly.pricing.fit",
    "PricingModel": "credibly.pricing.model",
    "buhlmann_straub": "credibly.pricing.buhlmann_straub",
    "example_portfolio": "credibly.pricing.example",
    "Impact": "credibly.pricing.impact",
    "Spec": "credibly.pricing.spec",
    "Tariff": "credibly.pricing.tariff.result",
    "impact": "credibly.pricing.impact",
    "read_spec": "credibly.pricing.spec",
    "Comparison": "credibly.pricing.comparison.result",
    "Simulation": "credibly.pricing.simulation.result",
    "compare": "credibly.pricing.comparison.holdout",
    "cross_validate": "credibly.pricing.comparison.folds",
    "kappa_sweep": "credibly.pricing.comparison.folds",
    "split": "credibly.pricing.comparison.splitting",
    "load": "credibly.pricing.storage",
    "Backtest": "credibly.reserving.backtesting",
    "ReserveResult": "credibly.reserving.result",
    "Reserves": "credibly.reserving.batch",
    "Triangle": "credibly.reserving.triangle",
    "backtest": "credibly.reserving.backtesting",
    "read_triangle": "credibly.reserving.reading",
    "read_triangles": "credibly.reserving.reading",
    "report": "credibly.reporting.dispatch",
    "reserve": "credibly.reserving.estimation",
    "reserve_many": "credibly.reserving.batch",
}

__all__ = [
    "Backtest",
    "Comparison",
    "ConvergenceWarning",
    "DataWarning",
    "Impact",
    "InputError",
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
    "compare",
    "cross_validate",
    "evaluation",
    "example_portfolio",
    "impact",
    "kappa_sweep",
    "load",
    "plots",
    "read_spec",
    "read_triangle",
    "read_triangles",
    "report",
    "reserve",
    "reserve_many",
    "split",
]


def __getattr__(name: str) -> Any:
    if name in ("evaluation", "plots"):
        return import_module(f"credibly.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'credibly' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted(__all__)
