"""Chooses each column's rows and base level, from the model and the user's settings."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from math import prod
from numbers import Real
from typing import Any

import numpy as np

from credibly.errors import InputError
from credibly.formula.bins import Bins
from credibly.formula.design import Design
from credibly.formula.factors import Bands, Factor
from credibly.formula.groups import IidTerm
from credibly.formula.numbers import Number, Reading
from credibly.formula.pair import Pair
from credibly.formula.spatial import Areas
from credibly.io.base.keys import fold, match_keys
from credibly.io.base.names import absent_message, find_columns
from credibly.io.base.text import listed, quoted
from credibly.pricing.data.profile import Classes, Profile, column_sets, readers
from credibly.pricing.tariff.axes import NEW_LEVEL, Axis, Levels, Ranges, Values

_MOST_LISTED = 300
_QUANTILES = np.linspace(0, 1, 26)
_POINTS_IN_BANDS = 300
# Interpolation is exact for a straight term, so fewer values cost it nothing.
_ROWS_IF_STRAIGHT, _ROWS_IF_CURVED = 2_000, 20_000


def by_column(name: str, given: Any, columns: Sequence[str]) -> dict[str, Any]:
    """A setting's entries under the model's own spelling of each column."""
    if not isinstance(given, Mapping | None):
        raise InputError(
            f"{name} must map columns to their settings, as in {name}={{'age': ...}}, "
            f"not {quoted(given)}."
        )
    result: dict[str, Any] = {}
    for key, value in (given or {}).items():
        if not (found := find_columns(str(key), columns)):
            raise InputError(f"In {name}: {absent_message('the tariff', [str(key)], columns)}")
        # Two formulas may spell one column differently.
        result |= {column: value for column in columns if fold(column) == fold(columns[found[0]])}
    return result


def choose_axes(
    designs: Sequence[Design],
    profile: Profile,
    values: Mapping[str, Any],
    bands: Mapping[str, Any],
    base: Mapping[str, Any],
) -> dict[str, Axis]:
    """At their usual bases. Where an interaction would be huge, its numbers list fewer values."""

    designs = [replace(d, terms=[t for t in d.terms if not isinstance(t, Pair)]) for d in designs]

    def axis_of(column: str, points: Any) -> Axis:
        axis = _axis(column, designs, profile, points, bands.get(column), base.get(column))
        return with_base(axis, None, designs, profile)

    axes = {column: axis_of(column, values.get(column)) for column in profile.classes}
    for columns in column_sets(designs):
        while True:
            size = prod(len(axes[column]) for column in columns)
            spare = [
                axis
                for axis in map(axes.get, columns)
                if isinstance(axis, Values) and axis.column not in values and len(axis) > 6
                if size > (_ROWS_IF_STRAIGHT if axis.is_straight else _ROWS_IF_CURVED)
            ]
            if not spare:
                break
            longest = max(spare, key=len)
            kept = longest.values[np.r_[: len(longest) : 2, longest.base, -1]]
            axes[longest.column] = axis_of(longest.column, np.unique(kept))
    return axes


def _axis(
    column: str, designs: Sequence[Design], profile: Profile, values: Any, bands: Any, base: Any
) -> Axis:
    classes, exposure = profile.classes[column], profile.exposure(column)
    terms = [reader for name, reader in readers(designs) if name == column]
    if classes.levels is not None:
        if values is not None or bands is not None:
            raise InputError(
                f"{column} has levels in this model, so it takes no values or bands. To group its "
                "levels, use zones."
            )
        return _levels(column, terms, classes, exposure)
    if values is not None and bands is not None:
        raise InputError(f"Give either values or bands for {column}, not both.")
    seen = np.asarray(classes.values)
    steps = [t.reading.restore(t.edges) for t in terms if isinstance(t, Bands)]
    steps += [term.edges for term in terms if isinstance(term, Bins) and term.edges is not None]
    cuts, is_stepped = np.unique(np.concatenate([[], *steps])), len(steps) == len(terms)
    if bands is None and not is_stepped:
        return _values(column, terms, seen, exposure, values, cuts, base)
    if values is not None:
        raise InputError(f"{column} is in bands in this model, so it takes no values.")
    edges = cuts if bands is None else _rising(f"bands of {column}", bands, 1)
    is_whole = (
        any(isinstance(term, Bins) and term.is_whole for term in terms) and not (edges % 1).any()
    )
    return replace(_ranges(column, seen, exposure, edges, cuts, is_stepped), is_whole=is_whole)


def axes_of_pairs(
    designs: Sequence[Design], profile: Profile, axes: Mapping[str, Axis], banded: Collection[str]
) -> dict[tuple[str, ...], list[Axis]]:
    """The axes of the tables that hold only pairs. A number has the pair's own few bins there,
    unless it is among those `banded` by the user."""
    terms, found, coarse = [t for design in designs for t in design.terms], {}, dict(axes)
    for side in (side for term in terms if isinstance(term, Pair) for side in term.sides):
        axis, edges = axes[side.column], side.edges
        if edges is not None and side.column not in banded and not isinstance(axis, Levels):
            seen, exposure = (
                np.asarray(profile.classes[side.column].values),
                profile.exposure(side.column),
            )
            own = replace(
                _ranges(side.column, seen, exposure, edges, edges, True), is_whole=side.is_whole
            )
            coarse[side.column] = replace(own, base=int(own.rows_of(axis)[axis.base]))
    for columns in column_sets(designs):
        readers = [term for term in terms if set(term.columns) == set(columns)]
        if readers and all(isinstance(term, Pair) for term in readers):
            found[columns] = [coarse[column] for column in columns]
    return found


def with_base(axis: Axis, given: Any, designs: Sequence[Design], profile: Profile) -> Axis:
    """The base that was given; else the formula's; else the row with most exposure, or the
    median where that would depend on which values are listed."""
    if given is not None:
        return replace(axis, base=_row_named(axis, given))
    for column, term in readers(designs):
        if column == axis.column and isinstance(term, Factor) and term.levels == axis.labels:
            return replace(axis, base=term.base)
    exposure = np.bincount(axis.row_of_class, profile.exposure(axis.column))
    if isinstance(axis, Values) and len(axis) < len(axis.row_of_class):
        return replace(axis, base=int(np.searchsorted(exposure.cumsum(), exposure.sum() / 2)))
    return replace(axis, base=int(exposure.argmax()))


def with_crossed_bases(axes: Mapping[str, Axis], given: Collection[str]) -> dict[str, Axis]:
    """The base of make:model is a model of the base make, unless its own is `given`."""
    found = dict(axes)
    known = {c: e if isinstance(e := a.example, str) else f"{e:.15g}" for c, a in axes.items()}
    for column, axis in axes.items():
        if len(names := column.split(":")) < 2 or not isinstance(axis, Levels):
            continue
        for point in np.argsort(-axis.weights, kind="stable"):
            levels, row = axis.members[point].split(":"), int(axis.row_of_point[point])
            if len(levels) != len(names) or (column in given and row != axis.base):
                continue
            parts = dict(zip(names, levels, strict=True))
            if all(known.get(name, level) == level for name, level in parts.items()):
                found[column] = replace(axis, base=row, parts=parts)
                known |= parts
                break
    return found


def _row_named(axis: Axis, given: Any) -> int:
    if isinstance(axis, Values):
        return int(np.searchsorted(axis.values, _number(f"base of {axis.column}", given)))
    if (row := match_keys([str(given)], axis.labels)[0]) >= 0:
        return int(row)
    if isinstance(axis, Levels) and (member := axis.index.match([str(given)])[0]) >= 0:
        return int(axis.row_of_point[member])
    if isinstance(axis, Ranges) and (number := _as_number(given)) is not None:
        return int(np.searchsorted(axis.edges, number, side="right"))
    raise InputError(
        f"The base of {axis.column}, {quoted(given)}, is not one of its levels: "
        f"{listed([quoted(label) for label in axis.labels], most=20)}."
    )


def _levels(column: str, terms: list[Any], classes: Classes, exposure: np.ndarray) -> Levels:
    seen, points = classes.levels or [], classes
    is_open = all(isinstance(term, IidTerm) for term in terms)
    ordered = [term.levels for term in terms if isinstance(term, Bins) and term.levels]
    if ordered and all(isinstance(term, IidTerm | Bins) for term in terms):
        points = Classes(ordered[0], None)
    elif is_open:
        points = Classes([*seen, NEW_LEVEL], None)
    elif all(isinstance(term, IidTerm | Areas) for term in terms):
        points = Classes(next(term.levels for term in terms if isinstance(term, Areas)), None)
    rows = match_keys(seen, points.levels or [])
    return Levels(
        column=column,
        points=points,
        row_of_point=np.arange(len(points)),
        weights=np.bincount(rows, exposure, len(points)) + 1e-12 * exposure.sum(),
        row_of_class=rows,
        is_open=is_open,
    )


def _ranges(
    column: str,
    seen: np.ndarray,
    exposure: np.ndarray,
    edges: np.ndarray,
    cuts: np.ndarray,
    is_stepped: bool,
) -> Ranges:
    """`cuts` are the edges of the model's own bands."""
    groups = np.searchsorted(np.union1d(edges, cuts), seen, side="right")
    if not is_stepped:
        groups = groups + np.arange(len(seen)) * min(len(seen), _POINTS_IN_BANDS) // len(seen)
    firsts = np.flatnonzero(np.diff(groups, prepend=-1))
    weights = np.add.reduceat(exposure, firsts)
    points = np.add.reduceat(exposure * seen, firsts) / weights
    points = points.clip(seen[firsts], np.maximum.reduceat(seen, firsts))
    rows = np.searchsorted(edges, seen, side="right")
    # A band without exposure is rated at the edge that is nearest to the data.
    empty = np.setdiff1d(np.arange(len(edges) + 1), rows)
    under = np.append(edges - 1e-9 * np.maximum(np.abs(edges), 1), np.nan)
    stand_ins = np.where(empty < rows[0], under[empty], edges[empty - 1])
    is_exact = is_stepped and np.isin(cuts, edges).all()
    return Ranges(
        column=column,
        points=Classes(None, np.append(points, stand_ins)),
        row_of_point=np.append(rows[firsts], empty),
        weights=np.append(weights, np.ones(len(empty))),
        row_of_class=rows,
        inexact="" if is_exact else f"the bands of {column}",
        edges=edges,
    )


def _values(
    column: str,
    terms: list[Any],
    seen: np.ndarray,
    exposure: np.ndarray,
    given: Any,
    cuts: np.ndarray,
    base: Any,
) -> Values:
    if given is None:
        values = np.union1d(_usual_values(seen, exposure), cuts)
    else:
        values = _rising(f"values of {column}", given, 2)
    if base is not None:
        values = np.union1d(values, [_number(f"base of {column}", base)])
    transforms = {getattr(term, "reading", term).transform for term in terms}
    is_straight = len(transforms) == 1 and all(type(term) in (Number, Reading) for term in terms)
    if len(values) == 1:  # an offset that never varied
        values = np.append(values, values + 1)
    is_exact = is_straight or np.isin(seen, values).all()
    return Values(
        column=column,
        points=Classes(None, values),
        row_of_point=np.arange(len(values)),
        weights=np.ones(len(values)),
        row_of_class=np.searchsorted((values[1:] + values[:-1]) / 2, seen, side="right"),
        inexact="" if is_exact else f"interpolation between the values of {column}",
        transform=transforms.pop() if len(transforms) == 1 else "",
        is_straight=is_straight,
    )


def _usual_values(seen: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """Every value if there are few; else round ones that follow both the exposure and the range."""
    if (seen == np.rint(seen)).all() and np.ptp(seen) < min(_MOST_LISTED, 2 * len(seen)):
        return np.arange(seen[0], seen[-1] + 1)
    if len(seen) <= _MOST_LISTED:
        return seen
    by_exposure = np.quantile(seen, _QUANTILES, weights=exposure, method="inverted_cdf")
    even = np.linspace(seen[0], seen[-1], 11)
    spread = np.unique(np.concatenate([by_exposure, np.quantile(seen, _QUANTILES), even]))
    units = 10 ** np.floor(np.log10(np.minimum(np.diff(spread)[1:], np.diff(spread)[:-1]) * 3))
    inner = [float(f"{value:.12g}") for value in np.rint(spread[1:-1] / units) * units]
    return np.unique(np.clip([seen[0], *inner, seen[-1]], seen[0], seen[-1]))


def _as_number(given: Any) -> float | None:
    try:
        number = float(given)
    except (TypeError, ValueError):
        return None
    return number if np.isfinite(number) else None


def _number(what: str, given: Any) -> float:
    if (number := _as_number(given)) is None:
        raise InputError(f"The {what} must be a number, not {quoted(given)}.")
    return number


def _rising(what: str, given: Any, least: int) -> np.ndarray:
    items = list(given) if np.iterable(given) and not isinstance(given, str) else []
    numbers = np.array([item if isinstance(item, Real) else np.nan for item in items], float)
    if len(numbers) < least or not np.isfinite(numbers).all() or (np.diff(numbers) <= 0).any():
        raise InputError(
            f"The {what} must be {least} or more rising numbers, such as [25, 35, 65], "
            f"not {quoted(given)}."
        )
    return numbers
