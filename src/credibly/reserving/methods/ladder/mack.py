"""Mack (1993, 1999): the chain ladder with its distribution-free standard errors.

Mack gives two moments only. The draws follow his model step by step, and are then adjusted so
that the total ultimate is lognormal with exactly his mean and standard error.
"""

from typing import Any

import numpy as np
from scipy.special import ndtri

from credibly.errors import InputError
from credibly.io.output.display import amount_format
from credibly.reserving.data.losses import Losses
from credibly.reserving.methods.contract import Projection
from credibly.reserving.methods.gaussian import blocks
from credibly.reserving.methods.ladder.development import (
    Development,
    loss_free_note,
    signed_gamma,
)
from credibly.reserving.methods.ladder.estimated_increments import ASSUMPTION, EstimationError
from credibly.reserving.methods.ladder.merz_wuthrich import one_year_covariance

_MOST_DEPARTURE = 0.1  # of a quantile from the lognormal's, in standard errors


def project(losses: Losses, *, draws: int, rng: np.random.Generator, **links: Any) -> Projection:
    losses.require("mack", origins=3, lags=2, cells=5)
    development = Development.of(losses, **links)
    notes = development.check(losses, losses.latest != 0) + loss_free_note(losses)
    if (losses.cumulative < 0).any():
        notes += ("Some amounts are negative, so variances follow their absolute size.",)
    if development.selection.average == "medial":
        notes += (
            "The highest and lowest ratios are left out of the errors too, which narrows them.",
        )
    fitted, factors = development.fitted(losses), development.factors
    variances, residuals = _step_variances(development)
    error = EstimationError.of(losses)
    if error and error.notes:
        variances = error.ratio * factors * np.abs(factors - 1)
        variances /= np.abs(fitted[:, development.ends[:-1]]).mean(axis=0) ** (
            1 - development.power
        )
        notes, residuals = notes + error.notes, np.full(residuals.shape, np.nan)
    elif error:
        variances *= _allowance_for_levels(losses, residuals)
    volume = np.where(development.estimated, development.weights.sum(axis=0), np.inf)
    factor_variances = variances * np.abs(development.weights).sum(axis=0) / volume**2

    # Mack's formula, in relative errors: each origin's own in every part, and the factors'.
    by_part = _part_variances(development, variances)
    sizes = np.where(fitted[:, :-1] == 0, np.inf, np.abs(fitted[:, :-1])) ** development.power
    own = by_part * (development.growth[:-1] / development.growth[1:]) ** 2 / sizes
    own, shared = own * losses.future[:, 1:], factor_variances / factors**2
    exposed = fitted[:, -1:] * (1 - development.elasticities[losses.latest_column])
    process = fitted[:, -1] ** 2 * own.sum(axis=1)
    origin_variance = process + exposed**2 @ shared
    total_variance = process.sum() + exposed.sum(axis=0) ** 2 @ shared

    cells = _simulate(losses, development, by_part, factor_variances, draws, rng)
    if error:
        error.add_to(cells, rng)
        by_origin, in_total = error.variances()
        origin_variance, total_variance = origin_variance + by_origin, total_variance + in_total
    _make_total_lognormal(cells, losses, fitted, total_variance)
    departure = _departure_note(cells, losses, fitted, total_variance)
    shape = "only roughly lognormal: see the note" if departure else "lognormal"
    sigmas = {
        f"sigma[{n}]": float(v) ** 0.5 for n, v in zip(development.names, variances, strict=True)
    }
    measure = "amount" if development.power else "square of the amount"
    by_cell = np.full(fitted.shape, np.nan)
    by_cell[:, development.ends[1:]] = residuals
    return Projection(
        cells,
        assumptions={
            "Model": f"Chain ladder. A step's variance is proportional to the {measure} before it, "
            "and follows Mack's rule where only one link is known.",
            "Factors": development.selection.described(),
            "Uncertainty": f"Mack's standard errors; the total ultimate is {shape}."
            + ASSUMPTION * bool(error),
        },
        notes=notes + departure,
        estimates=development.estimates() | sigmas,
        residuals=by_cell,
        mean=fitted[losses.future],
        is_even=True,
        one_year=one_year_covariance(losses, development, own, shared),
        origin_sd=np.sqrt(origin_variance),
        total_sd=float(np.sqrt(total_variance)),
    )


def _step_variances(development: Development) -> tuple[np.ndarray, np.ndarray]:
    """Each step's sigma squared, and the standardised residuals of the links."""
    size = np.where(development.before == 0, np.nan, np.abs(development.before))
    errors = development.after - development.averages * development.before
    errors /= np.sqrt(size) if development.power else size
    errors *= np.sqrt(development.portions)
    links = (~np.isnan(errors)).sum(axis=0)
    if links.max() < 2:
        raise InputError(
            "The triangle is too empty for the mack method: no development step has two links "
            "from non-zero amounts, so no variance can be estimated. Average more periods, or use "
            "the gp method."
        )
    variances = np.nansum(errors**2, axis=0) / np.maximum(links - 1, 1)
    first = int(np.argmax(links >= 2))
    variances[:first] = variances[first]
    for step in range(first + 1, len(links)):
        if links[step] < 2:
            last, earlier = variances[step - 1], variances[max(step - 2, first)]
            variances[step] = min(last, earlier, last**2 / earlier) if earlier > 0 else 0.0
    return variances, errors / np.sqrt(np.where((links >= 2) & (variances > 0), variances, np.nan))


def _part_variances(development: Development, variances: np.ndarray) -> np.ndarray:
    """Sigma squared for each part of a step, such that the parts add up to it."""
    growth, steps = development.growth, development.steps
    whole = np.maximum(steps, 0)
    factors, starts = development.factors[whole], growth[development.ends[whole]]
    # Before the first regular age there is no link. Variance is taken to follow the payments.
    early = (1 / growth[:-1] - 1 / growth[1:]) * factors / np.maximum(np.abs(factors - 1), 0.1)
    relative = np.where(steps < 0, early, development.shares) * variances[whole] / factors**2
    return relative * (growth[1:] / growth[:-1]) ** 2 * (growth[:-1] / starts) ** development.power


def _allowance_for_levels(losses: Losses, residuals: np.ndarray) -> float:
    """An origin's estimated amounts are fitted to its own links, at one degree of freedom."""
    assert losses.estimated is not None
    linked = ~np.isnan(residuals)
    freedom = max(linked.sum() - linked.any(axis=0).sum(), 1)
    return freedom / max(freedom - (losses.estimated[:, 0] & linked.any(axis=1)).sum(), 1)


def _simulate(
    losses: Losses,
    development: Development,
    variances: np.ndarray,
    factor_variances: np.ndarray,
    draws: int,
    rng: np.random.Generator,
) -> np.ndarray:
    drawn = signed_gamma(np.tile(development.factors, (draws, 1)), factor_variances, rng)
    if losses.interim.any():
        growth = development.growth_by(drawn)
        drawn = growth[:, 1:] / growth[:, :-1]
    cells = np.empty((draws, int(losses.future.sum())))
    position = losses.future.cumsum().reshape(losses.future.shape) - 1
    amounts = np.tile(losses.latest, (draws, 1))
    for step, variance in enumerate(variances):
        rows = losses.future[:, step + 1]
        before = amounts[:, rows]
        spread = variance * np.abs(before) ** (2 - development.power)
        amounts[:, rows] = signed_gamma(before * drawn[:, [step]], spread, rng)
        cells[:, position[rows, step + 1]] = amounts[:, rows]
    return cells


def _make_total_lognormal(
    cells: np.ndarray, losses: Losses, fitted: np.ndarray, variance: float
) -> None:
    """Move each draw's total to the lognormal quantile of its rank, keeping every cell's mean.

    The cells share the move by their regression on the total, which keeps their correlations,
    and they take it as a factor, which keeps their signs.
    """
    last = np.nonzero(losses.future)[1] == len(losses.ages) - 1
    means, mean = fitted[losses.future], fitted[:, -1].sum()
    ultimates = cells[:, last]
    totals = ultimates.sum(axis=1) - ultimates.sum(axis=1).mean()
    if mean <= 0 or not totals.std() > 1e-12 * mean:
        return
    deviations = _lognormal_deviations(mean, variance, len(totals))
    targets = deviations[totals.argsort().argsort()] + means[last].sum()
    shares = np.maximum(totals @ cells, 0) / np.where(means == 0, np.inf, means)
    shares = np.clip(shares / np.abs(shares[last]).max(), -1, 1)

    moves = np.zeros(len(cells))
    for _ in range(20):  # Newton steps
        moved = _rescale(ultimates * np.exp(np.outer(moves, shares[last])), means[last])
        slopes = np.maximum(moved @ shares[last], 1e-12 * mean)
        moves = np.clip(moves + np.clip((targets - moved.sum(axis=1)) / slopes, -1, 1), -8, 8)
    for block in blocks(len(cells), cells.shape[1]):
        cells[block] *= np.exp(np.outer(moves[block], shares))
    _rescale(cells, means)


def _lognormal_quantiles(mean: float, variance: float, chances: np.ndarray) -> np.ndarray:
    spread = np.sqrt(np.log1p(variance / mean**2))
    return mean * np.exp(spread * ndtri(chances) - spread**2 / 2)


def _lognormal_deviations(mean: float, variance: float, count: int) -> np.ndarray:
    """Evenly spaced quantiles in order, less their mean."""
    quantiles = _lognormal_quantiles(mean, variance, (np.arange(count) + 0.5) / count)
    return mean * (quantiles / quantiles.mean() - 1)


def _departure_note(
    cells: np.ndarray, losses: Losses, fitted: np.ndarray, variance: float
) -> tuple[str, ...]:
    """Cells keep their signs, so the total cannot follow a lognormal that needs them to change."""
    mean = fitted[:, -1].sum()
    if not np.sqrt(variance) > 1e-9 * abs(mean):
        return ()
    if mean <= 0:
        return ("The total ultimate is not positive, so its intervals are simulated ones.",)
    totals = cells[:, np.nonzero(losses.future)[1] == len(losses.ages) - 1].sum(axis=1)
    found, wanted = (
        np.quantile(deviations, [0.005, 0.025, 0.25, 0.75, 0.975, 0.995])
        for deviations in (
            totals - totals.mean(),
            _lognormal_deviations(mean, variance, len(totals)),
        )
    )
    if np.abs(found - wanted).max() < _MOST_DEPARTURE * np.sqrt(variance):
        return ()
    ends = _lognormal_quantiles(mean, variance, np.array([0.025, 0.975])) - losses.latest.sum()
    lower, upper = map(amount_format(ends), ends)
    return (
        "The total's quantiles depart from Mack's lognormal, as an origin is too uncertain for its "
        "draws to follow one. His mean and standard error hold. Before any tail, the lognormal's "
        f"own 95% interval for the total is {lower} to {upper}.",
    )


def _rescale(draws: np.ndarray, means: np.ndarray) -> np.ndarray:
    found = draws.mean(axis=0)
    draws *= np.divide(means, found, out=np.ones(len(means)), where=found * means > 0)
    return draws
