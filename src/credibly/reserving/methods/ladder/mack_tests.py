"""Mack's (1994) tests of two things that the chain ladder assumes."""

from math import comb

import numpy as np
import pandas as pd
from scipy.special import ndtr

from credibly.reserving.data.losses import Losses
from credibly.reserving.methods.ladder.development import Development

_COLUMNS = ["test", "statistic", "expected", "sd", "lower", "upper", "p_value", "passed"]
# Mack's ranges, in standard deviations. He holds the correlation to its central 50%, so as to
# notice it in a large part of the triangle; half of all sound triangles fall outside.
_RANGES = {"calendar-year effects": 2.0, "correlated factors": 0.67}


def mack_tests(losses: Losses) -> pd.DataFrame:
    """A row for each test that the triangle has enough link ratios for."""
    development = Development.of(losses)
    ratios = np.where(np.isnan(development.before), np.nan, development.ratios)
    periods = losses.calendar[:, development.ends[1:]].round(6)
    results, rows = (_calendar_effects(ratios, periods), _correlation(ratios)), []
    for (name, reach), (statistic, mean, variance) in zip(_RANGES.items(), results, strict=True):
        if (sd := np.sqrt(variance)) > 0:
            distance = abs(statistic - mean) / sd
            ends = mean - reach * sd, mean + reach * sd
            rows.append([name, statistic, mean, sd, *ends, 2 * ndtr(-distance), distance <= reach])
    return pd.DataFrame(rows, columns=_COLUMNS)


def _calendar_effects(ratios: np.ndarray, periods: np.ndarray) -> tuple[float, float, float]:
    """A diagonal with mostly large or mostly small ratios has few of the other kind."""
    sides = np.sign(ratios - pd.DataFrame(ratios).median().to_numpy())
    statistic = mean = variance = 0.0
    for period in np.unique(periods):
        large, small = (int((sides[periods == period] == side).sum()) for side in (1, -1))
        if (count := large + small) > 1:
            middle = comb(count - 1, (count - 1) // 2) * count / 2**count
            expected = count / 2 - middle
            statistic, mean = statistic + min(large, small), mean + expected
            variance += count * (count - 1) / 4 - middle * (count - 1) + expected - expected**2
    return statistic, mean, variance


def _correlation(ratios: np.ndarray) -> tuple[float, float, float]:
    """Spearman's, of each step's ratios with the next one's, weighted by its precision."""
    total = weight = 0.0
    for step in range(ratios.shape[1] - 1):
        ranks = pd.DataFrame(ratios[:, step : step + 2]).dropna().rank()
        if ranks.nunique().min() > 1:
            total += (len(ranks) - 1) * ranks.corr().iloc[0, 1]
            weight += len(ranks) - 1
    return (total / weight, 0.0, 1 / weight) if weight else (0.0, 0.0, 0.0)
