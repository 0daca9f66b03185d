"""Prior distributions of hyperparameters, and their move to an unbounded scale."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

# Log densities up to a constant, of the value and then the distribution's own numbers.
LOG_DENSITIES: dict[str, Callable[..., float]] = {
    "flat": lambda v: 0.0,
    "uniform": lambda v, lower, upper: 0.0,
    "normal": lambda v, mean, sd: -0.5 * ((v - mean) / sd) ** 2,
    "half_normal": lambda v, scale: -0.5 * (v / scale) ** 2,
    "half_t": lambda v, df, scale: -0.5 * (df + 1) * math.log1p((v / scale) ** 2 / df),
    "exponential": lambda v, rate: -rate * v,
    "gamma": lambda v, shape, rate: (shape - 1) * math.log(v) - rate * v,
    "inverse_gamma": lambda v, shape, scale: -(shape + 1) * math.log(v) - scale / v,
    "lognormal": lambda v, mean, sd: -0.5 * ((math.log(v) - mean) / sd) ** 2 - math.log(v),
    "lomax": lambda v, shape, scale: -(shape + 1) * math.log1p(v / scale),
    "beta": lambda v, a, b: (a - 1) * math.log(v) + (b - 1) * math.log1p(-v),
    # v ~ Gamma(a, b) and b ~ Gamma(c, d), with b integrated out.
    "two_level_gamma": lambda v, a, c, d: (a - 1) * math.log(v) - (a + c) * math.log(v + d),
}

# Past this on the unbounded scale, weights overflow or a fraction rounds to 1.
LIMIT = 30.0


@dataclass(frozen=True)
class Prior:
    """A distribution by name, placed on `value ** power`: 2 for a variance, -2 for a precision."""

    kind: str
    numbers: tuple[float, ...] = ()
    power: float = 1.0

    def __str__(self) -> str:
        numbers = ", ".join(f"{number:.6g}" for number in self.numbers)
        return f"{self.kind}({numbers})" if self.numbers else self.kind


@dataclass(frozen=True)
class Hyper:
    """A positive hyperparameter. One whose prior is `fixed` is not sampled."""

    name: str
    prior: Prior
    start: float
    lower: float = 0.0
    upper: float = math.inf

    @property
    def is_fixed(self) -> bool:
        return self.prior.kind == "fixed"

    @cached_property
    def bounds(self) -> tuple[float, float]:
        if self.prior.kind != "uniform":
            return self.lower, self.upper
        power = 1 / self.prior.power
        ends = sorted(n**power if n > 0 or power > 0 else math.inf for n in self.prior.numbers)
        return max(self.lower, ends[0]), min(self.upper, ends[1])

    def value(self, u: float) -> tuple[float, float]:
        """The value at a point of the unbounded scale, and the log prior density of that point."""
        lower, upper = self.bounds
        if upper == math.inf:
            value, log_slope = lower + math.exp(u), u
        else:
            value = lower + (upper - lower) / (1 + math.exp(-u))
            log_slope = -math.log1p(math.exp(-u)) - math.log1p(math.exp(u))
        power = self.prior.power
        density = LOG_DENSITIES[self.prior.kind](value**power, *self.prior.numbers)
        return value, density + (power - 1) * math.log(value) + log_slope

    def unbounded_start(self) -> float:
        lower, upper = self.bounds
        if not lower < self.start < upper:
            return 0.0
        room = 1.0 if upper == math.inf else upper - self.start
        return math.log((self.start - lower) / room)


def hyper_values(hypers: Sequence[Hyper], theta: np.ndarray) -> tuple[list[float], float]:
    """Every hyperparameter's value, given the free ones in `theta`, and theta's log prior."""
    free = iter(theta.tolist())
    values, log_prior = [], 0.0
    for hyper in hypers:
        if hyper.is_fixed:
            values.append(hyper.prior.numbers[0] ** (1 / hyper.prior.power))
        else:
            value, density = hyper.value(next(free))
            values.append(value)
            log_prior += density
    return values, log_prior
