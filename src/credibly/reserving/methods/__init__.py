"""The reserving methods. Each is a module with `project(losses, *, draws, rng, ...)`.

Further keyword arguments of `project` are the method's options. `**links` stands for those of a
`LinkSelection`.
"""

import inspect
from collections.abc import Callable
from dataclasses import fields
from importlib import import_module

from credibly.errors import InputError
from credibly.reserving.methods.contract import Projection
from credibly.reserving.methods.ladder.selection import LinkSelection

# Name: (module, title in reports).
METHODS = {
    "gp": ("gp", "Gaussian process"),
    "warped-gp": ("warped_gp", "Warped Gaussian process of Lally and Hartman"),
    "chain-ladder": ("ladder.chain_ladder", "Chain ladder"),
    "mack": ("ladder.mack", "Mack's chain ladder"),
    "bf": ("ladder.bornhuetter_ferguson", "Bornhuetter-Ferguson"),
    "benktander": ("ladder.benktander", "Benktander"),
    "munich": ("ladder.munich", "Munich chain ladder"),
    "growth-curve": ("growth_curve", "Guszcza's hierarchical growth curve"),
    "csr": ("settlement_rate", "Meyers' changing settlement rate"),
}
FIT_CUMULATIVE_AMOUNTS = ("warped-gp", "growth-curve", "csr")
LINK_OPTIONS = [field.name for field in fields(LinkSelection)]


def find_method(name: str) -> Callable[..., Projection]:
    if name not in METHODS:
        raise InputError(f"There is no method {name!r}. Choose from {', '.join(METHODS)}.")
    return import_module(f"{__name__}.{METHODS[name][0]}").project


def method_options(method: str) -> list[str]:
    own = list(inspect.signature(find_method(method)).parameters)[3:]
    return [*own[:-1], *LINK_OPTIONS] if own[-1:] == ["links"] else own
