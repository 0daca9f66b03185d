"""One-pass versions of the reductions in `evaluation`, for blocks shaped (rows, draws)."""

import numpy as np

from credibly.inference.numerics.compiled import compiled, exp


@compiled
def log_scores(log_likelihood: np.ndarray) -> np.ndarray:
    result, draws = np.empty(len(log_likelihood)), log_likelihood.shape[1]
    for i in range(len(result)):
        values = log_likelihood[i]
        # Any shift serves unless the values span hundreds, and a maximum does not vectorise.
        shift, total, high = values[0], 0.0, 0
        for s in range(draws):
            high += values[s] > shift + 600
        if high or not np.isfinite(shift):
            shift = values.max()
        for s in range(draws):
            total += exp(values[s] - shift)
        result[i] = -shift - np.log(total / draws)
    return result


@compiled
def predictive_moments(means: np.ndarray, variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean of the means; and the mean of the variances plus the variance of the means."""
    mean, variance, draws = np.empty(len(means)), np.empty(len(means)), means.shape[1]
    for i in range(len(means)):
        first, second, shift = 0.0, 0.0, means[i, 0]
        for s in range(draws):
            first += means[i, s] - shift
            second += (means[i, s] - shift) ** 2 + variances[i, s]
        mean[i], variance[i] = shift + first / draws, second / draws - (first / draws) ** 2
    return mean, variance


@compiled
def discrepancies(
    observed: np.ndarray, replicates: np.ndarray, means: np.ndarray, variances: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Of the observed and the replicated rows, in each draw."""
    own, replicated = np.zeros(means.shape[1]), np.zeros(means.shape[1])
    for i in range(len(observed)):
        y = observed[i]
        for s in range(len(own)):
            precision = 1 / variances[i, s]
            own[s] += (y - means[i, s]) ** 2 * precision
            replicated[s] += (replicates[i, s] - means[i, s]) ** 2 * precision
    return own, replicated


@compiled
def total_errors(observed: np.ndarray, means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sum of the errors, and of the positive ones, in each draw."""
    total, under = np.zeros(means.shape[1]), np.zeros(means.shape[1])
    for i in range(len(observed)):
        y = observed[i]
        for s in range(len(total)):
            error = y - means[i, s]
            total[s] += error
            under[s] += error if error > 0 else 0.0
    return total, under


@compiled
def against_chances(observed: np.ndarray, chances: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """For each row's chances of 0, 1, ... claims: the ranked probability, quadratic and spherical
    scores; the chances of at most the observed count, and of just that; the quantiles."""
    result = np.zeros((5 + len(levels), len(observed)))
    for i in range(len(observed)):
        y, below, squares = int(observed[i]), 0.0, 0.0
        for k in range(chances.shape[1]):
            below, squares = below + chances[i, k], squares + chances[i, k] ** 2
            result[0, i] += (below - (k >= y)) ** 2
            result[3, i] += chances[i, k] * (k <= y)
            for j in range(len(levels)):
                result[5 + j, i] += below < levels[j]
        own = result[4, i] = chances[i, y]
        result[1, i], result[2, i] = 1 - 2 * own + squares, -own / np.sqrt(squares)
    return result


@compiled
def without_zeros(costs: np.ndarray) -> np.ndarray:
    """The rows, in single precision, less as many zeros as they all have. That spares sorting."""
    result, most = np.zeros(costs.shape, np.float32), np.uint64(1)
    for i in range(len(costs)):
        at, given, kept = np.uint64(0), costs[i], result[i]
        for s in range(len(given)):
            kept[at] = given[s]
            at += np.uint64(given[s] > 0)
        most = max(most, at)
    return result[:, :most].copy()


@compiled
def against_sorted(observed: np.ndarray, ordered: np.ndarray, draws: int) -> np.ndarray:
    """The CRPS of each row's sorted sample, and how many of it lie below the outcome and at it.

    Zeros bring each sample up to `draws`.
    """
    result, zeros = np.empty((3, len(observed))), draws - ordered.shape[1]
    for i in range(len(observed)):
        y, sample, spread = observed[i], ordered[i], 0.0
        distance, below, tied = zeros * abs(y), zeros * (y > 0), zeros * (y == 0)
        for s in range(len(sample)):
            cost = np.float64(sample[s])
            distance += abs(cost - y)
            spread += cost * np.int32(2 * (s + zeros) - draws + 1)
            below += cost < y
            tied += cost == y
        result[0, i] = (distance - spread / max(draws - 1, 1)) / draws
        result[1, i], result[2, i] = below, tied
    return result
