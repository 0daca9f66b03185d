"""The model's effects at a tariff's rows, split into a base rate and relativities."""

from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import combinations
from math import prod

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from credibly.errors import InputError
from credibly.formula.axes import Axis
from credibly.inference.numerics.quantiles import row_quantiles
from credibly.pricing.tariff.points import Points, grid
from credibly.pricing.tariff.rated import Lift
from credibly.pricing.tariff.rater import Columns, Effect, LogSum

MOST_ROWS = 500_000
_BLOCK = 128


def split_effects(
    raters: Mapping[str, LogSum],
    sets: Sequence[Columns],
    axes: Mapping[str, Axis],
    paired: Mapping[Columns, Sequence[Axis]],
    notes: list[str],
    lifts: Mapping[str, Lift] | None = None,
) -> dict[Columns, dict[str, Effect]]:
    """For each table, each part's effect. The table without columns is the base rate.

    An interaction's table holds only what its columns' own tables leave, so it is 1 wherever one
    of them is at its base. A pair's, whose axes are in `paired`, keeps all that it has, and is 1
    only where both are. With `lifts`, the logs are those of posterior means.
    """
    tables: dict[Columns, dict[str, Effect]] = {}
    for columns in [(), *sets]:
        own = paired.get(columns) or [axes[column] for column in columns]
        effects = _at_rows(raters, own, notes, lifts or {})
        for kept, contrast in _contrasts(own, is_pair=columns in paired).items():
            table = tables.setdefault(kept, {})
            for name, effect in effects.items():
                share = effect.mixed(sparse.csr_array(contrast))
                table[name] = table[name] + share if name in table else share
    return dict(sorted(tables.items(), key=lambda item: len(item[0])))


def _contrasts(axes: Sequence[Axis], *, is_pair: bool) -> dict[Columns, sparse.sparray]:
    """For each table that takes a share of these axes' effect, the map from their rows to its."""
    columns = tuple(axis.column for axis in axes)
    if is_pair:
        sizes = [len(axis) for axis in axes]
        base = int(np.ravel_multi_index([axis.base for axis in axes], sizes))
        return {kept: _against_base(prod(sizes), base, bool(kept)) for kept in ((), columns)}
    return {
        kept: reduce(
            sparse.kron,
            [_against_base(len(a), a.base, a.column in kept) for a in axes],
            sparse.eye_array(1),
        )
        for count in range(len(columns) + 1)
        for kept in combinations(columns, count)
    }


def _against_base(size: int, row: int, is_kept: bool) -> sparse.csr_array:
    """Each row less the base row; or the base row alone."""
    base = sparse.eye_array(1, size, k=row, format="csr")
    return sparse.eye_array(size) - base[np.zeros(size, int)] if is_kept else base


def _at_rows(
    raters: Mapping[str, LogSum], axes: Sequence[Axis], notes: list[str], lifts: Mapping[str, Lift]
) -> dict[str, Effect]:
    columns, sizes = tuple(axis.column for axis in axes), [len(axis.points) for axis in axes]
    if prod(sizes) > MOST_ROWS:
        raise InputError(
            f"The table of {':'.join(columns)} needs the model at {prod(sizes):,} points; the "
            f"limit is {MOST_ROWS:,}. Choose fewer with --values (values=)."
        )
    codes = grid(sizes)
    source = Points({a.column: a.points for a in axes}, dict(zip(columns, codes, strict=True)))
    rows, weights = np.zeros(prod(sizes), int), np.ones(prod(sizes))
    for axis, code in zip(axes, codes, strict=True):
        rows, weights = rows * len(axis) + axis.row_of_point[code], weights * axis.weights[code]
    effects = {}
    for name, rater in raters.items():
        effect = rater.effect(columns, source)
        if name in lifts:
            effect = Effect(effect.logs + lifts[name](columns, source), effect.slopes)
        effects[name] = mean = effect.averaged(rows, weights)
        # Severity is averaged over expected claims, so that the product is the mean premium.
        weights = weights * np.exp((effect.logs - mean.logs[rows]).clip(-300))
    notes += source.notes
    return effects


def estimates(
    raters: Mapping[str, LogSum],
    effects: Mapping[str, Effect],
    charged: Mapping[str, Effect],
    level: float,
    *,
    is_normal: bool,
) -> dict[str, np.ndarray]:
    """Each part's `charged` factors and their product, the premium, with their intervals.

    Those lie about the plug-in `effects`: quantiles of the draws, unless the logs' law `is_normal`.
    """
    logs = {name: effect.logs for name, effect in effects.items()}
    if len(logs) > 1:
        logs["premium"] = logs["frequency"] + logs["severity"]
    chances, count = [(1 - level) / 2, (1 + level) / 2], len(next(iter(logs.values())))
    ends = {name: np.empty((count, 2)) for name in logs}
    for start in range(0, count, _BLOCK):
        block = slice(start, start + _BLOCK)
        draws = {name: raters[name].deviations(e.slopes[block]) for name, e in effects.items()}
        if len(draws) > 1:
            draws["premium"] = draws["frequency"] + draws["severity"]
        for name, values in draws.items():
            if not is_normal:
                ends[name][block] = row_quantiles(values, chances)
            else:
                ends[name][block] = values.std(axis=1, ddof=1, keepdims=True) * ndtri(chances)
    result = {}
    with np.errstate(over="ignore"):
        for name, log in logs.items():
            result[name] = np.exp(sum(e.logs for k, e in charged.items() if name in (k, "premium")))
            result[f"{name}_lower"], result[f"{name}_upper"] = np.exp(log + ends[name].T)
    return result
