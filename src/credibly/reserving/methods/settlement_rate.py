"""Meyers (2019): the changing settlement rate model.

log C[w, d] ~ N(log P[w] + elr + a[w] + b[d] (1 - gamma)^w, s[d]^2), where s[d]^2 sums uniform
steps from d onwards. Given gamma and the steps the model is linear and Gaussian, so only they are
sampled.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dtrtrs
from scipy.special import expit, log_expit

from credibly.errors import InputError
from credibly.inference.mcmc.tempered import sample
from credibly.reserving.data.losses import Losses
from credibly.reserving.methods.contract import Projection
from credibly.reserving.methods.gaussian import blocks, cholesky
from credibly.reserving.methods.ladder.development import loss_free_note

_ELR_MEAN, _PRIOR_VARIANCE, _GAMMA_SD = -0.4, 10.0, 0.05
# Without a floor, amounts that have stopped moving would drive the variance to zero.
_SMALLEST_STEP = 1e-5
_MOST_STEPS = 12
_MOST_COEFFICIENTS = 100


@dataclass(frozen=True)
class _SettlementRate:
    """A row of `points` holds gamma and the logits of the variance steps.

    The coefficients are each origin's level elr + a, centred on its prior mean, then b.
    """

    response: np.ndarray  # 0 where not used
    used: np.ndarray
    years: np.ndarray
    step_of_age: np.ndarray

    def variances(self, points: np.ndarray) -> np.ndarray:
        steps = _SMALLEST_STEP + expit(points[:, 1:])
        return steps[:, ::-1].cumsum(axis=1)[:, ::-1][:, self.step_of_age]

    def speeds(self, points: np.ndarray) -> np.ndarray:
        return (1 - points[:, :1]) ** self.years

    def factors(self, points: np.ndarray) -> np.ndarray:
        """Cholesky factors of the coefficients' precision, bordered by the response.

        The last row holds the whitened posterior mean, and the root of the residual sum.
        """
        origins, ages = self.used.shape
        size = origins + ages - 1
        weights = self.used / self.variances(points)[:, None]
        speeds = self.speeds(points)[:, :, None]
        paced = (weights * speeds)[:, :, :-1]
        level, lag = np.arange(origins), np.arange(origins, size)

        prior = np.eye(size + 1)
        prior[size, size] = 0
        prior[0, 0], prior[1:origins, 0] = origins, -1  # as a[w] = level[w] - level[0]
        matrix = np.tile(prior / _PRIOR_VARIANCE, (len(points), 1, 1))
        matrix[:, level, level] += weights.sum(axis=2)
        matrix[:, lag, lag] += (paced * speeds).sum(axis=1)
        matrix[:, origins:size, :origins] = paced.mT
        matrix[:, size, :origins] = (weights * self.response).sum(axis=2)
        matrix[:, size, origins:size] = (paced * self.response[:, :-1]).sum(axis=1)
        matrix[:, size, size] = (weights * self.response**2).sum(axis=(1, 2)) + 1
        return cholesky(matrix)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        parts = blocks(len(points), sum(self.used.shape) ** 2)
        diagonal = np.vstack([self.factors(points[p]).diagonal(axis1=1, axis2=2) for p in parts])
        return (
            -0.5 * diagonal[:, -1] ** 2
            - np.log(diagonal[:, :-1]).sum(axis=1)
            - 0.5 * np.log(self.variances(points)) @ self.used.sum(axis=0)
            - 0.5 * (points[:, 0] / _GAMMA_SD) ** 2
            + (log_expit(points[:, 1:]) + log_expit(-points[:, 1:])).sum(axis=1)
        )

    def draw_coefficients(self, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        drawn = rng.standard_normal((len(points), sum(self.used.shape) - 1))
        for part in blocks(len(points), sum(self.used.shape) ** 2):
            for row, factor in zip(drawn[part], self.factors(points[part]), strict=True):
                row[:] = dtrtrs(factor[:-1, :-1], factor[-1, :-1] + row, lower=True, trans=1)[0]
        return np.c_[drawn, np.zeros(len(points))]


def project(losses: Losses, *, draws: int, rng: np.random.Generator) -> Projection:
    losses.require("csr", origins=3, lags=3, cells=6)
    active = losses.latest > 0
    used = (losses.levels > 0)[active]
    _check(losses, used)
    notes = loss_free_note(losses)
    if left_out := int((losses.levels <= 0).sum()):
        notes += (f"{left_out} cells are not positive, so have no logarithm, and were not fitted.",)
    if losses.premium is not None and (losses.premium[active] > 0).all():
        offset = np.log(losses.premium[active]) + _ELR_MEAN
    else:
        offset = np.full(len(used), np.log(losses.latest[active][0]))
        notes += (
            "Without a positive premium for every origin, the vague prior on each level is "
            "centred on the oldest origin's latest amount.",
        )
    origins, ages = used.shape
    steps = min(ages, _MOST_STEPS)
    if steps < ages:
        notes += (f"The variance falls in {steps} steps, not at each of the {ages} ages.",)
    logs = np.log(np.where(used, losses.cumulative[active], 1.0))
    response = used * (logs - offset[:, None])
    model = _SettlementRate(
        response, used, losses.origin_starts[active], np.arange(ages) * steps // ages
    )

    start = np.c_[rng.normal(0, _GAMMA_SD, 300), rng.normal(-6, 3, (300, steps))]
    chains = sample(model.log_density, start, draws=draws, rng=rng)
    points = chains.draws.reshape(-1, steps + 1)
    coefficients = model.draw_coefficients(points, rng)
    levels, lags = offset + coefficients[:, :origins], coefficients[:, origins:]
    speeds, sd = model.speeds(points), np.sqrt(model.variances(points))
    rows, columns = np.nonzero(losses.future[active])
    cells = np.zeros((len(points), int(losses.future.sum())))
    cells[:, active[np.nonzero(losses.future)[0]]] = np.exp(
        rng.normal(levels[:, rows] + speeds[:, rows] * lags[:, columns], sd[:, columns])
    )

    fitted = levels.mean(axis=0)[:, None] + speeds.T @ lags / len(points)
    residuals = np.full(losses.known.shape, np.nan)
    residuals[active] = np.where(used, (logs - fitted) / sd.mean(axis=0), np.nan)
    parameters = {"gamma": chains.draws[..., 0]}
    for column in np.unique(model.step_of_age, return_index=True)[1]:
        name = f"sigma[{12 * losses.ages[column]:.0f}]"
        parameters[name] = sd[:, column].reshape(len(chains.draws), -1)
    return Projection(
        cells,
        assumptions={
            "Model": "log C[w, d] ~ N(log premium[w] + elr + a[w] + b[d] (1 - gamma)^w, s[d]^2)",
            "Priors": "elr ~ N(-0.4, variance 10); a, b ~ N(0, variance 10); "
            "gamma ~ N(0, sd 0.05); "
            "s[d]^2 is the sum of uniform(0, 1) steps from age d onwards, each raised by 0.00001.",
        },
        notes=notes,
        parameters=parameters,
        chains=len(chains.draws),
        problems=chains.problems,
        residuals=residuals,
    )


def _check(losses: Losses, used: np.ndarray) -> None:
    """Refuse wherever a vague prior alone would set a future amount."""
    if sum(losses.known.shape) > _MOST_COEFFICIENTS:
        raise InputError(
            f"The csr method takes at most {_MOST_COEFFICIENTS} origins and ages together. "
            "Use a coarser grain (--grain year), or the gp method."
        )
    needed = losses.future[losses.latest > 0].any(axis=0)
    if (losses.latest[losses.future.any(axis=1)] < 0).any():
        cause = "an open origin's latest amount is negative"
    elif used.sum() < max(sum(used.shape), 6) or not needed.any():
        cause = f"only {used.sum()} cells are positive"
    elif (empty := needed & ~used.any(axis=0)).any():
        cause = f"no usable amount at {12 * losses.ages[empty][0]:.0f} months is positive"
    else:
        return
    raise InputError(f"The csr method works on logarithms, but {cause}. Use the gp method.")
