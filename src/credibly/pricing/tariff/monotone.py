"""Keeps a tariff as monotone as its model, which averaging, banding and rounding could undo."""

from dataclasses import replace

import numpy as np

from credibly.errors import InputError
from credibly.formula.axes import Levels
from credibly.formula.curve import Curve
from credibly.formula.pair import Pair
from credibly.pricing.tariff.rating_tables import RatingTables


def monotone_columns(tariff: RatingTables) -> dict[str, Curve]:
    """Those that every term which reads them holds to one direction, as perils need not."""
    terms = [term for design in tariff.every_design for term in design.terms]
    curves = {term.columns[0]: term for term in terms if isinstance(term, Curve) and term.direction}
    given = {c for design in tariff.every_design for table in design.given for c in table.columns}
    return {
        column: curve
        for column, curve in curves.items()
        if column not in given
        and all(
            isinstance(term, Pair) or getattr(term, "direction", 0) == curve.direction
            for term in terms
            if column in term.columns
        )
    }


def kept_monotone(tariff: RatingTables) -> RatingTables:
    """Moves rows of a column's own table, outwards from its base, by the least that is needed."""
    frames = dict(tariff.frames)
    for column, curve in monotone_columns(tariff).items():
        axis, own = tariff.axes[column], frames[column,].copy()
        if isinstance(axis, Levels) and axis.zones:
            raise InputError(f"{column} is monotone, and zones could undo that. Leave them out.")
        for name in tariff.names:
            # The least that the larger tables can add to each step.
            least = np.zeros(len(axis) - 1)
            for columns in (c for c in frames if column in c and len(c) > 1):
                axes, at = tariff.axes_of(columns), columns.index(column)
                logs = np.log(frames[columns][name].to_numpy()).reshape([len(a) for a in axes])
                logs = np.moveaxis(logs, at, 0)[axes[at].rows_of(axis)].reshape(len(axis), -1)
                least += (curve.direction * np.diff(logs, axis=0)).min(axis=1)
            own[name] = _mended(
                own[name].to_numpy(), curve.direction, least, axis.base, tariff.decimals
            )
        frames[column,] = own
    return replace(tariff, frames=frames)


def _mended(
    values: np.ndarray, direction: int, least: np.ndarray, base: int, decimals: int | None
) -> np.ndarray:
    values = values.copy()
    for row in (*range(base + 1, len(values)), *range(base - 1, -1, -1)):
        outwards = 1 if row > base else -1
        sign = direction * outwards
        bound = values[row - outwards] * np.exp(-sign * least[min(row, row - outwards)])
        if sign * (values[row] - bound) < 0:
            unit = 10.0 ** (decimals or 0)
            values[row] = sign * np.ceil(sign * bound * unit - 1e-9) / unit if decimals else bound
    return values
