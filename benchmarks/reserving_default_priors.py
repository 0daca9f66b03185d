"""Learns the means of the default method's priors, and cross-validates that by company.

From neutral values, the means descend the gradient of the total reserve's CRPS, scaled by each
forecast's own spread. Each half of the companies is then scored with what the other half taught.
Chains are short, so figures carry more Monte Carlo error than those of reserving_default.py.
"""

import numpy as np
import pandas as pd
from reserving_cache import Cache, cache_options
from reserving_data import DATA, KEYS, meyers_keys, schedule_p

import credibly as cr
from credibly.evaluation import uniform_distance
from credibly.reserving.data.losses import Losses
from credibly.reserving.methods.gp import priors
from credibly.reserving.methods.gp.model import Model

# The first guesses, made before the term in question had been fitted to any triangle.
NEUTRAL = {
    **{"noise": -1.6, "noise_by_age": 0.1, "noise_by_size": 0.35, "lone_payment": -7.0},
    **{"skew": 0.7, "tail_weight": 0.7, "pattern": -1.0, "pattern_rough": -3.0},
    **{"level": -2.5, "level_walk": -2.5, "speed": -2.3, "speed_walk": -2.8, "speed_trend": -3.3},
    **{"shape": -2.5, "calendar": -3.3, "calendar_walk": -3.5, "direction": -0.5},
}
RATES = (55, 50, 35, 20)
UPPER = np.add.outer(np.arange(10), np.arange(10)) < 10


def squares(chosen):
    """The triangles with premium and losses in eight years or more, Meyers' 200 included."""
    frame, found = pd.read_parquet(DATA / "clrd_1988_1997.parquet"), {}
    for key, part in frame.sort_values(["accident_year", "development_lag"]).groupby(KEYS):
        paid = part["cum_paid"].to_numpy(float).reshape(10, 10)
        premium = part["earned_premium_net"].to_numpy(float)[::10]
        if key in chosen or min((premium > 0).sum(), (latest(paid) > 0).sum()) >= 8:
            found[key] = paid, premium
    return found


def latest(paid):
    return paid[::-1].diagonal()


def forecast(paid, premium, means, draws, rng):
    """The scores of one triangle, and the gradient of its scaled CRPS in the prior means."""
    table = {name: one._replace(mean=means[name]) for name, one in priors.HYPERPARAMETERS.items()}
    model = Model.of(Losses.yearly(np.where(UPPER, paid, np.nan), premium), table)
    chain = model.chains(1, rng)
    chain.warm_up((15, 25, 50))
    coefficients, hyper = (np.repeat(part[0], 4, axis=0) for part in chain.draw(draws))
    reserves = model.future_increments(coefficients, hyper, rng).sum(axis=1)
    actual = paid[:, -1].sum() - latest(paid).sum()
    misses, spreads = np.abs(reserves - actual), np.abs(reserves[:, None] - reserves).mean(axis=1)
    # Shifting a normal prior's mean reweights the draws by this score.
    score = (hyper - hyper.mean(axis=0)) @ model.prior.precision
    gradient = np.clip((misses - spreads) @ score / spreads.sum(), -1, 1)
    return {
        "percentile": np.mean((reserves < actual) + (reserves == actual) / 2),
        "crps": misses.mean() - spreads.mean() / 2,
        "error": abs(np.median(reserves) - actual) / paid[:, -1].sum(),
    } | dict(zip(table, gradient, strict=True))


def forecasts(triangles, means, draws, seed):
    rng = np.random.default_rng(seed)
    rows = [forecast(*square, means, draws, rng) for square in triangles.values()]
    return pd.DataFrame(rows, pd.MultiIndex.from_tuples(triangles, names=KEYS))


def learn(triangles, fold, cache):
    means = pd.Series(NEUTRAL)
    sds = pd.Series({name: one.sd for name, one in priors.HYPERPARAMETERS.items()})
    for step, rate in enumerate(RATES):
        table = cache.get(f"learn-{fold}-{step}", forecasts, triangles, means, 200, step)
        means -= sds * np.clip(rate * sds * table[means.index].mean(), -0.7, 0.7)
    return means


def summarise(table, mack):
    return {
        "triangles": len(table),
        "ks": uniform_distance(table["percentile"].to_numpy()),
        "coverage": table["percentile"].between(0.05, 0.95).mean(),
        "crps_ratio": np.exp(np.log(table["crps"] / mack.reindex(table.index)).mean()),
        "mape": table["error"].mean(),
    }


def main():
    cache, chosen = Cache(cache_options(__doc__).parse_args()), meyers_keys()
    triangles = squares(chosen)
    companies = np.random.default_rng(0).permutation(sorted({code for _, code in triangles}))
    folds = [{k: v for k, v in triangles.items() if k[1] in companies[i::2]} for i in range(2)]
    learnt = [learn(fold, number, cache) for number, fold in enumerate(folds)]
    shipped = {name: one.mean for name, one in priors.HYPERPARAMETERS.items()}
    columns = {"neutral": NEUTRAL, "half 1": learnt[0], "half 2": learnt[1], "shipped": shipped}
    print(pd.DataFrame(columns).round(2).to_string())

    mack = cr.backtest(schedule_p(chosen), methods="mack", seed=1, workers=1).scores
    mack = mack.astype({"group_code": int}).set_index(KEYS)
    tests = [{key: square for key, square in fold.items() if key in chosen} for fold in folds]
    parts = [cache.get(f"test-{i}", forecasts, tests[i], learnt[1 - i], 600, 9) for i in range(2)]
    print(f"\nMeyers' 200, each with the other half's prior ({len(triangles)} triangles in all)")
    print(pd.Series(summarise(pd.concat(parts), mack["crps"])).round(4).to_string())


if __name__ == "__main__":
    main()
