"""The Gaussian processes behind each cell's expected size, each in its kernel's eigenbasis."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from credibly.reserving.data.losses import Losses
from credibly.reserving.methods.gp import priors
from credibly.reserving.methods.gp.likelihood import GpCells, GpObservations
from credibly.reserving.methods.gp.steps import Steps, Volumes

MAX_RANK = 24  # basis functions per process; the pattern and the levels keep them all
FIXED = "fixed"  # in place of an amplitude, for variances that are not sampled

# Basis functions as columns, and the variance that each amplitude gives to their coefficients.
Block = tuple[np.ndarray, dict[str, np.ndarray]]


@dataclass(frozen=True)
class GpTerm:
    """Adds `loading * effects[index]` to each cell, where the effects are sums of the blocks."""

    index: np.ndarray
    loading: np.ndarray | float
    blocks: list[Block]


@dataclass(frozen=True)
class GpDesign:
    observations: GpObservations
    future: GpCells
    spectra: np.ndarray  # see moves.GpPrior


def build(losses: Losses, steps: Steps, volumes: Volumes) -> GpDesign:
    middle = losses.ages - steps.widths / 2
    log_age = np.log(middle) - 1
    terms = _terms(losses, steps, volumes, log_age)
    bases = [np.hstack([basis for basis, _ in term.blocks]) for term in terms]
    firsts = np.cumsum([0, *(len(basis) for basis in bases[:-1])])
    effect = np.stack([t.index + first for t, first in zip(terms, firsts, strict=True)], axis=-1)
    loading = np.stack([np.broadcast_to(t.loading, t.index.shape) for t in terms], axis=-1)
    earned = np.minimum(losses.ages / losses.origin_length, 1)
    curve = priors.CURVE_MEAN @ _curve(losses.ages, log_age).T + np.log(steps.widths * earned)

    def cells(rows: np.ndarray, columns: np.ndarray) -> GpCells:
        offset = volumes.logs[rows] + curve[columns]
        indices = np.ascontiguousarray(effect[rows, columns], dtype=np.uint32)
        return GpCells(
            offset, indices, np.ascontiguousarray(loading[rows, columns]), log_age[columns]
        )

    blocks = [block for term in terms for block in term.blocks]
    spectra = [
        np.concatenate([given.get(name, np.zeros(basis.shape[1])) for basis, given in blocks])
        for name in (FIXED, *priors.AMPLITUDES)
    ]
    observed = cells(steps.rows, steps.columns)
    basis = np.ascontiguousarray(block_diag(*bases))
    return GpDesign(
        GpObservations(observed, steps.starts, steps.amounts / steps.unit, basis),
        cells(*np.nonzero(losses.future)),
        np.array(spectra),
    )


def calendar_periods(losses: Losses) -> tuple[np.ndarray, np.ndarray]:
    """The distinct valuation times, and which of them each cell has."""
    times, index = np.unique(np.round(losses.calendar, 6), return_inverse=True)
    return times, index.reshape(losses.calendar.shape)


def reverting_variogram(distance: np.ndarray) -> np.ndarray:
    """Variance of the change in a walk that starts at 1 a year and is drawn back to its mean."""
    return -priors.CALENDAR_MEMORY * np.expm1(-np.abs(distance) / priors.CALENDAR_MEMORY)


def _terms(losses: Losses, steps: Steps, volumes: Volumes, log_age: np.ndarray) -> list[GpTerm]:
    rows, columns = np.meshgrid(*map(np.arange, losses.cumulative.shape), indexing="ij")
    times, periods = calendar_periods(losses)
    starts = losses.origin_starts
    origin_gaps = np.abs(starts[:, None] - starts)
    trend = (starts - starts.mean())[:, None]

    smooth, smooth_variances = _eigenbasis(_matern(log_age, 1.0), len(log_age))
    pattern = [
        (_curve(losses.ages, log_age), {FIXED: priors.CURVE_SD**2}),
        (smooth, {"pattern": smooth_variances, "pattern_rough": np.ones(len(smooth_variances))}),
    ]

    level = [_walk(origin_gaps, "level", len(starts))]
    if volumes.from_premium:
        departure = (volumes.logs - volumes.logs.mean())[:, None]
        level.append(_fixed(departure, priors.PREMIUM_POWER_SD))
        level.append(_fixed(np.eye(len(starts))[:, volumes.unknown], priors.UNKNOWN_VOLUME_SD))
    else:
        level.append(_fixed(trend, priors.GROWTH_SD))

    # Slower settlement moves payments from early ages to late ones and leaves their sum alone.
    lateness = np.cumsum(steps.pattern) - steps.pattern / 2 - 0.5
    lateness /= 2 * max(np.sqrt(steps.pattern @ lateness**2), 0.15)
    speed = [_walk(origin_gaps, "speed", MAX_RANK), (trend, {"speed_trend": np.ones(1)})]

    # An origin's own tilt and bend: the two eigenfunctions that follow the nearly flat one.
    own, _ = _eigenbasis(-origin_gaps / 2 + origin_gaps.max(), MAX_RANK)
    shapes = [
        GpTerm(rows, shape[columns], [(own, {"shape": np.ones(own.shape[1])})])
        for shape in (smooth * np.sqrt(smooth_variances)).T[1:3]
    ]

    calendar = [_walk(reverting_variogram(times[:, None] - times), "calendar", MAX_RANK)]
    turns, turn_variances = _eigenbasis(_matern(log_age, 1.5), 3 + len(log_age) // 20)
    # The mean can turn downward only after the first age, and as far as the triangle has falls.
    turning = -np.expm1(losses.ages[0] - losses.ages) * min(2 * np.sqrt(steps.reversal), 1)
    return [
        GpTerm(columns, 1.0, pattern),
        GpTerm(rows, 1.0, level),
        GpTerm(rows, lateness[columns], speed),
        *shapes,
        GpTerm(periods, 1.0, calendar),
        GpTerm(columns, turning[columns], [(turns, {"direction": turn_variances})]),
    ]


def _curve(ages: np.ndarray, log_age: np.ndarray) -> np.ndarray:
    return np.column_stack([np.ones(len(ages)), log_age, ages / max(ages[-1] / 10, 1) - 3])


def _fixed(columns: np.ndarray, sd: float) -> Block:
    return columns, {FIXED: np.full(columns.shape[1], sd**2)}


def _walk(variogram: np.ndarray, name: str, rank: int) -> Block:
    """Independent effects plus a walk, both centred. They share eigenvectors, so one block."""
    kernel = -variogram / 2
    kernel += kernel.mean() - kernel.mean(axis=0) - kernel.mean(axis=1)[:, None]
    basis, variances = _eigenbasis(kernel, rank)
    return basis, {name: np.ones(len(variances)), f"{name}_walk": variances}


def _matern(points: np.ndarray, length: float) -> np.ndarray:
    distance = np.sqrt(3) * np.abs(points[:, None] - points) / length
    return (1 + distance) * np.exp(-distance)


def _eigenbasis(kernel: np.ndarray, rank: int) -> tuple[np.ndarray, np.ndarray]:
    """The leading eigenvectors and eigenvalues."""
    values, vectors = np.linalg.eigh(kernel)
    kept = np.flatnonzero(values > 1e-9 * values[-1])[::-1][:rank]
    return vectors[:, kept], values[kept]
