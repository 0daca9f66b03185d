"""Bayesian non-life insurance pricing and reserving, exact and in seconds."""

from importlib import import_module
from typing import Any

from credibly._version import __version__
from credibly.errors import ConvergenceWarning, DataWarning, InputError

# Imported on first use, so that `credibly --help` does not wait for pandas and Numba.
_HOMES: dict[str, str] = {
    "ReadOptions": "credibly.io.options",
}

__all__ = [
    "ConvergenceWarning",
    "DataWarning",
    "InputError",
    "ReadOptions",
    "__version__",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'credibly' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted(__all__)
