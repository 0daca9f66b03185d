"""Chooses the fewest bands and zones that keep a tariff within a stated loss of accuracy."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from credibly.formula.axes import Levels, Ranges, Values
from credibly.pricing.tariff.check import Book
from credibly.pricing.tariff.rating_tables import RatingTables
from credibly.pricing.tariff.zones import partitions, steps_of

_MOST_GROUPS = 60
_ROUNDS = 7

Cuts = tuple[dict[str, list[float]], dict[str, int]]


@dataclass(frozen=True)
class _Options:
    """The ways to group a column, each with its number of rows and its rough loss.

    A way is a list of edges, a number of zones, or None to leave the column as it is.
    """

    ways: list[list[float] | int | None]
    rows: np.ndarray
    losses: np.ndarray


def lost_share(tariff: RatingTables, book: Book, rates: Mapping[str, np.ndarray]) -> float:
    """Of what the model's rates gain over one rate for all, if they are true, in deviance."""
    model = np.prod(list(rates.values()), axis=0) * book.exposure
    charged = tariff.multiply(book.source, [tariff.headline])[tariff.headline] * book.exposure
    return divergence(model, charged) / max(divergence(model, book.exposure), 1e-12 * model.sum())


def divergence(true: np.ndarray, other: np.ndarray) -> float:
    """Half the deviance that is lost by the `other` amounts, once they have the same total."""
    scaled = other * true.sum() / other.sum()
    return float(np.sum(xlogy(true, true) - xlogy(true, scaled)))


def simplest(
    tariff: RatingTables, free: Collection[str], share: float, loss_of: Callable[[Cuts], float]
) -> Cuts:
    """Bands and zones of the `free` columns. Each further row must earn the same gain in every
    column, and that price is the highest at which the real loss is within the share."""
    options = {column: _options(tariff, column) for column in free}
    prices = np.unique(
        np.concatenate([[0.0], *(np.abs(np.diff(o.losses)) for o in options.values())])
    )

    def cuts(price: float) -> Cuts:
        ways = {c: o.ways[int(np.argmin(o.losses + price * o.rows))] for c, o in options.items()}
        bands = {column: way for column, way in ways.items() if isinstance(way, list)}
        return bands, {column: way for column, way in ways.items() if isinstance(way, int)}

    best: Cuts = {}, {}
    low, high = 0, len(prices)
    for _ in range(_ROUNDS):
        if high - low > 1:
            middle = (low + high) // 2
            if loss_of(found := cuts(1.0001 * prices[middle])) <= share:
                best, low = found, middle
            else:
                high = middle
    return best


def _options(tariff: RatingTables, column: str) -> _Options:
    axis, own = tariff.axes[column], tariff.frames[column,]
    logs = np.log(own[tariff.headline].to_numpy())
    weights = (own["exposure"].to_numpy() + 1e-9 * own["exposure"].sum()) * np.exp(logs)
    weights, features = (
        weights / weights.sum(),
        np.column_stack([logs, *_in_tables(tariff, column)]),
    )
    if isinstance(axis, Levels):
        steps = steps_of(logs)
        totals = np.bincount(steps, weights)
        found = [
            g[steps]
            for g in partitions(np.bincount(steps, weights * logs) / totals, totals, _MOST_GROUPS)
        ]
        ways: list[list[float] | int | None] = [int(groups.max()) + 1 for groups in found]
    else:
        assert isinstance(axis, Ranges | Values)
        found, edges = (
            partitions(features, weights, _MOST_GROUPS),
            axis.edges if isinstance(axis, Ranges) else axis.values[1:],
        )
        ways = [edges[np.diff(groups) > 0].tolist() for groups in found]
    losses = []
    for groups in found:
        sums = np.column_stack([np.bincount(groups, weights * one) for one in features.T])
        losses.append(
            weights @ (features**2).sum(1) - np.sum(sums**2 / np.bincount(groups, weights)[:, None])
        )
    # The row for new levels is no reason to take the names from all the others.
    whole = len(axis) - (isinstance(axis, Levels) and axis.is_open)
    kept = [at for at, groups in enumerate(found) if 1 < groups.max() + 1 < whole]
    rows = [found[at].max() + 1 for at in kept]
    return _Options(
        [*(ways[at] for at in kept), None],
        np.array([*rows, whole]),
        np.append(np.array(losses)[kept], 0),
    )


def _in_tables(tariff: RatingTables, column: str) -> list[np.ndarray]:
    """For each of the column's rows, its logs in each larger table, weighted by exposure."""
    found = []
    for columns, frame in tariff.frames.items():
        if column in columns and len(columns) > 1:
            axes, at = tariff.axes_of(columns), columns.index(column)
            logs, exposure = (
                np.moveaxis(np.reshape(values, [len(a) for a in axes]), at, 0).reshape(
                    len(axes[at]), -1
                )
                for values in (
                    np.log(frame[tariff.headline].to_numpy()),
                    frame["exposure"].to_numpy(),
                )
            )
            logs = logs * np.sqrt(exposure.sum(axis=0) / exposure.sum())
            found.append(logs[axes[at].rows_of(tariff.axes[column])])
    return found
