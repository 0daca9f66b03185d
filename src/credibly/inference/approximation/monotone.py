"""Moves each draw to the nearest point at which some curves are monotone.

Nearest is by the posterior's own precision, so the other coefficients adjust as they would in a fit
under the constraint, and a draw that obeys it stays where it is. This is the projection posterior.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.linalg import solve

from credibly.inference.approximation.gaussian_approximation import (
    GaussianApproximation,
    Whitening,
)
from credibly.inference.numerics import gaussian

# Every step rises by at least this, which single precision cannot round to a fall.
_MARGIN = 2e-6
# Rounds that drop all negative multipliers at once, which is quick but can cycle; and all rounds.
_HASTY_ROUNDS, _MOST_ROUNDS = 15, 200
_RIDGE = 1e-10


@dataclass(frozen=True)
class Rising:
    """The coefficients `columns`, times `direction`, must rise from each to the next.

    That must still hold when each of `beside` adds its worst step. Each has a matrix whose rows
    give such steps from x, and for each step of the curve the rows that can go with it; -1 for
    none.
    """

    columns: np.ndarray
    direction: int
    beside: Sequence[tuple[sparse.csr_array, np.ndarray]] = ()


def projector(
    approximation: GaussianApproximation, whitening: Whitening, curves: Sequence[Rising]
) -> Callable[[np.ndarray], None]:
    """A function that projects draws, shaped (size, draws), in place."""
    size = approximation.model.size
    steps, own, choices = _stacked(curves, size)
    used = np.unique(steps.indices)
    units = sparse.eye_array(size, format="csr")[used].toarray()
    at = (approximation.layout.shape, whitening.gaussian)
    with_all = np.array([gaussian.position(*at, gaussian.pull_back(*at, e)) for e in units])
    with_all -= whitening.mean
    local = steps[:, used]
    covariance = local @ (local @ with_all[:, used]).T

    def project(draws: np.ndarray) -> None:
        pulls, active = np.zeros((steps.shape[0], draws.shape[1])), choices[:0, :, 0]
        for k, values in enumerate((steps @ draws).T):
            active, weights = _multipliers(values, covariance, choices, active)
            np.add.at(pulls[:, k], active, weights[:, None])
        moved = draws + with_all.T @ (local.T @ pulls)
        # What the search leaves, which is rounding, is taken up by the curve itself.
        shortfalls = (_MARGIN - (steps @ moved)[choices].min(axis=2).sum(axis=1)).clip(0)
        for curve, rows in zip(curves, own, strict=True):
            moved[curve.columns[1:]] += curve.direction * shortfalls[rows].cumsum(axis=0)
        draws[:] = moved

    return project


def _stacked(
    curves: Sequence[Rising], size: int
) -> tuple[sparse.csr_array, list[slice], np.ndarray]:
    """All steps as rows, after one of zeros; each curve's constraints; and for each constraint and
    term, the rows that it must take the least of."""
    unit, matrices, tables, count = sparse.eye_array(size, format="csr"), [], [], 1
    for curve in curves:
        own = unit[curve.columns[1:]] - unit[curve.columns[:-1]]
        tables.append(list[np.ndarray]())
        for matrix, rows in [(own, np.arange(own.shape[0])[:, None]), *curve.beside]:
            matrices.append(curve.direction * matrix)
            tables[-1].append(np.where(rows < 0, 0, rows + count))
            count += matrix.shape[0]
    ends = np.cumsum([0, *(len(terms[0]) for terms in tables)]).tolist()
    widest = max(rows.shape[1] for terms in tables for rows in terms)
    choices = np.zeros((ends[-1], max(map(len, tables)), widest), int)
    spans = [slice(*pair) for pair in pairwise(ends)]
    for span, terms in zip(spans, tables, strict=True):
        for at, rows in enumerate(terms):
            choices[span, at] = np.pad(rows, ((0, 0), (0, widest - rows.shape[1])), "edge")
    return sparse.csr_array(sparse.vstack([sparse.csr_array((1, size)), *matrices])), spans, choices


def _multipliers(
    values: np.ndarray, covariance: np.ndarray, choices: np.ndarray, active: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The constraints that bind, each as the steps that it adds up, and their multipliers.

    An active-set method on the dual problem, which starts from the last draw's constraints.
    """
    weights = np.zeros(len(active))
    for round_ in range(_MOST_ROUNDS):
        with_steps = covariance[active].sum(axis=1)
        matrix = with_steps[:, active].sum(axis=2)
        matrix[np.diag_indices_from(matrix)] *= 1 + _RIDGE
        wanted, kept = _MARGIN - values[active].sum(axis=1), np.arange(len(active))
        while len(kept):
            found = solve(
                matrix[np.ix_(kept, kept)], wanted[kept], assume_a="pos", check_finite=False
            )
            if (is_positive := found > 0).all():
                weights = found
                break
            if round_ >= _HASTY_ROUNDS:
                # Go only as far as the first multiplier that reaches zero.
                room = np.where(is_positive, np.inf, weights / (weights - found + 1e-300))
                weights = weights + room.min() * (found - weights)
                is_positive = room > room.min()
            kept, weights = kept[is_positive], weights[is_positive]
        active, now = active[kept], values + weights @ with_steps[kept]
        worst = np.take_along_axis(choices, now[choices].argmin(axis=2)[..., None], 2)[..., 0]
        if not (is_broken := now[worst].sum(axis=1) < _MARGIN / 2).any():
            break
        active = np.vstack([active, worst[is_broken]])
        weights = np.append(weights, np.zeros(is_broken.sum()))
    return active, weights
