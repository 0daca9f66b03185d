"""Estimates the increments that a triangle lacks, as each origin's level times each age's share."""

import numpy as np
from scipy.sparse import block_array, coo_array
from scipy.sparse.csgraph import connected_components


def _sizes(increments: np.ndarray) -> tuple[np.ndarray, float]:
    """The movements in the triangle's main direction, which is downward for recoveries."""
    sign = -1.0 if np.nansum(increments) < 0 else 1.0
    return np.maximum(sign * np.nan_to_num(increments), 0.0), sign


def undetermined(increments: np.ndarray) -> np.ndarray:
    """The cells on which the known increments put no value, as no amounts link origin and age."""
    known, paid = ~np.isnan(increments), _sizes(increments)[0] > 0
    # The fit is finite and unique within each strongly connected part of this graph.
    graph = block_array([[None, coo_array(known)], [coo_array(paid.T), None]])
    parts = connected_components(graph, connection="strong")[1]
    rows, columns = parts[: len(known), None], parts[len(known) :]
    active_rows, active_columns = paid.any(axis=1), paid.any(axis=0)
    unlinked = (rows != columns) & np.outer(active_rows, active_columns)
    # An origin's nil amounts say nothing of its level at ages when no origin pays.
    return unlinked | np.outer(~(known @ active_columns), active_columns)


def row_times_column(increments: np.ndarray) -> np.ndarray:
    """The multiplicative fit to the known increments, which is the chain ladder's."""
    known, (amounts, sign) = (~np.isnan(increments)).astype(float), _sizes(increments)
    by_row, by_column = amounts.sum(axis=1), amounts.sum(axis=0)
    columns = np.ones(known.shape[1])
    for _ in range(100_000):  # a narrow band of known cells takes many rounds
        rows = by_row / np.maximum(known @ columns, 1e-300)
        previous, columns = columns, by_column / np.maximum(rows @ known, 1e-300)
        if (np.abs(columns - previous) <= 1e-12 * previous).all():
            break
    return sign * np.outer(rows, columns)
