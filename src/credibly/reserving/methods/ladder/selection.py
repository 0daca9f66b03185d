"""The actuary's choice of development factors."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from credibly.errors import InputError
from credibly.io.base.text import listed
from credibly.reserving.methods.ladder.interpolation import monotone_curve

AVERAGES = ("volume", "simple", "medial")


@dataclass(frozen=True)
class LinkSelection:
    """The options of every link-ratio method. Ages are in months."""

    average: str = "volume"
    periods: int | None = None
    factors: Mapping[Any, float] | None = None  # by the age at which a step starts
    pattern: Mapping[Any, float] | None = None  # a benchmark's share developed, by age
    pattern_weight: float = 1.0

    def __post_init__(self) -> None:
        if self.average not in AVERAGES:
            raise InputError(
                f"The average is volume, simple or medial (which leaves out the highest and the "
                f"lowest ratio), not {self.average!r}."
            )
        if self.periods is not None and not (
            isinstance(self.periods, Integral) and self.periods > 0
        ):
            raise InputError(
                f"The periods are a number of link ratios from 1, not {self.periods!r}."
            )
        if not (isinstance(self.pattern_weight, Real) and 0 <= self.pattern_weight <= 1):
            raise InputError(f"The pattern's weight is from 0 to 1, not {self.pattern_weight!r}.")
        if self.pattern is None and self.pattern_weight != 1:
            raise InputError("There is a weight for a benchmark pattern, but no pattern.")
        object.__setattr__(self, "factors", _by_age(self.factors, "factors", "{24: 1.55}", np.inf))
        shares = _by_age(self.pattern, "pattern", "{12: 0.35, 24: 0.7}", 3)
        object.__setattr__(self, "pattern", shares)

    def chosen(self, ratios: np.ndarray, known: np.ndarray, usable: np.ndarray) -> np.ndarray:
        """Which links enter the average. One that is excluded still counts as a period."""
        used = usable.copy()
        if self.periods is not None:
            used &= known[::-1].cumsum(axis=0)[::-1] <= self.periods
        if self.average != "volume":
            used &= np.isfinite(ratios)
        if self.average == "medial":
            for step in np.flatnonzero(used.sum(axis=0) > 2):
                rows = np.flatnonzero(used[:, step])
                used[rows[ratios[rows, step].argsort(kind="stable")[[0, -1]]], step] = False
        return used

    def applied(self, averages: np.ndarray, ages: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The selected factors between these ages, and how far each still rests on the data."""
        factors, reliance = averages.copy(), np.ones(len(averages))
        if self.pattern:
            shares = self._shares(ages)
            reliance -= self.pattern_weight
            factors = reliance * factors + self.pattern_weight * shares[1:] / shares[:-1]
        for age, factor in (self.factors or {}).items():
            if age not in ages[:-1]:
                raise InputError(
                    f"There is no step from {age} months to set a factor for. Steps start at "
                    f"{listed([str(start) for start in ages[:-1]], most=20)} months; beyond "
                    f"{ages[-1]}, give a tail."
                )
            step = int(np.searchsorted(ages, age))
            factors[step], reliance[step] = factor, 0.0
        return factors, reliance

    def tail(self, last_age: int) -> float:
        """What the benchmark has still to develop."""
        if not self.pattern:
            return 1.0
        return 1 + self.pattern_weight * (1 / float(self._shares(np.array([last_age]))[0]) - 1)

    def _shares(self, ages: np.ndarray) -> np.ndarray:
        assert self.pattern
        own, shares = zip(*self.pattern.items(), strict=True)
        is_complete = shares[-1] == 1
        if len(own) < 2 or ages[0] < own[0] or (ages[-1] > own[-1] and not is_complete):
            raise InputError(
                f"The pattern runs from {own[0]} to {own[-1]} months. It must start by {ages[0]} "
                f"months, and run to {ages[-1]} or else end at a share of 1."
            )
        return monotone_curve(own, shares)(np.minimum(ages, own[-1]))

    def described(self) -> str:
        kinds = {"volume": "volume-weighted", "simple": "simple", "medial": "medial"}
        span = (
            "all link ratios" if self.periods is None else f"the latest {self.periods} link ratios"
        )
        text = f"The {kinds[self.average]} average of {span}"
        text += ", which leaves out the highest and the lowest" * (self.average == "medial")
        if self.pattern:
            shares = ", ".join(f"{share:g} at {age}" for age, share in self.pattern.items())
            text += f"; a weight of {self.pattern_weight:g} on the benchmark ({shares} months)"
        if self.factors:
            factors = ", ".join(f"{factor:g} from {age}" for age, factor in self.factors.items())
            text += f"; set by hand: {factors} months"
        return f"{text}."


def _by_age(given: Any, name: str, example: str, most: float) -> dict[int, float]:
    if given is None:
        return {}
    try:
        pairs = sorted((float(age), float(value)) for age, value in given.items())
    except (AttributeError, TypeError, ValueError):
        pairs = [(np.nan, np.nan)]
    if not all(age.is_integer() and 0 < value < most for age, value in pairs):
        raise InputError(
            f"Give the {name} as positive numbers by age in months, such as {example}, not "
            f"{given!r}."
        )
    return {int(age): value for age, value in pairs}
