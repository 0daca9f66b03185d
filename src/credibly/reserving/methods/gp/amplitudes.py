"""How much of each term a triangle has: what other books showed, and then what this one does."""

import csv
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import numpy as np
from scipy.linalg import lapack
from scipy.special import expit, logit

from credibly.reserving.methods.gp.terms import FREE, REVIEW

# The baseline was fitted to the same triangle, which therefore cannot tell how wrong it is.
HELD = (FREE, REVIEW, "pattern", "pattern_rough", "case_pattern", "case_pattern_rough")
# Of a log amplitude: its own, and one that all share, as an erratic book is so in every way.
OWN_SD, SHARED_SD = 0.8, 0.6
# The chance that a book's case reserves were lately raised or cut across the board, and how far.
REVIEW_CHANCE, REVIEW_SD = 0.15, 0.3
SPREAD = "spread"  # the table's row that scales every interval
_MOST_STEPS, _GAIN_LEFT = 80, 1e-4


@cache
def learnt(kind: str) -> dict[str, float]:
    """The typical amplitudes for paid, incurred or both, from benchmarks/reserving_learn.py."""
    rows = csv.DictReader(files(__package__).joinpath("learnt.csv").read_text().splitlines())
    return {FREE: 1.0, REVIEW: 0.0} | {row["term"]: float(row[kind]) for row in rows if row[kind]}


def prior_precision(count: int) -> np.ndarray:
    return np.linalg.inv(OWN_SD**2 * np.eye(count) + SHARED_SD**2)


@dataclass(frozen=True)
class Conditioning:
    """The observations' covariance, inverted."""

    inverse: np.ndarray
    weights: np.ndarray  # the inverse times the departures
    log_density: float

    @classmethod
    def of(cls, covariance: np.ndarray, departures: np.ndarray) -> "Conditioning":
        # A triangle without any noise would otherwise make the matrix singular.
        padded = covariance + np.diag(1e-9 * covariance.diagonal() + 1e-18)
        lower = np.linalg.cholesky(padded)
        half = lapack.dpotri(lower, lower=True)[0]
        inverse = half + np.tril(half, -1).T
        whitened = lapack.dtrtrs(lower, departures, lower=True)[0]
        density = -np.log(lower.diagonal()).sum() - whitened @ whitened / 2
        return cls(inverse, lapack.dtrtrs(lower, whitened, lower=True, trans=1)[0], float(density))


@dataclass(frozen=True)
class AmplitudeFit:
    logs: np.ndarray
    curvature: np.ndarray  # of the log posterior, roughly
    conditioning: Conditioning
    converged: bool
    height: float  # of the log posterior


def most_probable(
    held: np.ndarray,
    kernels: np.ndarray,
    departures: np.ndarray,
    typical: Sequence[float],
    start: np.ndarray | None = None,
) -> AmplitudeFit:
    """The posterior mode of the log amplitudes, by Newton's method on the average information.

    The covariance of the departures is `held`, plus each kernel times its squared amplitude.
    """
    centre, precision = np.log(typical), prior_precision(len(kernels))

    def at(logs: np.ndarray) -> tuple[Conditioning, float]:
        given = Conditioning.of(held + np.tensordot(np.exp(2 * logs), kernels, 1), departures)
        return given, given.log_density - (logs - centre) @ precision @ (logs - centre) / 2

    logs = centre if start is None else start
    given, height = at(logs)
    for _ in range(_MOST_STEPS):
        variances = np.exp(2 * logs)
        pulls = variances[:, None] * (kernels @ given.weights)
        excess = pulls @ given.weights - variances * np.tensordot(kernels, given.inverse, 2)
        slope = excess - precision @ (logs - centre)
        curvature = 2 * pulls @ given.inverse @ pulls.T + precision
        step = np.linalg.solve(curvature + np.diag(np.maximum(-excess, 0)), slope)
        gain = slope @ step / 2
        step /= max(np.abs(step).max(), 1)
        for shrink in (1, 0.3, 0.1, 0.01) if gain > _GAIN_LEFT else ():
            if (tried := at(logs + shrink * step))[1] > height:
                logs, (given, height) = logs + shrink * step, tried
                break
        else:  # at the top, or as near to it as rounding allows
            return AmplitudeFit(logs, curvature, given, bool(gain < 0.5), height)
    return AmplitudeFit(logs, curvature, given, bool(gain < 0.01), height)


def with_review(
    without: AmplitudeFit,
    held: np.ndarray,
    review: np.ndarray,
    kernels: np.ndarray,
    departures: np.ndarray,
    typical: Sequence[float],
) -> tuple[AmplitudeFit, float]:
    """The chance of a step in the case reserves, and the fit that allows for so much of one."""
    problem = kernels, departures, typical, without.logs
    reviewed = most_probable(held + REVIEW_SD**2 * review, *problem)
    chance = float(expit(logit(REVIEW_CHANCE) + reviewed.height - without.height))
    return most_probable(held + (chance * REVIEW_SD) ** 2 * review, *problem), chance
