"""Why the default differs from the chain ladder, in steps that add up."""

from dataclasses import replace

import numpy as np

from credibly.reserving.data.losses import Losses
from credibly.reserving.methods.gp.amplitudes import learnt
from credibly.reserving.methods.gp.model import GpModel
from credibly.reserving.methods.gp.runs import BEGINNING, PAID, Runs
from credibly.reserving.methods.ladder.development import Development


def drivers(losses: Losses, reserves: np.ndarray) -> dict[str, np.ndarray]:
    """By origin: what leads from the chain ladder's reserve to the default's `reserves`."""
    model = GpModel.of(replace(losses, case=None))
    fit, unit = model.fit(learnt(model.kind)), model.base.unit
    alone = reserves if losses.case is None else unit * fit.moments(model.reserves)[0]
    speed = unit * fit.parts(model.reserves, ("speed", "timing"))
    inflation = unit * fit.parts(model.reserves, ("inflation", "pattern_drift"))

    largest = int(model.base.sizes.argmax())
    ages = Runs.of(largest, PAID, BEGINNING, np.arange(len(losses.ages)))
    shared = model.base.sizes[largest] * model.base.expected[PAID]
    shared += fit.parts(ages, ("pattern", "pattern_rough"))
    ultimates = Development.of(losses).fitted(losses)[:, -1]
    smoothed = ultimates * (1 - shared[losses.latest_column] / shared[-1])
    found = {
        "pattern": smoothed - (ultimates - losses.latest),
        "level": alone - speed - inflation - smoothed,
        "speed": speed,
        "inflation": inflation,
    }
    return found if losses.case is None else found | {"case_reserves": reserves - alone}
