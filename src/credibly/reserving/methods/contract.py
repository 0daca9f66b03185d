"""What a reserving method returns."""

from dataclasses import dataclass, field

import numpy as np

from credibly.reserving.data.losses import Losses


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
    is_even: bool = False  # the draws' totals are evenly spaced quantiles, not a random sample
    case_left: np.ndarray | None = None  # per origin: the case reserves expected at the last age
    # The covariance of the changes in the origins' estimated ultimates over the next twelve months.
    one_year: np.ndarray | None = None
    interval: str = "central"  # or "hpd": the shortest interval
    extras: dict[str, np.ndarray] = field(default_factory=dict)  # particular to the method

    def at_last_age(self, losses: Losses) -> np.ndarray:
        """Draws of each origin's amount there."""
        amounts = np.tile(losses.latest, (len(self.cells), 1))
        last = np.nonzero(losses.future)[1] == len(losses.ages) - 1
        amounts[:, losses.future[:, -1]] = self.cells[:, last]
        return amounts
