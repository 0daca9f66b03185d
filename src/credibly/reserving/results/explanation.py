"""A reserve beside the chain ladder and Bornhuetter-Ferguson, and why it differs from them."""

import numpy as np

from credibly.io.output.display import amount_format
from credibly.reserving.data.losses import Losses
from credibly.reserving.methods.gp.drivers import drivers
from credibly.reserving.methods.ladder.benchmarks import benchmarks
from credibly.reserving.results.record import ReserveRecord

_FAR = 0.1  # of the nearest benchmark; the gap must also pass a quarter of a standard deviation


def explained(record: ReserveRecord) -> dict[str, np.ndarray]:
    """Columns by origin: the benchmarks, the reserve, and the steps from the first to that."""
    losses, settings, tail = record.losses, record.settings, record.tail_means
    columns = benchmarks(losses) | {"reserve": record.means}
    ladder = columns.get("reported_chain_ladder" if losses.incurred else "paid_chain_ladder")
    if ladder is None:
        return columns
    steps = {"method": record.modelled - tail - ladder}
    if settings.methods == ["gp"] and settings.inflation is None and losses.future.any():
        steps = drivers(losses, record.modelled - tail)
    if tail.any():
        steps["tail"] = tail
    return columns | steps | ({} if record.margins is None else {"margin": record.margins})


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
