"""A sum of tables on the log scale, held at its posterior mode while terms come and go.

The curvature is made from cross-tabulations of the rows' weights, and is kept from one term to the
next, until the weights have drifted.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular

from credibly.inference.numerics.crosstab import add_at_codes, code_totals, cross_totals
from credibly.inference.selection.evidence import Marginal, best_scales, fewest_scales

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]

# Newton's steps end at this gain in log density, or after so many.
_SETTLED, _MOST_STEPS = 0.05, 12
# The root mean square change in the log weights at which the curvature is made anew.
_DRIFT = 0.2


@dataclass(frozen=True, eq=False)
class AdditiveTerm:
    """A term that adds `(basis @ coefficients)[codes]` to the rows' log rates.

    The prior covariance of its coefficients is the sum of `covariances` times the squared `scales`.
    If `is_fixed`, the scales are not estimated. `gain` is what the term adds to the log of the
    marginal likelihood, beside all the others.
    """

    name: str
    codes: np.ndarray
    basis: np.ndarray
    covariances: list[np.ndarray]
    scales: np.ndarray
    is_fixed: bool = False
    gain: float = 0.0

    @cached_property
    def covariance(self) -> np.ndarray:
        return np.tensordot(self.scales**2, self.covariances, 1)

    @cached_property
    def root(self) -> np.ndarray:
        """The coefficients are this times standard normals."""
        values, vectors = np.linalg.eigh(self.covariance)
        return (vectors * np.sqrt(values.clip(0)))[:, values > 1e-9 * values[-1]]

    def total(self, values: np.ndarray) -> np.ndarray:
        return code_totals(self.codes, values, len(self.basis)) @ self.basis

    def cross(self, other: "AdditiveTerm", weights: np.ndarray) -> np.ndarray:
        if other is self:
            by_level = code_totals(self.codes, weights, len(self.basis))
            return self.basis.T @ (self.basis * by_level[:, None])
        totals = cross_totals(self.codes, other.codes, weights, len(self.basis), len(other.basis))
        return np.linalg.multi_dot([self.basis.T, totals, other.basis])


@dataclass(frozen=True)
class Responses:
    """`totals` have the mean `weights` times the rate, and a variance that goes as its `power`:
    1 for counts, 2 for sizes. A row of no weight is not fitted, but gets its rate."""

    totals: np.ndarray
    weights: np.ndarray
    power: int
    dispersion: float = 1.0

    def log_likelihood(self, logs: np.ndarray) -> float:
        if self.power == 1:
            return float(self.totals @ logs - self.weights @ np.exp(logs)) / self.dispersion
        return -float(self.weights @ logs + self.totals @ np.exp(-logs)) / self.dispersion

    def scores(self, logs: np.ndarray) -> np.ndarray:
        if self.power == 1:
            return (self.totals - self.weights * np.exp(logs)) / self.dispersion
        return (self.totals * np.exp(-logs) - self.weights) / self.dispersion

    def information(self, logs: np.ndarray) -> np.ndarray:
        return (self.weights * np.exp(logs) if self.power == 1 else self.weights) / self.dispersion

    def scatter(self, logs: np.ndarray) -> float:
        """The dispersion that gives the scores their real variance. Unlike Pearson's, it is not
        swayed by rows with hardly any exposure."""
        scores = self.scores(logs)
        return float(self.dispersion * (scores @ scores) / self.information(logs).sum())


@dataclass(frozen=True)
class Trial:
    """A term at its best scales. `crossed` and `own` are its curvature with the model's terms and
    itself; `explained` is what the others account for, and `left` what they leave."""

    block: AdditiveTerm
    crossed: np.ndarray
    own: np.ndarray
    explained: np.ndarray
    left: np.ndarray


class AdditiveFit:
    """`logs` are the rows' log rates, and `scores` and `information` the likelihood's slope and
    curvature in them. The mode is held as the standard normals z of the blocks' roots."""

    def __init__(self, outcomes: Responses, map_: Mapper = map) -> None:
        self.outcomes, self._map, one = outcomes, map_, np.ones((1, 1))
        rows, self._level = len(outcomes.totals), outcomes.totals.sum() / outcomes.weights.sum()
        self.blocks = [
            AdditiveTerm("Intercept", np.zeros(rows, np.uint16), one, [one], one[0], True)
        ]
        self.logs, self._z = np.full(rows, np.log(self._level)), np.zeros(1)
        self._factor = one
        self.refresh(outcomes)

    def refresh(self, outcomes: Responses) -> None:
        """Go on with these outcomes, and a curvature that is made anew."""
        self.outcomes, self.information = outcomes, outcomes.information(self.logs)
        self._logs_then, spans = self.logs, self._spans
        self._curvature = np.zeros((spans[-1].stop,) * 2)

        def fill(at: int) -> None:
            for other, span in zip(self.blocks[: at + 1], spans, strict=False):
                crossed = self.blocks[at].cross(other, self.information)
                self._curvature[spans[at], span], self._curvature[span, spans[at]] = (
                    crossed,
                    crossed.T,
                )

        list(self._map(fill, reversed(range(len(spans)))))
        self._factorise()

    def trial(self, block: AdditiveTerm) -> Trial:
        """What a term would gain, given all the others."""
        crosses = self._map(lambda other: other.cross(block, self.information), self.blocks)
        crossed, own = np.vstack(list(crosses)), block.cross(block, self.information)
        explained = solve_triangular(
            self._factor, self._whitened(crossed), lower=True, check_finite=False
        )
        left, given = own - explained.T @ explained, block.scales if block.is_fixed else None
        # The climb stops short of the mode, and the slope that it leaves belongs to the others.
        score = block.total(self.scores) - explained.T @ self._slope
        scales, gain = best_scales(left, score, block.covariances, given)
        return Trial(replace(block, scales=scales, gain=gain), crossed, own, explained, left)

    def add(self, trial: Trial) -> None:
        root = trial.block.root
        corner = cholesky(np.eye(root.shape[1]) + root.T @ trial.left @ root, lower=True)
        above = np.zeros((len(self._factor), len(corner)))
        self._factor = np.block([[self._factor, above], [(trial.explained @ root).T, corner]])
        self._curvature = np.block([[self._curvature, trial.crossed], [trial.crossed.T, trial.own]])
        self._z = np.append(self._z, np.zeros(len(corner)))
        self.blocks.append(trial.block)
        self._climb()
        if np.average((self.logs - self._logs_then) ** 2, weights=self.information) > _DRIFT**2:
            self.refresh(self.outcomes)

    def rescale(
        self, is_kept: Callable[[AdditiveTerm, list[AdditiveTerm]], bool]
    ) -> list[AdditiveTerm]:
        """Give each term, the weakest first, its best scales and its gain beside the others.

        Returns the terms that then fail the test, which is also told those that remain.
        """
        x, spans = np.concatenate(self._coefficients(self._z)), self._spans
        marginal = Marginal(self._curvature.copy(), self._gradient() + self._curvature @ x)
        for block, span in zip(self.blocks, spans, strict=True):
            marginal.add_prior(span, block.covariance)
        kept, dropped = dict(enumerate(self.blocks)), []
        for at in sorted(kept, key=lambda at: self.blocks[at].gain):
            block = self.blocks[at]
            if block.is_fixed:
                continue
            scales, gain = fewest_scales(
                *marginal.without(spans[at], block.covariance), block.covariances
            )
            kept[at] = replace(block, scales=scales, gain=gain)
            if not is_kept(kept[at], list(kept.values())):
                dropped.append(kept.pop(at))
            marginal.add_prior(
                spans[at], (kept[at].covariance if at in kept else 0) - block.covariance
            )
        columns = np.concatenate([np.arange(spans[at].start, spans[at].stop) for at in kept])
        self.blocks, self._curvature = (
            list(kept.values()),
            self._curvature[np.ix_(columns, columns)],
        )
        self._z = self._whitened(marginal.score[columns])
        self._factorise()
        return dropped

    @property
    def tables(self) -> list[np.ndarray]:
        """What each block adds to the log rate, by its codes."""
        return self._tables(self._z)

    def _tables(self, z: np.ndarray) -> list[np.ndarray]:
        first, *rest = (
            b.basis @ x for b, x in zip(self.blocks, self._coefficients(z), strict=True)
        )
        return [first + np.log(self._level), *rest]

    @property
    def _spans(self) -> list[slice]:
        ends = np.cumsum([block.basis.shape[1] for block in self.blocks]).tolist()
        return [slice(*pair) for pair in zip([0, *ends], ends, strict=False)]

    def _whitened(self, values: np.ndarray) -> np.ndarray:
        """Rows that go with the coefficients, as rows that go with z."""
        pairs = zip(self.blocks, self._spans, strict=True)
        return np.concatenate([block.root.T @ values[span] for block, span in pairs])

    def _coefficients(self, z: np.ndarray) -> list[np.ndarray]:
        parts = np.split(z, np.cumsum([block.root.shape[1] for block in self.blocks])[:-1])
        return [block.root @ part for block, part in zip(self.blocks, parts, strict=True)]

    def _gradient(self) -> np.ndarray:
        return np.concatenate(list(self._map(lambda block: block.total(self.scores), self.blocks)))

    def _factorise(self) -> None:
        precision = self._whitened(self._whitened(self._curvature).T) + np.eye(len(self._z))
        self._factor = cholesky(precision, lower=True, check_finite=False)
        self._climb()

    def _at(self, z: np.ndarray) -> tuple[np.ndarray, float]:
        """The rows' logs, and the log of the posterior density."""
        logs = np.zeros(len(self.logs))
        for block, table in zip(self.blocks, self._tables(z), strict=True):
            add_at_codes(logs, table, block.codes)
        with np.errstate(over="ignore", invalid="ignore"):
            return logs, self.outcomes.log_likelihood(logs) - float(z @ z) / 2

    def _climb(self) -> None:
        """To the mode, by Newton's steps on the curvature that is at hand."""
        self.logs, height = self._at(self._z)
        self.scores = self.outcomes.scores(self.logs)
        for taken in range(_MOST_STEPS + 1):
            gradient = self._whitened(self._gradient()) - self._z
            self._slope = solve_triangular(self._factor, gradient, lower=True, check_finite=False)
            if self._slope @ self._slope / 2 < _SETTLED or taken == _MOST_STEPS:
                return
            step = cho_solve((self._factor, True), gradient, check_finite=False)
            while not (moved := self._at(self._z + step))[1] >= height - 1e-6:
                step /= 2
            self._z, (self.logs, height) = self._z + step, moved
            self.scores = self.outcomes.scores(self.logs)
