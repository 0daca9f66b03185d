"""Draws of the total loss of groups of rows, a block of rows at a time."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from credibly.errors import InputError
from credibly.evaluation.risk import quantile_of_sorted, tail_mean_of_sorted
from credibly.inference.predictive import counter_rng
from credibly.io.tables.table import Table
from credibly.pricing.data.portfolio import read_counts
from credibly.pricing.prediction.losses import (
    BLOCK_ENTRIES,
    ClaimSizes,
    CompoundLoss,
    count_variance,
)
from credibly.pricing.prediction.perils import shuffled_draws
from credibly.pricing.prediction.predictive import PartPredictive, stream
from credibly.pricing.prediction.pricer import Pricer
from credibly.pricing.simulation.request import Request

_MOST_CLAIMS = 1e12
# Between the seeds of perils, so that no nearby seed repeats one's claims in another.
_PERIL_STRIDE = 0x1E3779B97F4A7C15


@dataclass(frozen=True)
class Sums:
    """For each of `groups`, by draw: the loss, and its mean given the draw. `process` is the
    variance given a draw, averaged over the draws."""

    groups: np.ndarray
    losses: np.ndarray
    means: np.ndarray
    process: np.ndarray

    @classmethod
    def empty(cls, groups: np.ndarray, draws: int) -> "Sums":
        shape = len(groups), draws
        return cls(groups, np.zeros(shape), np.zeros(shape), np.zeros(len(groups)))

    @classmethod
    def added(cls, groups: np.ndarray, draws: int, parts: Iterable["Sums"]) -> "Sums":
        total = cls.empty(groups, draws)
        for part in parts:
            total.add(part)
        return total

    def add(self, other: "Sums") -> None:
        at = np.searchsorted(self.groups, other.groups)
        self.losses[at] += other.losses
        self.means[at] += other.means
        self.process[at] += other.process

    def merged(self, groups: np.ndarray) -> "Sums":
        """With the lines added up by these labels, which are in order."""
        firsts = np.flatnonzero(np.diff(groups, prepend=-1))
        if len(firsts) == len(groups):
            return replace(self, groups=groups)
        count = len(groups)
        adder = sparse.csr_array((np.ones(count), np.arange(count), np.append(firsts, count)))
        return Sums(groups[firsts], adder @ self.losses, adder @ self.means, adder @ self.process)

    def total(self) -> "Sums":
        return self.merged(np.zeros(len(self.groups), int))

    def describe(self, level: float, quantiles: Sequence[float]) -> dict[str, np.ndarray]:
        ordered, parameter = np.sort(self.losses), self.means.var(axis=1, ddof=1)
        variance = parameter + self.process
        columns = {
            "expected": self.means.mean(axis=1),
            "mean": ordered.mean(axis=1),
            "sd": np.sqrt(variance),
            "parameter_sd": np.sqrt(parameter),
            "process_sd": np.sqrt(self.process),
            "no_claim": (ordered == 0).mean(axis=1),
            "lower": quantile_of_sorted(ordered, (1 - level) / 2),
            "median": quantile_of_sorted(ordered, 0.5),
            "upper": quantile_of_sorted(ordered, (1 + level) / 2),
        }
        for chance in quantiles:
            columns[f"var_{100 * chance:g}"] = quantile_of_sorted(ordered, chance)
            columns[f"tvar_{100 * chance:g}"] = tail_mean_of_sorted(ordered, chance)
        return columns


@dataclass(frozen=True)
class Piece:
    """Some of the policies, with each one's position in the whole table and its group."""

    table: Table
    positions: np.ndarray
    groups: np.ndarray

    def __len__(self) -> int:
        return len(self.positions)


class Drawer:
    """Simulates the rows of one piece, for each peril independently."""

    def __init__(self, pricers: Sequence[Pricer], piece: Piece, request: Request) -> None:
        seeds = ((request.seed + at * _PERIL_STRIDE) % 2**63 for at in range(len(pricers)))
        self._perils = [
            _PerilDrawer(pricer, piece, replace(request, seed=seed))
            for pricer, seed in zip(pricers, seeds, strict=True)
        ]
        self._orders, self.step = (
            shuffled_draws([request.draws] * len(pricers)),
            self._perils[0].step,
        )
        self.notes = list(dict.fromkeys(n for peril in self._perils for n in peril.rows.notes))
        self.exposure = float(self._perils[0].rows.exposure.sum())

    def sums(self, rows: np.ndarray) -> Sums:
        """Of rows that are in the order of their groups."""
        total = self._perils[0].sums(rows)
        for peril, order in zip(self._perils[1:], self._orders[1:], strict=True):
            own = peril.sums(rows)
            total.add(replace(own, losses=own.losses[:, order], means=own.means[:, order]))
        return total


class _PerilDrawer:
    def __init__(self, pricer: Pricer, piece: Piece, request: Request) -> None:
        counts, plug_in = pricer.counts, not pricer.is_sampled
        seed, draws, self._layers = request.seed, request.draws, request.cover.layers(request.share)
        table, self._groups, self._draws = piece.table, piece.groups, draws
        self._counts = None
        if list(pricer.parts) == ["severity"]:
            assert counts is not None
            table.require([counts])
            self._counts = read_counts(table, counts)
        self.rows, self._keys = pricer.rows(table), counter_rng.derive(piece.positions, seed)
        self._predictives = {
            name: PartPredictive(
                predictor, self.rows.table, self._keys, seed=seed, draws=draws, plug_in=plug_in
            )
            for name, predictor in self.rows.predictors.items()
        }
        self.step = max(1, BLOCK_ENTRIES // draws)

    def sums(self, rows: np.ndarray) -> Sums:
        blocks = (self._block(rows[at : at + self.step]) for at in range(0, len(rows), self.step))
        if len(rows) <= self.step:
            return next(blocks)
        return Sums.added(np.unique(self._groups[rows]), self._draws, blocks)

    def _block(self, rows: np.ndarray) -> Sums:
        with np.errstate(over="ignore", invalid="ignore"):
            means = {
                name: predictive.with_estimation_error(rows, predictive.joint(rows))
                for name, predictive in self._predictives.items()
            }
        for name, values in means.items():
            ceiling = _MOST_CLAIMS if name == "frequency" else 1e30
            if (broken := ~(values.max(axis=1) < ceiling)).any():
                raise InputError(
                    f"{self.rows.table.name}: the {name} overflows in "
                    f"{self.rows.table.rows(np.sort(rows[broken]))}. A number there lies far "
                    "outside the fitted data; check its unit."
                )
        keys, exposure = self._keys[rows], self.rows.exposure[rows]
        if list(means) == ["frequency"]:
            mean = means["frequency"] * exposure[:, None]
            theta = self._predictives["frequency"].theta(mean)
            losses = counter_rng.draw_counts(stream(keys, "counts"), mean, theta)
            variance = count_variance(mean, theta)
        else:
            losses, mean, variance = self._costs(rows, means)
        return Sums(rows, losses, mean, variance.mean(axis=1)).merged(self._groups[rows])

    def _costs(self, rows: np.ndarray, means: Mapping[str, np.ndarray]) -> tuple[np.ndarray, ...]:
        """The costs, with their mean and variance in each draw."""
        keys, last = self._keys[rows], list(self._predictives.values())[-1]
        # A law of sizes has the large claims in it. Capped Gamma sizes get them added.
        capping = last.part.capping if last.part.size_law is None else None
        loading = np.ones(1) if capping is None else last.loading
        if self._counts is None:
            law = CompoundLoss.of(self._predictives, means, self.rows.exposure[rows])
            sizes = replace(law.sizes, means=law.sizes.means / loading, layers=self._layers)
            law = replace(law, sizes=sizes)
            costs, (mean, variance) = law.draw(keys), law.moments()
        else:
            sizes = replace(ClaimSizes.of(last, means["severity"] / loading), layers=self._layers)
            counts = np.repeat(self._counts[rows, None], self._draws, 1)
            costs, (first, second) = sizes.draw(keys, counts), sizes.moments()
            mean, variance = counts * first, counts * (second - first**2)
        if capping is None or not capping.claims:
            return costs, mean, variance
        # Large losses come as often, per unit of capped cost, as they did in the fitted data.
        excesses, share = capping.excesses, loading.mean() - 1
        rate, scale = share / excesses.mean(), (loading - 1) / share
        counter_rng.add_excesses(stream(keys, "excesses"), costs, rate, excesses, scale)
        variance = variance * loading**2 + mean * (rate * np.mean(excesses**2) * scale**2)
        return costs, mean * loading, variance
