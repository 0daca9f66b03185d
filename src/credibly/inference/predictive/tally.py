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
def zeros_first(costs: np.ndarray) -> tuple[np.ndarray, int]:
    """The rows with their zeros first, and the most others in a row: only those need sorting."""
    result, most, draws = np.zeros(costs.shape), 1, costs.shape[1]
    for i in range(len(costs)):
        at, given, ordered = np.uint64(draws - 1), costs[i], result[i]
        for s in range(draws):
            ordered[at] = cost = given[s]
            at -= np.uint64(cost > 0)
        most = max(most, draws - 1 - np.int64(at))
    return result, most


@compiled
def against_sorted(observed: np.ndarray, ordered: np.ndarray) -> np.ndarray:
    """The CRPS of each row's sorted sample, and how many of it lie below the outcome and at it."""
    result, draws = np.empty((3, len(observed))), ordered.shape[1]
    for i in range(len(observed)):
        y, sample, distance, spread, below, tied = observed[i], ordered[i], 0.0, 0.0, 0, 0
        for s in range(draws):
            distance += abs(sample[s] - y)
            spread += sample[s] * np.int32(2 * s - draws + 1)
            below += sample[s] < y
            tied += sample[s] == y
        result[0, i] = (distance - spread / max(draws - 1, 1)) / draws
        result[1, i], result[2, i] = below, tied
    return result
