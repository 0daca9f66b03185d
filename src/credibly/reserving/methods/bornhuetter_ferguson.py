"""Bornhuetter-Ferguson, with a given loss ratio or the Cape Cod estimate of it."""

from collections.abc import Sequence

import numpy as np

from credibly.errors import InputError
from credibly.reserving.data.losses import Losses
from credibly.reserving.methods import overdispersed
from credibly.reserving.methods.contract import Projection
from credibly.reserving.methods.development import Development, signed_gamma


def project(
    losses: Losses,
    *,
    draws: int,
    rng: np.random.Generator,
    loss_ratio: float | Sequence[float] | None = None,
) -> Projection:
    """`loss_ratio` is expected at the triangle's last age: one number, or one per origin."""
    losses.require("bf", origins=2, lags=2, cells=4)
    premium = checked_premium(losses)
    development = Development.of(losses)
    notes = development.check(losses, premium > 0)
    pattern = development.pattern
    developed = pattern[losses.latest_column]
    pooled = _pooled(losses)
    estimates = development.estimates(losses)
    if loss_ratio is None:
        estimates["loss_ratio"] = cape_cod(losses, development)
        expected = estimates["loss_ratio"] * premium
        source = f"{estimates['loss_ratio']:.4f}, estimated by Cape Cod"
    else:
        expected = _given(loss_ratio, len(premium)) * premium
        source = f"{loss_ratio}, given and taken as certain"

    fitted = np.outer(expected, pattern)
    parameters = int(development.estimated.sum()) + (loss_ratio is None)
    ratio, residuals = overdispersed.dispersion(losses, fitted, parameters)
    patterns = overdispersed.draw_growth(development, ratio, draws, rng)
    patterns /= patterns[:, -1:]
    levels = np.tile(expected, (draws, 1))
    if loss_ratio is None:
        to_date = np.full(draws, losses.latest[pooled].sum())
        used_up = patterns[:, losses.latest_column] @ (premium * pooled)
        levels = np.outer(signed_gamma(to_date, ratio * to_date, rng) / used_up, premium)
    return Projection(
        overdispersed.draw_cells(losses, levels, patterns, ratio, rng),
        assumptions={
            "Model": "The reserve is premium times an expected loss ratio times the share that "
            "the chain ladder leaves undeveloped.",
            "Loss ratio": source,
            "Uncertainty": overdispersed.ASSUMPTION,
        },
        notes=notes,
        estimates=estimates | {"dispersion": ratio},
        residuals=residuals,
        mean=(fitted + (losses.latest - expected * developed)[:, None])[losses.future],
    )


def cape_cod(losses: Losses, development: Development) -> float:
    """Losses to date, over the premium that they have used up."""
    premium, pooled = checked_premium(losses), _pooled(losses)
    if not pooled.any() or losses.latest[pooled].sum() <= 0:
        raise InputError(
            "Cape Cod cannot estimate a loss ratio, as the losses to date are not positive. "
            "Give one with --loss-ratio (in Python, loss_ratio=)."
        )
    used_up = premium * development.pattern[losses.latest_column]
    return float(losses.latest[pooled].sum() / used_up[pooled].sum())


def _pooled(losses: Losses) -> np.ndarray:
    return (losses.known & ~losses.excluded).any(axis=1) & (checked_premium(losses) > 0)


def checked_premium(losses: Losses) -> np.ndarray:
    if losses.premium is None:
        raise InputError(
            "The bf method needs each origin's premium. Name its column with --premium (in "
            "Python, premium=), or use another method."
        )
    unusable = ~(losses.premium > 0) & ~((losses.premium == 0) & (losses.latest == 0))
    if unusable.any():
        positions = ", ".join(map(str, np.flatnonzero(unusable)[:10] + 1))
        raise InputError(
            f"The bf method needs a positive premium, which is lacking for origin number "
            f"{positions} (counted from the oldest). Correct it, or use another method."
        )
    return losses.premium


def _given(loss_ratio: float | Sequence[float], origins: int) -> np.ndarray:
    try:
        ratios = np.broadcast_to(np.asarray(loss_ratio, dtype=float), origins)
    except (TypeError, ValueError):
        ratios = np.full(1, np.nan)
    if not ((ratios > 0) & (ratios < 10)).all():
        raise InputError(
            f"The loss ratio must be a fraction such as 0.75, or {origins} of them, one per "
            f"origin, not {loss_ratio!r}."
        )
    return ratios
