"""What a build makes of the columns that it is given: which to leave out, and in what form to try
the rest."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from credibly.errors import InputError
from credibly.formula.curve import DIRECTIONS
from credibly.formula.groups import MOST_GROUPS
from credibly.formula.parse import parse_call
from credibly.io.base.names import absent_message, find_columns
from credibly.io.tables.table import Table
from credibly.pricing.fitting.column_checks import is_named_like_a_code

PARTS = ("frequency", "severity")
# A column that tells this much of which rows have claims is one of their outcomes.
_TELLING, _FEWEST_TO_TELL = 0.9, 20


def form_of(table: Table, column: str) -> str:
    """ "curve" for a quantity, and "iid" for a factor, a flag or a code."""
    if not table.is_numeric(column):
        return "iid"
    values = pd.unique(table.numbers(column))
    values = values[~np.isnan(values)]
    return (
        "iid"
        if len(values) < 3 or (is_named_like_a_code(column) and not (values % 1).any())
        else "curve"
    )


def reason_to_leave_out(table: Table, column: str, form: str, claims: np.ndarray) -> str | None:
    if form == "curve":
        numbers = table.numbers(column)
        codes, values = pd.factorize(numbers, sort=True)
        is_identifier = (
            len(values) == len(codes) > 50
            and not (values % 1).any()
            and (np.ptp(values) < 10 * len(values) or (np.diff(numbers) > 0).all())
        )
        # By rank, so that an amount which is zero or blank without a claim gives itself away.
        codes = np.where(codes < 1, codes, 1 + codes * min(len(values), 50) // len(values))
    else:
        labels = table.labels(column)
        codes, values = labels.codes, labels.levels
        is_identifier = len(values) > min(max(50, len(codes) / 2), MOST_GROUPS)
    if len(values) < 2:
        return "has the same value in every row that has one"
    if is_identifier:
        return f"has {len(values):,} values in {len(codes):,} rows, so is taken for an identifier"
    has_claim, sizes = claims > 0, np.bincount(codes + 1)
    if min(has_claim.sum(), (~has_claim).sum()) < _FEWEST_TO_TELL:
        return None
    shares = np.bincount(codes + 1, has_claim) / sizes.clip(1)
    if sizes @ (shares * (1 - shares)) < (1 - _TELLING) * len(codes) * has_claim.var():
        return "tells which rows have claims, so is taken for an outcome"
    return None


def named(what: str, name: Any, columns: Sequence[str]) -> str:
    """The candidate that a setting means."""
    if not (found := find_columns(str(name), columns)):
        raise InputError(
            f"In {what}: {absent_message('the list of factors', [str(name)], columns)}"
        )
    return columns[found[0]]


def curve_options(monotone: Any, columns: Sequence[str]) -> dict[str, dict[str, Any]]:
    if not isinstance(monotone, Mapping | None):
        raise InputError('monotone must be like {"bonus": "increasing"}.')
    options: dict[str, dict[str, Any]] = {}
    for name, given in (monotone or {}).items():
        if isinstance(given, list | tuple):
            own = {"monotone": "increasing", "order": tuple(map(str, given))}
        elif isinstance(given, str) and given in DIRECTIONS:
            own = {"monotone": given}
        else:
            raise InputError(
                f'In monotone, {name} must be "increasing", "decreasing", or a list of its levels '
                f"from the cheapest, not {given!r}."
            )
        options[named("monotone", name, columns)] = own
    return options


def terms_by_part(what: str, given: Any, columns: Sequence[str]) -> dict[str, set[frozenset[str]]]:
    """From entries such as "age", "pair(age, fuel)" and "severity.age"."""
    found: dict[str, set[frozenset[str]]] = {part: set() for part in PARTS}
    for text in map(str, [given] if isinstance(given, str) else given or ()):
        part, _, rest = text.partition(".")
        parts, text = (
            ([part], rest) if part in PARTS and not find_columns(text, columns) else (PARTS, text)
        )
        names = (
            [text] if find_columns(text, columns) or "(" not in text else parse_call(text).columns
        )
        for part in parts:
            found[part].add(frozenset(named(what, name, columns) for name in names))
    return found
