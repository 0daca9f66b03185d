"""Runs a method on a triangle, and checks what comes back."""

import inspect
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from credibly.checks import settled_seed
from credibly.errors import ConvergenceWarning, DataWarning, InputError
from credibly.facade import facade, record_of
from credibly.io.base.keys import match_keys
from credibly.io.output.display import amount_format
from credibly.reserving.data.losses import Losses
from credibly.reserving.data.triangle import Triangle
from credibly.reserving.data.triangle_record import TriangleRecord
from credibly.reserving.methods import FIT_CUMULATIVE_AMOUNTS, METHODS, find_method
from credibly.reserving.methods.contract import Projection
from credibly.reserving.methods.tail import find_tail, parse_tail, unfinished_note
from credibly.reserving.results.explanation import far_note
from credibly.reserving.results.result import ReserveRecord, ReserveResult

DRAWS = 4000
_MOST_NUMBERS_DRAWN = 150_000_000
_LEAST_ESS, _LARGEST_R_HAT = 400, 1.05
# A reserve and its spread, as multiples of all losses so far, that get a note and a refusal.
_DOUBTFUL, _EXPLOSION = 10, 100


@dataclass(frozen=True)
class ReserveSettings:
    """How to reserve, checked once however many triangles follow."""

    method: str = "gp"
    tail: float | str | None = None
    exclude: Sequence[Any] = ()
    draws: int = DRAWS
    options: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        known = method_options(self.method)
        if unknown := [name for name in self.options if name not in known]:
            owners = [name for name in METHODS if unknown[0] in method_options(name)]
            remedy = f"It belongs to {owners[0]}." if owners else f"It has: {known or 'none'}."
            raise InputError(f"The {self.method} method has no option {unknown[0]!r}. {remedy}")
        if not isinstance(self.draws, Integral) or not 100 <= self.draws <= 1_000_000:
            raise InputError(f"The draws must number 100 to 1,000,000, not {self.draws!r}.")
        parse_tail(self.tail)
        is_lone = isinstance(self.exclude, str | Integral)
        object.__setattr__(self, "exclude", [self.exclude] if is_lone else list(self.exclude))


def method_options(method: str) -> list[str]:
    return list(inspect.signature(find_method(method)).parameters)[3:]


def reserve(
    triangle: Triangle,
    *,
    method: str = "gp",
    tail: float | str | None = None,
    exclude: Sequence[Any] = (),
    draws: int = DRAWS,
    seed: int | None = None,
    **options: Any,
) -> ReserveResult:
    """Estimate the distribution of a triangle's reserve.

    Args:
        triangle: from `read_triangle`.
        method: "gp", "warped-gp", "chain-ladder", "mack", "bf", "munich", "growth-curve" or "csr".
        tail: None, "fitted", or a factor from the last age to ultimate.
        exclude: origins, or (origin, age in months) cells, not to learn from. They are still
            reserved.
        draws: the number of simulated outcomes.
        seed: makes the result repeatable. Without one, a seed is drawn and recorded.
        **options: the method's own: `systemic_sd` for gp; `kernel`, `priors` and `predict_at` for
            warped-gp; `loss_ratio` for bf; `last_sigma` for munich; `curve` for growth-curve.
    """
    if not isinstance(triangle, Triangle):
        raise InputError(
            f"reserve takes a triangle from read_triangle, not {type(triangle).__name__}. "
            "For several triangles, use reserve_many."
        )
    result = estimate(
        triangle, ReserveSettings(method, tail, exclude, draws, options), settled_seed(seed)
    )
    for note in result.notes[len(triangle.notes) :]:
        warnings.warn(note, DataWarning, stacklevel=2)
    for problem in result.warnings:
        warnings.warn(problem, ConvergenceWarning, stacklevel=2)
    return result


def estimate(given: Triangle, settings: ReserveSettings, seed: int) -> ReserveResult:
    """`reserve` without the warnings, which stay in the result."""
    excluded = _excluded_cells(record_of(given), settings.exclude)
    given = _without_outliers(given, excluded)
    triangle = record_of(given)
    losses = triangle.losses(excluded)
    rng = np.random.default_rng(seed)
    try:
        _check_input(losses, settings)
        on_estimates = _check_estimates(triangle, settings.method)
        settings = _with_loss_ratios_in_order(settings, triangle)
        projection = _project(losses, settings, rng)
        ends = projection.at_last_age(losses)
        means = ends.mean(axis=0)
        tail = find_tail(settings.tail, losses, triangle.step / 12, means, projection.case_left)
    except InputError as error:
        raise InputError(f"{triangle.name}: {error}") from None
    notes = triangle.notes + _timing_notes(triangle, losses) + on_estimates + projection.notes
    if excluded.any():
        notes += (f"Cells excluded from the fit, as asked: {excluded.sum()}.",)
    if settings.tail in (None, "none"):
        notes += unfinished_note(losses, projection.case_left)
    record = ReserveRecord(projection, tail, tail.draw(ends, rng), excluded)
    result = facade(
        ReserveResult, record, triangle=given, method=settings.method, seed=seed, notes=notes
    )
    notes += _check_size(result, losses)
    if settings.method == "gp":
        notes += far_note(losses, (ends - losses.latest).sum(axis=1))
    return replace(
        result, notes=notes, warnings=projection.problems + _convergence_problems(result)
    )


def _without_outliers(given: Triangle, excluded: np.ndarray) -> Triangle:
    """An excluded increment must not swell the estimates of its origin's unknown ones."""
    triangle = record_of(given)
    others = (~np.isnan(triangle.amounts) & ~excluded).any(axis=1) & triangle.estimated.any(axis=1)
    outliers = excluded & others[:, None]
    return facade(Triangle, replace(triangle, outliers=outliers)) if outliers.any() else given


def _check_estimates(triangle: TriangleRecord, method: str) -> tuple[str, ...]:
    """Where increments are unknown, so are the cumulative amounts that follow them."""
    notes: tuple[str, ...] = ()
    if triangle.outliers is not None:
        total = np.diff(triangle.values, prepend=0.0)[triangle.estimated].sum()
        shown = amount_format(total)(total)
        notes = (f"Without the excluded cells, the unknown increments are estimated at {shown}.",)
    if method not in FIT_CUMULATIVE_AMOUNTS or not triangle.estimated.any():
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


def _with_loss_ratios_in_order(
    settings: ReserveSettings, triangle: TriangleRecord
) -> ReserveSettings:
    """A method sees no labels, so ratios that are named by origin are lined up here."""
    if not hasattr(named := settings.options.get("loss_ratio"), "items"):
        return settings
    try:
        ratios = triangle.in_order(named)
    except KeyError as absent:
        raise InputError(
            f"The loss ratios name no origin {absent}. Name every origin, or give a list, oldest "
            "first."
        ) from None
    return replace(settings, options={**settings.options, "loss_ratio": ratios})


def _project(losses: Losses, settings: ReserveSettings, rng: np.random.Generator) -> Projection:
    if not losses.future.any():
        left = None if losses.case is None else np.nan_to_num(losses.latest_case)
        model = {"Model": "Only the tail is projected."}
        return Projection(np.zeros((settings.draws, 0)), model, case_left=left)
    project = find_method(settings.method)
    try:
        # The matrices are small: threads would slow them, and change the rounding.
        with threadpool_limits(1):
            projection = project(losses, draws=settings.draws, rng=rng, **settings.options)
    except (FloatingPointError, np.linalg.LinAlgError) as error:
        raise InputError(
            f"The {settings.method} method broke down on this triangle ({error}). Use another."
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


def _check_size(result: ReserveResult, losses: Losses) -> tuple[str, ...]:
    size = np.nanmax(np.abs(losses.cumulative), axis=1).sum()
    if losses.premium is not None:
        size = max(size, np.nansum(losses.premium) / 10)
    with np.errstate(all="ignore"):
        total = result.total_draws
        reach = np.abs(total.mean()) + max(total.std(), record_of(result).projection.total_sd or 0)
    if not (reach <= _EXPLOSION * size and np.isfinite(record_of(result).projection.cells).all()):
        raise InputError(
            f"{result.triangle.name}: The {result.method} method is unstable on this triangle: "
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


def _timing_notes(triangle: TriangleRecord, losses: Losses) -> tuple[str, ...]:
    notes = []
    behind = (losses.future & (triangle.calendar <= triangle.valuation)).any(axis=1)
    if behind.any():
        names = np.array(triangle.origins)[behind]
        notes.append(
            f"The latest valuation is {triangle.periods.name_of(triangle.valuation)}, but these "
            f"origins stop earlier: {', '.join(names[:8])}{' and more' * (len(names) > 8)}. "
            "Their reserve includes whatever came in between."
        )
    if losses.ages[losses.latest_column[-1]] < losses.origin_length:
        notes.append(
            f"Origin {triangle.origins[-1]} is not over yet. Its reserve is for the whole "
            "period, so includes claims that have yet to occur."
        )
    return tuple(notes)


def _convergence_problems(result: ReserveResult) -> tuple[str, ...]:
    projection = record_of(result).projection
    chains = dict(projection.parameters)
    if projection.chains > 1:
        chains["the total reserve"] = result.total_draws.reshape(projection.chains, -1)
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
        f"The {result.method} fit has not converged: {worst} has {effective[worst]:.0f} effective "
        f"draws ({_LEAST_ESS} are needed), and the largest R-hat is {spread:.2f} (at most "
        f"{_LARGEST_R_HAT}). Ask for more draws before relying on the figures.",
    )
