"""Each fast likelihood against SciPy's densities and numerical derivatives."""

import numpy as np
import pytest
from scipy import integrate, special, stats

from credibly.inference.families import effects
from credibly.inference.families.cells import Cells
from credibly.inference.families.effect_pieces import Band, normal_terms
from credibly.inference.families.experience import WithPolicyEffects
from credibly.inference.families.gamma import Gamma
from credibly.inference.families.negative_binomial import NegativeBinomial
from credibly.inference.families.poisson import Poisson
from credibly.inference.families.tweedie import Tweedie
from credibly.inference.model.lookup import Lookup, combine_codes, matrix
from credibly.inference.model.priors import Hyper, Prior
from credibly.inference.numerics import compiled
from credibly.inference.predictive import counter_rng
from credibly.inference.predictive.means import count_adjustment

ANY = Hyper("any", Prior("flat"), 1.0)
RNG = np.random.default_rng(0)
ROWS = 400
LOOKUPS = [
    Lookup.dense(np.zeros(ROWS, int), np.ones((1, 1))),
    Lookup.indicator(RNG.integers(0, 3, ROWS), np.arange(3) - 1).shifted(1),
    Lookup.dense(RNG.integers(0, 30, ROWS), RNG.normal(size=(30, 2))).shifted(3),
]
DESIGN = matrix(LOOKUPS, 5).toarray()
POLICY = np.arange(ROWS) % 50
YEARS, COUNTS = RNG.choice([0.3, 1.0], ROWS), RNG.poisson(0.7, ROWS).astype(float)
COSTS, OFFSET = RNG.gamma(2, 1, ROWS), RNG.normal(0, 0.3, ROWS)


def poisson(mean):
    return stats.poisson.logpmf(COUNTS, YEARS * mean)


def gamma(mean, shape):
    return stats.gamma.logpdf(COSTS, shape * (COUNTS + 1), scale=mean / shape)


def tweedie(mean, dispersion, power):
    mean = mean * np.exp(OFFSET)
    claims = YEARS * mean ** (2 - power) / (dispersion * (2 - power))
    n, scale = np.arange(1, 80)[:, None], dispersion * (power - 1) * mean ** (power - 1)
    sizes = stats.gamma.logpdf(COSTS, n * (2 - power) / (power - 1), scale=scale)
    return np.where(
        COUNTS > 0, special.logsumexp(stats.poisson.logpmf(n, claims) + sizes, 0), -claims
    )


def integrated(density, law):
    """Policy effects summed over a fine grid; `law` is the distribution of their factor."""
    u = np.linspace(-14, 6, 1001)[:, None]

    def total(mean, *values):
        rows = density(mean * np.exp(u), *values[:-1]).reshape(len(u), -1, 50).sum(axis=1)
        return special.logsumexp(rows + law(values[-1]).logpdf(np.exp(u)) + u, axis=0)

    return total


def family(kind, groups=None):
    cells = Cells(LOOKUPS, 5, groups)
    return (
        Poisson(cells, COUNTS, YEARS) if kind is poisson else Gamma(cells, COUNTS + 1, COSTS, ANY)
    )


def with_policies(kind, name, law):
    values = ([0.8], [0.4]) if kind is poisson else ([1.5, 0.8], [0.7, 0.4])
    return WithPolicyEffects(family(kind, POLICY), name, ANY), integrated(kind, law), *values


CASES = {
    "poisson": lambda: (family(poisson), poisson, [], []),
    "gamma": lambda: (family(gamma), gamma, [1.5], [0.6]),
    "negative binomial": lambda: (
        NegativeBinomial(Cells(LOOKUPS, 5, np.arange(ROWS)), COUNTS, YEARS, ANY),
        lambda mean, k: stats.nbinom.logpmf(COUNTS, k, k / (k + YEARS * mean)),
        [1.5],
        [4e4],
    ),
    "tweedie": lambda: (
        Tweedie(Cells(LOOKUPS, 5), COSTS * (COUNTS > 0), YEARS, OFFSET, (ANY, ANY)),
        tweedie,
        [1.5, 1.3],
        [0.4, 1.8],
    ),
    "counts, normal": lambda: with_policies(poisson, "normal", stats.lognorm),
    "sizes, normal": lambda: with_policies(gamma, "normal", stats.lognorm),
    "counts, gamma": lambda: with_policies(
        poisson, "gamma", lambda s: stats.gamma(s**-2, scale=s**2)
    ),
    "sizes, gamma": lambda: with_policies(
        gamma, "gamma", lambda s: stats.invgamma(2 + s**-2, scale=1 + s**-2)
    ),
}


@pytest.mark.parametrize("by_cross_tabs", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_value_gradient_and_curvature(case, by_cross_tabs, monkeypatch):
    if by_cross_tabs:
        monkeypatch.setattr("credibly.inference.families.cells._WIDE", 0)
    likelihood, twin, values, other_values = CASES[case]()
    x, other = np.random.default_rng(1).normal(0, 0.2, (2, 5))
    at = likelihood.at(values)
    change = at(x)[0] - likelihood.at(other_values)(other, False)[0]
    expected = twin(np.exp(DESIGN @ x), *values) - twin(np.exp(DESIGN @ other), *other_values)
    assert change == pytest.approx(expected.sum(), abs=1e-5)

    ups, downs = ([at(x + sign * 1e-5 * e) for e in np.eye(5)] for sign in (1, -1))
    pairs = list(zip(ups, downs, strict=True))
    assert at(x)[1] == pytest.approx([(u[0] - d[0]) / 2e-5 for u, d in pairs], abs=1e-4)
    bends = np.array([(d[1] - u[1]) / 2e-5 for u, d in pairs])
    assert likelihood.curvature([x], values).toarray() == pytest.approx(bends, abs=1e-3)


@pytest.mark.parametrize("suits_lanes", [True, False])
@pytest.mark.parametrize("case", CASES)
def test_many_points_at_once_equal_one_at_a_time(case, suits_lanes, monkeypatch):
    monkeypatch.setattr(Cells, "suits_lanes", suits_lanes)
    likelihood, _, values, other_values = CASES[case]()
    rng = np.random.default_rng(2)
    xs = rng.normal(0, 0.2, (21, 5))
    xs[3, 0], xs[4, 0] = -20, 8
    each = [np.multiply(one, rng.uniform(0.97, 1.03)).tolist() for one in [values] * 19]
    each += [other_values] * 2
    expected = [likelihood.at(one)(x)[0] for one, x in zip(each, xs, strict=True)]
    assert likelihood.at_each(each, xs) == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("case", ["negative binomial", "counts, normal", "sizes, gamma"])
def test_cutting_the_policies_into_runs_changes_nothing(case, monkeypatch):
    whole, _, values, _ = CASES[case]()
    monkeypatch.setattr(Cells, "runs", lambda cells, *_: np.r_[0, 1, 17, len(cells.starts) - 1])
    x = np.random.default_rng(1).normal(0, 0.2, 5)
    found, expected = (
        np.hstack([*one.at(values)(x), one.at_each([values], x[None])])
        for one in (CASES[case]()[0], whole)
    )
    assert found == pytest.approx(expected, rel=1e-12)


def test_an_absurd_sigma_is_rejected_rather_than_integrated_for_hours():
    likelihood, x = CASES["counts, normal"]()[0], np.zeros(5)
    assert likelihood.at([1e12])(x)[0] == -np.inf
    found = likelihood.at_each([[1e12], [0.8]], np.array([x, x]))
    assert found == pytest.approx([-np.inf, likelihood.at([0.8])(x)[0]])


@pytest.mark.parametrize("kind", [Band.around, Band.only])
@pytest.mark.parametrize("sigma", [0.01, 0.04, 0.1, 0.25, 0.5, 1.0, 2.0, 3.0])
def test_quadrature_is_right_to_a_millionth(sigma, kind):
    """Against SciPy's adaptive quadrature, through the table that the sampler reads."""
    counts, loads = np.array([0.0, 1, 2, 7, 40, 263, 300]), np.geomspace(1e-7, 1500, 23)
    for k, count in enumerate(counts):
        classes, band = np.full(len(loads), k, np.uint32), kind(counts, sigma)
        found = normal_terms(loads, classes, band.ends, band.pieces(sigma))[0]
        for load, value in zip(loads, found, strict=True):

            def height(v, count=count, load=load):
                return count * v - load * np.exp(v) - (v / sigma) ** 2 / 2

            grid = np.linspace(-40, 40, 40_001)
            top = height(grid).max()
            inside = grid[height(grid) > top - 40]
            mass = integrate.quad(
                lambda v, top=top: np.exp(height(v) - top), inside[0], inside[-1]
            )[0]
            assert value == pytest.approx(top + np.log(mass / sigma / np.sqrt(2 * np.pi)), abs=1e-6)


@pytest.mark.parametrize(
    ("a", "load", "sigma"), [(0, 1e-9, 1), (0, 2, 3), (3, 0.4, 0.5), (263, 9, 1)]
)
def test_a_policys_posterior_mean_quantiles_and_draws(a, load, sigma):
    v = np.linspace(-20, 12, 400_001)
    height = a * v - load * np.exp(v) - (v / sigma) ** 2 / 2
    density = np.exp(height - height.max())
    below = np.cumsum(density) / density.sum()
    chances, ones = np.array([0.001, 0.025, 0.5, 0.975]), np.ones(4)
    means, quantiles = effects.normal_posteriors(a * ones, np.log(load), sigma * ones, 1.0, chances)
    assert np.exp(means[0]) == pytest.approx(np.average(np.exp(v), weights=density), rel=1e-6)
    assert np.interp(quantiles, v, below) == pytest.approx(chances, rel=0.01)
    ones, keys = np.ones((100, 200)), counter_rng.fresh(np.random.default_rng(0), 100)
    drawn = counter_rng.draw_normal_effects(
        keys, a * ones, np.log(load) * ones, sigma * ones[0]
    ).ravel()
    assert stats.kstest(drawn, lambda at: np.interp(at, v, below)).pvalue > 1e-4


@pytest.mark.parametrize("theta", [None, 0.7, 5e4])
def test_count_adjustment_is_the_sum_over_counts(theta):
    means, k = np.array([[0.0], [0.1], [3.0], [900.0]]), np.arange(1, 60_000)
    factors = np.random.default_rng(0).lognormal(0, 0.3, (950, 1))
    found = count_adjustment(means, factors, np.array([theta] if theta else [], float))[:, 0]
    law = stats.nbinom(theta, theta / (theta + means[1:])) if theta else stats.poisson(means[1:])
    expected = law.pmf(k) @ (k * factors[np.minimum(k, 950) - 1, 0]) / means[1:, 0]
    assert found == pytest.approx([factors[0, 0], *expected], rel=1e-7)


def test_elementary_functions_equal_numpy():
    x = np.linspace(-700, 700, 1001) + 0.123
    assert [compiled.exp(v) for v in x] == pytest.approx(np.exp(x), rel=2e-13)
    assert [compiled.log(v) for v in np.exp(x)] == pytest.approx(x, abs=1e-12)
    assert np.isnan(compiled.exp(np.nan))


def test_codes_combine_beyond_the_range_of_an_integer():
    codes = np.random.default_rng(0).integers(0, 2, (5, 300)) * (2**20 - 1)
    expected = np.unique(codes.T, axis=0, return_inverse=True)[1].ravel()
    assert (combine_codes(list(codes), [2**20] * 5)[0] == expected).all()


@pytest.mark.parametrize("terms", [3, 6, 8])
@pytest.mark.parametrize(
    ("claims", "swing", "error"), [(100_000, 0, 0.01), (1_000_000, 0, 1e-6), (100_000, 120, 1e-6)]
)
def test_single_precision_is_used_only_where_its_error_is_slight(terms, claims, swing, error):
    """Against a design matrix in double precision. With `swing`, two terms all but cancel."""
    rng, rows, levels = np.random.default_rng(1), 70_000, 300
    lookups = [
        Lookup.indicator(rng.integers(0, levels, rows), np.arange(levels)).shifted(k * levels)
        for k in range(terms)
    ]
    years = rng.random(rows) * 2 * claims / rows
    counts, xs = rng.poisson(years).astype(float), rng.normal(0, 0.1, (21, terms * levels))
    xs[:, :levels] -= swing
    xs[:, levels : 2 * levels] += swing
    eta = matrix(lookups, terms * levels) @ xs.T
    likelihood = Poisson(Cells(lookups, terms * levels), counts, years)
    errors = np.abs(likelihood.at_each([[]] * 21, xs) - (counts @ eta - years @ np.exp(eta)))
    assert error / 1e3 * (error > 1e-3) <= errors.max() < error
    value, gradient = likelihood.at([])(xs[0])
    assert value == pytest.approx(counts @ eta[:, 0] - years @ np.exp(eta[:, 0]), abs=1e-6)
    assert gradient == pytest.approx(
        (counts - years * np.exp(eta[:, 0])) @ matrix(lookups, terms * levels), abs=1e-6
    )
