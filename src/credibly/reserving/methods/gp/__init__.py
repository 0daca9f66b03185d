"""The default method: Gaussian processes for the expected size of each increment.

`steps` reads the triangle, `design` and `priors` say what is expected of it, `likelihood` how
increments scatter, `moves` and `sampler` draw the posterior, and `model` joins them.
"""

from dataclasses import replace
from numbers import Real

import numpy as np

from credibly.errors import InputError
from credibly.reserving.data.losses import Losses
from credibly.reserving.methods.contract import Projection
from credibly.reserving.methods.gp import design, priors
from credibly.reserving.methods.gp.model import Model

CHAINS = 4


def project(
    losses: Losses, *, draws: int, rng: np.random.Generator, systemic_sd: float | None = None
) -> Projection:
    """Joint draws of the future cumulative amounts.

    systemic_sd: the yearly drift of a factor on all future increments, for risk that no triangle
        shows. It widens the distribution and leaves its mean alone. By default 0.12, and more
        where amounts often fall; 0 leaves it out.
    """
    if systemic_sd is not None and not (isinstance(systemic_sd, Real) and 0 <= systemic_sd <= 1):
        raise InputError(
            f"systemic_sd must be a number from 0 to 1, such as 0.12 for 12%, not {systemic_sd!r}."
        )
    model = Model.of(losses)
    if systemic_sd is not None:
        model = replace(model, systemic_sd=systemic_sd)
    chains = model.chains(CHAINS, rng)
    chains.warm_up()
    coefficients, hyper = chains.draw_until_mixed(-(-draws // CHAINS))
    parameters = dict(zip(priors.HYPERPARAMETERS, np.moveaxis(hyper, -1, 0), strict=True))
    coefficients, hyper = np.concatenate(coefficients), np.concatenate(hyper)
    return Projection(
        _accumulate(losses, model.future_increments(coefficients, hyper, rng)),
        assumptions=_assumptions(model, is_given=systemic_sd is not None),
        notes=model.notes,
        parameters=parameters,
        chains=CHAINS,
        residuals=model.residuals(coefficients.mean(axis=0), hyper.mean(axis=0)),
    )


def _accumulate(losses: Losses, increments: np.ndarray) -> np.ndarray:
    """Turn future increments into cumulative amounts, in place."""
    rows = np.split(increments, np.cumsum(losses.future.sum(axis=1))[:-1], axis=1)
    for row, latest in zip(rows, losses.latest, strict=True):
        row[:] = latest + np.cumsum(row, axis=1)
    return increments


def _assumptions(model: Model, *, is_given: bool) -> dict[str, str]:
    source = (
        f"That is {priors.SYSTEMIC_SD:.0%}, plus {priors.SYSTEMIC_SD_BY_REVERSAL:g} times the "
        f"share of this triangle's later movement that is downward, {model.steps.reversal:z.1%}."
    )
    return {
        "Model": "The log expected size of an increment is the sum of Gaussian processes for the "
        "payment pattern, each origin's level, settlement speed and shape, and calendar time. "
        "Trends have a prior mean of zero.",
        "Noise": "An increment is nil or a skewed Student t, relatively wider where less is "
        "expected.",
        "Volume": "Premium, to a power near one." if model.volumes.from_premium else "Losses only.",
        "Systemic risk": "Upward increments are multiplied by a shared lognormal factor F of mean "
        f"one, and downward ones by 2 - F. It drifts by about {model.systemic_sd:.0%} in the first "
        f"year. {'That was given.' if is_given else source}",
        "Resolution": f"Every cell is used. Each process has at most {design.MAX_RANK} basis "
        "functions, except that each origin has its own level and each age its own share.",
        "Priors (amplitudes and scales as logs)": priors.describe(model.prior),
    }
