"""Keyed random numbers, compound laws and the table of log g, against SciPy and quadrature."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from credibly import evaluation
from credibly.inference.families.effect_table import EffectTable
from credibly.inference.predictive import compound, counter_rng, tally
from credibly.inference.predictive.means import summaries
from credibly.inference.predictive.size_law import SizeLaw

KEYS, DRAWS, NONE = counter_rng.derive(np.arange(40), 1), 500, np.zeros(0)
EFFECTS = np.array([[1.0], [0.7], [0.4]])


def full(value):
    return np.full((len(KEYS), DRAWS), float(value))


def count_law(mean, theta):
    return stats.nbinom(theta, theta / (theta + mean)) if theta else stats.poisson(mean)


@pytest.mark.parametrize("theta", [0, 1.7])
@pytest.mark.parametrize("mean", [0.08, 1, 3, 90, 150, 1e6])
def test_counts_have_their_law(mean, theta):
    counts = counter_rng.draw_counts(
        KEYS, full(mean), np.full(DRAWS, theta) if theta else NONE
    ).ravel()
    law, u = count_law(mean, theta), np.random.default_rng(1).random(len(counts))
    assert stats.kstest(law.cdf(counts) - u * law.pmf(counts), "uniform").pvalue > 1e-4


@pytest.mark.parametrize("shape", [0.2, 1, 30])
def test_gammas_have_their_law(shape):
    assert (
        stats.kstest(counter_rng.draw_gammas(KEYS, full(shape)).ravel(), stats.gamma(shape).cdf)[1]
        > 1e-4
    )


def test_normals_are_independent_between_rows_draws_and_salts():
    z, other = (counter_rng.draw_normals(counter_rng.derive(KEYS, salt), DRAWS) for salt in (1, 2))
    assert stats.kstest(z.ravel(), "norm").pvalue > 1e-4
    for product in (z[1:] * z[:-1], z[:, 1:] * z[:, :-1], z * other, z[1:] * other[:-1]):
        assert abs(product.mean()) < 4 / np.sqrt(product.size)


@pytest.mark.parametrize(("a", "load", "sigma"), [(0, 1e-9, 1), (3, 0.5, 1), (60, 200, 0.6)])
def test_policy_effects_have_their_posterior(a, load, sigma):
    # The first draw, which chooses the tangent, is unlike the others.
    log_loads = full(np.log(load))
    log_loads[:, 0] += np.linspace(0, 2, len(KEYS))
    v = counter_rng.draw_normal_effects(KEYS, full(a), log_loads, np.full(DRAWS, float(sigma)))
    grid = np.linspace(-7, 7, 20_001)
    cdf = special.softmax(a * grid - load * np.exp(grid) - grid**2 / 2 / sigma**2).cumsum()
    assert stats.kstest(np.interp(v[:, 1:].ravel(), grid, cdf), "uniform").pvalue > 1e-4


@pytest.mark.parametrize("theta", [0, 1.7, 900])
@pytest.mark.parametrize("mean", [0.08, 40, 2000])
def test_compound_law_equals_the_plain_sum_over_counts(mean, theta):
    k = np.arange(1, 60_000)
    law, sizes = count_law(mean, theta), 100 * EFFECTS[np.minimum(k, 3) - 1, 0]
    means, thetas = np.full((1, 1), float(mean)), np.full(int(theta > 0), float(theta))
    given = (thetas, np.full((1, 1), 100.0), np.full(1, 0.8), EFFECTS)
    chances = compound.count_probabilities(means, thetas, 3000)[0]
    assert_allclose(chances[:-1], law.pmf(range(2999)), atol=1e-9)
    assert chances.sum() == pytest.approx(1)
    found = compound.count_log_likelihood(np.array([3.0]), means, thetas)
    assert found == pytest.approx(law.logpmf(3))

    first = law.pmf(k) @ (k * sizes)
    second = law.pmf(k) @ ((k / 0.8 + k**2) * sizes**2)
    assert_allclose(
        np.ravel(compound.cost_moments(means, *given)), [first, second - first**2], 1e-6
    )
    weights = compound.cost_weights(thetas, given[2], EFFECTS)
    for cost in (0.0, 3.0, first, 5 * first + 900):
        terms = law.logpmf(k) + stats.gamma.logpdf(cost or 1, 0.8 * k, scale=sizes / 0.8)
        found = compound.cost_log_density(np.array([cost]), means, *given, weights)
        assert found == pytest.approx(special.logsumexp(terms) if cost else law.logpmf(0), rel=1e-6)


@pytest.mark.parametrize("is_normal", [True, False])
def test_log_g_equals_quadrature(is_normal):
    sigma, claims = np.array([0.3, 1.1]), np.array([2.0, 0, 2, 7, 2])
    log_loads = np.log([[0.4, 0.5], [1e-13, 2], [9, 3], [0.05, 0.06], [0.45, 0.9]])
    found = EffectTable(sigma, np.ones(2), 1.0, is_normal).log_g(claims, log_loads)
    v = np.linspace(-25, 8, 8001)
    for (p, s), value in np.ndenumerate(found):
        shape = sigma[s] ** -2
        prior = stats.norm(0, sigma[s]) if is_normal else stats.loggamma(shape, -np.log(shape))
        integrand = prior.pdf(v) * np.exp(claims[p] * v - np.exp(log_loads[p, s] + v))
        assert value == pytest.approx(np.log(integrate.trapezoid(integrand, v)), abs=3e-5)


def test_one_pass_reductions_equal_the_plain_functions():
    rng = np.random.default_rng(1)
    y, (means, variances) = rng.poisson(1, 9) * 1.0, rng.gamma(2, size=(2, 9, 50))
    sample = rng.poisson(means * np.arange(9)[:, None]) * variances
    logs = -means * np.logspace(0, 4, 9)[:, None]
    assert_allclose(tally.log_scores(logs), evaluation.log_score(logs))
    moments = [means.mean(1), means.var(1) + variances.mean(1)]
    assert_allclose(tally.predictive_moments(means, variances), moments)
    plain = [evaluation.discrepancy(outcomes, means, variances) for outcomes in (y, sample)]
    assert_allclose(tally.discrepancies(y, sample, means, variances), plain)
    assert_allclose(tally.total_errors(y, means), evaluation.total_error(y, means, 1 / 9)[:2])
    for rows in (sample, sample[:2]):
        own, kept = y[: len(rows)], np.sort(tally.without_zeros(rows))
        assert_allclose(kept, np.sort(rows)[:, -kept.shape[1] :])
        places = [test(rows, own[:, None]).sum(axis=1) for test in (np.less, np.equal)]
        assert_allclose(tally.against_sorted(own, kept, 50), [evaluation.crps(own, rows), *places])
    law, levels = stats.poisson(means[:, :1]), np.array([0.1, 0.9])
    chances = law.pmf(np.arange(60))
    scores = (evaluation.ranked_probability_score, evaluation.quadratic_score)
    plain = [score(y, chances) for score in (*scores, evaluation.spherical_score)]
    plain += [*np.hstack([law.cdf(y[:, None]), law.pmf(y[:, None]), law.ppf(levels)]).T]
    assert_allclose(tally.against_chances(y, chances, levels), plain)


@pytest.mark.parametrize("theta", [0, 1.7])
@pytest.mark.parametrize("shape", [0.7, 40])
def test_the_tabled_density_of_a_cost_is_within_1e_5_of_the_whole_sum(shape, theta):
    rng, k = np.random.default_rng(3), np.arange(1, 33)[:, None, None]
    law = SizeLaw.fitted(rng.gamma(shape, size=3000), NONE, NONE)
    costs = np.repeat([1e-9, 3.0, 100, 270, 600, 4000, 1e6], 3)
    means = np.tile([0.01, 0.3, 6], 7)[:, None] * rng.lognormal(0, 0.2, (21, 9))
    sizes, effects = rng.lognormal(4.6, 0.2, (21, 9)), EFFECTS * rng.lognormal(0, 0.1, (3, 9))
    each = k * sizes * effects[np.minimum(k[:, 0, 0], 3) - 1, None]
    logs, grid = np.log(costs[:, None] / each), np.log(law.edges[:-1] + law.edges[1:]) - np.log(2)
    lines = zip(logs, law.densities[0], strict=True)
    inside = np.exp([np.interp(at, grid, line, -np.inf, -np.inf) for at, line in lines])
    densities = (inside + 1e-7 * np.exp(-3 * logs.clip(0))) / each
    expected = np.log((count_law(means, theta).pmf(k) * densities).sum(axis=0))
    given = (costs, means, np.full(9, theta) if theta else NONE, sizes)
    tables = compound.cost_tables(effects, law.densities, law.peaks)
    found = compound.tabled_log_density(*given, tables)
    assert_allclose(found, expected, rtol=0, atol=1e-5)


def test_tabled_sizes_have_their_law():
    law = SizeLaw.fitted(np.random.default_rng(3).lognormal(0, 1.5, 500), NONE, NONE)
    tables = law.edges, law.cumulative, law.guides, np.full(DRAWS, 20), np.array([[0, np.inf]])
    sizes = counter_rng.draw_costs(KEYS, full(1), full(2), NONE, np.ones((1, DRAWS)), tables)
    chances = np.interp(sizes.ravel() / 2, law.edges, law.cumulative[20])
    assert stats.kstest(chances, "uniform").pvalue > 1e-4


@pytest.mark.parametrize("theta", [0, 1.7])
@pytest.mark.parametrize("levels", [0, 1, 2, 5, 6])
def test_summaries_equal_plain_numpy_to_1e_12(levels, theta):
    rng, draws = np.random.default_rng(levels), 1100

    def part(alike, factors):
        """Runs of equal rows, with zeros among their entries."""
        columns = rng.integers(0, 20, (4, 7), np.int32)[alike]
        values, offset = (rng.normal(size=(4, 7)).round()[alike], np.arange(6) // 5 - 2.0)
        x = rng.normal(0, 0.2, (20, draws)).astype(np.float32)
        means = np.exp(np.einsum("ik,iks->is", values, x[columns]) + offset[:, None])
        return (columns, values, offset, x, factors), means * (factors if len(factors) else 1)

    first, rates = part([0, 0, 1, 2, 3, 3], NONE)
    second, sizes = part([0, 1, 1, 1, 2, 2], 1 + rng.random(draws))
    years, chances = np.array([1, 0.3, 0, 20, 4000, 1]), np.array([0.025, 0.975, 0.6])
    effects, thetas = rng.lognormal(0, 0.3, (levels, draws)), theta + rng.random(draws)
    # One fewer than the size-biased count is Poisson, or negative binomial with theta + 1.
    means, products = rates * years[:, None], rates * sizes
    others = stats.nbinom(thetas + 1, thetas / (thetas + means)) if theta else stats.poisson(means)
    if levels:
        gaps = [others.pmf(j) * (effect - effects[-1]) for j, effect in enumerate(effects)]
        products = products * (effects[-1] + sum(gaps))
    size = sizes.mean(axis=1) * products.sum(axis=1) / (rates * sizes).sum(axis=1)
    found = summaries(first, second, years, effects, thetas if theta else NONE, chances)
    expected = [rates.mean(axis=1), size, *np.quantile(products, chances, axis=1)]
    assert_allclose(found.T, expected, rtol=1e-12)
