"""The form that Poisson counts and Gamma sizes share."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from credibly.inference.families.cells import Cells
from credibly.inference.model.latent import NO_GRADIENT, Likelihood, LogLikelihood

# The sum in a log-likelihood is about its claims. Up to so many, single precision leaves an error
# of some thousandths.
_MOST_ROUNDED = 2**17


class ExponentialForm(Likelihood):
    """`curvature_scale * sum(counts * slope * eta - weights * exp(slope * eta)) + constant`."""

    def __init__(self, cells: Cells, slope: float, counts: np.ndarray, weights: np.ndarray) -> None:
        self.cells, self.slope = cells, slope
        self.counts, self.weights = cells.gather(counts), cells.gather(weights)
        self.statistic, self._claims = cells.total(self.counts), self.counts.sum()

    def constant(self, values: Sequence[float]) -> float:
        return 0.0

    def at(self, values: Sequence[float]) -> LogLikelihood:
        curvature_scale, constant = self.curvature_scale(values), self.constant(values)

        def log_likelihood(x: np.ndarray, gradient: bool = True) -> tuple[float, np.ndarray]:
            value = curvature_scale * self.slope * float(self.statistic @ x) + constant
            if not gradient:
                total = self.cells.exp_total(x, self.slope, self.weights)
                return value - curvature_scale * total, NO_GRADIENT
            total, expected = self.cells.exp_sum(x, self.slope, self.weights)
            return value - curvature_scale * total, curvature_scale * self.slope * (
                self.statistic - expected
            )

        return log_likelihood

    def at_each(self, values: Sequence[Sequence[float]], xs: np.ndarray) -> np.ndarray:
        curvature_scale, constant = np.array(
            [(self.curvature_scale(v), self.constant(v)) for v in values]
        ).T
        linear = self.slope * (xs * self.statistic).sum(axis=1)
        may_round = np.median(curvature_scale) * self._claims <= _MOST_ROUNDED
        totals = self.cells.exp_totals(xs, self.slope, self.weights, may_round=bool(may_round))
        return curvature_scale * (linear - totals) + constant

    def curvature(self, points: Sequence[np.ndarray], values: Sequence[float]) -> sparse.csr_array:
        terms = self.cells.mean_exp_terms(points, self.slope, self.weights)
        return self.cells.gram(terms * self.curvature_scale(values))
