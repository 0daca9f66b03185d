"""Claim sizes: the average of n claims is Gamma with mean exp(eta) and shape n * shape."""

from collections.abc import Sequence

import numpy as np
from scipy.special import gammaln

from credibly.inference.families.cells import Cells
from credibly.inference.families.exponential import ExponentialForm
from credibly.inference.model.priors import Hyper


class Gamma(ExponentialForm):
    def __init__(self, cells: Cells, counts: np.ndarray, amounts: np.ndarray, shape: Hyper) -> None:
        super().__init__(cells, -1.0, counts, amounts)
        self.hypers = (shape,)
        self._distinct_counts, self._rows = np.unique(counts, return_counts=True)
        self._log_sizes = float(counts @ np.log(amounts / counts))

    def curvature_scale(self, values: Sequence[float]) -> float:
        return values[0]

    def constant(self, values: Sequence[float]) -> float:
        shapes = values[0] * self._distinct_counts
        per_row = shapes * np.log(shapes) - gammaln(shapes)
        return float(self._rows @ per_row) + values[0] * self._log_sizes
