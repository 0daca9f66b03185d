"""What a reserving method returns."""

from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True)
class Projection:
    """A method's answer. Future cells are in the order of `cumulative[losses.future]`."""

    cells: np.ndarray  # (draws, future cells): joint draws of cumulative amounts
    assumptions: dict[str, str] = field(default_factory=dict)  # model and priors, for the auditor
    notes: tuple[str, ...] = ()  # treatments of the data that the user must know of
    # Sampled parameters, each (chains, draws); convergence is judged from these.
    parameters: dict[str, np.ndarray] = field(default_factory=dict)
    estimates: dict[str, float] = field(default_factory=dict)  # parameters that are not sampled
    chains: int = 1  # `cells` holds this many chains of equal length, one after another
    problems: tuple[str, ...] = ()  # failures of the fit, raised as ConvergenceWarning
    residuals: np.ndarray | None = None  # (origins, ages), standardised; NaN where not fitted
    # Exact moments, where the method has them; otherwise they come from the draws.
    mean: np.ndarray | None = None  # per future cell
    origin_sd: np.ndarray | None = None
    total_sd: float | None = None
    interval: str = "central"  # or "hpd": the shortest interval
    extras: dict[str, np.ndarray] = field(default_factory=dict)  # particular to the method
