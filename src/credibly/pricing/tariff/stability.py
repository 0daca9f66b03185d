"""A factor's relativities in each year alone, the other factors staying as they were fitted."""

import numpy as np
import pandas as pd
from scipy.special import gammaincinv, ndtri

from credibly.errors import InputError
from credibly.formula.axes import Levels
from credibly.pricing.data.profile import YEAR
from credibly.pricing.tariff.rating_tables import RatingTables

# A longer table is pooled into about `_GROUPS`, since one year says little of a thin row.
_MOST_ROWS, _GROUPS = 12, 8


def has_years(tariff: RatingTables) -> bool:
    return tariff.profile is not None and bool(tariff.profile.by_year)


def by_year(tariff: RatingTables, column: str) -> pd.DataFrame:
    """For each part, level and year: the table's relativity (`all_years`), times the level's claims
    over those fitted, over the same ratio for the whole year."""
    if tariff.profile is None or column not in tariff.profile.by_year:
        raise InputError(
            "Stability needs one peril's fit to several years. Name their column when you fit: "
            "--year (year=)."
        )
    tally, axis, own = tariff.profile.by_year[column], tariff.axes[column], tariff.frames[column,]
    groups, labels = _pooled(tariff, column)
    years, places = np.unique(tally.codes[YEAR], return_inverse=True)
    cells = groups[axis.row_of_class[tally.codes[column]]] * len(years) + places
    sums = {
        name: np.bincount(cells, values, len(labels) * len(years)).reshape(len(labels), -1)
        for name, values in tally.totals.items()
    }
    frames, weights = [], own["exposure"].to_numpy() + 1e-12
    for name in tariff.raters:
        logs = np.log(own[tariff.indicated(name)].to_numpy())
        usual = np.exp(np.bincount(groups, weights * logs) / np.bincount(groups, weights))
        actual, expected = sums[f"{name} actual"], sums[f"{name} expected"]
        dispersion = max(sums[f"{name} squares"].sum() / expected.sum(), name == "frequency", 1e-9)
        with np.errstate(divide="ignore", invalid="ignore"):
            expected = np.where(expected > 0, expected * actual.sum(0) / expected.sum(0), np.nan)
            ratios = _ratios(actual / dispersion, expected / dispersion, tariff.level, name)
        columns = {
            "part": name,
            "level": np.repeat(labels, len(years)),
            "year": np.tile(years, len(labels)),
            "exposure": sums["exposure"].ravel(),
            **{key: (usual[:, None] * values).ravel() for key, values in ratios.items()},
            "all_years": np.repeat(usual, len(years)),
        }
        frames.append(pd.DataFrame(columns))
    result = pd.concat(frames)
    return result[result["exposure"] > 0].reset_index(drop=True)


def _ratios(
    actual: np.ndarray, expected: np.ndarray, level: float, part: str
) -> dict[str, np.ndarray]:
    """Garwood's exact interval for counts, which holds even for none; lognormal for sizes."""
    chance, ratio = (1 - level) / 2, actual / expected
    if part == "severity":
        reach = np.exp(-ndtri(chance) / np.sqrt(expected))
        return {"relativity": ratio, "lower": ratio / reach, "upper": ratio * reach}
    lower = np.where(actual > 0, gammaincinv(actual, chance), 0.0)
    upper = gammaincinv(actual + 1, 1 - chance)
    return {"relativity": ratio, "lower": lower / expected, "upper": upper / expected}


def _pooled(tariff: RatingTables, column: str) -> tuple[np.ndarray, list[str]]:
    """Each row's group, and the groups' names: neighbouring numbers, or levels of like premium."""
    axis, frame = tariff.axes[column], tariff.frames[column,]
    if len(axis) <= _MOST_ROWS:
        return np.arange(len(axis)), axis.labels
    is_ordered = not isinstance(axis, Levels)
    order = np.argsort(
        np.arange(len(axis)) if is_ordered else frame[tariff.headline].to_numpy(), kind="stable"
    )
    shares = frame["exposure"].to_numpy()[order] / frame["exposure"].sum()
    steps = np.minimum(_GROUPS * (np.cumsum(shares) - shares / 2), _GROUPS - 1).astype(int)
    _, firsts, ranked = np.unique(steps, return_index=True, return_inverse=True)
    if is_ordered:
        is_used = shares > 0
        firsts = np.array(
            [np.argmax(is_used & (ranked == at)) or row for at, row in enumerate(firsts)]
        )
        lowest = [axis.labels[row].split(" to ")[0].removeprefix(">=") for row in firsts]
        labels = [
            f"<{lowest[1]}" if not at and len(lowest) > 1 else f"from {text}"
            for at, text in enumerate(lowest)
        ]
    else:
        labels = [f"group {at + 1}" + " (cheapest)" * (not at) for at in range(len(firsts))]
    return ranked[np.argsort(order)], labels
