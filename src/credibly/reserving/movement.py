"""What has happened since an earlier reserve, and why the ultimates have moved."""

import os
from dataclasses import replace
from typing import Any

import numpy as np

from credibly.errors import InputError
from credibly.facade import facade, record_of
from credibly.io.base.text import listed
from credibly.io.output.display import amount_format
from credibly.reserving.data.triangle import Triangle
from credibly.reserving.data.triangle_record import TriangleRecord
from credibly.reserving.estimation import estimate
from credibly.reserving.methods.ladder.interpolation import monotone_curve
from credibly.reserving.results.record import Movement, ReserveRecord
from credibly.reserving.results.result import ReserveResult, load_reserve
from credibly.reserving.settings import ReserveSettings


def with_movement(result: ReserveResult, previous: Any) -> ReserveResult:
    if previous is None:
        return result
    if isinstance(previous, str | os.PathLike):
        previous = load_reserve(previous)
    if not isinstance(previous, ReserveResult):
        raise InputError(f"previous is a reserve or its file, not {type(previous).__name__}.")
    now, then = record_of(result), record_of(previous)
    _check_comparable(now.data, then.data)
    starts = np.union1d(now.data.periods.starts, then.data.periods.starts)
    in_now, in_then = (np.isin(starts, r.data.periods.starts) for r in (now, then))
    both = in_now & in_then

    def placed(values: np.ndarray, where: np.ndarray) -> np.ndarray:
        whole = np.zeros((*values.shape[:-1], len(starts)), dtype=values.dtype)
        whole[..., where] = values
        return whole

    before = placed(then.losses.latest + then.means, in_then)
    after = placed(now.losses.latest + now.means, in_now)
    # What the earlier settings make of today's data, with the earlier margin kept.
    unchanged = placed(now.losses.latest + _rerun(now, then, previous.seed), in_now)
    unchanged += placed(then.means - then.modelled, in_then)
    restated, notes = _restated(now.data, then.data)
    ages = placed(now.data.ages[now.losses.latest_column], in_now)[in_then]
    expected, interpolated = _expected(then, ages)
    paid = placed(now.losses.latest, in_now) - placed(then.losses.latest + restated, in_then)
    columns = {
        "actual": np.where(both, paid, 0),
        "restated": placed(restated, in_then),
        "previous": before,
        "experience": np.where(both, unchanged - before, 0),
        "assumptions": np.where(both, after - unchanged, 0),
        "new_origins": np.where(both, 0, after - before),
        "ultimate": after,
    }
    names = {
        s: n
        for r in (then, now)
        for s, n in zip(r.data.periods.starts, r.data.origins, strict=True)
    }
    if gone := [names[start] for start in starts[~in_now]]:
        notes.append(
            f"Origins that have left the triangle count under new_origins: {listed(gone)}."
        )
    if now.data.ages[-1] > then.data.ages[-1] and then.tail.factor == 1:
        notes.append(
            f"The previous reserve stopped at {then.data.ages[-1]} months, with no tail, and this "
            f"triangle runs to {now.data.ages[-1]}. The further development counts as experience."
        )
    if interpolated:
        notes.append(
            "The previous reserve did not foresee this valuation date, so what it expected is "
            "interpolated."
        )
    since = then.data.periods.name_of(then.data.valuation)
    movement = Movement(
        since, [names[s] for s in starts], columns, placed(expected, in_then) * both
    )
    facts = {"method": result.method, "seed": result.seed, "warnings": result.warnings}
    facts |= {"triangle": result.triangle, "notes": (*result.notes, *notes)}
    return facade(ReserveResult, replace(now, movement=movement), **facts)


def _check_comparable(now: TriangleRecord, then: TriangleRecord) -> None:
    faults = {
        "has origins of another length": now.periods.months != then.periods.months,
        "has none of its origins": not np.isin(now.periods.starts, then.periods.starts).any(),
        "is of paid losses where this is of incurred, or the reverse": now.incurred
        != then.incurred,
        "is at a later valuation": now.valuation < then.valuation,
    }
    if fault := next((text for text, found in faults.items() if found), ""):
        raise InputError(
            f"{now.name}: the previous reserve, of {then.name} at "
            f"{then.periods.name_of(then.valuation)}, {fault}. Give this line's earlier result."
        )


def _rerun(now: ReserveRecord, then: ReserveRecord, seed: int) -> np.ndarray:
    """Each origin's mean reserve on today's data, under the earlier settings."""
    earlier, current = (_model_of(r.settings, now.data, then.data) for r in (then, now))
    # To begin using case reserves or premium is a change of method, not of experience.
    added = [n for n in ("case", "premium") if getattr(then.data, n) is None]
    added = [name for name in added if getattr(now.data, name) is not None]
    if earlier == current and not added:
        return now.modelled
    if isinstance(ratios := earlier.get("loss_ratio"), dict):  # a new origin's is not used
        earlier["loss_ratio"] = dict.fromkeys(now.data.origins, [*ratios.values()][-1]) | ratios
    try:
        settings = ReserveSettings.of(earlier | {"draws": then.settings.draws})
        nothing: dict[str, Any] = dict.fromkeys(added)
        triangle = facade(Triangle, replace(now.data, **nothing))
        return record_of(estimate(triangle, settings, seed)).means
    except InputError as error:
        raise InputError(
            "To tell experience from changed assumptions, the previous reserve's settings are run "
            f"on today's data, and they do not fit it. {error}"
        ) from None


def _model_of(
    settings: ReserveSettings, now: TriangleRecord, then: TriangleRecord
) -> dict[str, Any]:
    """The settings that bear on the mean, less those for origins that have left the triangle."""
    arguments = settings.arguments()
    for name in ("selected", "reasons", "draws", "tail_sd", "systemic_sd"):
        arguments.pop(name, None)
    gone = set(then.origins) - set(now.origins)
    excluded = [item for item in settings.exclude if str(np.atleast_1d(item)[0]) not in gone]
    blend = {origin: weights for origin, weights in settings.blend.items() if origin not in gone}
    return arguments | {"exclude": excluded, "blend": blend}


def _restated(now: TriangleRecord, then: TriangleRecord) -> tuple[np.ndarray, list[str]]:
    """The change in what was each earlier origin's latest amount, and notes on all changes."""
    _, rows, old_rows = np.intersect1d(now.periods.starts, then.periods.starts, return_indices=True)
    _, columns, old_columns = np.intersect1d(now.ages, then.ages, return_indices=True)
    cells, old_cells = np.ix_(rows, columns), np.ix_(old_rows, old_columns)
    amount, notes, changes = amount_format(then.values), [], np.zeros(then.values.shape)
    pairs = {"amounts": (now.values, then.values), "case reserves": (now.case, then.case)}
    for name, (new, old) in pairs.items():
        if new is None or old is None:
            continue
        differs = np.abs(new[cells] - old[old_cells]) > 1e-9 * np.nanmax(np.abs(old), initial=0)
        differs &= ~(then.estimated | then.partly_estimated)[old_cells]
        if name == "amounts":
            changes[old_cells] = np.where(differs, new[cells] - old[old_cells], 0)
        if found := [
            f"{now.origins[rows[i]]} at {now.ages[columns[j]]} months from "
            f"{amount(old[old_rows[i], old_columns[j]])} to {amount(new[rows[i], columns[j]])}"
            for i, j in np.argwhere(differs)
        ]:
            notes.append(
                f"History is restated, in {len(found)} of the {name}: {listed(found, most=12)}. "
                "The effect counts as experience."
            )
    if now.premium is not None and then.premium is not None:
        differs = ~np.isclose(now.premium[rows], then.premium[old_rows], rtol=1e-9, equal_nan=True)
        if found := [now.origins[row] for row in rows[differs]]:
            notes.append(f"Premium is restated for {listed(found, most=12)}.")
    return changes[np.arange(len(changes)), then.losses().latest_column], notes


def _expected(then: ReserveRecord, ages: np.ndarray) -> tuple[np.ndarray, bool]:
    """Draws of each origin's growth up to these ages; and whether any had to be interpolated."""
    losses, tail = then.losses, then.tail
    beyond = then.data.ages[-1] + tail.months * np.arange(1, len(tail.shares) + 1)
    paths = losses.paths(then.projection.cells)
    expected, interpolated = np.zeros(then.tail_draws.shape), False
    for row, (path, age) in enumerate(zip(paths, ages, strict=True)):
        months = np.r_[then.data.ages[losses.latest_column[row] :], beyond]
        tails = then.at_last_age[:, [row]] + np.outer(then.tail_draws[:, row], tail.shares.cumsum())
        path = np.c_[np.full(len(path), losses.latest[row]), path, tails] - losses.latest[row]
        later = int(np.searchsorted(months, np.clip(age, months[0], months[-1])))
        expected[:, row] = path[:, later]
        if later and age < months[later]:
            means = path.mean(axis=0)
            mean = monotone_curve(np.r_[0, months], np.r_[-losses.latest[row], means])(age)
            share = (mean - means[later - 1]) / (means[later] - means[later - 1] or np.inf)
            # A share of a step has that share of its variance.
            errors = path[:, later - 1 : later + 1] - means[later - 1 : later + 1]
            expected[:, row] = mean + errors[:, 0] + np.sqrt(abs(share)) * np.diff(errors)[:, 0]
            interpolated = True
    return expected, interpolated
