"""Each row's scores, against plain twins that hold every row and draw at once."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import integrate, special, stats

import credibly as cr
from credibly.facade import record_of
from credibly.inference.families.tweedie import log_series
from credibly.io.readers.read import read_table
from credibly.pricing.comparison import scoring
from credibly.pricing.prediction.pricer import Pricer
from tests.pricing.comparison import fits
from tests.pricing.comparison.fits import fit, holdout, train
from tests.tariffs import quiet

pytestmark = quiet
NODES = np.linspace(-7, 7, 141)


def scored(name, data, **settings):
    return cr.compare({name: fit(name)}, data, seed=1, draws=400, **settings)


def means(name, part, data):
    """Rows by draws, per unit of weight, at one claim and with no policy effect."""
    predictor = Pricer(record_of(fit(name))).rows(read_table(data)).predictors[part]
    return predictor.conditional(np.arange(len(data)))


def column(data, name):
    return data[name].to_numpy()[:, None]


def values(comparison, target):
    summary = comparison.summary()
    return summary[summary["target"] == target].set_index("measure")["value"]


@pytest.mark.parametrize("name", fits.MODELS)
def test_what_is_scored_is_what_is_priced(name):
    data = holdout().head(300)
    result, prices = scored(name, data), fit(name).price(data)
    for target, price in (("frequency", "expected_claims"), ("cost", "premium")):
        if target in result.targets:
            assert_allclose(result.rows(name, target=target)["predicted"], prices[price])
    assert np.isfinite(result.summary()["value"]).all()
    for target in result.targets:
        rows, summary = result.rows(name, target=target), result.summary()
        errors = summary[(summary["target"] == target) & summary["lower"].notna()]
        assert len(errors) == 3
        assert errors["value"].between(errors["lower"], errors["upper"]).all()
        assert stats.kstest(rows["pit"], "uniform").statistic < 0.2


def test_scores_with_count_effects_equal_the_plain_twin():
    data, (frequency, severity) = holdout().head(40), record_of(fit("counts")).parts.values()
    result, theta, shape = (
        scored("counts", data),
        frequency.hypers["theta"],
        severity.hypers["shape"],
    )
    law = stats.nbinom(
        theta, theta / (theta + means("counts", "frequency", data) * column(data, "exposure"))
    )
    k = np.arange(60)[:, None, None]
    chances, y = law.pmf(k), data["claims"].to_numpy()
    rows, average = result.rows("counts", target="frequency"), chances.mean(axis=2).T
    assert_allclose(rows["log_score"], -np.log(average[np.arange(40), y]), rtol=1e-5)
    ranked = ((average.cumsum(axis=1) - (k.ravel() >= y[:, None])) ** 2).sum(axis=1)
    assert_allclose(rows["ranked_probability_score"], ranked, rtol=1e-5)
    assert_allclose(rows["variance"], law.var().mean(axis=1) + law.mean().var(axis=1), rtol=1e-5)
    top = (average.cumsum(axis=1) < 0.95).sum(axis=1)
    assert_allclose(rows["quantile_score_95"], (top - y) * ((y <= top) - 0.95), rtol=1e-5)

    sizes = means("counts", "severity", data) * severity.count_effects[np.clip(k[1:, 0], 1, 3) - 1]
    totals, some = stats.gamma(k[1:] * shape, scale=sizes / shape), y > 0
    densities = totals.pdf(np.maximum(column(data, "cost"), 1e-9))
    whole = np.where(some, (chances[1:] * densities).sum(axis=0).mean(axis=1), average[:, 0])
    assert_allclose(result.rows("counts", target="cost")["log_score"], -np.log(whole), rtol=1e-5)
    given = densities[y[some] - 1, some].mean(axis=1) * y[some]
    assert_allclose(
        result.rows("counts", target="severity")["log_score"], -np.log(given), rtol=1e-5
    )


@pytest.mark.parametrize("draws", [400, 150])
@pytest.mark.parametrize("name", ["flat", "frequency", "counts", "capped", "sized counts", "plain"])
def test_ordinary_rows_score_as_they_do_with_every_draw_held(name, draws, monkeypatch):
    """The twin is `TargetPredictive`, which also scores the rows that are not ordinary."""
    usual = holdout().head(300)
    mixed = usual.copy()
    odd = [[400, 0, 0], [900, 120, 2e5], [1, 70, 9e4], [1e-6, 0, 0], [1e-6, 2, 50], [20, 9, 1e4]]
    mixed.loc[mixed.index[:6], ["exposure", "claims", "cost"]] = odd
    tables = usual, mixed, mixed.head(3)
    quick = [cr.compare({name: fit(name)}, data, seed=1, draws=draws) for data in tables]
    monkeypatch.setattr(scoring, "score_ordinary", lambda *_: {})
    for found, data in zip(quick, tables, strict=True):
        plain = cr.compare({name: fit(name)}, data, seed=1, draws=draws)
        assert_frame_equal(found.summary(), plain.summary(), rtol=1e-6, atol=1e-9)
        for target in found.targets:
            own, twin = (result.rows(name, target=target) for result in (found, plain))
            assert_frame_equal(own, twin, rtol=1e-6, atol=1e-9)
            own, twin = (record_of(one).contests[target].models[name] for one in (found, plain))
            for kind, sums in twin.draws.items():
                assert_allclose(own.draws[kind], sums, rtol=1e-9)


def test_a_table_without_exposure_is_refused():
    with pytest.raises(cr.InputError, match="no claims or costs"):
        scored("plain", holdout().head(5).assign(exposure=0.0, claims=0, cost=0.0))


def test_tweedie_log_score_equals_the_series_of_the_likelihood():
    data = holdout().head(40)
    part = record_of(fit("tweedie")).parts["pure_premium"]
    mean, (phi, p) = fit("tweedie").price(data, estimate="plug-in"), part.hyper_centres.values()
    w, cost = data["exposure"].to_numpy(), data["cost"].to_numpy()
    rate, y = mean["premium"].to_numpy() / w, cost / w
    logs = w / phi * (y * rate ** (1 - p) / (1 - p) - rate ** (2 - p) / (2 - p))
    logs[y > 0] += log_series(np.log(y[y > 0]), np.log(w[y > 0]), phi, p) - np.log(cost[y > 0])
    rows = scored("tweedie", data, estimate="plug-in").rows("tweedie")
    assert_allclose(rows["log_score"], -logs, rtol=1e-5)
    assert_allclose(rows["variance"], phi * w * rate**p, rtol=1e-5)


def test_classical_fit_is_scored_at_its_estimate():
    result, data = scored("ml", holdout()), holdout()
    law = stats.poisson(fit("ml").price(data)["expected_claims"])
    assert_allclose(
        result.rows("ml", target="frequency")["log_score"], -law.logpmf(data["claims"]), 1e-5
    )
    rows, shape = (
        result.rows("ml", target="severity"),
        record_of(fit("ml")).parts["severity"].hyper_centres["shape"],
    )
    a, y = rows["weight"] * shape, rows["observed"] / rows["weight"]
    scale = rows["predicted"] / rows["weight"] / a
    # Scheuerer and Moeller's closed form.
    exact = y * (2 * stats.gamma.cdf(y, a, scale=scale) - 1) - scale / special.beta(0.5, a)
    exact -= a * scale * (2 * stats.gamma.cdf(y, a + 1, scale=scale) - 1)
    assert abs(np.mean(rows["crps"] - exact)) < 4 * stats.sem(rows["crps"] - exact)


def likelihoods(part, data):
    """Of each row, at each draw and each node of the policy's effect; and the nodes' weights."""
    fitted = record_of(fit("experience")).parts[part]
    sigma = fitted.hypers["experience(policy).sigma"][:, None]
    mean = means("experience", part, data)[:, :, None] * np.exp(sigma * NODES)
    claims, prior = column(data, "claims")[:, None], special.softmax(-(NODES**2) / 2)
    if part == "frequency":
        return stats.poisson.pmf(claims, mean * column(data, "exposure")[:, None]), prior
    mean *= fitted.count_effects[np.clip(data["claims"], 1, 3) - 1][:, :, None]
    counts = np.maximum(claims, 1)
    a, average = counts * fitted.hypers["shape"][:, None], column(data, "cost")[:, None] / counts
    return np.where(claims > 0, stats.gamma.pdf(average, a, scale=mean / a), 1.0), prior


@pytest.mark.parametrize("part", ["frequency", "severity"])
def test_policy_effects_are_integrated_out(part):
    data = fits.panel().head(40)
    each, prior = likelihoods(part, data)
    each = each.reshape(10, 4, 400, -1)
    past = each[:, :3].prod(axis=1) @ prior
    predictive = (each.prod(axis=1) @ prior / past).mean(axis=1)
    rows = scored("experience", data[data["year"] == 2023]).rows("experience", target=part)
    assert len(rows) > 2
    assert_allclose(rows["log_score"], -np.log(predictive[rows.index // 4]), atol=1e-4)

    # On the fitted rows, a row is predicted from the policy's other rows.
    rows = scored("experience", data[data["year"] < 2023], in_sample=True).rows(
        "experience", target=part
    )
    others = np.stack([np.delete(each[:, :3], j, 1).prod(axis=1) @ prior for j in range(3)], 1)
    left_out = (past[:, None] / others).mean(axis=2)[rows.index // 4, rows.index % 4]
    assert_allclose(rows["log_score"], -np.log(left_out), atol=1e-4)
    mean_deviance = (rows["dic"] - rows["p_d"]).sum()
    assert mean_deviance == pytest.approx(-2 * np.log(past).mean(axis=1).sum(), abs=1e-3)


def test_chances_with_a_new_level_average_over_its_prior():
    data = holdout().query("broker >= 100").head(20)
    sigma = record_of(fit("groups")).parts["frequency"].hypers["iid(broker).sigma"][:, None]
    mean = (means("groups", "frequency", data) * column(data, "exposure"))[:, :, None]
    chances = stats.poisson.pmf(column(data, "claims")[:, None], mean * np.exp(sigma * NODES))
    exact = (chances @ special.softmax(-(NODES**2) / 2)).mean(axis=1)
    rows = scored("groups", data).rows("groups", target="frequency")
    assert_allclose(np.exp(-rows["log_score"]), exact, atol=0.003)


@pytest.mark.parametrize(
    ("name", "target", "parameters"),
    [
        ("counts", "frequency", 4),
        ("capped", "severity", 3),
        ("sized capped", "severity", 2),
        ("capped tweedie", "cost", 3),
    ],
)
def test_criteria_count_the_parameters(name, target, parameters):
    found = values(scored(name, train().sample(frac=1, random_state=1)), target)
    assert found["p_d"] == pytest.approx(parameters, abs=0.9)
    assert found["loo"] == pytest.approx(found["waic"], abs=0.5)
    assert found["dic"] == pytest.approx(found["waic"], abs=6)


def test_the_true_model_is_calibrated_and_a_narrow_one_is_not():
    right, narrow = (
        values(scored(name, holdout()), "frequency") for name in ("experience", "plain")
    )
    assert right["squared_residual"] == pytest.approx(1, abs=0.25)
    assert narrow["bayesian_p_value"] < 0.05 < right["bayesian_p_value"] < 0.95


@pytest.mark.parametrize("name", ["sized counts", "sized tweedie", "sized experience", "quasi"])
def test_the_score_of_a_cost_is_the_density_of_its_simulation(name):
    costs = np.append(0, np.geomspace(1, 3e5, 300))
    row = holdout().query("cover == 'full'")[:1]
    data = row.iloc[[0] * len(costs)].assign(cost=costs, claims=1 * (costs > 0))
    density = np.exp(-scored(name, data).rows(name, target="cost")["log_score"].to_numpy(float))
    below = density[0] + integrate.cumulative_trapezoid(density[1:], costs[1:])
    draws = fit(name).simulate(row, draws=40_000, seed=1).total_draws
    assert_allclose(below[::20], (draws[:, None] <= costs[2::20]).mean(axis=0), atol=0.012)
    assert below[-1] == pytest.approx(1, abs=0.005)
