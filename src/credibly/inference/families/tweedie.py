"""Cost per year, with mean exp(eta) and variance dispersion * mean**power / exposure."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.special import gammaln

from credibly.inference.families.cells import Cells
from credibly.inference.model.latent import Likelihood, LogLikelihood
from credibly.inference.model.priors import Hyper
from credibly.inference.numerics.compiled import compiled, exp, log

# The series runs over a row's number of claims; a dispersion that implies more is refused.
_MOST_CLAIMS = 2_000_000


class Tweedie(Likelihood):
    def __init__(
        self,
        cells: Cells,
        amounts: np.ndarray,
        exposure: np.ndarray,
        offset: np.ndarray,
        hypers: tuple[Hyper, ...],
    ) -> None:
        self.cells, self.hypers = cells, hypers
        self._rows = (amounts, exposure, offset) if offset.any() else None
        self._weights = cells.gather(amounts), cells.gather(exposure)
        self._typical = float(amounts.sum() / exposure.sum())
        paid = amounts > 0
        self._log_rates = np.log(amounts[paid] / exposure[paid])
        self._log_exposure = np.log(exposure[paid])
        self._latest = (math.nan, math.nan, math.nan)

    def curvature_scale(self, values: Sequence[float]) -> float:
        dispersion, power = values
        return float(self._typical ** (2 - power) / dispersion)

    def _weights_at(self, power: float) -> tuple[np.ndarray, np.ndarray]:
        if self._rows is None:
            return self._weights
        amounts, exposure, offset = self._rows
        return (
            self.cells.gather(amounts * np.exp((1 - power) * offset)),
            self.cells.gather(exposure * np.exp((2 - power) * offset)),
        )

    def _constant(self, dispersion: float, power: float) -> float:
        """The latest is kept, as it costs many passes and the hyperparameters may be fixed."""
        if (latest := self._latest)[:2] != (dispersion, power):
            total = log_series(self._log_rates, self._log_exposure, dispersion, power).sum()
            self._latest = latest = (dispersion, power, float(total))
        return latest[2]

    def at(self, values: Sequence[float]) -> LogLikelihood:
        dispersion, power = values
        (amounts, exposure), constant = self._weights_at(power), self._constant(dispersion, power)

        def log_likelihood(x: np.ndarray, gradient: bool = True) -> tuple[float, np.ndarray]:
            costs, pull_up = self.cells.exp_sum(x, 1 - power, amounts)
            claims, pull_down = self.cells.exp_sum(x, 2 - power, exposure)
            value = (costs / (1 - power) - claims / (2 - power)) / dispersion + constant
            return value, (pull_up - pull_down) / dispersion

        return log_likelihood

    def curvature(self, points: Sequence[np.ndarray], values: Sequence[float]) -> sparse.csr_array:
        dispersion, power = values
        amounts, exposure = self._weights_at(power)
        terms = (power - 1) * self.cells.mean_exp_terms(points, 1 - power, amounts)
        terms += (2 - power) * self.cells.mean_exp_terms(points, 2 - power, exposure)
        return self.cells.gram(terms / dispersion)


def log_series(
    log_rates: np.ndarray, log_exposure: np.ndarray, dispersion: float, power: float
) -> np.ndarray:
    """log W of Dunn and Smyth (2005): a positive rate y has density W / y times the exponential."""
    shape = (2 - power) / (power - 1)
    log_precision = log_exposure - math.log(dispersion) - math.log(2 - power)
    log_peaks = (2 - power) * log_rates + log_precision
    highest = math.exp(min(float(log_peaks.max(initial=0.0)), 30.0))
    if highest > _MOST_CLAIMS:
        return np.full(len(log_rates), -np.inf)
    claims = np.arange(1, highest + 10 * math.sqrt(highest) + 60)
    log_weights = -gammaln(claims + 1) - gammaln(claims * shape)
    log_z = (1 + shape) * log_peaks + shape * math.log(shape)
    return _sum_series(log_z, log_peaks, log_weights)


@compiled
def _sum_series(log_z: np.ndarray, log_peaks: np.ndarray, log_weights: np.ndarray) -> np.ndarray:
    """log of the sum over j >= 1 of z**j weights[j - 1], outwards from its largest term."""
    result = np.empty(len(log_z))
    for i in range(len(log_z)):
        peak = max(int(exp(log_peaks[i]) + 0.5), 1)
        top = peak * log_z[i] + log_weights[peak - 1]
        total = 1.0
        for step in (-1, 1):
            j = peak + step
            while 1 <= j <= len(log_weights):
                height = j * log_z[i] + log_weights[j - 1] - top
                if height < -25:
                    break
                total += exp(height)
                j += step
        result[i] = top + log(total)
    return result
