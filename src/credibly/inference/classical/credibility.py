"""Buhlmann-Straub credibility, alone and together with a GLM (Ohlsson, 2008)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from credibly.inference.families.experience import WithPolicyEffects
from credibly.inference.model.latent import Likelihood, LogLikelihood


@dataclass(frozen=True)
class Structure:
    """Each group's total weight and mean ratio, and the unbiased variances within and between.

    `between` is zero where its estimate is negative; `within` is NaN if no group has two rows.
    """

    weights: np.ndarray
    means: np.ndarray
    within: float
    between: float

    @property
    def credibility(self) -> np.ndarray:
        signal = self.weights * self.between
        return np.divide(signal, signal + self.within, out=0 * signal, where=signal > 0)

    @property
    def collective(self) -> float:
        weights = self.credibility if self.between > 0 else self.weights
        return float(weights @ self.means / weights.sum())


def estimate_structure(
    groups: np.ndarray, count: int, ratios: np.ndarray, weights: np.ndarray
) -> Structure:
    """For rows of positive weight, in groups numbered below `count`."""
    totals = np.bincount(groups, weights, count)
    means = np.bincount(groups, weights * ratios, count) / np.where(totals > 0, totals, 1.0)
    present, total = np.count_nonzero(totals), totals.sum()
    if len(groups) == present or present < 2:
        return Structure(totals, means, np.nan, 0.0)
    within = float(weights @ (ratios - means[groups]) ** 2) / (len(groups) - present)
    spread = totals @ (means - totals @ means / total) ** 2 - (present - 1) * within
    return Structure(totals, means, within, max(spread / (total - totals @ totals / total), 0.0))


class WithCollective(Likelihood):
    """A likelihood in exponential form, plus for each group one observation at the collective
    mean, of weight `pulls` = within / between. Its maximum is the fixed point of backfitting,
    which Newton's method reaches in a few steps where backfitting can take thousands."""

    def __init__(
        self, base: Likelihood, values: Sequence[float], slope: float, pulls: np.ndarray
    ) -> None:
        self._base, self._values, self._slope = base, values, slope
        self._pulls = pulls

    def _logs(self, x: np.ndarray) -> np.ndarray:
        return np.where(self._pulls > 0, self._slope * x, 0.0)

    def at(self, values: Sequence[float]) -> LogLikelihood:
        base = self._base.at(self._values)

        def log_likelihood(x: np.ndarray, gradient: bool = True) -> tuple[float, np.ndarray]:
            (value, slope), v = base(x), self._logs(x)
            value += float(self._pulls @ (v - np.expm1(v)))
            return value, slope - self._slope * self._pulls * np.expm1(v)

        return log_likelihood

    def curvature(self, points: Sequence[np.ndarray], values: Sequence[float]) -> sparse.csr_array:
        own = sparse.diags_array(self._pulls * np.exp(self._logs(points[0])))
        return sparse.csr_array(self._base.curvature(points, self._values) + own)


class ProfiledPolicies(WithPolicyEffects):
    """The same for policies, whose factors are solved for in closed form. The last value is the
    pull, and the base's curvature_scale must be 1."""

    def gamma_parameters(self, values: Sequence[float]) -> tuple[float, float]:
        return values[-1], values[-1]
