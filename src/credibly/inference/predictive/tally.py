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
def predictive_variances(means: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """The mean of the variances plus the variance of the means."""
    result, draws = np.empty(len(means)), means.shape[1]
    for i in range(len(means)):
        first, second, shift = 0.0, 0.0, means[i, 0]
        for s in range(draws):
            first += means[i, s] - shift
            second += (means[i, s] - shift) ** 2 + variances[i, s]
        result[i] = second / draws - (first / draws) ** 2
    return result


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
        at = draws - 1
        for s in range(draws):
            result[i, at] = costs[i, s]
            at -= costs[i, s] > 0
        most = max(most, draws - 1 - at)
    return result, most
