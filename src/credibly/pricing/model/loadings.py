"""What is added to the cost of claims to give the office premium."""

import math
from dataclasses import asdict, dataclass
from numbers import Real

import numpy as np

from credibly.errors import InputError


@dataclass(frozen=True)
class Loadings:
    """The amounts are for a year. The proportional loading is a share of the office premium."""

    fixed_loading: float = 0.0
    proportional_loading: float = 0.0
    minimum_premium: float = 0.0

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            is_share = name == "proportional_loading"
            is_number = isinstance(value, Real) and not isinstance(value, bool)
            if not (is_number and 0 <= value < (1 if is_share else math.inf)):
                what = "a share of the office premium, such as 0.25" if is_share else "an amount"
                raise InputError(f"{name} must be {what}, zero or more, not {value!r}.")

    @classmethod
    def given(cls, *values: float | None) -> "Loadings | None":
        if all(value is None for value in values):
            return None
        return cls(*(0.0 if value is None else value for value in values))

    def loaded(self, premiums: np.ndarray) -> np.ndarray:
        """Before the minimum."""
        return (premiums + self.fixed_loading) / (1 - self.proportional_loading)

    def __str__(self) -> str:
        return (
            f"A year's office premium is (premium + {self.fixed_loading:,.10g}) / "
            f"(1 - {self.proportional_loading:.10g})"
            + f", and at least {self.minimum_premium:,.10g}"
            * bool(self.minimum_premium)
        )
