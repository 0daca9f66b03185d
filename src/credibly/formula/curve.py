"""`curve(x)`: an effect for each bin of a number, or for each level of an ordered factor."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from credibly.errors import InputError
from credibly.formula.bins import MOST_BINS, Binned, Bins
from credibly.formula.column_statistics import ColumnStatistics
from credibly.formula.parse import Call, Formula
from credibly.formula.source import Source
from credibly.inference.model.covariances import curve_covariances
from credibly.inference.model.lookup import Lookup
from credibly.io.base.keys import fold, match_keys
from credibly.io.base.text import listed

SCALES = ("smooth", "steps", "spikes")
DIRECTIONS = {"increasing": 1, "decreasing": -1}
# Of every bin's own, so that a curve without steps or spikes still has a precision.
_LEAST_VARIANCE = 1e-8


@dataclass(frozen=True)
class Curve(Binned):
    """The sum of a smooth part, steps and spikes, which averages zero over the exposure.

    `direction` is 1 if it must not fall, -1 if it must not rise, and else 0.
    """

    direction: int = 0

    @classmethod
    def learn(cls, call: Call, data: ColumnStatistics) -> "Curve":
        given, column = _arguments(call), call.column()
        if given["order"] is None and data.is_numeric(column):
            bins = Bins.of_number(column, data)
        else:
            bins = Bins.of_levels(column, data, _order(call, given["order"], data))
        return cls([bins], cls.given_scales(call), direction_of(call))

    @staticmethod
    def given_scales(call: Call) -> np.ndarray:
        given = _arguments(call)
        scales = np.array([call.scale(name, given[name]) for name in SCALES])
        if not scales.any():
            raise InputError(f"{call} has no scale above zero. Remove the term.")
        return scales

    @property
    def label(self) -> str:
        return f"curve({self.columns[0]})"

    @property
    def size(self) -> int:
        return len(self.sides[0])

    @property
    def names(self) -> list[str]:
        return [f"{self.label}[{name}]" for name in self.sides[0].labels]

    @property
    def named_scales(self) -> dict[str, float]:
        return dict(zip(SCALES, self.scales.tolist(), strict=True))

    @cached_property
    def covariances(self) -> list[np.ndarray]:
        (bins,) = self.sides
        assert bins.places is not None
        return curve_covariances(bins.places, bins.shares)

    def encode(self, source: Source) -> Lookup:
        (bins,) = self.sides
        if bins.levels is None:
            return Lookup.indicator(bins.codes(source), np.arange(self.size))
        what = "has a level that the model has not seen"
        return Lookup.indicator(*source.known(bins.column, bins.index, what))

    def prior(self, covariance: np.ndarray) -> tuple[sparse.sparray, sparse.sparray]:
        # The average has no variance, but a constraint holds it, so any will do.
        shares = self.sides[0].shares
        values, vectors = np.linalg.eigh(covariance + np.outer(shares, shares) / (shares @ shares))
        root = (vectors / np.sqrt(values.clip(_LEAST_VARIANCE))).T
        return sparse.csr_array(root), sparse.csr_array(shares[None])


def direction_of(call: Call) -> int:
    if (given := _arguments(call)["monotone"]) is not None and str(given) not in DIRECTIONS:
        raise InputError(f'In {call}, monotone must be "increasing" or "decreasing".')
    return DIRECTIONS.get(str(given), 0)


def _arguments(call: Call) -> dict[str, Any]:
    return call.bind("x", monotone=None, order=None, **dict.fromkeys(SCALES))


def _order(call: Call, given: Any, data: ColumnStatistics) -> list[str]:
    """The given one; else that of a frame's categories; else that of the levels' names."""
    column = call.column()
    if given is not None:
        order = list(map(str, given)) if isinstance(given, tuple) else []
        if not 1 < len(set(order)) == len(order) <= MOST_BINS:
            raise InputError(f'In {call}, order must list each level once, as in ["low", "high"].')
        return order
    if len(levels := data.levels(column).keys) > MOST_BINS:
        raise InputError(
            f"{data.name}: column {column!r} has {len(levels):,} levels, and a curve takes at most "
            f"{MOST_BINS}. Use iid({column})."
        )
    if categories := data.partitions.ask(partial(_categories, column))[0]:
        levels = [levels[at] for at in np.argsort(match_keys(levels, categories), kind="stable")]
    data.note(
        f"curve({column}) takes its levels in the order {listed(levels, most=12)}. If that is "
        "wrong, give order=[...]."
    )
    return list(levels)


def _categories(column: str, rows: Source) -> list[str]:
    return rows.table.categories(column)


def alike_monotone(formulas: list[Formula]) -> list[Formula]:
    """A curve that is monotone in one formula is so in all, as then is their product."""
    curves = (t[0] for f in formulas for t in f.terms if t[0].function == "curve" and t[0].columns)
    held = {fold(call.columns[0]): _arguments(call) for call in curves if direction_of(call)}

    def alike(call: Call) -> Call:
        if call.function != "curve" or not (other := held.get(fold("".join(call.columns)))):
            return call
        lacking = (n for n in ("monotone", "order") if _arguments(call)[n] is None and other[n])
        return replace(call, options=(*call.options, *((name, other[name]) for name in lacking)))

    return [replace(f, terms=tuple(tuple(map(alike, t)) for t in f.terms)) for f in formulas]
