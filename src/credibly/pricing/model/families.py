"""The families that a part of a pricing model can have."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammaln

from credibly.inference.families.cells import Cells
from credibly.inference.families.gamma import Gamma
from credibly.inference.families.negative_binomial import NegativeBinomial
from credibly.inference.families.poisson import Poisson, QuasiPoisson
from credibly.inference.families.tweedie import Tweedie
from credibly.inference.model.latent import Likelihood
from credibly.inference.model.priors import Hyper, Prior
from credibly.pricing.data.observations import Observations, Totals

NO_THETA = np.zeros(0)


@dataclass(frozen=True)
class Family:
    """`effect_sd` is the default prior's spread of effects on the log scale. `slope` is that of
    a family in exponential form, which can take `experience`; else zero.

    `variance` is a response's, from its rate, its weight and the hyperparameters, without any
    dispersion. `log_constant` is what the likelihood leaves out of the log density. `started` gives
    the hyperparameters starting values that suit the data.

    A family whose dispersion can be calibrated has `held`, which gives its hyperparameters at a
    dispersion; its variance goes as the mean to the `power`, and as its first hyperparameter to the
    `dispersion_power`.

    Only a family of claim counts has `theta`. From the hyperparameters' draws, it gives that of the
    negative binomial by which counts are priced, scored and simulated; `NO_THETA` for the Poisson.
    """

    description: str
    likelihood: Callable[[Cells, Observations, tuple[Hyper, ...]], Likelihood]
    variance: Callable[[np.ndarray, np.ndarray, list[float]], np.ndarray]
    log_constant: Callable[[Observations], float]
    hypers: tuple[Hyper, ...] = ()
    effect_sd: float = 1.0
    slope: float = 0.0
    merges_rows: bool = True
    started: Callable[[tuple[Hyper, ...], Totals], tuple[Hyper, ...]] = lambda hypers, _: hypers
    held: Callable[[float, Sequence[float]], dict[str, float]] | None = None
    power: Callable[[Sequence[float]], float] = lambda _: 1.0
    dispersion_power: int = 1
    theta: Callable[[Mapping[str, np.ndarray]], np.ndarray] | None = None

    @property
    def is_for_counts(self) -> bool:
        return self.theta is not None


def _tweedie_started(hypers: tuple[Hyper, ...], totals: Totals) -> tuple[Hyper, ...]:
    dispersion, power = hypers
    start = power.prior.numbers[0] if power.is_fixed else power.start
    # The dispersion at which the chance of no cost is the observed share.
    frequency = -math.log(max(totals.zeros / totals.rows, 0.05)) * totals.rows / totals.weights
    typical = (totals.response / totals.weights) ** (2 - start) / (2 - start)
    return replace(dispersion, start=typical / frequency), power


def count_constant(rows: Observations) -> float:
    log_exposure = np.log(rows.weights) + rows.offset
    return float(rows.response @ log_exposure - gammaln(rows.response + 1).sum())


def _cost_constant(rows: Observations) -> float:
    paid = rows.response > 0
    return -float(np.log(rows.response[paid] / rows.weights[paid]).sum())


FAMILIES = {
    "poisson": Family(
        "Poisson, log link",
        lambda cells, rows, _: Poisson(cells, *rows.exponential_form(1.0)),
        lambda rate, years, _: rate * years,
        count_constant,
        slope=1.0,
        theta=lambda _: NO_THETA,
    ),
    "quasi-poisson": Family(
        "quasi-Poisson, variance dispersion * mean, log link",
        lambda cells, rows, hypers: QuasiPoisson(cells, *rows.exponential_form(1.0), *hypers),
        lambda rate, years, _: rate * years,
        count_constant,
        (Hyper("dispersion", Prior("fixed", (1.0,)), 1.0),),
        held=lambda dispersion, _: {"dispersion": dispersion},
        theta=lambda _: NO_THETA,
    ),
    "negative-binomial": Family(
        "negative binomial, variance mean + mean^2 / theta, log link",
        lambda cells, rows, hypers: NegativeBinomial(cells, *rows.exponential_form(1.0), *hypers),
        lambda rate, years, values: rate * years * (1 + rate * years / values[0]),
        count_constant,
        (Hyper("theta", Prior("half_normal", (1.0,), power=-0.5), 2.0),),
        merges_rows=False,
        theta=lambda hypers: hypers["theta"],
    ),
    "gamma": Family(
        "Gamma, weighted by the number of claims, log link",
        lambda cells, rows, hypers: Gamma(cells, *rows.exponential_form(-1.0), *hypers),
        lambda rate, claims, _: claims * rate**2,
        _cost_constant,
        (Hyper("shape", Prior("lognormal", (0.0, 2.0)), 1.0),),
        effect_sd=0.5,
        slope=-1.0,
        held=lambda dispersion, _: {"shape": 1 / dispersion},
        power=lambda _: 2.0,
        dispersion_power=-1,
    ),
    "tweedie": Family(
        "Tweedie, weighted by exposure, log link",
        lambda cells, rows, hypers: Tweedie(
            cells, rows.response, rows.weights, rows.offset, hypers
        ),
        lambda rate, years, values: years * rate ** values[1],
        _cost_constant,
        (
            Hyper("dispersion", Prior("lognormal", (0.0, 10.0)), 1.0),
            Hyper("variance_power", Prior("uniform", (1.05, 1.95)), 1.5, lower=1.0, upper=2.0),
        ),
        started=_tweedie_started,
        held=lambda dispersion, values: {"dispersion": dispersion, "variance_power": values[1]},
        power=lambda values: values[1],
    ),
}
