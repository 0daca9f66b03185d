"""Rows of totals. A file's layout leaves them out; in a frame or Parquet they are refused."""

import math
import re
from collections.abc import Sequence

import numpy as np

from credibly.io.columns import Column, Typed

_TOTALS = "totals?|totaal|totale|totaux|totalt|sum|summe|summa|somme|gesamt|gesamtergebnis"
TOTAL_WORDS = rf"(?i)^\W*(?:(?:grand |sub-?)?(?:{_TOTALS})(?:[ :].*|\W*)|.* total)$"
TOTAL_LABEL = re.compile(TOTAL_WORDS)

_PIVOT_MARGIN = "All"  # pandas' label
_LEAST_TERMS = 2
_LEAST_TERMS_UNLABELLED = 5
_FIRST_ROWS = 1000


def ends_with_sum(column: Column, least_terms: int = _LEAST_TERMS) -> bool:
    """Whether the last number is the sum of those above, enough of which are not zero."""
    if len(column) <= least_terms or not isinstance(column, Typed):
        return False
    if column.values.dtype.kind not in "iuf":
        return False
    above, last = column.values[:-1], float(column.values[-1])
    # Nearly every column is told by its first rows, which saves a pass over the rest.
    if not 2 * abs(last) > abs(np.nansum(above[:_FIRST_ROWS], dtype=float)):
        return False
    is_sum = math.isclose(last, np.nansum(above, dtype=float), rel_tol=1e-5)
    return is_sum and int(np.count_nonzero(np.nan_to_num(above))) >= least_terms


def ends_with_totals(columns: Sequence[Column], row_name: object) -> bool:
    """Whether the last row, which holds one sum, is called a total or holds another."""
    names = row_name if isinstance(row_name, tuple) else (row_name,)
    cells = [column.take(slice(-1, None)).shown()[0] for column in columns]
    labels = [str(label).strip() for label in (*names, *cells)]
    if any(label == _PIVOT_MARGIN or TOTAL_LABEL.match(label) for label in labels):
        return True
    return sum(ends_with_sum(column, _LEAST_TERMS_UNLABELLED) for column in columns) > 1
