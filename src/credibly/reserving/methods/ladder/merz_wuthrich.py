"""The one-year claims development result of Merz and Wüthrich (2008), in their linear form.

It is written as sums of independent errors, which extends it to selected factors, to several
valuations a year and to a close within the year.
"""

import numpy as np

from credibly.reserving.data.losses import Losses
from credibly.reserving.methods.ladder.development import Development


def one_year_covariance(
    losses: Losses, development: Development, process: np.ndarray, estimation: np.ndarray
) -> np.ndarray:
    """Of the changes in the origins' estimated ultimates over the next twelve months.

    `process` has each origin's relative variance in each part, and `estimation` each factor's.
    """
    fitted, elasticities = development.fitted(losses), development.elasticities
    rows, parts = np.nonzero(losses.next_year[:, 1:])
    reached = losses.latest_column + losses.next_year.sum(axis=1)
    # The relative errors of next year's links, by each factor's error and then by their own.
    errors = np.c_[
        np.diff(elasticities, axis=0)[parts] * np.sqrt(estimation),
        np.diag(np.sqrt(process[rows, parts])),
    ]
    steps = development.steps[parts]
    moves = np.zeros((len(development.factors), len(rows)))
    for step, end in enumerate(development.ends[1:]):
        links = (steps == step) & (reached[rows] >= end)
        new = np.unique(rows[links])
        weights = fitted[:, development.ends[step]] ** development.power * (losses.latest != 0)
        old = development.weights[:, step]
        known = np.setdiff1d(np.flatnonzero(~np.isnan(development.ratios[:, step])), new)
        if (periods := development.selection.periods) is not None:
            known, new = known[max(len(known) + len(new) - periods, 0) :], new[-periods:]
        if volume := old[known].sum() + weights[new].sum():
            moves[step] = links * np.isin(rows, new) * weights[rows] / volume
    moves *= development.reliance[:, None]
    effects = (rows == np.arange(len(fitted))[:, None]) + (1 - elasticities[reached]) @ moves
    root = fitted[:, -1:] * (effects @ errors)
    return root @ root.T
