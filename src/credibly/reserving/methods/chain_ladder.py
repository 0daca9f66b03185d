"""The volume-weighted chain ladder."""

import numpy as np

from credibly.reserving.methods import overdispersed
from credibly.reserving.methods.contract import Losses, Projection
from credibly.reserving.methods.development import Development, loss_free_note, signed_gamma


def project(losses: Losses, *, draws: int, rng: np.random.Generator) -> Projection:
    losses.require("chain-ladder", origins=2, lags=2, cells=4)
    development = Development.of(losses)
    notes = development.check(losses, losses.latest != 0)
    fitted = development.fitted(losses)
    origins_used = int((~np.isnan(losses.increments)).any(axis=1).sum())
    ratio, residuals = overdispersed.dispersion(
        losses, fitted, origins_used + int(development.estimated.sum())
    )
    growth = overdispersed.draw_growth(development, ratio, draws, rng)
    latest = signed_gamma(np.tile(losses.latest, (draws, 1)), ratio * np.abs(losses.latest), rng)
    levels = latest / growth[:, losses.latest_column]
    return Projection(
        overdispersed.draw_cells(losses, levels, growth, ratio, rng),
        assumptions={
            "Model": "Each origin's latest amount grows by volume-weighted development factors.",
            "Uncertainty": overdispersed.ASSUMPTION,
        },
        notes=notes + loss_free_note(losses),
        estimates=development.estimates(losses) | {"dispersion": ratio},
        residuals=residuals,
        mean=fitted[losses.future],
    )
