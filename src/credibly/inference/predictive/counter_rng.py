"""Random outcomes that depend only on a row's key and the number of the draw.

So a result is the same however the rows are cut into blocks or spread over machines, a policy has
one effect in all its rows, and two models that are scored on the same rows share their luck.
NumPy's generators cannot be restarted that cheaply. The bits are SplitMix64's.
"""

import numpy as np

from credibly.inference.families.effects import effect_mode
from credibly.inference.numerics.compiled import compiled, exp, inlined, log
from credibly.inference.numerics.lines import borrowing, places_up_to
from credibly.inference.predictive.compound import theta_of

_STEP = np.uint64(0x9E3779B97F4A7C15)
_FIRST, _SECOND = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
_LARGEST_INVERTED_MEAN = 100.0
_MOST_DRAWN_SINGLY = 5000

# A `SizeLaw`'s edges, cumulative chances, guides and each draw's shape; and the layers that count.
SizeTables = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]


@inlined
def _mix(z: np.uint64) -> np.uint64:
    z = (z ^ (z >> np.uint64(30))) * _FIRST
    z = (z ^ (z >> np.uint64(27))) * _SECOND
    return z ^ (z >> np.uint64(31))


def fresh(rng: np.random.Generator, count: int) -> np.ndarray:
    """Keys for rows that have no identity to keep."""
    return rng.integers(2**64, size=count, dtype=np.uint64)


@compiled
def derive(keys: np.ndarray, salt: int) -> np.ndarray:
    """Keys that are independent of `keys`, and of those from any other salt."""
    result, shift = np.empty(len(keys), np.uint64), _mix(np.uint64(salt) + _STEP)
    for i in range(len(keys)):
        result[i] = _mix(_mix(np.uint64(keys[i]) * _STEP) + shift)
    return result


@inlined
def _start(key: np.uint64, draw: int) -> np.uint64:
    return _mix(key + np.uint64(draw) * _STEP)


@inlined
def _uniform(state: np.uint64) -> tuple[float, np.uint64]:
    """A number strictly between 0 and 1, and the next state."""
    return (np.int64(state >> np.uint64(12)) + 0.5) * 2.0**-52, _mix(state + _STEP)


@inlined
def _normal(state: np.uint64) -> tuple[float, np.uint64]:
    u, square = 0.0, 1.0
    while square >= 1:
        u, state = _uniform(state)
        v, state = _uniform(state)
        square = (2 * u - 1) ** 2 + (2 * v - 1) ** 2
    return (2 * u - 1) * np.sqrt(-2 * log(square) / square), state


@inlined
def _gamma(shape: float, state: np.uint64) -> tuple[float, np.uint64]:
    """Marsaglia and Tsang's method."""
    boost, state = _uniform(state)
    d = shape + (shape < 1) - 1 / 3
    scale, spread = d * exp(log(boost) / shape) if shape < 1 else d, 1 / np.sqrt(9 * d)
    while True:
        z, state = _normal(state)
        u, state = _uniform(state)
        v = (1 + z * spread) ** 3
        if v > 0 and not (u > 1 - 0.0331 * z**4 and log(u) > z * z / 2 + d * (1 - v + log(v))):
            return scale * v, state


@inlined
def _invert(u: float, chance: float, start: float, growth: float) -> int:
    """The count whose chances pass u, where P(k + 1) / P(k) = (start + growth k) / (k + 1)."""
    k = 0
    while u > chance > 1e-300:
        u -= chance
        chance *= (start + growth * k) / (k + 1)
        k += 1
    return k


@compiled
def _poisson(mean: float, state: np.uint64) -> float:
    arrived = 0.0
    while mean > _LARGEST_INVERTED_MEAN:
        # The time of so early an arrival lies beyond the mean with a chance below 1e-15.
        batch = np.floor(mean - 8 * np.sqrt(mean))
        time, state = _gamma(batch, state)
        arrived, mean = arrived + batch, max(mean - time, 0.0)
    return arrived + _invert(_uniform(state)[0], exp(-mean), mean, 0.0)


@compiled
def draw_counts(keys: np.ndarray, means: np.ndarray, thetas: np.ndarray) -> np.ndarray:
    """Shaped (rows, draws). `thetas` is the `theta` of `inference.compound`."""
    result, draws = np.empty(means.shape), means.shape[1]
    uniforms, unsettled = np.empty(draws), np.empty(draws, np.int64)
    for i in range(len(keys)):
        mean, theta, key, counts, left = means[i], theta_of(thetas, i), keys[i], result[i], 0
        for s in range(draws):
            uniforms[s] = _uniform(_start(key, s))[0]
        # Most draws are settled without a branch. The others are marked by a 4.
        if len(theta):
            for s in range(draws):
                # No claim has a chance of at least 1 - mean.
                counts[s] = 4.0 if uniforms[s] > 1 - mean[s] else 0.0
                left += counts[s] == 4
        else:
            for s in range(draws):
                m, u = mean[s], uniforms[s]
                none = exp(-m)
                one, two, three = none * m, none * m * m * 0.5, none * m * m * m * (1 / 6)
                few = (1.0 if u > none else 0.0) + (1.0 if u > none + one else 0.0)
                few += 1.0 if u > none + one + two else 0.0
                counts[s] = 4.0 if u > none + one + two + three else few
                left += counts[s] == 4
        found = 0
        for s in range(draws if left else 0):
            unsettled[found] = s
            found += counts[s] == 4
        for s in unsettled[:found]:
            if mean[s] > _LARGEST_INVERTED_MEAN:
                factor, state = 1.0, _start(key, s)
                if len(theta):
                    factor, state = _gamma(theta[s], state)
                    factor /= theta[s]
                result[i, s] = _poisson(mean[s] * factor, state)
            elif len(theta):
                ratio = mean[s] / (theta[s] + mean[s])
                none = exp(-theta[s] * np.log1p(mean[s] / theta[s]))
                result[i, s] = _invert(uniforms[s], none, theta[s] * ratio, ratio)
            else:
                result[i, s] = _invert(uniforms[s], exp(-mean[s]), mean[s], 0.0)
    return result


@borrowing
def draw_claimed(
    key: np.uint64, laws: np.ndarray, room: np.ndarray, counts: np.ndarray, beyond: np.ndarray
) -> np.int64:
    """One row of `draw_counts` at small means. Returns the number of draws with claims.

    Those are listed in `room`, as by `places_up_to`, and `counts` follow that list. `laws` has each
    draw's chance of none, and the `start` and `growth` of `_invert`. `beyond` is spare.
    """
    none, start, growth = laws[0], laws[1], laws[2]
    for s in range(len(beyond)):
        beyond[s] = _uniform(_start(key, s))[0] - none[s]
    found = np.int64(places_up_to(beyond, -1.0, -1e-300, room))
    for k in range(found):
        s = room[0, k]
        is_one = beyond[s] <= none[s] * start[s]
        counts[k] = 1 if is_one else _invert(beyond[s] + none[s], none[s], start[s], growth[s])
    return found


@inlined
def _in_layers(amount: float, layers: np.ndarray) -> float:
    total = 0.0
    for j in range(len(layers)):
        total += max(min(amount, layers[j, 1]) - layers[j, 0], 0.0)
    return total


@inlined
def _tabled(
    u: float, line: np.uint64, edges: np.ndarray, cumulative: np.ndarray, guides: np.ndarray
) -> float:
    """The size whose chance, on this line of the tables, is u."""
    one, chance = np.uint64(1), u * cumulative[line, np.uint64(len(edges) - 1)]
    top = np.uint64(guides[line, np.uint32(u * guides.shape[1])])
    top += np.uint64(cumulative[line, top] < chance)  # spares most of the branches
    while cumulative[line, top] < chance:
        top += one
    above, below = cumulative[line, top], cumulative[line, top - one]
    return edges[top] - (above - chance) / (above - below) * (edges[top] - edges[top - one])


@compiled
def _by_cell(
    count: int,
    size: float,
    edges: np.ndarray,
    below: np.ndarray,
    layers: np.ndarray,
    state: np.uint64,
) -> float:
    """Very many claims are counted in each cell of the table, and scaled to their number."""
    total, drawn = 0.0, 0.0
    for cell in range(len(edges) - 1):
        number = _poisson(count * (below[cell + 1] - below[cell]), _start(state, cell))
        total += number * _in_layers(size * (edges[cell] + edges[cell + 1]) / 2, layers)
        drawn += number
    return total * count / drawn


@compiled
def draw_costs(
    keys: np.ndarray,
    counts: np.ndarray,
    sizes: np.ndarray,
    shape: np.ndarray,
    effects: np.ndarray,
    tables: SizeTables,
) -> np.ndarray:
    """The total of `counts` claims. Each of k has the mean `sizes * effects[k - 1]`.

    Sizes are Gamma where `tables` are empty. Otherwise only what falls in their layers counts.
    """
    result, draws = np.zeros(counts.shape), counts.shape[1]
    claimed, numbers = np.empty(draws, np.uint64), np.empty(draws, np.int64)
    costs = np.empty(draws)
    for i in range(len(keys)):
        found = np.uint64(0)
        for s in range(draws):
            claimed[found], numbers[found] = s, counts[i, s]
            found += np.uint64(counts[i, s] > 0)
        fill_costs(keys[i], claimed[:found], numbers, sizes[i], shape, effects, tables, costs)
        for k in range(found):
            result[i, claimed[k]] = costs[k]
    return result


@borrowing
def fill_costs(
    key: np.uint64,
    claimed: np.ndarray,
    counts: np.ndarray,
    sizes: np.ndarray,
    shape: np.ndarray,
    effects: np.ndarray,
    tables: SizeTables,
    costs: np.ndarray,
) -> None:
    """One row of `draw_costs`. `counts` and `costs` follow `claimed`, the draws with claims."""
    edges, cumulative, guides, lines, layers = tables
    if not len(edges):
        for k in range(len(claimed)):
            s = claimed[k]
            size = sizes[s] * effects[min(counts[k], len(effects)) - 1, s] / shape[s]
            costs[k] = _gamma(counts[k] * shape[s], _start(key, s))[0] * size
        return
    # Most draws have one claim. Its steps are loops of their own, which vectorise or hardly branch.
    for k in range(len(claimed)):
        costs[k] = _uniform(_start(key, claimed[k]))[0]
    for k in range(len(claimed)):
        s = claimed[k]
        size = _tabled(costs[k], np.uint64(lines[s]), edges, cumulative, guides)
        costs[k] = size * sizes[s] * effects[0, s]
    if len(layers) != 1 or layers[0, 0] > 0 or layers[0, 1] < np.inf:
        for k in range(len(claimed)):
            costs[k] = _in_layers(costs[k], layers)
    for k in range(len(claimed)):
        if counts[k] == 1:
            continue
        s, count, total = claimed[k], counts[k], 0.0
        size, state = sizes[s] * effects[min(count, len(effects)) - 1, s], _start(key, s)
        if count > _MOST_DRAWN_SINGLY:
            total = _by_cell(count, size, edges, cumulative[lines[s]], layers, state)
        else:
            for _ in range(count):
                u, state = _uniform(state)
                one = _tabled(u, np.uint64(lines[s]), edges, cumulative, guides)
                total += _in_layers(size * one, layers)
        costs[k] = total


@compiled
def add_excesses(
    keys: np.ndarray, costs: np.ndarray, rate: float, excesses: np.ndarray, scale: np.ndarray
) -> None:
    """Add large losses to capped costs: `rate` of them per unit, resampled from `excesses`."""
    for i in range(len(keys)):
        for s in range(costs.shape[1]):
            if costs[i, s] > 0:
                state = _start(keys[i], s)
                count, state = _poisson(rate * costs[i, s], state), _mix(~state)
                for _ in range(int(count)):
                    u, state = _uniform(state)
                    costs[i, s] += excesses[int(u * len(excesses))] * scale[s]


@compiled
def draw_normals(keys: np.ndarray, draws: int) -> np.ndarray:
    result = np.empty((len(keys), draws))
    for i in range(len(keys)):
        for s in range(draws):
            result[i, s] = _normal(_start(keys[i], s))[0]
    return result


@compiled
def draw_gammas(keys: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    result = np.empty(shapes.shape)
    for i in range(len(keys)):
        for s in range(shapes.shape[1]):
            result[i, s] = _gamma(shapes[i, s], _start(keys[i], s))[0]
    return result


@compiled
def draw_normal_effects(
    keys: np.ndarray, a: np.ndarray, log_loads: np.ndarray, sigma: np.ndarray
) -> np.ndarray:
    """Exact draws of v ~ N(0, sigma^2) given the likelihood exp(a v - L e^v), by rejection.

    The envelope is the prior times a tangent of the likelihood. Any tangent is valid, so a row's
    first draw chooses it for the others, unless it would serve them badly.
    """
    v = np.empty(a.shape)
    for i in range(len(keys)):
        usual = effect_mode(a[i, 0], log_loads[i, 0], sigma[0])[0]
        for s in range(a.shape[1]):
            variance, state = sigma[s] ** 2, _start(keys[i], s)
            touch, load = usual, exp(log_loads[i, s] + usual)
            miss = variance * (a[i, s] - load) - touch
            if load * miss * miss > 0.2 * (1 + variance * load) or miss > 1:
                touch, load = effect_mode(a[i, s], log_loads[i, s], sigma[s])
            while True:
                z, state = _normal(state)
                u, state = _uniform(state)
                v[i, s] = variance * (a[i, s] - load) + sigma[s] * z
                if not load * (exp(v[i, s] - touch) - 1 - (v[i, s] - touch)) > -log(u):
                    break
    return v
