"""The reserving methods. Each is a module with `project(losses, *, draws, rng, ...)`.

Further keyword arguments of `project` are the method's options.
"""

from collections.abc import Callable
from importlib import import_module

from credibly.errors import InputError
from credibly.reserving.methods.contract import Projection

# Name: (module, title in reports).
METHODS = {
    "gp": ("gp", "Gaussian process on increments"),
    "warped-gp": ("warped_gp", "Warped Gaussian process of Lally and Hartman"),
    "chain-ladder": ("chain_ladder", "Chain ladder"),
    "mack": ("mack", "Mack's chain ladder"),
    "bf": ("bornhuetter_ferguson", "Bornhuetter-Ferguson"),
    "munich": ("munich", "Munich chain ladder"),
    "growth-curve": ("growth_curve", "Guszcza's hierarchical growth curve"),
    "csr": ("settlement_rate", "Meyers' changing settlement rate"),
}
FIT_CUMULATIVE_AMOUNTS = ("warped-gp", "growth-curve", "csr")


def find_method(name: str) -> Callable[..., Projection]:
    if name not in METHODS:
        raise InputError(f"There is no method {name!r}. Choose from {', '.join(METHODS)}.")
    return import_module(f"{__name__}.{METHODS[name][0]}").project
