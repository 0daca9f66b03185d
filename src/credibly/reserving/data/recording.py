"""Triangles whose records begin after their first accidents."""

from dataclasses import replace

import numpy as np

from credibly.errors import InputError
from credibly.io.output.display import amount_format
from credibly.io.triangles.ledger import LONG_WAIT, recorded_from_flag
from credibly.reserving.data.triangle_record import TriangleRecord


def recorded_from(triangle: TriangleRecord, month: int) -> TriangleRecord:
    """As increments, which are unknown in every period that starts before `month`."""
    name = triangle.periods.first_name(month)
    earlier = triangle.openings < month
    if not earlier.any():
        return triangle
    steps, notes = triangle.amounts, []
    if triangle.is_cumulative:
        if triangle.gaps.any():
            raise InputError(
                f"{triangle.name} is cumulative and has blank cells. If its amounts include what "
                f"came before {name}, leave out --recorded-from: blanks are unknown already. If "
                "they count only from then, enter 0 in the blanks."
            )
        steps = np.diff(steps, prepend=0.0)
        notes.append(f"The cumulative amounts are taken to hold nothing from before {name}.")
    amounts = np.where(earlier, np.nan, steps)
    if np.isnan(amounts).all():
        raise InputError(
            f"{triangle.name} has no whole period from {name} on. Check --recorded-from (in "
            "Python, recorded_from=)."
        )
    if (unused := np.nan_to_num(steps[earlier])).any():
        notes.append(
            f"Amounts of {amount_format(unused.sum())(unused.sum())} in all lie in periods that "
            f"start before {name}. These are not recorded in full, so the amounts are not used."
        )
    cut = replace(triangle, amounts=amounts, is_cumulative=False, recorded_from=name)
    if lost := [origin for origin in triangle.origins if origin not in cut.trimmed().origins]:
        notes.append(f"Origins with no amount from {name} on are left out: {', '.join(lost)}.")
    return replace(cut.trimmed(), notes=triangle.notes + tuple(notes))


def late_start_note(triangle: TriangleRecord) -> list[str]:
    """For a triangle whose first diagonals are nil, at ages where later origins do have amounts."""
    moved = np.abs(np.nan_to_num(triangle.amounts)) > 0
    if not moved.any():
        return []
    start = int(triangle.openings[moved].min())
    nil = (triangle.amounts == 0) & (triangle.calendar <= start) & moved.any(axis=0)
    nil &= moved.any(axis=1)[:, None]
    if not nil.any() or start - triangle.openings[nil].min() < LONG_WAIT:
        return []
    name = triangle.periods.first_name(start)
    carried = " If later amounts include what came before, leave those cells blank instead."
    return [
        f"Every amount before {name} is zero, though the origins go back to "
        f"{triangle.origins[nil.any(axis=1).argmax()]}. If the records only begin then, the "
        f"reserve is wrong: give {recorded_from_flag(name)}.{carried * triangle.is_cumulative}"
    ]
