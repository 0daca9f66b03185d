import numpy as np
import pytest
from scipy import stats

import credibly as cr
from credibly.reserving.methods import warped_gp
from credibly.reserving.methods.kernels import Kernel
from credibly.reserving.methods.warped_priors import Priors
from tests.triangles import PAID, quiet, schedule_p, steady, total, triangle

pytestmark = quiet
SHAPES = {
    "squared-exponential": lambda d: np.exp(-(d**2)),
    "matern32": lambda d: (1 + 3**0.5 * d) * np.exp(-(3**0.5) * d),
    "matern52": lambda d: (1 + 5**0.5 * d + 5 / 3 * d**2) * np.exp(-(5**0.5) * d),
}


# Lally and Hartman: RMSE (Table 3), reserve and its HPD interval (Table 4), and the means of the
# hyperparameters (Table 5). benchmarks/reserving_paper.py does all nine fits.
@pytest.mark.parametrize(
    ("key", "kernel", "rmse", "reserve", "means"),
    [
        (
            ("medmal", 669),
            "matern32",
            6623,
            (72_649, 155_908, 232_385),
            [0.7097, 3.0406, 0.9647, 1.7609, 1.0556, 0.7457, 1.5129, 0.0016, 969.3],
        ),
        (
            ("ppauto", 1538),
            "matern52",
            1398,
            (22_793, 40_422, 56_961),
            [0.6282, 2.6223, 0.4847, 1.2519, 0.9252, 1.0704, 2.3194, 0.0019, 1193.4],
        ),
        (
            ("wkcomp", 1767),
            "squared-exponential",
            10_550,
            (113_223, 309_632, 501_460),
            [0.5984, 1.7562, 1.364, 1.713, 0.8839, 1.5862, 2.2896, 0.0006, 4061.6],
        ),
    ],
)
def test_the_paper_s_tables(shared, key, kernel, rmse, reserve, means):
    square = schedule_p(shared, [key])[key]
    past = schedule_p(shared, [key], valuation=1997)[key]
    result = cr.reserve(past, method="warped-gp", kernel=kernel, seed=1)
    found, future = total(result), np.isnan(past.values)
    # The paper's own Monte Carlo error is taken as that of 400 effective draws.
    error = found["sd"] * np.sqrt(1 / 400 + 1 / 2000)
    assert found["mean"] == pytest.approx(reserve[1], abs=3 * error)
    np.testing.assert_allclose([found["lower"], found["upper"]], reserve[::2], atol=9 * error)
    misses = (result.completed().to_numpy() - square.values)[future]
    assert np.sqrt((misses**2).mean()) == pytest.approx(rmse, rel=0.06)
    np.testing.assert_allclose(result.parameters()["mean"], means, rtol=0.1)
    assert result.converged


def plain_covariance(kernel, x, y, values):
    a1, b1, a2, b2, psi1, psi2, *signals, noise = values
    wx, wy = stats.beta.cdf(x, a1, b1), stats.beta.cdf(y, a2, b2)
    dx, dy = psi1**0.5 * abs(wx[:, None] - wx), psi2**0.5 * abs(wy[:, None] - wy)
    if "+" in kernel:
        along, across = (SHAPES[name] for name in kernel.split("+"))
        signal = signals[0] * along(dx) + signals[1] * across(dy)
    elif "*" in kernel:
        along, across = (SHAPES[name] for name in kernel.split("*"))
        signal = signals[0] * along(dx) * across(dy)
    else:
        signal = signals[0] * SHAPES[kernel](np.hypot(dx, dy))
    return signal + (noise + 0.01) * np.eye(len(x))


@pytest.mark.parametrize("kernel", [*SHAPES, "matern52*matern32", "squared-exponential+matern32"])
def test_likelihood_and_prediction_match_a_plain_twin(kernel):
    rng = np.random.default_rng(1)
    axes = np.linspace(0, 1, 5), np.array([0, 0.2, 0.9, 1])
    columns, rows = np.divmod(rng.permutation(20), 4)
    values = rng.uniform(0.3, 2, 8 + ("+" in kernel))
    covariance = plain_covariance(kernel, axes[0][columns], axes[1][rows], values)
    known, amounts = covariance[:14, :14], rng.standard_normal(14)

    past = warped_gp._Surface(Kernel.parse(kernel), axes, (columns[:14], rows[:14]))
    found = warped_gp._log_likelihood(past, values[None], amounts)[0] - 7 * np.log(2 * np.pi)
    assert found == pytest.approx(stats.multivariate_normal(cov=known).logpdf(amounts))

    whole = warped_gp._Surface(Kernel.parse(kernel), axes, (columns, rows))
    draws = warped_gp._predict(whole, np.tile(values, (40_000, 1)), amounts, 6, rng)
    weights = np.linalg.solve(known, covariance[:14, 14:])
    spread = covariance[14:, 14:] - covariance[14:, :14] @ weights
    np.testing.assert_allclose(draws.mean(0), amounts @ weights, atol=4 * spread.max() ** 0.5 / 200)
    np.testing.assert_allclose(np.cov(draws.T), spread, atol=6 * spread.max() / 200)


def test_priors_are_the_paper_s_unless_changed():
    values = np.random.default_rng(1).uniform(0.2, 3, (5, 8))
    laws = [stats.lognorm(0.5)] * 4 + [stats.gamma(4, scale=1 / 4)] * 2 + [stats.t(4)] * 2
    laws[1], laws[7] = stats.lognorm(0.25, scale=np.e), stats.t(3, scale=0.1)
    plain = sum(law.logpdf(v) + np.log(v) for law, v in zip(laws, values.T, strict=True))
    priors = Priors({"beta_development": (1, 0.25), "noise_variance": (3, 0.1)}, additive=False)
    assert np.ptp(priors.log_density(np.log(values)) - plain) < 1e-10


def test_a_tight_prior_holds_its_parameter():
    priors = {"alpha_origin": (np.log(3), 0.01)}
    result = cr.reserve(triangle(), method="warped-gp", priors=priors, seed=1, draws=2000)
    assert result.parameters().set_index("name").loc["alpha_origin", "mean"] == pytest.approx(
        3, 0.01
    )


def test_prediction_between_and_beyond_the_lags():
    ages = [18, 24, 120, 144]
    result = cr.reserve(triangle(), method="warped-gp", predict_at=ages, seed=1, draws=2000)
    at = result.predictions().set_index(["origin", "age"])
    assert PAID[2, 0] < at.loc[("1990", 18), "mean"] < PAID[2, 1]
    assert at.loc[("1990", 24), ["mean", "sd"]].tolist() == [PAID[2, 1], 0]
    assert at.loc[("1990", 120), "mean"] == pytest.approx(result.completed().loc["1990", 120])
    assert at.loc[("1988", 144), "mean"] == pytest.approx(PAID[0, 9], rel=0.1)
    assert at.loc[("1988", 144), "sd"] > 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kernel": "matern"}, "Choose from squared-exponential"),
        ({"kernel": "matern32+matern32*matern52"}, "no kernel"),
        ({"priors": {"alpha": (0, 1)}}, "no prior 'alpha'"),
        ({"priors": {"psi_origin": (4, -1)}}, "a shape and a rate"),
        ({"predict_at": [1.5]}, "in months"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(cr.InputError, match=message):
        cr.reserve(triangle(), method="warped-gp", **options)


def test_a_large_triangle_is_refused_with_a_remedy():
    with pytest.raises(cr.InputError, match="coarser grain"):
        cr.reserve(triangle(steady(60, 60)), method="warped-gp")
