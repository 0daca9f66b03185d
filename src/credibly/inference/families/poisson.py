"""Claim counts: N ~ Poisson(exposure * exp(eta))."""

import numpy as np

from credibly.inference.cells import Cells
from credibly.inference.families.exponential import ExponentialForm


class Poisson(ExponentialForm):
    def __init__(self, cells: Cells, counts: np.ndarray, exposure: np.ndarray) -> None:
        super().__init__(cells, 1.0, counts, exposure)
