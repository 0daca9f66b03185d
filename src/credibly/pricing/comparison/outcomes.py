"""What is predicted and what happened: the three targets of a comparison."""

from dataclasses import dataclass, field

import numpy as np

from credibly.checks import check_share
from credibly.errors import InputError
from credibly.pricing.data.portfolio import Portfolio
from credibly.pricing.prediction.losses import check_draws
from credibly.pricing.prediction.premiums import Basis

TARGETS = ("frequency", "severity", "cost")


@dataclass(frozen=True)
class ScoringSettings:
    """How models are scored; `compare` explains each."""

    seed: int
    draws: int
    level: float
    quantiles: tuple[float, ...]
    power: float
    estimate: str
    unseen: str

    def __post_init__(self) -> None:
        check_draws(self.draws)
        Basis(self.estimate, None, self.level)  # checks both
        for chance in self.quantiles:
            check_share("quantile", chance)
        if not (isinstance(self.power, int | float) and 1 <= self.power < 2):
            raise InputError(f"The power must be at least 1 and below 2, not {self.power!r}.")


@dataclass(frozen=True)
class Outcomes:
    """The table's `rows` that have this target, with their totals and their exposure or claims."""

    target: str
    rows: np.ndarray
    observed: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, target: str, portfolio: Portfolio) -> "Outcomes":
        observed = portfolio.counts if target == "frequency" else portfolio.amounts
        weights = portfolio.costed if target == "severity" else portfolio.exposure
        assert observed is not None and weights is not None
        if (is_kept := weights > 0).all():
            return cls(target, np.arange(len(weights)), observed, weights)
        rows = np.flatnonzero(is_kept)
        return cls(target, rows, observed[rows], weights[rows])

    @property
    def divisor(self) -> np.ndarray | float:
        """From a row's total to what its distribution describes: severity is an average claim."""
        return self.weights if self.target == "severity" else 1.0

    def take(self, kept: np.ndarray) -> "Outcomes":
        return Outcomes(self.target, self.rows[kept], self.observed[kept], self.weights[kept])


@dataclass(frozen=True)
class Scored:
    """One model's predicted totals for one target, its scores by row, and its sums by draw."""

    predicted: np.ndarray
    rows: dict[str, np.ndarray] = field(default_factory=dict)
    draws: dict[str, np.ndarray] = field(default_factory=dict)


def targets_of(parts: list[str]) -> list[str]:
    if parts == ["pure_premium"]:
        return ["cost"]
    return list(TARGETS) if parts == ["frequency", "severity"] else parts
