"""Exact probabilities, densities and moments of claim counts and their total cost.

Arrays of means are shaped (rows, draws). Counts are negative binomial with the draws `theta`, or
Poisson where that is empty; a `theta` with two axes has a line for each row. Each of k claims is
Gamma with the mean `sizes * effects[k - 1]`; the last row of `effects` also serves every higher
count.
"""

import math

import numpy as np
from scipy.special import gammaln

from credibly.inference.families.effects import log_rising
from credibly.inference.numerics.compiled import compiled, exp, inlined, log
from credibly.inference.numerics.lines import borrowing, zero_lines

_TABLED_COUNTS = 24
# A sum over counts ends before a term that cannot reach this share of it.
_NEGLIGIBLE = 5e-6

# The log density of the average of 1, 2, ... sizes, over their mean, on a grid that is even on the
# log scale; the log of the grid's first point; and its step.
Densities = tuple[np.ndarray, float, float]
# The count's effects, their shifts on that grid and their inverses; the densities; their peaks.
CostTables = tuple[np.ndarray, Densities, np.ndarray]


def count_log_likelihood(counts: np.ndarray, means: np.ndarray, theta: np.ndarray) -> np.ndarray:
    result = -theta * np.log1p(means / theta) if len(theta) else -means
    some = np.flatnonzero(counts)
    y, mean = counts[some, None], means[some]
    if theta.ndim == 2:
        result[some] += gammaln(theta[some] + y) - gammaln(theta[some])
        mean = mean / (theta[some] + mean)
    elif len(theta):
        distinct, which = np.unique(y[:, 0], return_inverse=True)
        result[some] += log_rising(theta, distinct[:, None])[which]
        mean = mean / (theta + mean)
    with np.errstate(divide="ignore"):
        result[some] += y * np.log(mean) - gammaln(y + 1)
    return result


def size_log_likelihood(
    averages: np.ndarray, counts: np.ndarray, sizes: np.ndarray, shape: np.ndarray
) -> np.ndarray:
    """Of the average of a row's claims."""
    distinct, which = np.unique(counts, return_inverse=True)
    shapes = counts[:, None] * shape
    scaled = shapes * averages[:, None] / sizes
    constant = gammaln(distinct[:, None] * shape)[which] + np.log(averages)[:, None]
    return shapes * np.log(scaled) - scaled - constant


@compiled
def theta_of(thetas: np.ndarray, row: int) -> np.ndarray:
    if thetas.ndim == 2:
        return thetas[row]
    return thetas


@inlined
def log_none(mean: np.ndarray, theta: np.ndarray, logs: np.ndarray, ratio: np.ndarray) -> None:
    """log P(0), and the factor of P(k + 1) / P(k) that depends on the mean."""
    if len(theta):
        for s in range(len(mean)):
            x = mean[s] / theta[s]
            logs[s] = -theta[s] * (x * (1 - x * (0.5 - x / 3)) if x < 1e-4 else log(1 + x))
            ratio[s] = x / (1 + x)
    else:
        for s in range(len(mean)):
            logs[s], ratio[s] = -mean[s], mean[s]


@inlined
def _advance(
    k: int, theta: np.ndarray, ratio: np.ndarray, logs: np.ndarray, chance: np.ndarray, tiny: bool
) -> None:
    """From P(k) to P(k + 1); through their logs if P(0) is too `tiny` for a float."""
    share = 1 / (k + 1)
    if tiny:
        for s in range(len(chance)):
            logs[s] += log(1e-300 + ratio[s] * share * (theta[s] + k if len(theta) else 1.0))
            chance[s] = exp(max(logs[s], -600.0))
    elif len(theta):
        for s in range(len(chance)):
            chance[s] *= ratio[s] * share * (theta[s] + k)
    else:
        for s in range(len(chance)):
            chance[s] *= ratio[s] * share


@inlined
def _begin(
    mean: np.ndarray, theta: np.ndarray, ratio: np.ndarray, logs: np.ndarray, chance: np.ndarray
) -> bool:
    log_none(mean, theta, logs, ratio)
    tiny = 0
    for s in range(len(mean)):
        chance[s] = exp(logs[s])
        tiny += logs[s] < -600
    return tiny > 0


@compiled
def count_probabilities(means: np.ndarray, thetas: np.ndarray, classes: int) -> np.ndarray:
    """The chances of 0, 1, ... claims, averaged over the draws. The last class has the rest."""
    result, draws = np.zeros((len(means), classes)), means.shape[1]
    ratio, logs, chance = np.empty(draws), np.empty(draws), np.empty(draws)
    for i in range(len(means)):
        theta = theta_of(thetas, i)
        tiny, rest = _begin(means[i], theta, ratio, logs, chance), 1.0
        for k in range(classes - 1):
            total = 0.0
            for s in range(draws):
                total += chance[s]
            result[i, k] = total / draws
            rest -= total / draws
            if rest < 1e-11:
                break
            _advance(k, theta, ratio, logs, chance, tiny)
        result[i, -1] = max(rest, 0.0)
    return result


@compiled
def cost_moments(
    means: np.ndarray, thetas: np.ndarray, sizes: np.ndarray, shape: np.ndarray, effects: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the variance of the total cost in each draw."""
    firsts, seconds, draws = np.empty(means.shape), np.empty(means.shape), means.shape[1]
    ratio, logs, chance = np.empty(draws), np.empty(draws), np.empty(draws)
    last, spread = effects[-1], 1 / shape
    for i in range(len(means)):
        mean, size, first, second = means[i], sizes[i], firsts[i], seconds[i]
        theta = theta_of(thetas, i)
        for s in range(draws):
            crowding = 1 + 1 / theta[s] if len(theta) else 1.0
            first[s] = mean[s] * last[s]
            second[s] = mean[s] * (1 + spread[s] + mean[s] * crowding) * last[s] ** 2
        if len(effects) > 1:
            tiny = _begin(mean, theta, ratio, logs, chance)
            for k in range(1, len(effects)):
                _advance(k - 1, theta, ratio, logs, chance, tiny)
                effect = effects[k - 1]
                for s in range(draws):
                    change = chance[s] * k * (effect[s] - last[s])
                    first[s] += change
                    second[s] += change * (k + spread[s]) * (effect[s] + last[s])
        for s in range(draws):
            second[s] = (second[s] - first[s] ** 2) * size[s] ** 2
            first[s] *= size[s]
    return firsts, seconds


@inlined
def _weight(k: int, theta: float, shape: float, effect: float) -> float:
    """What the term of k claims owes neither to the row's means nor to its cost."""
    rising = math.lgamma(theta + k) - math.lgamma(theta) if theta else 0.0
    return rising - math.lgamma(k + 1.0) - math.lgamma(k * shape) - k * shape * math.log(effect)


@compiled
def cost_weights(theta: np.ndarray, shape: np.ndarray, effects: np.ndarray) -> np.ndarray:
    """The table that `cost_log_density` takes."""
    table = np.empty((max(_TABLED_COUNTS, len(effects)), len(shape)))
    for k in range(1, len(table) + 1):
        for s in range(len(shape)):
            effect = effects[min(k, len(effects)) - 1, s]
            table[k - 1, s] = _weight(k, theta[s] if len(theta) else 0.0, shape[s], effect)
    return table


@compiled
def _typical_count(means: np.ndarray) -> int:
    """The geometric mean, which a few wild draws hardly move. A median is slow to compile."""
    total = 0.0
    for s in range(len(means)):
        total += np.log(max(means[s], 1.0))
    return int(np.exp(total / len(means)))


@compiled
def cost_log_density(
    costs: np.ndarray,
    means: np.ndarray,
    thetas: np.ndarray,
    sizes: np.ndarray,
    shape: np.ndarray,
    effects: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    """The log of the chance of no cost, or of the density of a positive one: a sum over counts."""
    result, draws, inverses = np.empty(means.shape), means.shape[1], 1 / effects
    ratio, scaled, slope = np.empty(draws), np.empty(draws), np.empty(draws)
    top, total, heights = np.empty(draws), np.empty(draws), np.empty(draws)
    for i in range(len(costs)):
        theta = theta_of(thetas, i)
        log_none(means[i], theta, result[i], ratio)
        if costs[i] == 0:
            continue
        for s in range(draws):
            scaled[s] = costs[i] * shape[s] / sizes[i, s]
            slope[s] = log(ratio[s]) + shape[s] * log(scaled[s])
            top[s], total[s] = -1e300, 0.0
        # Outwards from the expected count, until a term is negligible in every draw.
        start = _typical_count(means[i]) if means[i, 0] > 2 else 1
        for step in (1, -1):
            k, matters = start - (step < 0), 1
            while k >= 1 and (matters or k <= len(effects)):
                level, matters = min(k, len(effects)) - 1, 0
                if k <= len(weights):
                    for s in range(draws):
                        heights[s] = weights[k - 1, s]
                else:
                    for s in range(draws):
                        own = theta[s] if len(theta) else 0.0
                        heights[s] = _weight(k, own, shape[s], effects[level, s])
                inverse = inverses[level]
                for s in range(draws):
                    gap = heights[s] + k * slope[s] - scaled[s] * inverse[s] - top[s]
                    small = exp(max(-abs(gap), -300.0))
                    total[s] = total[s] * small + 1 if gap > 0 else total[s] + small
                    heights[s] += k * slope[s] - scaled[s] * inverse[s]
                    top[s] = max(top[s], heights[s])
                    matters += gap > -20
                k += step
        for s in range(draws):
            result[i, s] += top[s] + log(total[s]) - log(costs[i])
    return result


@borrowing
def _fill_densities(
    logs: np.ndarray, places: np.ndarray, sizes: np.ndarray, scale: float, room: np.ndarray
) -> None:
    """From one line of `Densities`, at these places on its grid: averages of 1 / (scale * sizes).

    Between the data and beyond them it falls as a power, so that no claim is impossible. `room`
    has two lines, and the result is its first.
    """
    last, result, above, cells = len(logs) - 1.0, room[0], room[1], room[1].view(np.uint64)
    # The look-ups stand alone, so that the rest vectorises.
    for s in range(len(places)):
        cells[s] = np.int32(max(0.0, min(last - 1e-9, places[s])))
    for s in range(len(places)):
        cell = cells[s]
        result[s], above[s] = logs[cell], logs[cell + np.uint64(1)]
    for s in range(len(places)):
        is_inside = (places[s] >= 0) & (places[s] <= last - 1e-9)
        found = result[s] + (places[s] - np.floor(places[s])) * (above[s] - result[s])
        floor = 1e-7 * max(min(scale * sizes[s], 1.0), 1e-40) ** 3
        result[s] = floor + exp(max(found, -300.0) if is_inside else -300.0)


@compiled
def average_log_density(
    averages: np.ndarray, counts: np.ndarray, sizes: np.ndarray, densities: Densities
) -> np.ndarray:
    """As `size_log_likelihood`, for sizes with tabled densities."""
    result, room = np.empty(sizes.shape), np.empty((3, sizes.shape[1]))
    (table, origin, step), terms, places = densities, room[0], room[2]
    for i in range(len(averages)):
        size, found = sizes[i], result[i]
        for s in range(len(size)):
            places[s] = (log(averages[i] / size[s]) - origin) * (1 / step)
        _fill_densities(table[int(counts[i]) - 1], places, size, 1 / averages[i], room)
        for s in range(len(size)):
            found[s] = log(terms[s] / size[s])
    return result


def cost_tables(effects: np.ndarray, densities: Densities, peaks: np.ndarray) -> CostTables:
    """`peaks[k - 1]` bounds the density of the sum of k or more sizes with a mean of one."""
    return np.array([effects, np.log(effects) / densities[2], 1 / effects]), densities, peaks


@compiled
def tabled_log_density(
    costs: np.ndarray, means: np.ndarray, thetas: np.ndarray, sizes: np.ndarray, tables: CostTables
) -> np.ndarray:
    """As `cost_log_density`, of positive costs whose sizes have tabled densities."""
    result, room = np.empty(means.shape), zero_lines(8, means.shape[1])
    for i in range(len(costs)):
        found, theta = result[i], theta_of(thetas, i)
        fill_tabled_density(costs[i], means[i], theta, sizes[i], tables, room, found)
        for s in range(len(found)):
            found[s] = log(found[s])
    return result


@borrowing
def fill_tabled_density(
    cost: float,
    mean: np.ndarray,
    theta: np.ndarray,
    size: np.ndarray,
    tables: CostTables,
    room: np.ndarray,
    total: np.ndarray,
) -> None:
    """One row of `tabled_log_density`, without the log. `room` has eight lines."""
    (effects, (table, origin, step), peaks), draws = tables, len(mean)
    terms, ratio, logs, chance = room[0], room[2], room[3], room[4]
    ones, places, raised = room[5], room[6][:draws], room[7]
    tiny = _begin(mean, theta, ratio, logs, chance)
    for s in range(draws):
        ones[s], total[s] = (log(cost / size[s]) - origin) * (1 / step), 0.0
    for k in range(1, len(table) + 1):
        _advance(k - 1, theta, ratio, logs, chance[:draws], tiny)
        level, matters = min(k, effects.shape[1]) - 1, 0
        effect, shift, inverse = effects[0][level], effects[1][level], effects[2][level]
        own, share, peak = np.log(k) / step, 1 / k, peaks[k - 1]
        for s in range(draws):
            most = chance[s] * inverse[s] * peak
            matters += (most > _NEGLIGIBLE * total[s]) | (k <= 2 * mean[s] + 1)
        if not matters:
            break
        for s in range(draws):
            places[s], raised[s] = ones[s] - shift[s] - own, size[s] * effect[s]
        _fill_densities(table[k - 1], places, raised, k / cost, room)
        for s in range(draws):
            total[s] += chance[s] * inverse[s] * share * terms[s]
    for s in range(draws):
        total[s] = max(total[s] / size[s], 1e-300)
