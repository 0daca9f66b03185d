"""The rows that one part of a model is fitted to."""

import math
from dataclasses import astuple, dataclass
from operator import add

import numpy as np

from credibly.formula.design import Encoded
from credibly.io.tables.labels import Labels


@dataclass(frozen=True)
class Observations:
    """A part's rows. `response / weights` has the mean exp(eta): claims per year, cost per claim
    or cost per year. `offset` is the part of eta that has no coefficient."""

    response: np.ndarray
    weights: np.ndarray
    offset: np.ndarray

    def exponential_form(self, slope: float) -> tuple[np.ndarray, np.ndarray]:
        """The counts and the weights of `ExponentialForm`, with the offset folded in."""
        if slope > 0:
            return self.response, self.weights * np.exp(self.offset)
        return self.weights, self.response * np.exp(-self.offset)


@dataclass(frozen=True)
class Totals:
    """Sums over a part's rows. `expected` is the response when every coefficient is zero."""

    rows: int
    zeros: int
    response: float
    weights: float
    expected: float

    @classmethod
    def of(cls, data: "PartData") -> "Totals":
        response, weights = data.rows.response, data.rows.weights
        expected = weights @ np.exp(data.rows.offset)
        return cls(len(weights), np.sum(response == 0), response.sum(), weights.sum(), expected)

    def __add__(self, other: "Totals") -> "Totals":
        return Totals(*map(add, astuple(self), astuple(other)))

    @property
    def level(self) -> float:
        """The eta of a model with an intercept alone."""
        return math.log(self.response / self.expected)


@dataclass(frozen=True)
class PartData:
    """The rows that a part is fitted to, and the policy of each if it has `experience`."""

    encoded: Encoded
    rows: Observations
    policies: Labels | None
