"""Runs a method on a triangle, and checks what comes back."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from credibly.errors import InputError
from credibly.facade import facade, record_of
from credibly.io.base.keys import match_keys
from credibly.io.output.display import amount_format
from credibly.reserving.data.losses import Losses
from credibly.reserving.data.triangle import Triangle
from credibly.reserving.data.triangle_record import TriangleRecord
from credibly.reserving.judgement import booking
from credibly.reserving.judgement.blend import blend_weights, blended
from credibly.reserving.judgement.inflation import PriceIndex
from credibly.reserving.methods import FIT_CUMULATIVE_AMOUNTS, find_method
from credibly.reserving.methods.contract import Projection
from credibly.reserving.methods.ladder.development import Development
from credibly.reserving.methods.tail import NO_TAIL, find_tail, unfinished_note
from credibly.reserving.results.explanation import far_note
from credibly.reserving.results.record import ReserveRecord
from credibly.reserving.results.result import ReserveResult
from credibly.reserving.settings import ReserveSettings, plain

_MOST_NUMBERS_DRAWN = 150_000_000
_LEAST_ESS, _LARGEST_R_HAT = 400, 1.05
# A reserve and its spread, as multiples of all losses so far, that get a note and a refusal.
_DOUBTFUL, _EXPLOSION = 10, 100


def estimate(given: Triangle, settings: ReserveSettings, seed: int) -> ReserveResult:
    """`reserve` without the warnings, which stay in the result."""
    excluded = _excluded_cells(record_of(given), settings.exclude)
    given = _without_outliers(given, excluded)
    triangle = record_of(given)
    try:
        on_estimates = _check_estimates(triangle, settings.methods)
        settings = _with_loss_ratios_named(settings, triangle)
        record = _record(triangle, settings, excluded, np.random.default_rng(seed))
        losses, projection = record.losses, record.projection
        notes = triangle.notes + _timing_notes(record) + on_estimates + projection.notes
        if excluded.any():
            notes += (f"Cells excluded from the fit, as asked: {excluded.sum()}.",)
        if record.tail is NO_TAIL:
            notes += unfinished_note(losses, projection.case_left)
        notes += _check_size(record)
        if settings.methods == ["gp"] and settings.inflation is None:
            notes += far_note(losses, (record.at_last_age - losses.latest).sum(axis=1))
        problems = projection.problems + _convergence_problems(record)
        record = _booked(record)
    except InputError as error:
        raise InputError(f"{triangle.name}: {error}") from None
    facts = {"method": settings.method, "seed": seed, "notes": notes, "warnings": problems}
    return facade(ReserveResult, record, triangle=given, **facts)


def _record(
    triangle: TriangleRecord,
    settings: ReserveSettings,
    excluded: np.ndarray,
    rng: np.random.Generator,
) -> ReserveRecord:
    losses = real = triangle.losses(excluded)
    _check_input(losses, settings)
    index, weights = None, blend_weights(triangle, settings)
    if settings.inflation is not None or settings.future_inflation is not None:
        index = PriceIndex.of(triangle, settings.inflation, settings.future_inflation)
        real = index.restated(losses)
    projections = {name: _project(triangle, real, name, settings, rng) for name in weights}
    projection = projections[settings.method]
    if len(projections) > 1:
        projection = blended(projections, weights, real)
    if index:
        projection = index.inflated(projection, real, losses)
    ends, development = projection.at_last_age(losses), Development.of(losses, **settings.links)
    with np.errstate(invalid="ignore"):  # a method that has exploded is refused later
        chosen, means = (settings.tail, settings.tail_sd), ends.mean(axis=0)
        tail = find_tail(*chosen, losses, development, means, projection.case_left)
        return ReserveRecord(triangle, settings, projection, tail, tail.draw(ends, rng), excluded)


def _booked(record: ReserveRecord) -> ReserveRecord:
    if record.settings.selected is None:
        return record
    margins = booking.margins(record.data, record.settings.selected, record.means)
    return replace(
        record,
        projection=booking.shifted(record.projection, record.losses, margins),
        tail_draws=record.tail_draws + margins * ~record.losses.future[:, -1],
        margins=margins,
    )


def _without_outliers(given: Triangle, excluded: np.ndarray) -> Triangle:
    """An excluded increment must not swell the estimates of its origin's unknown ones."""
    triangle = record_of(given)
    others = (~np.isnan(triangle.amounts) & ~excluded).any(axis=1) & triangle.estimated.any(axis=1)
    outliers = excluded & others[:, None]
    return facade(Triangle, replace(triangle, outliers=outliers)) if outliers.any() else given


def _check_estimates(triangle: TriangleRecord, methods: list[str]) -> tuple[str, ...]:
    """Where increments are unknown, so are the cumulative amounts that follow them."""
    notes: tuple[str, ...] = ()
    if triangle.outliers is not None:
        total = np.diff(triangle.values, prepend=0.0)[triangle.estimated].sum()
        shown = amount_format(total)(total)
        notes = (f"Without the excluded cells, the unknown increments are estimated at {shown}.",)
    method = next((name for name in methods if name in FIT_CUMULATIVE_AMOUNTS), None)
    if method is None or not triangle.estimated.any():
        return notes
    remedy = "Use gp, chain-ladder, mack or bf, which allow for that."
    if triangle.recorded_from:
        raise InputError(
            f"The {method} method fits cumulative amounts, which are unknown for origins that "
            f"began before {triangle.recorded_from}. {remedy}"
        )
    return (
        *notes,
        f"The {method} method fits cumulative amounts as if they were known, though some hold "
        f"estimated increments. {remedy}",
    )


def _with_loss_ratios_named(settings: ReserveSettings, triangle: TriangleRecord) -> ReserveSettings:
    """By origin, so that they still mean the same when the triangle has grown."""
    ratios = settings.options.get("loss_ratio")
    if hasattr(ratios, "items"):
        try:
            ratios = triangle.in_order(ratios)
        except KeyError as absent:
            raise InputError(
                f"The loss ratios name no origin {absent}. Name every origin, or give a list, "
                "oldest first."
            ) from None
    if not isinstance(ratios, list | tuple | np.ndarray) or np.shape(ratios) != (
        len(triangle.origins),
    ):
        return settings
    named = dict(zip(triangle.origins, plain(ratios), strict=True))
    return replace(settings, options={**settings.options, "loss_ratio": named})


def _project(
    triangle: TriangleRecord,
    losses: Losses,
    method: str,
    settings: ReserveSettings,
    rng: np.random.Generator,
) -> Projection:
    if not losses.future.any():
        left = None if losses.case is None else np.nan_to_num(losses.latest_case)
        model = {"Model": "Only the tail is projected."}
        return Projection(np.zeros((settings.draws, 0)), model, case_left=left)
    project, options = find_method(method), settings.options_of(method)
    if isinstance(options.get("loss_ratio"), dict):  # a method sees no labels
        options["loss_ratio"] = triangle.in_order(options["loss_ratio"])
    try:
        # The matrices are small: threads would slow them, and change the rounding.
        with threadpool_limits(1):
            projection = project(losses, draws=settings.draws, rng=rng, **options)
    except (FloatingPointError, np.linalg.LinAlgError) as error:
        raise InputError(
            f"The {method} method broke down on this triangle ({error}). Use another."
        ) from None
    if projection.mean is not None:
        _centre(projection.cells, projection.mean, losses)
    return projection


def _centre(cells: np.ndarray, mean: np.ndarray, losses: Losses) -> None:
    """Remove the draws' Monte Carlo error, so that all figures agree with an exact mean.

    The growth from the latest amount is scaled where that is a small change, which keeps its sign.
    """
    latest = losses.latest[np.nonzero(losses.future)[0]]
    cells -= latest
    wanted, found = mean - latest, cells.mean(axis=0)
    near = np.abs(wanted - found) < 0.5 * np.abs(found)
    cells *= np.divide(wanted, found, out=np.ones(len(mean)), where=near)
    cells += np.where(near, latest, mean - found)


def _check_input(losses: Losses, settings: ReserveSettings) -> None:
    if not np.nan_to_num(losses.cumulative).any():
        raise InputError("Every amount is zero, so there is no development to learn from.")
    if not losses.future.any() and settings.tail in (None, "none"):
        raise InputError(
            "Every origin has reached the last age, so there is nothing to project. If the data "
            "holds later experience or projections, cut it with --valuation (in Python, "
            "valuation=); otherwise ask for a tail."
        )
    if settings.draws * int(losses.future.sum()) > _MOST_NUMBERS_DRAWN:
        raise InputError(
            f"{settings.draws:,} draws of {losses.future.sum():,} future cells are more than the "
            f"limit of {_MOST_NUMBERS_DRAWN:,} numbers. Use fewer draws or a coarser grain."
        )


def _check_size(record: ReserveRecord) -> tuple[str, ...]:
    losses = record.losses
    size = np.nanmax(np.abs(losses.cumulative), axis=1).sum()
    if losses.premium is not None:
        size = max(size, np.nansum(losses.premium) / 10)
    with np.errstate(all="ignore"):
        total = record.origin_draws.sum(axis=1)
        reach = np.abs(total.mean()) + max(total.std(), record.projection.total_sd or 0)
    if not (reach <= _EXPLOSION * size and np.isfinite(record.projection.cells).all()):
        raise InputError(
            f"The {record.settings.method} method is unstable on this triangle: "
            f"its reserve or spread is over {_EXPLOSION} times all losses so far. Exclude the "
            "erratic cells, use a coarser grain, or use another method."
        )
    if reach <= _DOUBTFUL * size:
        return ()
    return (
        f"The reserve and its spread come to {reach / size:.0f} times all losses so far, so they "
        "rest on very little data. Compare with another method.",
    )


def _excluded_cells(triangle: TriangleRecord, exclude: Sequence[Any]) -> np.ndarray:
    known = ~np.isnan(triangle.values)
    excluded = np.zeros(known.shape, dtype=bool)
    for item in exclude:
        origin, *age = item if isinstance(item, tuple | list) and item else [item]
        row = match_keys([str(origin)], triangle.origins)[0]
        if row < 0 or len(age) > 1:
            raise InputError(
                f"{triangle.name} has no origin {origin!r} to exclude. Give origins from "
                f"{triangle.origins[0]} to {triangle.origins[-1]}, or (origin, age) pairs."
            )
        chosen = known[row] & (triangle.ages == age[0] if age else True)
        if not chosen.any():
            raise InputError(
                f"{triangle.name} has no amount to exclude at origin {origin}, age {age[0]!r}. "
                f"Its ages, in months, are {', '.join(map(str, triangle.ages[known[row]]))}."
            )
        excluded[row] |= chosen
    return excluded


def _timing_notes(record: ReserveRecord) -> tuple[str, ...]:
    triangle, losses, notes = record.data, record.losses, []
    behind = (losses.future & (triangle.calendar <= triangle.valuation)).any(axis=1)
    if behind.any():
        names = np.array(triangle.origins)[behind]
        notes.append(
            f"The latest valuation is {triangle.periods.name_of(triangle.valuation)}, but these "
            f"origins stop earlier: {', '.join(names[:8])}{' and more' * (len(names) > 8)}. "
            "Their reserve includes whatever came in between."
        )
    if record.unearned is not None:
        unearned = record.unearned[-1]
        whole = " Its premium must be the whole period's." * (losses.premium is not None)
        notes.append(
            f"Origin {triangle.origins[-1]} is not over yet. Its reserve is for the whole "
            "period, so includes claims that have yet to occur: about "
            f"{amount_format(unearned)(unearned)}, if they come evenly.{whole}"
        )
    return tuple(notes)


def _convergence_problems(record: ReserveRecord) -> tuple[str, ...]:
    projection = record.projection
    chains = dict(projection.parameters)
    if projection.chains > 1:
        chains["the total reserve"] = record.origin_draws.sum(axis=1).reshape(projection.chains, -1)
    chains = {name: c for name, c in chains.items() if len(c) > 1 and np.ptp(c) > 0}
    if not chains:
        return ()
    from credibly.inference.mcmc.diagnostics import ess_bulk, r_hat

    effective = {name: float(ess_bulk(c[..., None])[0]) for name, c in chains.items()}
    spread = max(float(r_hat(c[..., None])[0]) for c in chains.values())
    worst = min(effective, key=effective.__getitem__)
    if effective[worst] >= _LEAST_ESS and spread <= _LARGEST_R_HAT:
        return ()
    return (
        f"The {record.settings.method} fit has not converged: {worst} has {effective[worst]:.0f} "
        f"effective draws ({_LEAST_ESS} are needed), and the largest R-hat is {spread:.2f} "
        f"(at most {_LARGEST_R_HAT}). Ask for more draws before relying on the figures.",
    )
