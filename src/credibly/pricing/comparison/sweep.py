"""`kappa_sweep`: one model at several degrees of spatial smoothing, to be cross-validated."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from credibly.errors import InputError
from credibly.pricing.api import PricingFit, PricingModel
from credibly.pricing.model.definition import part_specs

_ICAR = re.compile(r"\bicar\s*\(\s*(`[^`]*`|[^,()]+)[^()]*\)")


def kappa_sweep(model: PricingModel, kappas: Sequence[float]) -> dict[str, PricingModel]:
    """The model at several degrees of spatial smoothing, ready for `cross_validate`.

    Args:
        model: a model or a fit with an `icar` term.
        kappas: the values to fix its precision at, from 0 (no smoothing) to inf (no effect).
    """
    model = model.model if isinstance(model, PricingFit) else model
    formulas = {spec.name: spec.formula.text for spec in part_specs(model)}
    if not any(_ICAR.search(text) for text in formulas.values()):
        raise InputError("A sweep over kappa needs a model with an icar() term.")
    sweep = {}
    for kappa in kappas:
        if not (isinstance(kappa, int | float | np.number) and 0 <= kappa <= math.inf):
            raise InputError(f"kappa must be a number from 0 to inf, not {kappa!r}.")
        term = rf"icar(\1, kappa={kappa:.12g})"
        changes: dict[str, Any] = {name: _ICAR.sub(term, text) for name, text in formulas.items()}
        sweep[f"kappa={kappa:.12g}"] = replace(model, **changes)
    return sweep
