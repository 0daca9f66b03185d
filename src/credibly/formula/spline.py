"""`s(x)`: a cubic spline, penalised by its integrated squared second derivative."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import linalg, sparse

from credibly.errors import InputError
from credibly.formula.column_statistics import ColumnStatistics
from credibly.formula.extent import usual_range
from credibly.formula.numbers import Reading
from credibly.formula.parse import Call
from credibly.formula.source import Source
from credibly.formula.term import Latent
from credibly.inference.model import fields
from credibly.inference.model.latent import Field
from credibly.inference.model.lookup import Lookup
from credibly.inference.model.priors import Hyper

_DEFAULT_SIZE = 12
_POINTS_A_KNOT = 10


@dataclass(frozen=True)
class Spline(Latent):
    """B-spline coefficients of a curve that averages zero over the exposure.

    `average` and `trend` give the curve's weighted mean and its slope per standard deviation of x.
    `penalty` is scaled so that sigma is the typical distance of the curve from a straight line.
    It is held flat beyond its knots, which leave out wild values.
    """

    reading: Reading
    knots: np.ndarray
    average: np.ndarray
    trend: np.ndarray
    penalty: np.ndarray

    @classmethod
    def learn(cls, call: Call, data: ColumnStatistics) -> "Spline":
        given = call.bind("x", k=_DEFAULT_SIZE, wild="flat")
        reading = Reading.of(given["x"], call)
        values, shares = reading.weighted(data, 4, str(call))
        if str(given["wild"]) not in ("flat", "follow"):
            raise InputError(f'In {call}, wild must be "flat" or "follow".')
        low, high = usual_range(reading.counted(data))
        if data.claims_only:
            # Beyond the last claim a curve is all prior, and its mean has no bound.
            claimed = _claimed(reading, data)
            if len(claimed := claimed[(claimed >= low) & (claimed <= high)]) >= 4:
                low, high = claimed[0], claimed[-1]
        if str(given["wild"]) == "flat" and (low, high) != (values[0], values[-1]):
            values, places = np.unique(values.clip(low, high), return_inverse=True)
            shares = np.bincount(places, shares)
        size = min(call.whole_number("k", given["k"], 4, 100), len(values))
        inner = np.quantile(values, np.linspace(0, 1, size - 2))
        knots = np.concatenate([inner[:1].repeat(3), inner, inner[-1:].repeat(3)])

        columns, heights = _basis(knots, values)
        pointers = np.arange(len(values) + 1) * 4
        basis = sparse.csr_array((heights.ravel(), columns.ravel(), pointers), (len(values), size))
        centred = values - shares @ values
        average = shares @ basis
        trend = (shares * centred / np.sqrt(shares @ centred**2)) @ basis
        penalty = _roughness((knots - knots[0]) / (knots[-1] - knots[0]))
        bends = linalg.null_space(np.stack([average, trend]))
        gram = bends.T @ (basis.T @ sparse.diags_array(shares) @ basis) @ bends
        variance = np.trace(np.linalg.solve(bends.T @ penalty @ bends, gram))
        return cls(reading, knots, average, trend, penalty * variance)

    @property
    def label(self) -> str:
        return f"s({self.reading})"

    @property
    def columns(self) -> list[str]:
        return [self.reading.column]

    @property
    def size(self) -> int:
        return len(self.knots) - 4

    @property
    def names(self) -> list[str]:
        return [f"{self.label}[{k + 1}]" for k in range(self.size)]

    def encode(self, source: Source) -> Lookup:
        codes, values = self.reading.distinct(source)
        return Lookup(codes, *_basis(self.knots, np.clip(values, self.knots[0], self.knots[-1])))

    def basis_at_data(self, data: ColumnStatistics) -> np.ndarray:
        """The basis at the values that inform it, or at some of them between each two knots."""
        if data.claims_only:
            values = _claimed(self.reading, data)
        else:
            values = self.reading.counted(data).keys
        values = np.unique(values[np.isfinite(values)].clip(*self.knots[[0, -1]]))
        ranks = np.linspace(0, len(values) - 1, min(len(values), _POINTS_A_KNOT * self.size))
        columns, heights = _basis(self.knots, values[ranks.round().astype(int)])
        basis = np.zeros((len(ranks), self.size))
        np.put_along_axis(basis, columns, heights, axis=1)
        return basis

    def field(self, *hypers: Hyper) -> Field:
        average = sparse.csr_array(self.average[None])
        # The two smallest eigenvalues, of straight lines, are zero but for rounding.
        values, vectors = linalg.eigh(self.penalty, subset_by_index=(2, self.size - 1))
        root = sparse.csr_array((vectors * np.sqrt(np.abs(values))).T)
        return fields.scaled(root, self.size - 2, hypers[0], average)


def _claimed(reading: Reading, data: ColumnStatistics) -> np.ndarray:
    return np.asarray(data.tally(partial(_with_claims, reading), key=(reading, "claimed")).keys)


def _with_claims(reading: Reading, source: Source) -> tuple[np.ndarray, np.ndarray]:
    """As `Reading.distinct`, with infinity for the rows without claims."""
    assert source.counts is not None
    values = np.where(source.counts > 0, reading.values(source), np.inf)
    keys, codes = np.unique(values, return_inverse=True)
    return codes, keys


def _basis(knots: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The four cubic B-splines that are not zero at each value, by de Boor's recursion."""
    span = np.clip(np.searchsorted(knots, values, side="right") - 1, 3, len(knots) - 5)
    heights = np.zeros((4, len(values)))
    heights[0] = 1.0
    for degree in (1, 2, 3):
        carried = 0.0
        for r in range(degree):
            left, right = knots[span + 1 + r - degree], knots[span + 1 + r]
            share = heights[r] / (right - left)
            heights[r], carried = carried + (right - values) * share, (values - left) * share
        heights[degree] = carried
    return (span[:, None] + np.arange(-3, 1)).astype(np.int32), np.ascontiguousarray(heights.T)


def _roughness(knots: np.ndarray) -> np.ndarray:
    """S, where a'Sa is the integral of the squared second derivative."""
    size = len(knots) - 4
    first = 3 * np.diff(np.eye(size), axis=0) / (knots[4:-1] - knots[1:size])[:, None]
    second = 2 * np.diff(first, axis=0) / (knots[4:-2] - knots[2:size])[:, None]
    # The second derivative is linear between knots, with these values at them.
    gaps = np.diff(knots[3:-3])
    mass = np.diag(np.append(gaps, 0) + np.append(0, gaps)) / 3
    mass += (np.diag(gaps, 1) + np.diag(gaps, -1)) / 6
    return second.T @ mass @ second
