"""Plain Buhlmann-Straub credibility, on a table of ratios and weights."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from credibly.errors import DataWarning, InputError
from credibly.formula.source import Source
from credibly.inference.classical.credibility import estimate_structure
from credibly.io.base.options import ReadOptions
from credibly.io.base.problems import Problems
from credibly.io.readers.read import read_table
from credibly.io.tables.duplicates import notes_on_copies


@dataclass(frozen=True, repr=False, eq=False)
class CredibilityPremiums:
    """`premiums` has a row per group: its weight, own mean, credibility and premium."""

    premiums: pd.DataFrame
    collective: float
    within_variance: float
    between_variance: float

    def __repr__(self) -> str:
        return (
            f"Buhlmann-Straub: collective premium {self.collective:,.6g}, variance between groups "
            f"{self.between_variance:,.6g} and within them {self.within_variance:,.6g}\n"
            f"{self.premiums.to_string(index=False, max_rows=60)}"
        )


def buhlmann_straub(
    data: Any, *, group: str, ratio: str, weight: str, options: ReadOptions | None = None
) -> CredibilityPremiums:
    """Credibility premiums: each group's own mean, drawn towards the mean of all.

    Args:
        data: a table with a row for each group and period.
        group: the column of groups, such as fleets.
        ratio: the column of what is averaged, such as a loss ratio.
        weight: the column of its weights, such as the premium.
        options: settles what is ambiguous in a file, such as its sheet or decimal mark.
    """
    table = read_table(data, columns=[group, ratio, weight], options=options)
    table.require([group, ratio, weight])
    problems, notes = Problems(), []
    with problems.collect():
        groups = Source(table).labels(group)
    with problems.collect():
        weights = Source(table).numbers(weight)
        if (negative := weights < 0).any():
            raise InputError(table.problem(weight, negative, "is negative", "Correct those rows."))
        ratios = Source(table.take(used := weights > 0)).numbers(ratio)
    problems.raise_any()
    if not used.all():
        notes.append(f"{table.name}: rows without weight are left out ({table.rows(~used)}).")
    notes += notes_on_copies(table, [group, ratio, weight], "rows")
    found = estimate_structure(groups.codes[used], len(groups.levels), ratios, weights[used])
    if np.isnan(found.within):
        raise InputError(
            f"{table.name}: credibility needs two groups in {group!r}, and one with two rows."
        )
    if found.between == 0:
        notes.append("The groups differ no more than chance explains: each gets the collective.")
    for note in (*table.notes, *notes):
        warnings.warn(note, DataWarning, stacklevel=2)
    z = found.credibility
    premiums = {
        "group": groups.levels,
        "weight": found.weights,
        "mean": np.where(found.weights > 0, found.means, np.nan),
        "credibility": z,
        "premium": z * found.means + (1 - z) * found.collective,
    }
    return CredibilityPremiums(
        pd.DataFrame(premiums), found.collective, found.within, float(found.between)
    )
