"""The ways in which a triangle can depart from its baseline. Each is a Gaussian process.

A shock at one age has a response at every later age, in paid amounts and in case reserves:

    cost       is paid at once, and for good
    timing     is paid early: it comes out of the case reserves, and of later payments
    revision   goes into the case reserves, and is paid as the origin runs off
    misjudged  goes into the case reserves, and is released again
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from credibly.reserving.data.losses import Losses
from credibly.reserving.methods.gp.baseline import Baseline, matern
from credibly.reserving.methods.gp.runs import Runs
from credibly.reserving.methods.gp.steps import Volumes

MEMORY = 4.0  # years over which a calendar effect fades
FREE, SYSTEMIC = "free", "systemic"  # terms whose amplitudes are 1, and the user's to set
REVIEW, _RECENT_YEARS = "case_review", 3  # a step in all case reserves, in one of the last years
_CATCH_UP = 1.5  # early payments are made up for this much faster than the origin runs off
_MOST_ORIGIN_SHAPES, _MOST_AGE_SHAPES = 24, 10
# The standard deviations of what nothing is known about, as shares of an origin's size.
_LEVEL, _PREMIUM_POWER, _YEARLY_GROWTH, _UNKNOWN_VOLUME, _EXCLUDED = 2.0, 0.3, 0.1, 1.5, 100.0


@dataclass(frozen=True)
class GpTerm:
    """Runs depart by `features(runs)` times standard normals, times the term's amplitude."""

    name: str
    features: Callable[[Runs], np.ndarray]
    is_own: bool = False  # each origin has normals of its own

    def covariance(self, runs: Runs) -> np.ndarray:
        features = self.features(runs)
        covariance = features @ features.T
        return covariance * (runs.origins[:, None] == runs.origins) if self.is_own else covariance


def _own(name: str, response: np.ndarray, size: np.ndarray) -> GpTerm:
    size = size.reshape(len(size), -1)
    return GpTerm(name, lambda runs: runs.change(response) * size[runs.origins], is_own=True)


def _by_origin(name: str, response: np.ndarray, root: np.ndarray) -> GpTerm:
    def features(runs: Runs) -> np.ndarray:
        products = root[runs.origins, :, None] * runs.change(response)[:, None]
        return products.reshape(len(runs), root.shape[1] * response.shape[2])

    return GpTerm(name, features)


def _by_period(
    name: str, response: np.ndarray, sizes: np.ndarray, periods: np.ndarray, root: np.ndarray
) -> GpTerm:
    def features(runs: Runs) -> np.ndarray:
        loadings = np.zeros((len(runs), len(root)))
        shocks = runs.change(response) * sizes[runs.origins, None]
        np.put_along_axis(loadings, periods[runs.origins], shocks, axis=1)
        return loadings @ root

    return GpTerm(name, features)


def build(losses: Losses, base: Baseline, volumes: Volumes) -> list[GpTerm]:
    sizes, flow, unpaid, widths = base.sizes, base.flow, base.unpaid, losses.widths
    step = np.tril(np.ones((len(flow), len(flow))))
    left = np.tril(unpaid[:, None] / unpaid)
    cost, timing = np.array([step, 0 * step]), np.array([left, -left]) * left ** (_CATCH_UP - 1)
    revision, misjudged = np.array([step - left, left]), np.array([0 * left, left])
    level = base.expected[..., None]
    # What can be paid early: a year's flow, unless little is left after it.
    movable = flow * unpaid / (unpaid + flow / widths)
    smooth = _root(matern(losses), _MOST_AGE_SHAPES)

    # Variances add up over months and origins, so that amplitudes mean the same at any grain.
    by_amount, in_proportion = np.sqrt(sizes), sizes / np.sqrt(losses.origin_length)
    starts, common = losses.origin_starts, sizes[:, None]
    walk = common * _root(_centred(-np.abs(starts[:, None] - starts) / 2), _MOST_ORIGIN_SHAPES)
    times, periods = np.unique(np.round(losses.calendar, 6), return_inverse=True)
    periods = periods.reshape(losses.calendar.shape)
    fading = _root(MEMORY / 2 * np.exp(-np.abs(times[:, None] - times) / MEMORY))
    ahead = np.maximum(times - times[periods[losses.known].max()], 0)

    terms = [
        _by_origin(FREE, level, common * _unknown_levels(losses, volumes)),
        _by_origin(FREE, cost @ (flow * base.unreached)[:, None], common),
        _own("large_payments", cost * np.sqrt(flow), by_amount),
        _own("scatter", cost * flow / np.sqrt(widths), in_proportion),
        _own("timing", timing * np.sqrt(movable), by_amount),
        _own("level", level, in_proportion),
        _by_origin("level_drift", level, walk),
        _by_origin("pattern", cost * flow @ smooth, common),
        _by_origin("pattern_rough", cost * flow / np.sqrt(widths), common),
        _by_origin("pattern_drift", cost * flow @ smooth, walk),
        _by_period("inflation", cost * flow, sizes, periods, fading),
        _by_period("speed", timing * movable, sizes, periods, fading),
        _by_period(SYSTEMIC, cost * flow, sizes, periods, _root(_from_now(ahead))),
    ]
    if not volumes.from_premium:
        terms.append(_by_origin("volume_drift", level, walk))
    if losses.case is None:
        return terms

    held = np.array([0 * step, np.diag(base.case_scale)])
    since = times[:, None] - times[ahead == 0].max() + np.arange(1, _RECENT_YEARS + 1)
    recent = (since > 1e-6).astype(float)
    changes, outliers = base.revisions, losses.excluded & ~np.isnan(losses.case)
    return [
        *terms,
        _own(FREE, revision, _EXCLUDED * common * outliers),
        _own("revisions", revision * np.sqrt(changes), by_amount),
        _own("revision_scatter", revision * changes / np.sqrt(widths), in_proportion),
        _own("case_errors", misjudged * np.sqrt(changes), by_amount),
        _own("case_scatter", held, in_proportion),
        _by_origin("case_pattern", held @ smooth, common),
        _by_origin("case_pattern_rough", misjudged * base.case_scale * np.sqrt(widths), common),
        _by_origin("adequacy_drift", held.sum(axis=2, keepdims=True), walk),
        _by_period("adequacy", held, sizes, periods, fading),
        _by_period(REVIEW, held, sizes, periods, recent),
    ]


def _unknown_levels(losses: Losses, volumes: Volumes) -> np.ndarray:
    """The overall level, and how it goes with premium or else with time."""
    ones = np.ones(len(volumes.logs))
    if not volumes.from_premium:
        trend = losses.origin_starts - losses.origin_starts.mean()
        return np.c_[_LEVEL * ones, _YEARLY_GROWTH * trend]
    power = _PREMIUM_POWER * (volumes.logs - volumes.logs.mean())
    return np.c_[_LEVEL * ones, power, _UNKNOWN_VOLUME * np.diag(ones)[:, volumes.unknown]]


def _from_now(ahead: np.ndarray) -> np.ndarray:
    """The covariance of a fading walk's changes since the valuation; 1 a year at first."""
    gaps = np.abs(ahead[:, None] - ahead)
    since, between = (-MEMORY * np.expm1(-years / MEMORY) for years in (ahead, gaps))
    return (since[:, None] + since - between) / 2


def _centred(kernel: np.ndarray) -> np.ndarray:
    return kernel + kernel.mean() - kernel.mean(axis=0) - kernel.mean(axis=1)[:, None]


def _root(kernel: np.ndarray, rank: int | None = None) -> np.ndarray:
    """The leading eigenvectors, each times the root of its eigenvalue."""
    values, vectors = np.linalg.eigh(kernel)
    kept = np.flatnonzero(values > 1e-9 * values[-1])[::-1][:rank]
    return vectors[:, kept] * np.sqrt(values[kept])
