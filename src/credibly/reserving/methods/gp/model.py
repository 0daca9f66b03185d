"""Fit the model to a triangle, and draw its future cells."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from credibly.errors import InputError
from credibly.reserving.data.losses import Losses
from credibly.reserving.methods.gp import design, likelihood, priors
from credibly.reserving.methods.gp.moves import GpPrior
from credibly.reserving.methods.gp.sampler import GpChains
from credibly.reserving.methods.gp.steps import Steps, Volumes

FEWEST_MOVEMENTS = 5


@dataclass(frozen=True)
class Model:
    losses: Losses
    steps: Steps
    volumes: Volumes
    design: design.GpDesign
    prior: GpPrior
    systemic_sd: float
    notes: tuple[str, ...]

    @classmethod
    def of(
        cls, losses: Losses, table: Mapping[str, priors.Normal] = priors.HYPERPARAMETERS
    ) -> "Model":
        losses.require("gp", origins=3, lags=2, cells=FEWEST_MOVEMENTS)
        steps = Steps.of(losses)
        movements = np.count_nonzero(steps.amounts)
        if movements < FEWEST_MOVEMENTS:
            raise InputError(
                f"The triangle is too empty for the gp method, which needs {FEWEST_MOVEMENTS} "
                f"increments that are not zero. It has {movements}. Merge it with similar "
                "business, or reserve it from premium with the bf method."
            )
        notes = _check_reach(losses)
        volumes = Volumes.of(losses)
        built = design.build(losses, steps, volumes)
        prior = priors.prior_for(built.spectra, steps.reversal, volumes.from_premium, table)
        systemic_sd = priors.SYSTEMIC_SD + priors.SYSTEMIC_SD_BY_REVERSAL * steps.reversal
        return cls(losses, steps, volumes, built, prior, systemic_sd, notes + volumes.notes)

    def chains(self, count: int, rng: np.random.Generator) -> GpChains:
        return GpChains(self.design.observations, self.prior, count, rng)

    def future_increments(
        self, coefficients: np.ndarray, hyper: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """The future cells' increments, in money, for each row of `coefficients` and `hyper`."""
        effects = coefficients @ self.design.observations.basis.T
        increments = likelihood.simulate(self.design.future, effects, hyper, rng)
        times, periods = design.calendar_periods(self.losses)
        ahead = np.maximum(times - times[periods[self.losses.known].max()], 0)
        shocks = systemic_factors(ahead, self.systemic_sd, len(hyper), rng) - 1
        # A shock that raises upward steps also damps downward ones, or the two would cancel.
        increments += np.abs(increments) * shocks[:, periods[self.losses.future]]
        increments *= self.steps.unit
        return increments

    def residuals(self, coefficients: np.ndarray, hyper: np.ndarray) -> np.ndarray:
        """Each step less its mean, over its standard deviation; shown where its run ends."""
        data = self.design.observations
        table = np.full(self.losses.cumulative.shape, np.nan)
        ends = self.steps.starts[1:] - 1
        values = likelihood.standardised(data, data.basis @ coefficients, hyper)
        table[self.steps.rows[ends], self.steps.columns[ends]] = np.sign(self.steps.unit) * values
        return table


def _check_reach(losses: Losses) -> tuple[str, ...]:
    """Only origins with losses show the pattern; a young book leaves its end to the prior."""
    has_losses = np.nan_to_num(losses.cumulative).any(axis=1)
    reach, end = losses.ages[losses.latest_column[has_losses].max()], losses.ages[-1]
    finding = f"No origin with losses is older than {12 * reach:.0f} months"
    if reach < end / 2:
        raise InputError(
            f"{finding}, which is too young for the gp method to project to {12 * end:.0f}. "
            "Remove the loss-free origins before them, and give a tail factor."
        )
    if reach < end:
        return (f"{finding}. Development from there to {12 * end:.0f} months is extrapolated.",)
    return ()


def systemic_factors(
    ahead: np.ndarray, sd: float, draws: int, rng: np.random.Generator
) -> np.ndarray:
    """Lognormal factors of mean one on all payments made `ahead` years after the valuation."""
    variance = design.reverting_variogram(ahead)
    covariance = variance + variance[:, None] - design.reverting_variogram(ahead[:, None] - ahead)
    later = ahead > 0
    root = sd * np.linalg.cholesky(covariance[np.ix_(later, later)] / 2)
    logs = np.zeros((draws, len(ahead)))
    logs[:, later] = rng.standard_normal((draws, len(root))) @ root.T
    return np.exp(logs - sd**2 * variance / 2)
