import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import credibly as cr
from credibly.facade import record_of
from credibly.reserving.methods import growth_curve, settlement_rate
from tests.triangles import PAID, quiet, schedule_p, total, triangle

pytestmark = quiet


# mu, omega, theta, sd, sigma. The Weibull row is Guszcza's; R's nlme gives both, from
# nlme(cum ~ ult * G(dev), random = ult ~ 1 | year, weights = varPower(fixed = 0.5)).
@pytest.mark.parametrize(
    ("curve", "expected"),
    [
        ("weibull", [5306.6, 1.3064, 46.638, 543.03, 2.9550]),
        ("log-logistic", [6898.4, 1.4037, 49.135, 702.80, 3.1089]),
    ],
)
def test_guszcza_s_fit(shared, curve, expected):
    values = cr.read_triangle(shared / "data" / "genins.csv", cumulative=True).values / 1000
    values[0, 3] = 2182.708  # the one cell in which Clark's version differs
    result = cr.reserve(triangle(values), method="growth-curve", curve=curve, seed=1)
    np.testing.assert_allclose(
        list(record_of(result).projection.estimates.values()), expected, rtol=2e-4
    )
    posterior = result.parameters().set_index("name")
    for name, value in zip(["omega", "theta"], expected[1:3], strict=True):
        assert posterior.loc[name, "mean"] == pytest.approx(value, abs=posterior.loc[name, "sd"])


def test_growth_curve_likelihood_matches_a_dense_twin():
    losses = record_of(triangle()).losses()
    amounts, (rows, columns) = np.nan_to_num(PAID) / 1e5, np.nonzero(losses.known)
    weights = losses.known / np.linspace(0.5, 2, 10)
    model = growth_curve._GrowthCurve(losses, "weibull", amounts, weights)
    gaps = []
    for omega, theta, sd, sigma in [(1.1, 25, 0.3, 0.05), (0.9, 40, 0.1, 0.2)]:
        solution = model.solve(np.log([[omega, theta, sd, sigma]]))
        shape = stats.weibull_min.cdf(12 * columns + 6, omega, scale=theta)
        shape /= shape.max()
        covariance = sd**2 * np.outer(shape, shape) * (rows[:, None] == rows)
        covariance += np.diag(sigma**2 / weights[losses.known])
        law = stats.multivariate_normal(solution.mu[0, 0] * shape, covariance)
        gaps.append(law.logpdf(amounts[losses.known]) + solution.deviance[0] / 2)
    assert gaps[0] == pytest.approx(gaps[1])


def test_settlement_rate_density_matches_a_dense_twin():
    rng = np.random.default_rng(1)
    used = ~np.isnan(PAID[4:, :6]) & (rng.random((6, 6)) < 0.9)
    response, (rows, columns) = used * rng.normal(size=(6, 6)), np.nonzero(used)
    model = settlement_rate._SettlementRate(response, used, np.arange(6.0), np.arange(6))
    points = np.c_[rng.normal(0, 0.05, 3), rng.normal(-2, 1, (3, 6))]
    plain = []
    for gamma, *logits in points:
        steps = special.expit(logits)
        lags = np.eye(6)[columns, :-1] * (1 - gamma) ** rows[:, None]
        design = np.c_[np.ones(len(rows)), np.eye(6)[rows, 1:], lags]
        noise = [(steps + 1e-5)[column:].sum() for column in columns]
        law = stats.multivariate_normal(cov=10 * design @ design.T + np.diag(noise))
        jacobian = np.log(steps * (1 - steps)).sum()
        plain.append(law.logpdf(response[used]) + stats.norm(0, 0.05).logpdf(gamma) + jacobian)
    assert np.ptp(model.log_density(points) - plain) < 1e-8


@pytest.mark.parametrize("key", [("comauto", 353), ("ppauto", 1538), ("wkcomp", 1767)])
def test_settlement_rate_is_near_meyers(shared, key):
    published = pd.read_csv(shared / "data" / "meyers_results.csv").set_index(
        ["model", "loss", "line", "group_code"]
    )
    estimate, error = published.sort_index().loc[("CSR", "paid", *key), ["estimate", "std_error"]]
    result = cr.reserve(schedule_p(shared, [key], valuation=1997)[key], method="csr", seed=1)
    assert total(result)["ultimate"] == pytest.approx(estimate, abs=4 * error / np.sqrt(1000))
    assert total(result)["sd"] == pytest.approx(error, rel=0.1)


def test_settlement_rate_says_what_it_cannot_take_the_logarithm_of():
    values = PAID.copy()
    values[3, 0] = -5
    assert "not positive" in " ".join(cr.reserve(triangle(values), method="csr", seed=1).notes)
    values[9, 0] = -5
    with pytest.raises(cr.InputError, match="latest amount is negative"):
        cr.reserve(triangle(values), method="csr")
