"""Adds a triangle up into longer periods."""

from dataclasses import replace

import numpy as np

from credibly.errors import InputError
from credibly.io.triangles.axes import Origins
from credibly.reserving.data.triangle_record import TriangleRecord


def coarsen(
    triangle: TriangleRecord, months: int, step: int, year_end: int | None
) -> TriangleRecord:
    """Origins of `months` each, valued every `step` months back from the latest valuation."""
    own = triangle.periods
    if (months, step) == (own.months, triangle.step):
        return triangle
    if months % own.months or step % triangle.step or months % step:
        raise InputError(
            f"{triangle.name} has origins of {own.months} months, valued every {triangle.step}. "
            f"They cannot be added up into origins of {months} months, valued every {step}."
        )
    if months == own.months:
        periods, group = own, np.arange(len(own.starts))
    else:
        anchor = (year_end or 0) if own.dated else int(own.starts[0])
        if (own.starts[0] - anchor) % own.months:
            raise InputError(f"The origins of {triangle.name} straddle the end of the year.")
        starts, group = np.unique(own.starts - (own.starts - anchor) % months, return_inverse=True)
        periods = Origins.regular(starts, months, own.dated)
    first_age = (triangle.valuation - periods.starts[0] - 1) % step + 1
    ages = np.arange(first_age, triangle.ages[-1] + 1, step)

    def add_up(cells: np.ndarray) -> np.ndarray:
        own_ages = (periods.starts[group] - own.starts)[:, None] + ages
        columns = np.searchsorted(triangle.ages, own_ages).clip(max=len(triangle.ages) - 1)
        found = np.take_along_axis(cells, columns, axis=1)
        found = np.where(triangle.ages[columns] == own_ages, found, np.nan)
        total = np.zeros((len(periods.starts), len(ages)))
        np.add.at(total, group, np.where(own_ages <= 0, 0.0, found))
        return total

    if triangle.is_cumulative:
        amounts = add_up(triangle.amounts)
    else:
        unknown = np.isnan(triangle.amounts)
        sums = np.diff(add_up(np.nan_to_num(triangle.amounts).cumsum(axis=1)), prepend=0.0)
        amounts = np.where(np.diff(add_up(unknown.cumsum(axis=1)), prepend=0.0) > 0, np.nan, sums)
    if np.isnan(amounts).all():
        raise InputError(f"{triangle.name} is too short for periods of {step} months.")
    notes = (f"Added up into origins of {months} months, valued every {step} months.",)
    partial = np.bincount(group) < months // own.months
    if partial.any():
        names = ", ".join(np.array(periods.labels)[partial])
        notes = (f"{notes[0]} The data covers only part of {names}.",)
    return replace(
        triangle,
        amounts=amounts,
        periods=periods,
        ages=ages,
        premium=None if triangle.premium is None else np.bincount(group, triangle.premium),
        notes=triangle.notes + notes,
    ).trimmed()
