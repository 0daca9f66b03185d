"""Convergence measures of draws shaped (chains, draws, quantities).

These are ArviZ's definitions (Vehtari et al., 2021), compiled because a map has thousands of
quantities. A quantity that never varies, or has under four draws a chain, gets NaN.
"""

import numpy as np
from scipy.special import ndtri

from credibly.inference.numerics.compiled import compiled


def measures(draws: np.ndarray) -> tuple[np.ndarray, ...]:
    """Of each quantity: the rank-normalised bulk effective sample size, the split R-hat, and the
    lesser effective sample size of its 5% and 95% quantiles."""
    chains, length, *shape = draws.shape
    result = np.full((int(np.prod(shape)), 3), np.nan)
    if (half := length // 2) >= 2:
        each, total = draws.reshape(chains, length, -1).transpose(2, 0, 1), 2 * chains * half
        if length % 2:
            each = np.delete(each, half, axis=2)
        rows = np.ascontiguousarray(each, float).reshape(-1, total)
        # Tied draws share an average rank, which is a multiple of one half.
        scores = ndtri((1 + np.arange(2 * total - 1) / 2 - 3 / 8) / (total + 1 / 4))
        _measure(rows, np.argsort(rows, axis=1), scores, half, result)
        result[~np.isfinite(rows).all(axis=1)] = np.nan
    return tuple(measure.reshape(shape) for measure in result.T)


def ess_bulk(draws: np.ndarray) -> np.ndarray:
    return measures(draws)[0]


def r_hat(draws: np.ndarray) -> np.ndarray:
    return measures(draws)[1]


@compiled
def _measure(
    rows: np.ndarray, orders: np.ndarray, scores: np.ndarray, length: int, result: np.ndarray
) -> None:
    total = rows.shape[1]
    z, folded, folded_order = np.empty(total), np.empty(total), np.empty(total, np.int64)
    for q in range(len(rows)):
        values, order = rows[q], orders[q]
        if not values[order[0]] < values[order[-1]]:
            continue
        median = (values[order[total // 2 - 1]] + values[order[total // 2]]) / 2
        for i in range(total):
            folded[i] = abs(values[i] - median)
        below, above = total // 2 - 1, total // 2
        for i in range(total):
            if above == total or (below >= 0 and folded[order[below]] <= folded[order[above]]):
                folded_order[i], below = order[below], below - 1
            else:
                folded_order[i], above = order[above], above + 1
        within, pooled = _centred_scores(folded, folded_order, scores, length, z)
        in_tails = np.sqrt(pooled / within)
        within, pooled = _centred_scores(values, order, scores, length, z)
        result[q, 0] = total / max(_time(z, length, within, pooled), 1 / np.log10(total))
        result[q, 1] = max(np.sqrt(pooled / within), in_tails)
        result[q, 2] = np.inf
        for share in (0.05, 0.95):
            edge = values[order[int(share * (total - 1))]]
            for i in range(total):
                z[i] = values[i] <= edge
            within, pooled = _centre(z, length)
            time = _time(z, length, within, pooled) if pooled > 0 else 1.0
            result[q, 2] = min(result[q, 2], total / max(time, 1 / np.log10(total)))


@compiled
def _centred_scores(
    values: np.ndarray, order: np.ndarray, scores: np.ndarray, length: int, z: np.ndarray
) -> tuple[float, float]:
    """Fill z with normal scores, and centre them."""
    total, first = len(z), 0
    while first < total:
        last = first
        while last + 1 < total and values[order[last + 1]] == values[order[first]]:
            last += 1
        for i in range(first, last + 1):
            z[order[i]] = scores[first + last]
        first = last + 1
    return _centre(z, length)


@compiled
def _centre(z: np.ndarray, length: int) -> tuple[float, float]:
    """Take each chain's mean from z; the within and the pooled variance."""
    total = len(z)
    chains = total // length
    squares = means = squared_means = 0.0
    for c in range(chains):
        chain, mean = z[c * length : (c + 1) * length], 0.0
        for i in range(length):
            mean += chain[i] / length
        for i in range(length):
            chain[i] -= mean
            squares += chain[i] * chain[i]
        means += mean
        squared_means += mean * mean
    between = (squared_means - means * means / chains) / (chains - 1)
    return squares / (total - chains), squares / total + between


@compiled
def _correlation(z: np.ndarray, length: int, lag: int, within: float, pooled: float) -> float:
    total = 0.0
    for start in range(0, len(z), length):
        early, late = z[start : start + length - lag], z[start + lag : start + length]
        for i in range(len(early)):
            total += early[i] * late[i]
    return 1.0 - (within - total / len(z)) / pooled


@compiled
def _time(z: np.ndarray, length: int, within: float, pooled: float) -> float:
    """The autocorrelation time, from Geyer's initial monotone sequence."""
    lag, even, time, ceiling = np.int64(1), 1.0, -1.0, np.inf
    odd = _correlation(z, length, lag, within, pooled)
    while lag < length - 3 and even + odd > 0:
        ceiling = min(ceiling, even + odd)
        time += 2 * ceiling
        even = _correlation(z, length, lag + 1, within, pooled)
        odd = _correlation(z, length, lag + 2, within, pooled)
        lag += 2
    return time + (even if even > 0 or even + odd >= 0 else 0.0)
