"""How to reserve: the method, with every judgement and its reason."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any

import numpy as np

from credibly.errors import InputError
from credibly.reserving.methods import LINK_OPTIONS, METHODS, method_options
from credibly.reserving.methods.ladder.selection import LinkSelection
from credibly.reserving.methods.tail import parse_tail

DRAWS = 4000


@dataclass(frozen=True)
class ReserveSettings:
    """The arguments of `reserve`, checked once however many triangles follow."""

    method: str = "gp"
    tail: float | str | None = None
    exclude: Sequence[Any] = ()
    draws: int = DRAWS
    options: Mapping[str, Any] = field(default_factory=dict)  # the methods' own
    tail_sd: float | None = None
    blend: Mapping[Any, Any] = field(default_factory=dict)  # origin: {method: weight}
    inflation: Any = None
    future_inflation: float | None = None
    selected: Any = None
    reasons: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> "ReserveSettings":
        """From arguments by name, of which those that are None are not given."""
        given = {name: value for name, value in arguments.items() if value is not None}
        own = {name: given.pop(name) for name in _OWN if name in given}
        return cls(**own, options=given)

    def __post_init__(self) -> None:
        object.__setattr__(self, "blend", _weights(self.blend))
        known = [name for method in self.methods for name in method_options(method)]
        if unknown := [name for name in self.options if name not in known]:
            owners = [name for name in METHODS if unknown[0] in method_options(name)]
            remedy = (
                f"It belongs to {', '.join(owners)}." if owners else f"It has: {known or 'none'}."
            )
            raise InputError(f"The {self.method} method has no option {unknown[0]!r}. {remedy}")
        if not isinstance(self.draws, Integral) or not 100 <= self.draws <= 1_000_000:
            raise InputError(f"The draws must number 100 to 1,000,000, not {self.draws!r}.")
        if self.tail_sd is not None and not (
            isinstance(self.tail_sd, Real) and 0 <= self.tail_sd < 5
        ):
            raise InputError(
                f"tail_sd is the factor's standard error, such as 0.02, not {self.tail_sd!r}."
            )
        if not hasattr(self.reasons, "items") or not all(
            isinstance(r, str) for r in self.reasons.values()
        ):
            raise InputError("Give the reasons as text by name, such as {'tail': 'Market study'}.")
        parse_tail(self.tail)
        LinkSelection(**self.links)
        is_lone = isinstance(self.exclude, str | Integral)
        object.__setattr__(self, "exclude", [self.exclude] if is_lone else list(self.exclude))

    @property
    def methods(self) -> list[str]:
        """The main one first, then those that are blended with it."""
        blended = [method for weights in self.blend.values() for method in weights]
        return list(dict.fromkeys([self.method, *blended]))

    @property
    def links(self) -> dict[str, Any]:
        return {name: value for name, value in self.options.items() if name in LINK_OPTIONS}

    def options_of(self, method: str) -> dict[str, Any]:
        return {name: self.options[name] for name in method_options(method) if name in self.options}

    def arguments(self) -> dict[str, Any]:
        """What `of` takes, in the types of JSON."""
        given = plain({name: getattr(self, name) for name in _OWN} | dict(self.options))
        return {name: value for name, value in given.items() if value not in (None, [], {})}

    def judgements(self) -> list[tuple[str, str, str]]:
        """Each choice, its value and the reason given. An entry of a table is a choice too."""
        chosen: dict[str, Any] = {}
        reasons = dict(self.reasons)
        for name, value in self.arguments().items():
            if name == "exclude":
                cells = (":".join(map(str, np.atleast_1d(item))) for item in value)
                entries = {f"exclude {cell}": "" for cell in cells}
            else:
                entries = (
                    {f"{name} {key}": v for key, v in value.items()}
                    if isinstance(value, dict)
                    else {}
                )
            chosen |= entries if reasons.keys() & entries.keys() else {name: value}
        for name in ("draws", "reasons"):
            chosen.pop(name, None)
        rows = [
            (name, _worded(value), reasons.get(name) or reasons.get(name.split()[0], ""))
            for name, value in chosen.items()
        ]
        named = {*chosen, *(name.split()[0] for name in chosen)}
        return rows + [(name, "", reason) for name, reason in reasons.items() if name not in named]


_OWN = [one.name for one in fields(ReserveSettings) if one.name != "options"]


def plain(value: Any) -> Any:
    if hasattr(value, "items"):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return [plain(item) for item in value] if isinstance(value, list | tuple | range) else value


def _worded(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key}: {_worded(item)}" for key, item in value.items())
    if isinstance(value, list):
        return ", ".join(_worded(item).replace(", ", ":") for item in value)
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _weights(blend: Any) -> dict[str, dict[str, float]]:
    form = "a method, or weights that add up to 1, such as {'bf': 0.7, 'chain-ladder': 0.3}"
    if not hasattr(blend, "items"):
        raise InputError(f"The blend gives some origins {form}; not {blend!r}.")
    found = {}
    for origin, given in blend.items():
        weights = {given: 1.0} if isinstance(given, str) else given
        shares: list[Any] = list(weights.values()) if isinstance(weights, Mapping) else [None]
        if (
            not all(isinstance(s, Real) and float(s) >= 0 for s in shares)
            or abs(sum(shares) - 1) > 1e-9
        ):
            raise InputError(f"The blend for origin {origin} must be {form}; not {given!r}.")
        found[str(origin)] = {method: float(share) for method, share in weights.items() if share}
    return found
