"""Overdispersed counts, of variance mean + mean**2 / theta: a Gamma effect for every row."""

from collections.abc import Sequence

import numpy as np

from credibly.inference.families.cells import Cells
from credibly.inference.families.experience import WithPolicyEffects
from credibly.inference.families.poisson import Poisson
from credibly.inference.model.priors import Hyper


class NegativeBinomial(WithPolicyEffects):
    """Each row must be a group of `cells` on its own."""

    def __init__(
        self, cells: Cells, counts: np.ndarray, exposure: np.ndarray, theta: Hyper
    ) -> None:
        super().__init__(Poisson(cells, counts, exposure), "gamma", theta)

    def gamma_parameters(self, values: Sequence[float]) -> tuple[float, float]:
        return values[-1], values[-1]
