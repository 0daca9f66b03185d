"""All that the scores of claim counts and costs need of the draws, in one pass over each row.

This serves where the fit's draws are all that is uncertain, and for rows that expect few claims.
Most draws of such a row have no claim, so those with claims are listed and treated apart.
"""

import numpy as np

from credibly.inference.numerics.compiled import compiled, exp
from credibly.inference.numerics.lines import borrowing, zero_lines
from credibly.inference.predictive.compound import CostTables, fill_tabled_density, log_none
from credibly.inference.predictive.counter_rng import SizeTables, draw_claimed, fill_costs
from credibly.inference.predictive.means import PartRows, renewed

# An ordinary row's means lie within these in every draw, so nothing below can overflow.
_LEAST, _MOST_CLAIMS, _LARGEST_SIZE = 1e-50, 10.0, 1e20
# And its counts fit in so many classes, but for a chance of `_REST`.
_CLASSES, _REST = 66, 1e-11


@borrowing
def _lie_within(values: np.ndarray, most: float) -> bool:
    inside = 0
    for s in range(len(values)):
        inside += (values[s] > _LEAST) & (values[s] < most)
    return inside == len(values)


@borrowing
def _total(values: np.ndarray) -> float:
    total = 0.0
    for s in range(len(values)):
        total += values[s]
    return total


@borrowing
def _fill_laws(means: np.ndarray, theta: np.ndarray, laws: np.ndarray) -> None:
    """Each draw's P(0), `start` and `growth`: P(k + 1) / P(k) = (start + growth k) / (k + 1)."""
    none, start, growth = laws[0], laws[1], laws[2]
    log_none(means, theta, none, growth if len(theta) else start)
    for s in range(len(theta)):
        start[s] = growth[s] * theta[s]
    for s in range(len(means)):
        none[s] = exp(none[s])


@borrowing
def _fill_chances(laws: np.ndarray, count: float, terms: np.ndarray, chances: np.ndarray) -> int:
    """One row of `count_probabilities`, at least as far as `count`. The classes used, or 0."""
    start, growth, scale, rest = laws[1], laws[2], 1 / len(terms), 1.0
    for s in range(len(terms)):
        terms[s] = laws[0, s]
    # Four counts to a pass. A term is a chance times the factorial of its count.
    for k in range(0, len(chances) - 4, 4):
        a = b = c = d = 0.0
        for s in range(len(terms)):
            step = start[s] + k * growth[s]
            second = terms[s] * step
            third = second * (step + growth[s])
            fourth = third * (step + 2 * growth[s])
            a, b, c, d = a + terms[s], b + second, c + third, d + fourth
            terms[s] = fourth * (step + 3 * growth[s])
        for j, total in enumerate((a, b, c, d)):
            chances[k + j] = total * scale
            rest, scale = rest - total * scale, scale / (k + j + 1)
        if rest < _REST and count < k + 4:
            return k + 4 if chances[int(count)] > 1e-200 else 0
    return 0


@borrowing
def _add_row(
    y: float,
    means: np.ndarray,
    at_zero: np.ndarray,
    claimed: np.ndarray,
    outcomes: np.ndarray,
    sums: np.ndarray,
) -> None:
    """`at_zero` is each draw's discrepancy of a zero. `outcomes` are those of the draws `claimed`.

    `sums` gain that discrepancy, what the observed and the replicated outcome add to it, the mean,
    and the underestimation.
    """
    base, own, replicated, total, under = sums[0], sums[1], sums[2], sums[3], sums[4]
    for s in range(len(means)):
        base[s] += at_zero[s]
        total[s] += means[s]
    for s in range(len(means) if y else 0):
        ratio = y / means[s]
        own[s] += at_zero[s] * ratio * (ratio - 2)
        under[s] += y - means[s] if y > means[s] else 0.0
    for k in range(len(claimed)):
        s = claimed[k]
        ratio = outcomes[k] / means[s]
        replicated[s] += at_zero[s] * ratio * (ratio - 2)


@borrowing
def _count_variance(means: np.ndarray, theta: np.ndarray, mean: float) -> float:
    spread = 0.0
    for s in range(len(means)):
        spread += (means[s] - mean) ** 2
    for s in range(len(theta)):
        spread += means[s] ** 2 / theta[s]
    return mean + spread / len(means)


def moment_weights(theta: np.ndarray, shape: np.ndarray, effects: np.ndarray) -> np.ndarray:
    """The terms of `cost_moments` that all rows share, for the cost and for its square.

    Line 0 multiplies the mean count and line 1 its square. Line k + 1 multiplies k! P(k).
    """
    effects = effects if len(effects) > 1 else effects[[0, 0]]
    last, k = effects[-1], np.arange(1.0, len(effects))[:, None]
    change = (effects[:-1] - last) * k / k.cumprod(axis=0)
    crowding = 1 + 1 / theta if len(theta) else 1.0
    first = [last, 0 * last, *change]
    second = [(1 + 1 / shape) * last**2, crowding * last**2]
    return np.array([first, [*second, *change * (k + 1 / shape) * (effects[:-1] + last)]])


@borrowing
def _fill_moments(
    claims: np.ndarray,
    sizes: np.ndarray,
    laws: np.ndarray,
    weights: np.ndarray,
    means: np.ndarray,
    at_zero: np.ndarray,
    spare: np.ndarray,
) -> tuple[float, float]:
    """Of the cost in each draw. Returns its predictive variance, and the effect of the count."""
    none, start, growth = laws[0], laws[1], laws[2]
    top = weights.shape[1] - 2
    of_first, of_second = weights[0][top + 1], weights[1][top + 1]
    # Horner's rule, but for its last step.
    for k in range(top - 1, 0, -1):
        first, second = weights[0][k + 1], weights[1][k + 1]
        for s in range(len(claims)):
            step = start[s] + k * growth[s]
            spare[0, s] = first[s] + step * of_first[s]
            spare[1, s] = second[s] + step * of_second[s]
        of_first, of_second = spare[0], spare[1]
    last, spread, crowding = weights[0][0], weights[1][0], weights[1][1]
    total = square = plain = 0.0
    for s in range(len(claims)):
        m, size = claims[s], sizes[s]
        one = none[s] * start[s]
        mean = m * last[s] + one * of_first[s]
        moment = m * (spread[s] + m * crowding[s]) + one * of_second[s]
        means[s], at_zero[s] = mean * size, mean**2 / (moment - mean**2)
        total, square, plain = total + mean * size, square + moment * size**2, plain + m * size
    return square / len(claims) - (total / len(claims)) ** 2, total / plain


@compiled
def tallies(
    frequency: PartRows,
    severity: PartRows,
    observed: np.ndarray,
    keys: np.ndarray,
    theta: np.ndarray,
    shape: np.ndarray,
    effects: np.ndarray,
    weights: np.ndarray,
    tables: SizeTables,
    densities: CostTables,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """`observed` and `keys` have a line for the counts, and one for the costs if `severity` has
    rows. The offsets of `frequency` hold the exposure, and `weights` are `moment_weights`.

    Returns the positions of the ordinary rows and, of those alone: the chances of each count; a
    sample of costs, as `without_zeros` gives it; and for counts and for costs, each row's premium,
    variance and likelihood, and the sums of `_add_row`. A cost of Gamma claims has no likelihood.
    """
    count, draws, has_costs = keys.shape[1], frequency[3].shape[1], len(severity[0]) > 0
    laws, sums = zero_lines(3, draws), zero_lines(10, draws)
    room, spare = zero_lines(5, draws), zero_lines(8, draws)
    claims, sizes, costs = room[0][:draws], room[1][:draws], room[2][:draws]
    means, at_zero = room[3][:draws], room[4][:draws]
    claimed, counts = np.empty((2, draws), np.uint64), np.empty(draws, np.int64)
    kept, lengths = np.empty(count, np.int64), np.zeros(count, np.int64)
    chances, moments = np.zeros((count, _CLASSES)), np.zeros((2, 3, count))
    sample = np.empty(count * draws if has_costs else 0, np.float32)
    rate, size, at, filled, classes, most = 1.0, 1.0, 0, 0, 1, 1
    for i in range(count):
        rate = renewed(frequency, i, claims, rate)
        if has_costs:
            size = renewed(severity, i, sizes, size)
        if not (_LEAST < size < _LARGEST_SIZE and _lie_within(claims, _MOST_CLAIMS)):
            continue
        _fill_laws(claims, theta, laws)
        used = _fill_chances(laws, observed[0, i], means, chances[at])
        if not used:
            for k in range(_CLASSES):
                chances[at, k] = 0.0
            continue
        found = draw_claimed(keys[0, i], laws, claimed, counts, means)
        some = claimed[0][:found]
        for k in range(found):
            costs[k] = counts[k]
        _add_row(observed[0, i], claims, laws[1], some, costs, sums[:5])
        moments[0, 0, at], moments[0, 1, at] = rate, _count_variance(claims, theta, rate)
        moments[0, 2, at] = chances[at, int(observed[0, i])]
        if has_costs:
            moments[1, 2, at] = 0.0 if observed[1, i] else chances[at, 0]
            if observed[1, i] and len(tables[0]):
                fill_tabled_density(observed[1, i], claims, theta, sizes, densities, spare, means)
                moments[1, 2, at] = _total(means) / draws
            variance, effect = _fill_moments(claims, sizes, laws, weights, means, at_zero, spare)
            moments[1, 0, at], moments[1, 1, at] = rate * size * effect, variance
            fill_costs(keys[1, i], some, counts, sizes, shape, effects, tables, costs)
            _add_row(observed[1, i], means, at_zero, some, costs, sums[5:])
            own = sample[filled:]
            for k in range(found):
                own[k] = costs[k]
            lengths[at], filled, most = found, filled + found, max(most, found)
        kept[at], at, classes = i, at + 1, max(classes, used)

    # Zeros bring each row's costs up to the longest.
    padded, filled = np.zeros((at, most), np.float32), 0
    for i in range(at):
        own = sample[filled:]
        for k in range(lengths[i]):
            padded[i, k] = own[k]
        filled += lengths[i]
    return kept[:at], chances[:at, :classes], padded, moments[:, :, :at], sums[:, :draws]
