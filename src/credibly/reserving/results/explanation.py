"""A reserve beside the chain ladder and Bornhuetter-Ferguson, and why it differs from them."""

import numpy as np

from credibly.io.output.display import amount_format
from credibly.reserving.data.losses import Losses
from credibly.reserving.methods.benchmarks import benchmarks
from credibly.reserving.methods.gp.drivers import drivers

DRIVERS = ("pattern", "level", "speed", "inflation", "case_reserves", "judgement", "tail")
_FAR = 0.1  # a share of the nearest benchmark; the gap must also pass a quarter of a standard deviation


def explained(
    losses: Losses, method: str, modelled: np.ndarray, tail: np.ndarray, reserve: np.ndarray
) -> dict[str, np.ndarray]:
    """Columns by origin. `modelled` is the method's own reserve, before any tail or selection."""
    columns = benchmarks(losses)
    ladder = columns.get("reported_chain_ladder" if losses.incurred else "paid_chain_ladder")
    if ladder is None:
        return columns | {"reserve": reserve}
    steps = drivers(losses, modelled) if method == "gp" and losses.future.any() else {}
    rest = reserve - tail - ladder - sum(steps.values())
    if not steps or np.abs(rest).max() > 1e-7 * np.abs(reserve).max():
        steps["judgement"] = rest
    return columns | {"reserve": reserve} | steps | ({"tail": tail} if tail.any() else {})


def far_note(losses: Losses, totals: np.ndarray) -> tuple[str, ...]:
    """For draws of a total reserve, before any tail, that lie beyond every benchmark."""
    others = [float(by_origin.sum()) for by_origin in benchmarks(losses).values()]
    if not others:
        return ()
    mean, low, high = totals.mean(), min(others), max(others)
    nearest = np.clip(mean, low, high)
    if abs(mean - nearest) <= max(_FAR * abs(nearest), totals.std() / 4):
        return ()
    amount = amount_format(np.array([mean, low, high]))
    span = f"classical methods' {amount(low)} to {amount(high)}"
    if len(others) == 1:
        span = f"chain ladder's {amount(low)}"
    side = "above" if mean > high else "below"
    return (
        f"The reserve of {amount(mean)}, before any tail, is far {side} the {span}. See why "
        "with --explain (in Python, result.explain()).",
    )
