"""Every prior of the model. docs/background/reserving-default.md says where each comes from."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from credibly.reserving.methods.gp.likelihood import N_NOISE
from credibly.reserving.methods.gp.moves import GpPrior


class Normal(NamedTuple):
    """The prior of one hyperparameter, on its unbounded scale: the log, for an amplitude."""

    mean: float
    sd: float
    by_reversal: float = 0.0  # added to the mean, times the root of the downward share of movement
    shared: float = 0.0  # correlation with a common factor: an erratic book is so in every way
    upper: float = 0.5


# The noise parameters first, in the order of likelihood.NOISE.
HYPERPARAMETERS = {
    "noise": Normal(-1.4, 0.7, by_reversal=1.0, shared=0.8, upper=3.0),
    "noise_by_age": Normal(0.1, 0.3, upper=3.0),
    "noise_by_size": Normal(0.42, 0.1, upper=0.9),
    "lone_payment": Normal(-6.3, 2.0, shared=0.7, upper=1.0),
    "skew": Normal(0.3, 0.4, by_reversal=-1.0, upper=np.inf),
    "tail_weight": Normal(0.3, 0.6, upper=np.inf),
    "pattern": Normal(-0.2, 0.4, upper=1.5),
    "pattern_rough": Normal(-3.0, 0.8),
    "level": Normal(-2.5, 0.7, shared=0.5),
    "level_walk": Normal(-2.3, 0.7, shared=0.5),
    "speed": Normal(-2.5, 0.7, shared=0.5),
    "speed_walk": Normal(-2.6, 0.6, shared=0.5),
    "speed_trend": Normal(-3.3, 0.5),
    "shape": Normal(-2.0, 0.7, shared=0.5),
    "calendar": Normal(-3.0, 0.8, shared=0.5),
    "calendar_walk": Normal(-2.7, 0.6, shared=0.5),
    "direction": Normal(-0.5, 0.6, upper=1.0),
}
AMPLITUDES = tuple(HYPERPARAMETERS)[N_NOISE:]
# Without premium, the levels must also follow the volume of business.
WITHOUT_PREMIUM = {"level": 0.2, "level_walk": 0.6}

# The log payment rate at age t is about CURVE_MEAN @ (1, log t - 1, t - 3). In a triangle of
# over ten years, which is likely to be slower, the last t is in tenths of its length.
CURVE_MEAN = np.array([-2.3, -0.1, -0.45])
CURVE_SD = np.array([3.0, 0.7, 0.15])
PREMIUM_POWER_SD = 0.3  # losses go as premium to a power near one
UNKNOWN_VOLUME_SD = 1.5
GROWTH_SD = 0.1  # of the yearly trend in volume, without premium
CALENDAR_MEMORY = 4.0  # years
# Per root year: the future departing from anything that the triangle shows. Amounts that often
# fall are estimates, and those are also revised together.
SYSTEMIC_SD, SYSTEMIC_SD_BY_REVERSAL = 0.12, 0.5


def prior_for(
    spectra: np.ndarray, reversal: float, has_premium: bool, table: Mapping[str, Normal]
) -> GpPrior:
    mean, sd, by_reversal, shared, upper = np.array(list(table.values())).T.copy()
    mean += by_reversal * np.sqrt(reversal)
    if not has_premium:
        mean += [WITHOUT_PREMIUM.get(name, 0.0) for name in table]
    correlation = np.outer(shared, shared) + np.diag(1 - shared**2)
    precision = np.ascontiguousarray(np.linalg.inv(correlation * np.outer(sd, sd)))
    return GpPrior(mean, precision, upper, spectra)


def describe(prior: GpPrior) -> str:
    """The priors of the hyperparameters as this triangle got them."""
    sds = np.sqrt(np.diag(np.linalg.inv(prior.precision)))
    rows = zip(HYPERPARAMETERS, prior.mean, sds, strict=True)
    return "; ".join(f"{name} N({mean:.2f}, {sd:.2g}^2)" for name, mean, sd in rows)
