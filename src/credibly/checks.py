"""Checks of the settings that pricing, reserving and the measures all take."""

import secrets
from numbers import Integral

from credibly.errors import InputError


def check_share(name: str, value: float) -> float:
    if not (isinstance(value, float) and 0 < value < 1):
        raise InputError(
            f"The {name} must be a fraction between 0 and 1, such as 0.95, not {value!r}."
        )
    return float(value)


def settled_seed(seed: int | None) -> int:
    """The seed, or a new one to record, so that any run can be repeated."""
    if seed is None:
        return secrets.randbelow(2**31)
    if not (isinstance(seed, Integral) and 0 <= int(seed) < 2**63):
        raise InputError(f"seed must be a whole number, at least 0 and below 2^63, not {seed!r}.")
    return int(seed)
