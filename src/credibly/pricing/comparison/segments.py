"""Residuals by the levels of a column, and by area."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from credibly import evaluation
from credibly.errors import InputError
from credibly.evaluation.calibration import Moran
from credibly.evaluation.lift import equal_classes
from credibly.formula.source import Source
from credibly.io.base.keys import match_keys
from credibly.io.maps.regions import Regions
from credibly.io.tables.table import Table
from credibly.pricing.comparison.measures import Contest
from credibly.pricing.data.segments import segments_of


def by_level(contest: Contest, table: Table, by: str, bins: int) -> pd.DataFrame:
    if not (isinstance(bins, int | np.integer) and bins >= 1):
        raise InputError(f"bins must be a whole number, at least 1, not {bins!r}.")
    outcomes, tables = contest.outcomes, []
    codes, names = _levels(table.take(outcomes.rows), by, outcomes.weights, bins)
    clusters = np.arange(len(codes)) if contest.clusters is None else contest.clusters
    cells, cell = np.unique(clusters.astype(np.int64) * len(names) + codes, return_inverse=True)
    sizes = np.bincount(cells % len(names))
    for model, scored in contest.models.items():
        found = evaluation.actual_against_expected(outcomes.observed, scored.predicted, codes)
        errors = np.bincount(cell, outcomes.observed - found.ratio[codes] * scored.predicted)
        variances = np.bincount(cells % len(names), errors**2) * sizes / np.maximum(sizes - 1, 1)
        # A level without claims, or with one row, shows no spread to measure.
        errors = np.where((sizes > 1) & (found.observed > 0), np.sqrt(variances), np.nan)
        columns = {"model": model, "level": names, "weight": np.bincount(codes, outcomes.weights)}
        columns |= {"observed": found.observed, "predicted": found.predicted, "ratio": found.ratio}
        columns |= {"se": errors / found.predicted, "normalised": found.normalised}
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def _levels(table: Table, by: str, weights: np.ndarray, bins: int) -> tuple[np.ndarray, list[str]]:
    def of_equal_weight(values: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, list[str]]:
        classes = equal_classes(values, weights[known], bins)
        ends = pd.Series(values).groupby(classes).agg(["min", "max"]).to_numpy()
        return classes, [f"{a:.6g}" + f" to {b:.6g}" * bool(b > a) for a, b in ends]

    return segments_of(table, by, 2 * bins, of_equal_weight)


def morans(contest: Contest, table: Table, area: str, regions: Regions) -> dict[str, Moran]:
    """Of each area's Pearson residual, over the areas that have rows, at the observed total."""
    outcomes, table = contest.outcomes, table.take(contest.outcomes.rows)
    labels = Source(table).labels(area)
    areas = match_keys(labels.levels, regions.names)[labels.codes]
    if (areas < 0).any():
        remedy = "Correct them, or add those areas to the map."
        raise InputError(table.problem(area, areas < 0, "is not on the map", remedy))
    is_used = np.bincount(areas, minlength=len(regions.names)) > 0
    positions, pairs = np.cumsum(is_used) - 1, np.asarray(regions.pairs).reshape(-1, 2)
    codes, pairs = positions[areas], positions[pairs[is_used[pairs].all(axis=1)]]
    found, weights = {}, outcomes.weights
    for model, scored in contest.models.items():
        predicted = evaluation.rebalance(outcomes.observed, scored.predicted)
        variances = np.bincount(codes, weights * (predicted / weights) ** contest.power)
        residuals = np.bincount(codes, outcomes.observed - predicted) / np.sqrt(variances)
        found[model] = evaluation.morans_i(residuals, pairs)
    return found


def moran_records(
    contest: Contest, table: Table, maps: Mapping[str, Regions]
) -> Iterator[dict[str, Any]]:
    """For the summary: on the first map that a model uses, if the statistic exists there."""
    found = {}
    for area, regions in list(maps.items())[:1]:
        with suppress(InputError):
            found = morans(contest, table, area, regions)
    for measure, part in (("morans_i", "value"), ("morans_i_p_value", "p_value")):
        for model, moran in found.items():
            record = {"target": contest.outcomes.target, "measure": measure, "model": model}
            yield record | {"value": getattr(moran, part), "verdict": ""}
