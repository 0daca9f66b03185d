"""log g of normal effects for the likelihood, read from quintic pieces over log L.

A piece matches log g and two derivatives at both its ends, and is made when first needed. Those
ends are interpolated in log sigma, within a `Band` that remembers them from one draw to the next.
"""

import math
from dataclasses import dataclass

import numpy as np

from credibly.inference.families.effects import normal_moments
from credibly.inference.families.passes import Tables, factor_lanes, pool_lanes
from credibly.inference.numerics.compiled import add, compiled, inlined, log
from credibly.inference.numerics.lanes import LANES

# The pieces cover this range of log L. Elsewhere log g is computed directly.
_FIRST, _SPAN = -14.0, 20.0
_BAND_WIDTH = 1 / 16
_NODES = np.cos((np.arange(8) + 0.5) * (np.pi / 8)) / 2 + 0.5
_TO_SHARES = np.linalg.inv(np.vander(_NODES))

# Each class's a, some values of sigma, and for each of those the ends that are known.
Ends = tuple[np.ndarray, np.ndarray, np.ndarray]
# Some sigmas, their shares of those of the ends, and their pieces: NaN until they are made.
Pieces = tuple[np.ndarray, np.ndarray, np.ndarray]


def band_of(sigma: float) -> int:
    return math.floor(math.log(sigma) / _BAND_WIDTH)


@dataclass(frozen=True)
class Band:
    """Threads may share one: an end is NaN or has its only possible value."""

    ends: Ends

    @classmethod
    def around(cls, a: np.ndarray, sigma: float) -> "Band":
        """For all sigmas of this one's `band_of`, from Chebyshev's nodes."""
        return cls._empty(a, np.exp((band_of(sigma) + _NODES) * _BAND_WIDTH))

    @classmethod
    def only(cls, a: np.ndarray, sigma: float) -> "Band":
        """For one sigma, which is cheaper where a will not come again."""
        return cls._empty(a, np.array([sigma]))

    @classmethod
    def _empty(cls, a: np.ndarray, sigmas: np.ndarray) -> "Band":
        # A piece errs as its width**6 / sigma**2, so a larger sigma needs fewer.
        width = min(max(0.6 * sigmas.min() ** (1 / 3), 0.2), 0.6)
        return cls((a, sigmas, np.full((len(a), int(_SPAN / width) + 2, len(sigmas), 3), np.nan)))

    def shares(self, sigmas: np.ndarray) -> np.ndarray:
        """What each of these sigmas takes from each of the band's own."""
        own = self.ends[1]
        if len(own) == 1:
            return np.ones((len(sigmas), 1))
        return np.vander(np.log(sigmas / own[0]) / _BAND_WIDTH + _NODES[0], len(own)) @ _TO_SHARES

    def pieces(self, sigma: float) -> Pieces:
        sigmas = np.array([sigma])
        return _unmade(self.ends, sigmas, self.shares(sigmas))


@compiled
def _unmade(ends: Ends, sigmas: np.ndarray, shares: np.ndarray) -> Pieces:
    classes, count = ends[2].shape[0], ends[2].shape[1] - 1
    pieces = np.empty((classes, count, len(sigmas), 6))
    for k in range(classes):
        for j in range(count):
            for s in range(len(sigmas)):
                pieces[k, j, s, 0] = np.nan
    return sigmas, shares, pieces


@compiled
def _end(ends: Ends, shares: np.ndarray, k: int, j: int) -> tuple[float, float, float]:
    """log g and its two derivatives in units of a piece, at end j of class k."""
    a, sigmas, known = ends
    width = _SPAN / (known.shape[1] - 1)
    value = slope = bend = 0.0
    for n in range(len(sigmas)):
        log_g, mean, variance = known[k, j, n, 0], known[k, j, n, 1], known[k, j, n, 2]
        if np.isnan(log_g + mean + variance):
            log_g, mean, variance = normal_moments(a[k], _FIRST + j * width, sigmas[n])
            known[k, j, n, 0], known[k, j, n, 1], known[k, j, n, 2] = log_g, mean, variance
        value += shares[n] * log_g
        slope -= shares[n] * mean
        bend += shares[n] * (variance - mean)
    return value, slope * width, bend * width**2


@compiled
def _fill(ends: Ends, made: Pieces, k: int, j: int) -> None:
    """Piece j of class k, for every sigma."""
    _, shares, pieces = made
    for s in range(len(shares)):
        c0, c1, twice_c2 = _end(ends, shares[s], k, j)
        value, slope, bend = _end(ends, shares[s], k, j + 1)
        value, slope, bend = value - c0 - c1 - twice_c2 / 2, slope - c1 - twice_c2, bend - twice_c2
        pieces[k, j, s, 0], pieces[k, j, s, 1], pieces[k, j, s, 2] = c0, c1, twice_c2 / 2
        pieces[k, j, s, 3] = 10 * value - 4 * slope + bend / 2
        pieces[k, j, s, 4] = -15 * value + 7 * slope - bend
        pieces[k, j, s, 5] = 6 * value - 3 * slope + bend / 2


@inlined
def _places(loads: np.ndarray, count: int) -> np.ndarray:
    """Where each load lies among `count` pieces."""
    places = np.empty(len(loads))
    for p in range(len(loads)):
        places[p] = (log(loads[p]) - _FIRST) * (count / _SPAN)
    return places


@compiled
def _direct(a: float, load: float, sigma: float) -> tuple[float, float, float]:
    if 0 < load < np.inf:
        return normal_moments(a, np.log(load), sigma)
    return np.nan, np.nan, np.nan


@compiled
def normal_terms(
    loads: np.ndarray, classes: np.ndarray, ends: Ends, made: Pieces
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each policy, log g and the posterior mean and variance of e^v, at the first sigma."""
    sigmas, _, pieces = made
    count = pieces.shape[1]
    scale = count / _SPAN
    log_g, means, variances = _places(loads, count), np.empty(len(loads)), np.empty(len(loads))
    for p in range(len(loads)):
        k, t = classes[p], log_g[p]
        if 0 <= t < count:
            j = np.uint32(t)
            t -= j
            if np.isnan(pieces[k, j, 0, 0]):
                _fill(ends, made, np.int64(k), np.int64(j))
            c0, c1, c2 = pieces[k, j, 0, 0], pieces[k, j, 0, 1], pieces[k, j, 0, 2]
            c3, c4, c5 = pieces[k, j, 0, 3], pieces[k, j, 0, 4], pieces[k, j, 0, 5]
            log_g[p] = c0 + t * (c1 + t * (c2 + t * (c3 + t * (c4 + t * c5))))
            means[p] = -scale * (c1 + t * (2 * c2 + t * (3 * c3 + t * (4 * c4 + t * 5 * c5))))
            bend = 2 * c2 + t * (6 * c3 + t * (12 * c4 + t * 20 * c5))
            variances[p] = means[p] + bend * scale**2
        else:
            log_g[p], means[p], variances[p] = _direct(ends[0][k], loads[p], sigmas[0])
    for p in range(len(loads)):
        inverse = 1 / loads[p]
        means[p] *= inverse
        variances[p] *= inverse * inverse
    return log_g, means, variances


@compiled
def _totals(
    loads: np.ndarray, classes: np.ndarray, copies: np.ndarray, ends: Ends, made: Pieces
) -> np.ndarray:
    """The sum of `copies` times log g over policies, for each sigma and its lane of `loads`."""
    sigmas, _, pieces = made
    count, totals = pieces.shape[1], np.zeros(len(sigmas))
    places = _places(loads.reshape(loads.size), count).reshape(loads.shape)
    for s in range(len(sigmas)):
        total = 0.0
        for p in range(len(loads)):
            k, t = classes[p], places[p, s]
            if 0 <= t < count:
                j = np.uint32(t)
                t -= j
                if np.isnan(pieces[k, j, s, 0]):
                    _fill(ends, made, np.int64(k), np.int64(j))
                upper = pieces[k, j, s, 3] + t * (pieces[k, j, s, 4] + t * pieces[k, j, s, 5])
                lower = pieces[k, j, s, 0] + t * (pieces[k, j, s, 1] + t * pieces[k, j, s, 2])
                total += copies[p] * (lower + t * t * t * upper)
            else:
                total += copies[p] * _direct(ends[0][k], loads[p, s], sigmas[s])[0]
        totals[s] = total
    return totals


@compiled
def normal_totals(
    packed: tuple[Tables, np.ndarray],
    slope: float,
    weights: np.ndarray,
    policies: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    ends: Ends,
    sigmas: np.ndarray,
    shares: np.ndarray,
    xs: np.ndarray,
) -> np.ndarray:
    """The sum of log g over policies, for each sigma and its lane of `xs`.

    `policies` are their first cells, classes and copies, and the policies at which runs begin.
    """
    (tables, codes), (starts, classes, copies, runs) = packed, policies
    totals = np.zeros(len(sigmas))
    for eight in range(len(xs)):
        lanes = slice(eight * LANES, (eight + 1) * LANES)
        table, made = (
            factor_lanes(tables, xs[eight], slope),
            _unmade(ends, sigmas[lanes], shares[lanes]),
        )
        for run in range(len(runs) - 1):
            first, end = runs[run], runs[run + 1]
            loads = pool_lanes(table, codes, weights, starts[first : end + 1])
            add(
                totals[lanes],
                1.0,
                _totals(loads, classes[first:end], copies[first:end], ends, made),
            )
    return totals
