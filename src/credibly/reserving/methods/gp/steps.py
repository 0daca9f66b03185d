"""What the model learns from: the steps between known cells, and a volume for each origin."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from credibly.reserving.data.losses import Losses

IDLE_VOLUME = 0.001  # of an origin with neither premium nor losses, relative to the average


@dataclass(frozen=True)
class Steps:
    """Each step is the change over a run of cells in one row; a run is longer across a hole."""

    amounts: np.ndarray
    starts: np.ndarray  # (steps + 1,): where each run begins in `rows` and `columns`
    rows: np.ndarray
    columns: np.ndarray
    widths: np.ndarray  # of every column, in years
    origins: int

    @classmethod
    def of(cls, losses: Losses) -> "Steps":
        amounts, rows, runs = [], [], []
        for row, values in enumerate(losses.cumulative):
            known = np.flatnonzero(losses.known[row])
            changes = np.diff(values[known], prepend=0.0)
            # Sums of floats leave dust where nothing was paid, and nil is a case of its own.
            changes[np.abs(changes) <= 1e-12 * np.abs(values[known])] = 0.0
            for before, column, change in zip([-1, *known], known, changes, strict=False):
                if not losses.excluded[row, column]:
                    amounts.append(change)
                    rows.append(row)
                    runs.append(np.arange(before + 1, column + 1))
        lengths = [len(run) for run in runs]
        return cls(
            np.array(amounts),
            np.cumsum([0, *lengths]),
            np.repeat(rows, lengths),
            np.concatenate(runs),
            losses.widths,
            len(losses.cumulative),
        )

    @cached_property
    def pattern(self) -> np.ndarray:
        """A rough share of all movement for each column: the chain ladder of absolute steps."""
        even = self.widths / self.widths.sum()
        shares, lengths = even, np.diff(self.starts)
        for _ in range(20):
            weights = shares[self.columns]
            per_weight = np.abs(self.amounts) / np.add.reduceat(weights, self.starts[:-1])
            spread = weights * np.repeat(per_weight, lengths)
            volumes = _ratios(self.rows, spread, weights, self.origins)
            shares = _ratios(self.columns, spread, volumes[self.rows], len(even))
            shares = 0.99 * shares / shares.sum() + 0.01 * even
        return shares

    def by_cell(self) -> tuple[np.ndarray, np.ndarray]:
        """The steps, spread over their runs by the pattern; and which cells have one."""
        weights = self.pattern[self.columns]
        per_weight = self.amounts / np.add.reduceat(weights, self.starts[:-1])
        amounts, covered = np.zeros((2, self.origins, len(self.widths)))
        amounts[self.rows, self.columns] = weights * np.repeat(per_weight, np.diff(self.starts))
        covered[self.rows, self.columns] = 1
        return amounts, covered > 0

    @cached_property
    def unit(self) -> float:
        """The average origin's total movement, negative for a triangle of recoveries."""
        size = np.abs(self.amounts).sum() / self.pattern[self.columns].sum()
        return float(size if self.amounts.sum() >= 0 else -size)

    @cached_property
    def reversal(self) -> float:
        """The share of movement after the first age that is downward: about half for incurred."""
        later = self.amounts[self.columns[self.starts[:-1]] > 0] / self.unit
        return float(-later[later < 0].sum() / np.abs(later).sum()) if later.any() else 0.0


@dataclass(frozen=True)
class Volumes:
    """What premium says of each origin's size."""

    logs: np.ndarray  # relative to the average; zero without premium
    unknown: np.ndarray  # origins whose premium is of no use, though the others' is
    from_premium: bool
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, losses: Losses) -> "Volumes":
        count = len(losses.cumulative)
        nothing = np.zeros(count), np.zeros(count, dtype=bool), False
        if losses.premium is None:
            return cls(*nothing)
        usable = np.isfinite(losses.premium) & (losses.premium > 0)
        has_losses = np.nan_to_num(losses.cumulative).any(axis=1)
        if usable[has_losses].mean() <= 0.5:
            note = "Premium was not used: it is blank, zero or negative for half or more of the "
            return cls(*nothing, (note + "origins with losses.",))
        relative = np.log(losses.premium[usable] / losses.premium[usable].mean())
        logs = np.interp(losses.origin_starts, losses.origin_starts[usable], relative)
        idle = (losses.premium <= 0) & ~has_losses
        logs[idle] = np.log(IDLE_VOLUME)
        unknown = ~usable & ~idle
        notes = []
        if idle.any():
            notes.append(
                f"{idle.sum()} of {count} origins have no losses and no positive premium. Each "
                f"was given {IDLE_VOLUME:.1%} of the average premium."
            )
        if unknown.any():
            notes.append(
                f"Premium is blank, zero or negative for {unknown.sum()} of {count} origins. Their "
                "size was estimated from their own losses and their neighbours' premium."
            )
        return cls(logs, unknown, True, tuple(notes))


def _ratios(groups: np.ndarray, above: np.ndarray, below: np.ndarray, count: int) -> np.ndarray:
    """Ratio of sums within each group; zero for an empty group."""
    totals = np.bincount(groups, below, count)
    return np.bincount(groups, above, count) / np.where(totals > 0, totals, 1.0)
