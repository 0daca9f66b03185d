"""Kernels that turn coefficient draws into draws of means, for a block of rows at a time."""

import numpy as np

from credibly.inference.numerics.compiled import compiled, exp, log


@compiled
def exp_linear(
    columns: np.ndarray, values: np.ndarray, offset: np.ndarray, x: np.ndarray, slope: float
) -> np.ndarray:
    """exp(slope * eta) shaped (rows, draws), for coefficients x shaped (size, draws)."""
    result = np.empty((len(values), x.shape[1]))
    for i in range(len(values)):
        eta = result[i]
        for s in range(len(eta)):
            eta[s] = slope * offset[i]
        for k in range(values.shape[1]):
            if values[i, k] != 0:
                value, draws = slope * values[i, k], x[columns[i, k]]
                for s in range(len(eta)):
                    eta[s] += value * draws[s]
        for s in range(len(eta)):
            eta[s] = exp(eta[s])
    return result


@compiled
def count_adjustment(means: np.ndarray, effects: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """E[N f(N)] / E[N] for counts with these means, shaped (rows, draws).

    `effects[k - 1]` holds the draws of f(k), and its last row stands for all higher counts. Counts
    are negative binomial with the draws `theta`, or Poisson where that is empty.
    """
    result = np.empty(means.shape)
    draws, last = means.shape[1], effects[-1]
    chance, ratio = np.empty(draws), np.empty(draws)
    for i in range(len(means)):
        mean, total = means[i], result[i]
        # The chances of N - 1 under the size-biased law. Logs keep a large mean from underflowing.
        if len(theta):
            for s in range(draws):
                ratio[s] = mean[s] / (theta[s] + mean[s])
                chance[s] = -(theta[s] + 1) * log(1 + mean[s] / theta[s])
        else:
            for s in range(draws):
                ratio[s], chance[s] = mean[s], -mean[s]
        tiny = 0
        for s in range(draws):
            total[s] = last[s]
            tiny += chance[s] < -600
        if not tiny:
            for s in range(draws):
                chance[s] = exp(chance[s])
        for j in range(len(effects) - 1):
            effect, share = effects[j], 1 / (j + 1)
            if tiny or len(theta):
                for s in range(draws):
                    growth = ratio[s] * share * (theta[s] + 1 + j if len(theta) else 1.0)
                    total[s] += (np.exp(chance[s]) if tiny else chance[s]) * (effect[s] - last[s])
                    chance[s] = chance[s] + np.log(growth) if tiny else chance[s] * growth
            else:
                for s in range(draws):
                    total[s] += chance[s] * (effect[s] - last[s])
                    chance[s] *= ratio[s] * share
    return result


@compiled
def interpolate_effects(
    log_loads: np.ndarray, first: int, spacing: float, nodes: np.ndarray, result: np.ndarray
) -> None:
    """Cubic interpolation of one policy's `nodes[k, which, draw]`, node k being at log load
    (first + k) * spacing. Writes the exponentials to `result[which, draw]`."""
    for s in range(len(log_loads)):
        t = log_loads[s] / spacing - first
        k = min(max(int(t), 1), len(nodes) - 3)
        t -= k
        w0, w1 = -t * (t - 1) * (t - 2) / 6, (t + 1) * (t - 1) * (t - 2) / 2
        w2, w3 = -(t + 1) * t * (t - 2) / 2, (t + 1) * t * (t - 1) / 6
        for which in range(2):
            result[which, s] = (
                w0 * nodes[k - 1, which, s]
                + w1 * nodes[k, which, s]
                + w2 * nodes[k + 1, which, s]
                + w3 * nodes[k + 2, which, s]
            )
    for which in range(2):
        row = result[which]
        for s in range(len(row)):
            row[s] = exp(row[s])
