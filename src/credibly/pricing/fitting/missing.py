"""`missing="level"`: what stands for the blanks of each rating factor, and the terms for them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from credibly.errors import InputError
from credibly.formula.design import column_calls, is_spatial, reads_a_number
from credibly.formula.parse import Call
from credibly.io.tables.blanks import BLANK, FLAG, Blanks
from credibly.io.tables.table import Table
from credibly.pricing.model.definition import ModelDefinition, PartSpec, current_of, part_specs

# A blank identifier, offset or date is no rating factor's.
_UNRATED = ("experience", "offset", "trend")


def find_blanks(model: ModelDefinition, table: Table, others: Sequence[str | None]) -> Blanks:
    """As a current tariff reads them; and, if the model asks, those of its other rated columns,
    but for `others`. The table gets a note on each of those."""
    blanks = dict(current.blanks) if (current := current_of(model)) else {}
    specs = part_specs(model) if model.missing == "level" else []
    calls = [call for spec in specs for call in column_calls(spec.formula)]
    unrated = [*others, *blanks, *(c.columns[0] for c in calls if c.function in _UNRATED)]
    for column in dict.fromkeys(call.columns[0] for call in calls):
        if column in unrated or not table.has(column) or not len(table):
            continue
        fill, is_blank = _stand_in([c for c in calls if c.columns[0] == column], column, table)
        if not is_blank.any() or is_blank.all():
            continue
        blanks[column], treatment = fill, f"They have the level {BLANK}."
        if fill != BLANK:
            treatment = f"They have a level of their own. {rating_of_blanks(column, fill)}"
            if table.has(column + FLAG):
                raise InputError(
                    f"{table.name}: the blanks of {column!r} need the name {column + FLAG!r}, "
                    "which another column has. Rename that one."
                )
        table.notes.append(table.problem(column, is_blank, "is missing", treatment))
    return blanks


def rating_of_blanks(column: str, fill: str | float) -> str:
    shown = fill if isinstance(fill, str) else f"{fill:.15g}"
    return f"A blank {column} is rated as {shown}, times the relativity of {column}{FLAG}."


def with_flags(spec: PartSpec, blanks: Blanks) -> PartSpec:
    """With a factor for the blanks of each column that has a stand-in."""
    flagged = [column for column in spec.formula.columns if blanks.get(column, BLANK) != BLANK]
    terms = (*spec.formula.terms, *((Call("", (column + FLAG,)),) for column in flagged))
    return replace(spec, formula=replace(spec.formula, terms=terms))


def _stand_in(calls: list[Call], column: str, table: Table) -> tuple[str | float, np.ndarray]:
    """A number's median, or the commonest area: a curve or a map has no place for a blank."""
    if any(reads_a_number(call, table) for call in calls):
        values = table.numbers(column)
        given = np.sort(values[~(is_blank := np.isnan(values))])
        return (float(given[len(given) // 2]) if len(given) else BLANK), is_blank
    labels = table.labels(column)
    is_blank = labels.codes < 0
    if labels.levels and any(map(is_spatial, calls)):
        return labels.levels[np.bincount(labels.codes[~is_blank]).argmax()], is_blank
    return BLANK, is_blank
