"""Chooses each column's rows and base level, from the model and the user's settings."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import compress
from math import prod
from numbers import Real
from typing import Any

import numpy as np

from credibly.errors import InputError
from credibly.formula.axes import NEW_LEVEL, Axis, Classes, Levels, Ranges, Values
from credibly.formula.bins import Bins
from credibly.formula.design import Design
from credibly.formula.factors import Bands, Factor
from credibly.formula.given import GivenTable
from credibly.formula.groups import IidTerm
from credibly.formula.numbers import Number, Reading
from credibly.formula.pair import Pair
from credibly.formula.spatial import Areas
from credibly.io.base.keys import fold, match_keys
from credibly.io.base.names import absent_message, find_columns
from credibly.io.base.text import listed, quoted
from credibly.pricing.data.profile import Profile, column_sets, readers
from credibly.pricing.tariff.points import numbers_of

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
    pairs = _pair_sets(designs)
    designs = [
        replace(
            design,
            terms=[term for term in design.terms if not isinstance(term, Pair)],
            given=[table for table in design.given if set(table.columns) not in map(set, pairs)],
        )
        for design in designs
    ]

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
    steps += [
        term.edges for term in terms if isinstance(term, Bins | Ranges) and term.edges is not None
    ]
    cuts, is_stepped = np.unique(np.concatenate([[], *steps])), len(steps) == len(terms)
    if bands is None and not is_stepped:
        return _values(column, terms, seen, exposure, values, cuts, base)
    if values is not None:
        raise InputError(f"{column} is in bands in this model, so it takes no values.")
    edges = cuts if bands is None else _rising(f"bands of {column}", bands, 1)
    is_whole = (
        any(isinstance(term, Bins | Ranges) and term.is_whole for term in terms)
        and not (edges % 1).any()
    )
    axis = replace(_ranges(column, seen, exposure, edges, cuts, is_stepped), is_whole=is_whole)
    # What lay outside a current tariff's bands stays outside.
    for given in (term for term in terms if isinstance(term, Ranges)):
        if given.lowest <= seen[0] and given.lowest < edges[0]:
            axis = replace(axis, lowest=max(axis.lowest, given.lowest))
        if given.highest > max(seen[-1], edges[-1]):
            axis = replace(axis, highest=min(axis.highest, given.highest))
    return axis


def axes_of_pairs(
    designs: Sequence[Design], profile: Profile, axes: Mapping[str, Axis], banded: Collection[str]
) -> dict[tuple[str, ...], list[Axis]]:
    """The axes of the tables that hold only pairs. A number has the pair's own few bins there,
    unless it is among those `banded` by the user."""
    terms, coarse = [term for design in designs for term in design.terms], dict(axes)
    pairs, given = _pair_sets(designs), [table for design in designs for table in design.given]
    sides: list[Any] = [side for term in terms if isinstance(term, Pair) for side in term.sides]
    sides += [axis for t in given if set(t.columns) in map(set, pairs) for axis in t.axes]
    for column, axis in axes.items():
        cut = [s for s in sides if s.column == column and getattr(s, "edges", None) is not None]
        if cut and column not in banded and not isinstance(axis, Levels):
            seen, exposure = np.asarray(profile.classes[column].values), profile.exposure(column)
            edges = np.unique(np.concatenate([side.edges for side in cut]))
            own = _ranges(column, seen, exposure, edges, edges, True)
            own = replace(own, is_whole=all(side.is_whole for side in cut))
            coarse[column] = replace(own, base=int(own.rows_of(axis)[axis.base]))
    return {columns: [coarse[column] for column in columns] for columns in pairs}


def _pair_sets(designs: Sequence[Design]) -> list[tuple[str, ...]]:
    """The sets of columns that only pairs read, or given tables that are cut up like them."""
    terms: list[Any] = [term for design in designs for term in (*design.terms, *design.given)]

    def is_pair(term: Any) -> bool:
        if isinstance(term, GivenTable):
            return not any(isinstance(axis, Values) for axis in term.axes)
        return isinstance(term, Pair)

    return [
        columns
        for columns in column_sets(designs)
        if len(columns) > 1 and all(is_pair(t) for t in terms if set(t.columns) == set(columns))
    ]


def with_base(
    axis: Axis, given: Any, designs: Sequence[Design], profile: Profile, current: Any = None
) -> Axis:
    """The base that was given; else the `current` tariff's; else the formula's; else the row with
    most exposure, or the median where that would depend on which values are listed."""
    if given is not None:
        return replace(axis, base=_row_named(axis, given))
    if current is not None:
        with suppress(InputError):
            return replace(axis, base=_row_named(axis, current))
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
        if ":" not in column or not isinstance(axis, Levels):
            continue
        for point in np.argsort(-axis.weights, kind="stable"):
            parts, row = axis.crossings[point], int(axis.row_of_point[point])
            if not parts or (column in given and row != axis.base):
                continue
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
    seen, given = classes.levels or [], [term for term in terms if isinstance(term, Levels)]
    terms = [term for term in terms if not isinstance(term, Levels)]
    is_open = all(isinstance(t, IidTerm) for t in terms) and all(axis.is_open for axis in given)
    ordered = [term.levels for term in terms if isinstance(term, Bins) and term.levels]
    if ordered and all(isinstance(term, IidTerm | Bins) for term in terms):
        levels = ordered[0]
    elif all(isinstance(t, IidTerm | Areas) for t in terms) and any(
        isinstance(t, Areas) for t in terms
    ):
        levels = next(term.levels for term in terms if isinstance(term, Areas))
    else:
        levels = list(seen)
        for axis in given:
            levels += [axis.members[at] for at in _absent(axis, levels)]
    # Of the levels that no policy has, those that every term can rate.
    is_kept = np.ones(len(levels), bool)
    for known in (
        t.levels for t in terms if not isinstance(t, IidTerm) and getattr(t, "levels", None)
    ):
        is_kept &= match_keys(levels, known) >= 0
    for axis in given:
        is_kept &= axis.is_open | (axis.index.match(levels) >= 0)
    is_kept[match_keys(seen, levels)] = True
    points = Classes([*compress(levels, is_kept), *[NEW_LEVEL] * is_open], None)
    if classes.values is not None and points.levels == seen:
        points = classes
    elif classes.values is not None:
        values = numbers_of(points)
        points = classes if values is None else replace(points, values=values)
    rows = match_keys(seen, points.levels or [])
    return Levels(
        column=column,
        points=points,
        row_of_point=np.arange(len(points)),
        weights=np.bincount(rows, exposure, len(points)) + 1e-12 * exposure.sum(),
        row_of_class=rows,
        is_open=is_open,
    )


def _absent(axis: Levels, levels: list[str]) -> list[int]:
    return sorted(
        set(range(len(axis.members) - axis.is_open)) - set(axis.index.match(levels).tolist())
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
        values = np.union1d(_usual_values(seen, exposure), [*cuts, *_given_values(terms, seen)])
    else:
        values = _rising(f"values of {column}", given, 2)
    if base is not None:
        values = np.union1d(values, [_number(f"base of {column}", base)])
    transforms = {getattr(t, "reading", t).transform for t in terms if not isinstance(t, Ranges)}
    is_straight = len(transforms) == 1 and all(
        type(term) in (Number, Reading) or (isinstance(term, Values) and term.is_straight)
        for term in terms
    )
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


def _given_values(terms: list[Any], seen: np.ndarray) -> list[float]:
    """Those at which a current tariff bends, and one just under each step, to keep it sharp."""
    found, has_current = list[float](), any(isinstance(term, Axis) for term in terms)
    lowest = max((term.lowest for term in terms if isinstance(term, Ranges)), default=-np.inf)
    for term in terms:
        if isinstance(term, Values) and (len(term) > 2 or not term.is_straight):
            found += term.values.tolist()
        elif isinstance(term, Bins | Ranges) and term.edges is not None and has_current:
            is_whole = not (seen % 1).any() and not (term.edges % 1).any()
            under = term.edges - (1 if is_whole else 1e-8 * np.maximum(np.abs(term.edges), 1))
            found += under[under >= lowest].tolist()
    return found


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
