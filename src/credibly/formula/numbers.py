"""Numeric variables: a column, its logarithm or root, and orthogonal polynomials."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from credibly.errors import InputError
from credibly.formula.column_statistics import ColumnStatistics, Counted
from credibly.formula.parse import Call
from credibly.formula.source import Source
from credibly.inference.model.lookup import Lookup
from credibly.io.tables.columns import Typed

# Each function, the test of its domain, and that domain's complement in words.
TRANSFORMS = {
    "log": (np.log, lambda x: x > 0, "is zero or negative"),
    "log1p": (np.log1p, lambda x: x > -1, "is -1 or less"),
    "sqrt": (np.sqrt, lambda x: x >= 0, "is negative"),
}
_INVERSES: dict[str, Any] = {
    "": np.asarray,
    "log": np.exp,
    "log1p": np.expm1,
    "sqrt": lambda roots: np.square(np.maximum(roots, 0)),
}


@dataclass(frozen=True)
class Reading:
    """A numeric column, or one of `TRANSFORMS` of it."""

    column: str
    transform: str = ""

    @classmethod
    def of(cls, call: Any, within: Call) -> "Reading":
        if isinstance(call, Call) and not call.function:
            return cls(str(call))
        if isinstance(call, Call) and call.function in TRANSFORMS:
            call.bind("x")
            return cls(call.column(), call.function)
        raise InputError(
            f"{within} needs a column's name without quotes, or log, log1p or sqrt of one."
        )

    def __str__(self) -> str:
        return f"{self.transform}({self.column})" if self.transform else self.column

    def values(self, source: Source) -> np.ndarray:
        values = source.numbers(self.column)
        if not self.transform:
            return values
        function, is_allowed, what = TRANSFORMS[self.transform]
        if (bad := ~is_allowed(values)).any():
            remedy = f"{self} does not exist there: correct those rows or use another term."
            raise InputError(source.table.problem(self.column, bad, what, remedy))
        return np.asarray(function(values))

    def restore(self, values: np.ndarray) -> np.ndarray:
        """The column's numbers that are read as these values."""
        return np.asarray(_INVERSES[self.transform](values))

    def distinct(self, source: Source) -> tuple[np.ndarray, np.ndarray]:
        """Each row's code, and the value of each code."""
        return source.coded(self, lambda: Typed(self.values(source)).factorize())

    def counted(self, data: ColumnStatistics) -> Counted:
        return data.tally(self.distinct, key=self)

    def weighted(
        self, data: ColumnStatistics, least: int, term: str
    ) -> tuple[np.ndarray, np.ndarray]:
        """The distinct values and their shares of the weight; `term` needs `least` of them."""
        counted = self.counted(data)
        values, weights = counted.keys, counted.weights
        if len(values) < least:
            found = f"is {values[0]:g} in every row" if len(values) == 1 else "has too few values"
            raise InputError(
                f"{data.name}: {self} {found}, and {term} needs at least {least} different "
                "ones. Remove the term or use a simpler one."
            )
        # Rows without weight are still priced, so they must leave some spread.
        shares = weights / weights.sum() + 1e-6 / len(values)
        return values, shares / shares.sum()


@dataclass(frozen=True)
class Number:
    """`mean` and `spread` are a typical value and a typical change, for each of its columns."""

    reading: Reading
    mean: np.ndarray
    spread: np.ndarray

    @classmethod
    def learn(cls, call: Call, data: ColumnStatistics) -> "Number":
        reading = Reading.of(call, call)
        values, shares = reading.weighted(data, 2, "a term")
        mean, spread = _moments(values[:, None], shares)
        # A flag's effect is that of switching it on, however rarely that happens.
        return cls(reading, mean, np.diff(values) if len(values) == 2 else spread)

    @property
    def label(self) -> str:
        return str(self.reading)

    @property
    def column(self) -> str:
        return self.reading.column

    @property
    def names(self) -> list[str]:
        return [self.label]

    def encode(self, source: Source) -> Lookup:
        codes, values = self.reading.distinct(source)
        return Lookup.dense(codes, self.expand(values))

    def expand(self, values: np.ndarray) -> np.ndarray:
        return values[:, None]


@dataclass(frozen=True)
class Polynomial(Number):
    """R's `poly`: orthonormal over the training rows, by a three-term recurrence."""

    centres: np.ndarray
    norms: np.ndarray

    @classmethod
    def learn(cls, call: Call, data: ColumnStatistics) -> "Polynomial":
        given = call.bind("x", "degree")
        reading = Reading.of(given["x"], call)
        degree = call.whole_number("the degree", given["degree"], 1, 10)
        values, shares = reading.weighted(data, degree + 1, str(call))
        rows = reading.counted(data).rows
        centres, norms = np.zeros(degree), np.full(degree + 1, np.sqrt(rows.sum()))
        previous, current = np.zeros(len(values)), np.full(len(values), 1 / norms[0])
        for k in range(degree):
            centres[k] = rows @ (values * current**2)
            following = (values - centres[k]) * current - norms[k] * previous
            norms[k + 1] = np.sqrt(rows @ following**2)
            previous, current = current, following / norms[k + 1]
        return cls(reading, *_moments(_orthogonal(values, centres, norms), shares), centres, norms)

    @property
    def label(self) -> str:
        return f"poly({self.reading}, {len(self.centres)})"

    @property
    def names(self) -> list[str]:
        return [f"{self.label}[{k + 1}]" for k in range(len(self.centres))]

    def expand(self, values: np.ndarray) -> np.ndarray:
        return _orthogonal(values, self.centres, self.norms)


def _orthogonal(values: np.ndarray, centres: np.ndarray, norms: np.ndarray) -> np.ndarray:
    columns = [np.zeros(len(values)), np.full(len(values), 1 / norms[0])]
    for k, centre in enumerate(centres):
        columns.append(((values - centre) * columns[-1] - norms[k] * columns[-2]) / norms[k + 1])
    return np.column_stack(columns[2:])


def _moments(columns: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    mean = shares @ columns
    return mean, np.sqrt(shares @ (columns - mean) ** 2)
