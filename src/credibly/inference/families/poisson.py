"""Claim counts: N ~ Poisson(exposure * exp(eta))."""

from collections.abc import Sequence

import numpy as np

from credibly.inference.families.cells import Cells
from credibly.inference.families.exponential import ExponentialForm
from credibly.inference.model.priors import Hyper


class Poisson(ExponentialForm):
    def __init__(self, cells: Cells, counts: np.ndarray, exposure: np.ndarray) -> None:
        super().__init__(cells, 1.0, counts, exposure)


class QuasiPoisson(Poisson):
    """The same over a dispersion, which must be fixed: no constant makes it a density."""

    def __init__(
        self, cells: Cells, counts: np.ndarray, exposure: np.ndarray, dispersion: Hyper
    ) -> None:
        super().__init__(cells, counts, exposure)
        self.hypers = (dispersion,)

    def curvature_scale(self, values: Sequence[float]) -> float:
        return 1 / values[0]
