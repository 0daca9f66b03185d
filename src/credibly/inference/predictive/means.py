"""Kernels that turn coefficient draws into draws of means, for a block of rows at a time."""

import numpy as np

from credibly.inference.numerics.compiled import compiled, exp, log
from credibly.inference.numerics.lines import borrowing, zero_lines
from credibly.inference.numerics.quantiles import fill_quantiles, spare_for

# A part's rows: their columns, values and offsets, the coefficients' draws, and a factor for each.
PartRows = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]

# So many draws at a time stay in the fastest cache from one pass over them to the next.
_STRETCH = 1024


@compiled
def exp_linear(
    columns: np.ndarray, values: np.ndarray, offset: np.ndarray, x: np.ndarray, slope: float
) -> np.ndarray:
    """exp(slope * eta) shaped (rows, draws), for coefficients x shaped (size, draws)."""
    result = np.empty((len(values), x.shape[1]))
    for i in range(len(values)):
        _fill_exp_linear(columns[i], values[i], offset[i], x, slope, result[i])
    return result


@borrowing
def _entry(
    columns: np.ndarray, values: np.ndarray, k: np.int64
) -> tuple[float, np.int64, np.int64]:
    """The first value from k on that is not zero, its column, and where to go on from."""
    for at in range(k, len(values)):
        if values[at] != 0:
            return values[at], np.int64(columns[at]), np.int64(at + 1)
    return 0.0, np.int64(0), np.int64(len(values))


@borrowing
def _fill_exp_linear(
    columns: np.ndarray,
    values: np.ndarray,
    offset: float,
    x: np.ndarray,
    slope: float,
    result: np.ndarray,
) -> None:
    for first in range(0, len(result), _STRETCH):
        eta, k = result[first : first + _STRETCH], np.int64(0)
        for s in range(len(eta)):
            eta[s] = offset
        # Four entries to a pass, which spares most of the loads and stores.
        while True:
            a, i, k = _entry(columns, values, k)
            if a == 0:
                break
            b, j, k = _entry(columns, values, k)
            c, m, k = _entry(columns, values, k)
            d, n, k = _entry(columns, values, k)
            of_a, of_b, of_c, of_d = x[i][first:], x[j][first:], x[m][first:], x[n][first:]
            for s in range(len(eta)):
                eta[s] += a * of_a[s] + b * of_b[s] + c * of_c[s] + d * of_d[s]
        for s in range(len(eta)):
            eta[s] = exp(slope * eta[s])


@compiled
def count_adjustment(means: np.ndarray, effects: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """E[N f(N)] / E[N] for counts with these means, shaped (rows, draws).

    `effects[k - 1]` holds the draws of f(k), and its last row stands for all higher counts. Counts
    are negative binomial with the draws `theta`, or Poisson where that is empty.
    """
    result = np.empty(means.shape)
    for i in range(len(means)):
        _fill_adjustment(means[i], 1.0, effects, theta, result[i])
    return result


@borrowing
def _fill_adjustment(
    rates: np.ndarray, years: float, effects: np.ndarray, thetas: np.ndarray, result: np.ndarray
) -> None:
    """Horner's rule over the chances of N - 1 under the size-biased law."""
    for first in range(0, len(result), _STRETCH):
        total, rate, theta = result[first : first + _STRETCH], rates[first:], thetas[first:]
        last, top, crowded = effects[-1][first:], len(effects) - 1, 0
        for s in range(len(total)):
            total[s] = 0.0
        if len(thetas):
            for j in range(top - 1, -1, -1):
                effect, share = effects[j][first:], years / (j + 1)
                for s in range(len(total)):
                    growth = share * rate[s] * (theta[s] + 1 + j) / (theta[s] + years * rate[s])
                    total[s] = effect[s] - last[s] + growth * total[s]
            for s in range(len(total)):
                none = -(theta[s] + 1) * log(1 + years * rate[s] / theta[s])
                total[s], crowded = last[s] + exp(none) * total[s], crowded + (none < -600)
        else:
            for j in range(top - 1, 3, -1):
                effect, share = effects[j][first:], years / (j + 1)
                for s in range(len(total)):
                    total[s] = effect[s] - last[s] + share * rate[s] * total[s]
            # The first four counts take one pass. Those from the last on add nothing.
            a, b = effects[0][first:], effects[min(1, top)][first:]
            c, d = effects[min(2, top)][first:], effects[min(3, top)][first:]
            for s in range(len(total)):
                m = years * rate[s]
                rest = c[s] - last[s] + m * (1 / 3) * (d[s] - last[s] + m * 0.25 * total[s])
                rest = a[s] - last[s] + m * (b[s] - last[s] + m * 0.5 * rest)
                total[s], crowded = last[s] + exp(-m) * rest, crowded + (m > 600)
        for s in range(first, first + len(total) if crowded else first):
            result[s] = _in_logs(years * rates[s], thetas[s] if len(thetas) else 0.0, effects, s)


@borrowing
def _in_logs(mean: float, theta: float, effects: np.ndarray, draw: int) -> float:
    """One adjustment, at a mean so large that the chance of no claim may underflow."""
    total = last = effects[-1, draw]
    chance = -(theta + 1) * np.log1p(mean / theta) if theta else -mean
    for j in range(len(effects) - 1):
        total += np.exp(chance) * (effects[j, draw] - last)
        chance += np.log(mean / (j + 1) * ((theta + 1 + j) / (theta + mean) if theta else 1.0))
    return total


@borrowing
def renewed(part: PartRows, i: int, draws: np.ndarray, mean: float) -> float:
    """Turn the draws and the mean of row i - 1 into those of row i."""
    columns, values, offset, x, factors = part
    is_same = i > 0 and offset[i] == offset[i - 1]
    for k in range(values.shape[1] if is_same else 0):
        is_same &= (values[i, k] == values[i - 1, k]) & (columns[i, k] == columns[i - 1, k])
    if is_same:
        return mean
    _fill_exp_linear(columns[i], values[i], offset[i], x, 1.0, draws)
    for s in range(len(factors)):
        draws[s] *= factors[s]
    total = 0.0
    for s in range(len(draws)):
        total += draws[s]
    return total / len(draws)


@compiled
def summaries(
    first: PartRows,
    second: PartRows,
    exposure: np.ndarray,
    effects: np.ndarray,
    theta: np.ndarray,
    chances: np.ndarray,
) -> np.ndarray:
    """For each row: the mean of each part, and quantiles of their product. No draws are kept.

    `second` may have no rows, and a part no factors. With `effects`, the first part is a frequency
    and the second is multiplied by `count_adjustment`, its mean as the product is.
    """
    count = first[3].shape[1]
    result, spare = np.empty((len(exposure), 2 + len(chances))), spare_for(count, len(chances))
    room = zero_lines(3, count)
    rates, sizes, products = room[0][:count], room[1][:count], room[2][:count]
    rate = size = 1.0
    for i in range(len(exposure)):
        rate, draws, plain, adjusted = renewed(first, i, rates, rate), rates, 1.0, 1.0
        if len(second[0]):
            size, draws = renewed(second, i, sizes, size), products
            if len(effects):
                _fill_adjustment(rates, exposure[i], effects, theta, products)
                plain = adjusted = 0.0
                for s in range(count):
                    product = rates[s] * sizes[s]
                    products[s] *= product
                    plain, adjusted = plain + product, adjusted + products[s]
            else:
                for s in range(count):
                    products[s] = rates[s] * sizes[s]
        result[i, 0], result[i, 1] = rate, size * (adjusted / plain)
        if len(chances):
            fill_quantiles(draws, chances, spare, result[i][2:])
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
