"""A first guess at each origin's size and at the patterns, from which the model departs.

Amounts are in units of an average year's movement, so that no figure depends on the grain.
"""

from dataclasses import dataclass

import numpy as np

from credibly.reserving.data.losses import Losses
from credibly.reserving.methods.gp.steps import Steps, Volumes

# The log payment rate at age t is about _CURVE_MEAN @ (1, log t - 1, t - 3). In a triangle of
# over ten years, which is likely to be slower, the last t is in tenths of its length.
_CURVE_MEAN = np.array([-2.3, -0.1, -0.45])
_CURVE_SD = np.array([3.0, 1.5, 0.5])
_NEIGHBOURS = 0.6  # an origin's weight in the size of one that is a year away
_AGE_WINDOW = 0.35  # in log age
_DECAY = (0.3, 0.85)  # the range of the yearly decay of payments beyond the last age
_REACHED = 0.02  # an age with less of the exposure is extrapolated: payments at least halve yearly
_LEAST_CASE = 0.2  # case reserves vary as if they were at least this share of what is unpaid


@dataclass(frozen=True)
class Baseline:
    unit: float  # in money; negative for a triangle of recoveries
    # Per origin: what its volume and its neighbours suggest. Scales that followed an origin's own
    # losses would give small years more weight, and so bias the reserve downward.
    sizes: np.ndarray
    dispersion: float  # the ratio of variance to mean: about the size of a large payment
    flow: np.ndarray  # per age: the share of movement, up or down
    unreached: np.ndarray  # the ages at which it is only extrapolated
    unpaid: np.ndarray  # per age: the flow still to come, with a tail
    expected: np.ndarray  # (2, ages): cumulative paid and case reserves, per unit of size
    revisions: np.ndarray  # per age: the flow of reported amounts
    case_scale: np.ndarray  # per age

    @classmethod
    def of(cls, losses: Losses, steps: Steps, volumes: Volumes) -> "Baseline":
        unit = steps.unit / losses.origin_length
        net, usable = steps.by_cell()
        net /= unit
        movement, pattern = np.abs(net), steps.pattern
        seen, developed = movement.sum(axis=1), usable @ pattern
        dispersion = _dispersion(movement, usable, np.outer(_ratio(seen, developed), pattern))
        sizes, own = _sizes(losses, volumes, seen, developed, dispersion)
        exposure = own @ usable
        flow = _smooth_flow(losses, movement.sum(axis=0), exposure, dispersion)
        direction = _smooth_ratio(losses, net.sum(axis=0), movement.sum(axis=0))
        paid = (flow * direction).cumsum()
        unpaid = flow.sum() - flow.cumsum() + _tail(losses, flow)
        common = unit, sizes, dispersion, flow, _unreached(exposure), unpaid
        if losses.case is None:
            return cls(*common, np.array([paid, 0 * paid]), flow, 0 * flow)

        counted = ~np.isnan(losses.case) & ~losses.excluded.cumsum(axis=1).astype(bool)
        held = np.where(counted, losses.case, 0.0).sum(axis=0) / unit
        case = unpaid * _smooth_ratio(losses, held, own @ counted * unpaid)
        changes, linked = Steps.of(losses.reported).by_cell()
        revisions = _smooth_flow(
            losses, np.abs(changes / unit).sum(axis=0), own @ linked, dispersion
        )
        scale = np.hypot(case, _LEAST_CASE * unpaid)
        return cls(*common, np.array([paid, case]), revisions, scale)


def matern(losses: Losses) -> np.ndarray:
    """The correlation of two ages: Matérn 3/2, of unit length in log age."""
    logs = np.log(losses.middles)
    distance = np.sqrt(3) * np.abs(logs[:, None] - logs)
    return (1 + distance) * np.exp(-distance)


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return np.divide(above, below, out=np.zeros(np.shape(above)), where=below > 0)


def _dispersion(movement: np.ndarray, usable: np.ndarray, fitted: np.ndarray) -> float:
    freedom = max(usable.sum() - sum(usable.shape) + 1, 1) / usable.sum()
    squares = ((movement - fitted) ** 2)[usable].sum()
    return float(max(squares / fitted[usable].sum() / freedom, 1e-6))


def _sizes(
    losses: Losses, volumes: Volumes, seen: np.ndarray, developed: np.ndarray, dispersion: float
) -> tuple[np.ndarray, np.ndarray]:
    """Cape Cod on neighbouring origins; and its blend with own losses, by their credibility."""
    volume = np.exp(volumes.logs)
    near = _NEIGHBOURS ** np.abs(losses.origin_starts[:, None] - losses.origin_starts)
    pooled = volume * _ratio(near @ seen, near @ (volume * developed))
    pooled = np.maximum(pooled, 1e-4 * losses.origin_length * volume)
    due = pooled * developed
    excess = _ratio((seen - due) ** 2, due).sum() - dispersion * np.count_nonzero(due)
    spread = max(excess / due.sum(), 1e-4)
    doubt = dispersion / pooled / spread
    return pooled, (seen + doubt * pooled) / (developed + doubt)


def _smooth_flow(
    losses: Losses, movement: np.ndarray, exposure: np.ndarray, dispersion: float
) -> np.ndarray:
    """A Poisson fit of the log rate, as a gamma-shaped curve and a smooth departure from it."""
    age = losses.middles
    curve = np.c_[np.ones(len(age)), np.log(age) - 1, age / max(age[-1] / 10, 1) - 3]
    earned = np.minimum(losses.ages / losses.origin_length, 1)
    prior = curve @ _CURVE_MEAN + np.log(losses.widths * earned)
    kernel = curve * _CURVE_SD**2 @ curve.T + matern(losses) / 2 + 1e-4 * np.eye(len(age))
    logs = np.log((movement + dispersion) / (exposure + dispersion / np.exp(prior)))
    for _ in range(15):
        fitted = exposure * np.exp(logs) + 1e-12
        working = logs + np.minimum(movement / fitted - 1, 2) - prior
        logs = prior + kernel @ np.linalg.solve(kernel + np.diag(dispersion / fitted), working)
    # Past the ages that a young book has reached, nothing would hold the curve down.
    rates, last = logs - np.log(losses.widths), np.flatnonzero(~_unreached(exposure))[-1]
    rates[last:] = np.minimum.accumulate((rates + np.log(2) * age)[last:]) - np.log(2) * age[last:]
    return np.maximum(np.exp(rates) * losses.widths, 1e-9)


def _unreached(exposure: np.ndarray) -> np.ndarray:
    return np.maximum.accumulate(exposure[::-1])[::-1] < _REACHED * exposure.max()


def _smooth_ratio(losses: Losses, above: np.ndarray, below: np.ndarray) -> np.ndarray:
    logs = np.log(losses.middles)
    near = np.exp(-0.5 * ((logs[:, None] - logs) / _AGE_WINDOW) ** 2)
    return _ratio(near @ above, near @ below)


def _tail(losses: Losses, flow: np.ndarray) -> float:
    rates, gap = flow[-2:] / losses.widths[-2:], np.ptp(losses.middles[-2:])
    decay = np.clip((rates[1] / rates[0]) ** (losses.widths[-1] / gap), *np.power(_DECAY, gap))
    return float(flow[-1] * decay / (1 - decay))
