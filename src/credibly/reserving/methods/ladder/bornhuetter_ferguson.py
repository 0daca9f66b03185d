"""Bornhuetter-Ferguson, with a given loss ratio or the Cape Cod estimate of it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from credibly.errors import InputError
from credibly.reserving.data.losses import Losses
from credibly.reserving.methods.contract import Projection
from credibly.reserving.methods.ladder import overdispersed
from credibly.reserving.methods.ladder.development import Development, signed_gamma


def project(
    losses: Losses,
    *,
    draws: int,
    rng: np.random.Generator,
    loss_ratio: float | Sequence[float | None] | None = None,
    **links: Any,
) -> Projection:
    """`loss_ratio` is expected at the triangle's last age: one number, or one per origin."""
    return from_premium(losses, draws, rng, loss_ratio, links, twice=False)


def from_premium(
    losses: Losses,
    draws: int,
    rng: np.random.Generator,
    loss_ratio: float | Sequence[float | None] | None,
    links: Mapping[str, Any],
    *,
    twice: bool,
) -> Projection:
    losses.require("benktander" if twice else "bf", origins=2, lags=2, cells=4)
    premium, pooled = checked_premium(losses), pooled_origins(losses)
    development, plain = Development.of(losses, **links), Development.of(losses)
    notes = development.check(losses, premium > 0)
    given = given_ratios(loss_ratio, len(premium))
    unset, estimates, sources = np.isnan(given), development.estimates(), []
    if not unset.all():
        sources.append(f"{loss_ratio}, given and taken as certain")
    if unset.any():
        estimates["loss_ratio"] = cape_cod(losses, development)
        sources.append(f"{estimates['loss_ratio']:.4f}, estimated by Cape Cod")
    expected = premium * np.where(unset, estimates.get("loss_ratio", 0.0), given)

    usual = premium * (np.where(unset, cape_cod(losses, plain), given) if unset.any() else given)
    parameters = int(plain.estimated.sum() + unset.any())
    ratio, residuals = overdispersed.dispersion(
        losses, plain, np.outer(usual, plain.pattern), parameters
    )
    patterns = overdispersed.draw_growth(development, ratio, draws, rng)
    patterns /= patterns[:, -1:]
    levels = np.tile(expected, (draws, 1))
    if unset.any():
        to_date = np.full(draws, losses.latest[pooled].sum())
        used_up = patterns[:, losses.latest_column] @ (premium * pooled)
        drawn = np.outer(signed_gamma(to_date, ratio * to_date, rng) / used_up, premium)
        levels = np.where(unset, drawn, levels)
    developed = development.pattern[losses.latest_column]
    if twice:
        latest = signed_gamma(
            np.tile(losses.latest, (draws, 1)), ratio * np.abs(losses.latest), rng
        )
        levels = latest + levels * (1 - patterns[:, losses.latest_column])
        expected = losses.latest + expected * (1 - developed)
    means = losses.latest[:, None] + expected[:, None] * (development.pattern - developed[:, None])
    level = "the Bornhuetter-Ferguson ultimate" if twice else "premium times an expected loss ratio"
    return Projection(
        overdispersed.draw_cells(losses, levels, patterns, ratio, rng),
        assumptions={
            "Model": f"The reserve is {level} times the share that the chain ladder leaves "
            "undeveloped.",
            "Factors": development.selection.described(),
            "Loss ratio": "; otherwise ".join(sources),
            "Uncertainty": overdispersed.ASSUMPTION,
        },
        notes=notes,
        estimates=estimates | {"dispersion": ratio},
        residuals=residuals,
        mean=means[losses.future],
    )


def cape_cod(losses: Losses, development: Development) -> float:
    """Losses to date, over the premium that they have used up."""
    premium, pooled = checked_premium(losses), pooled_origins(losses)
    if not pooled.any() or losses.latest[pooled].sum() <= 0:
        raise InputError(
            "Cape Cod cannot estimate a loss ratio, as the losses to date are not positive. "
            "Give one with --loss-ratio (in Python, loss_ratio=)."
        )
    used_up = premium * development.pattern[losses.latest_column]
    return float(losses.latest[pooled].sum() / used_up[pooled].sum())


def pooled_origins(losses: Losses) -> np.ndarray:
    return (losses.known & ~losses.excluded).any(axis=1) & (checked_premium(losses) > 0)


def checked_premium(losses: Losses) -> np.ndarray:
    if losses.premium is None:
        raise InputError(
            "The bf method, like benktander, needs each origin's premium. Name its column with "
            "--premium (in Python, premium=), or use another method."
        )
    unusable = ~(losses.premium > 0) & ~((losses.premium == 0) & (losses.latest == 0))
    if unusable.any():
        positions = ", ".join(map(str, np.flatnonzero(unusable)[:10] + 1))
        raise InputError(
            f"The bf method needs a positive premium, which is lacking for origin number "
            f"{positions} (counted from the oldest). Correct it, or use another method."
        )
    return losses.premium


def given_ratios(loss_ratio: float | Sequence[float | None] | None, origins: int) -> np.ndarray:
    """One for each origin; NaN where it is None, and so left to Cape Cod."""
    try:
        ratios = np.broadcast_to(np.asarray(loss_ratio, dtype=float), origins)
        unset = np.array([ratio is None for ratio in np.ravel(np.array(loss_ratio, dtype=object))])
    except (TypeError, ValueError):
        ratios, unset = np.full(1, np.nan), np.zeros(1, dtype=bool)
    if not (unset | ((ratios > 0) & (ratios < 10))).all():
        raise InputError(
            f"The loss ratio must be a fraction such as 0.75, or {origins} of them, one per "
            f"origin, not {loss_ratio!r}."
        )
    return ratios
