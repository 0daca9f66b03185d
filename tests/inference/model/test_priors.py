import numpy as np
import pytest
from scipy import integrate, stats

from credibly.inference.model.priors import LOG_DENSITIES, Hyper, Prior


def two_level(v):
    def joint(rate):
        return stats.gamma.pdf(v, 2, scale=1 / rate) * stats.gamma.pdf(rate, 3, scale=1 / 0.5)

    return np.log(integrate.quad(joint, 0, np.inf)[0])


def test_every_prior_density_equals_scipy():
    twins = {
        "flat": ((), lambda v: 0.0),
        "uniform": ((0, 2), stats.uniform(0, 2).logpdf),
        "normal": ((1, 2), stats.norm(1, 2).logpdf),
        "half_normal": ((2,), stats.halfnorm(0, 2).logpdf),
        "half_t": ((3, 2), stats.t(3, 0, 2).logpdf),
        "exponential": ((2,), stats.expon(0, 0.5).logpdf),
        "gamma": ((3, 2), stats.gamma(3, scale=0.5).logpdf),
        "inverse_gamma": ((3, 2), stats.invgamma(3, scale=2).logpdf),
        "lognormal": ((1, 2), stats.lognorm(2, scale=np.e).logpdf),
        "lomax": ((3, 2), stats.lomax(3, scale=2).logpdf),
        "beta": ((3, 2), stats.beta(3, 2).logpdf),
        "two_level_gamma": ((2, 3, 0.5), two_level),
    }
    assert set(twins) == set(LOG_DENSITIES)
    for kind, (numbers, twin) in twins.items():
        change = LOG_DENSITIES[kind](0.2, *numbers) - LOG_DENSITIES[kind](0.9, *numbers)
        assert change == pytest.approx(twin(0.2) - twin(0.9)), kind


@pytest.mark.parametrize(
    ("prior", "mean"),
    [
        (Prior("gamma", (3, 2), power=-2), 1.5),
        (Prior("inverse_gamma", (4, 6), power=2), 2.0),
        (Prior("uniform", (1, 4), power=-2), 2.5),
    ],
)
def test_a_prior_on_a_power_has_the_right_jacobian(prior, mean):
    values, logs = np.array([Hyper("s", prior, 1.0).value(u) for u in np.linspace(-20, 20, 4001)]).T
    assert np.average(values**prior.power, weights=np.exp(logs)) == pytest.approx(mean)
