"""The chain ladder."""

from typing import Any

import numpy as np

from credibly.reserving.data.losses import Losses
from credibly.reserving.methods.contract import Projection
from credibly.reserving.methods.ladder import overdispersed
from credibly.reserving.methods.ladder.development import Development, loss_free_note, signed_gamma
from credibly.reserving.methods.ladder.estimated_increments import ASSUMPTION, EstimationError


def project(losses: Losses, *, draws: int, rng: np.random.Generator, **links: Any) -> Projection:
    losses.require("chain-ladder", origins=2, lags=2, cells=4)
    development, plain = Development.of(losses, **links), Development.of(losses)
    notes = development.check(losses, losses.latest != 0)
    fitted = development.fitted(losses)
    error, residuals = EstimationError.of(losses), None
    if error and error.notes:
        ratio, notes = error.ratio, notes + error.notes
    else:
        ratio, residuals = overdispersed.dispersion(
            losses, plain, plain.fitted(losses), plain.parameters(losses)
        )
    growth = overdispersed.draw_growth(development, ratio, draws, rng)
    latest = signed_gamma(np.tile(losses.latest, (draws, 1)), ratio * np.abs(losses.latest), rng)
    levels = latest / growth[:, losses.latest_column]
    cells = overdispersed.draw_cells(losses, levels, growth, ratio, rng)
    if error:
        error.add_to(cells, rng)
    return Projection(
        cells,
        assumptions={
            "Model": "Each origin's latest amount grows by the development factors.",
            "Factors": development.selection.described(),
            "Uncertainty": overdispersed.ASSUMPTION + ASSUMPTION * bool(error),
        },
        notes=notes + loss_free_note(losses),
        estimates=development.estimates() | {"dispersion": ratio},
        residuals=residuals,
        mean=fitted[losses.future],
    )
