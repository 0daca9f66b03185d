"""From means and normal errors to outcomes as real books have them: skewed and heavy-tailed."""

from functools import lru_cache

import numpy as np
from scipy.special import stdtrit

from credibly.reserving.methods.gp.steps import Steps

FREEDOM = 4  # of the total's Student t
_T_SD = np.sqrt(FREEDOM / (FREEDOM - 2))
_ENOUGH, _DOUBT = 40, 30  # movements


def widening(steps: Steps) -> float:
    """A factor on every interval: few movements leave the amplitudes themselves in doubt."""
    return float(np.sqrt(1 + _DOUBT * max(1 / np.count_nonzero(steps.amounts) - 1 / _ENOUGH, 0)))


def depth(steps: Steps) -> float:
    """How far an amount can fall below nil, in standard deviations.

    Even a triangle without a fall may have one to come, unless it has very many cells.
    """
    return float(np.clip(25 / len(steps.amounts), 0.1, 0.5) + 10 * np.sqrt(steps.reversal))


def _room(means: np.ndarray, sds: np.ndarray, depth: float) -> np.ndarray:
    """From the least that an amount can be, up to its mean."""
    return np.hypot(np.maximum(means, 0), depth * sds) + 1e-100


def deviations(mean: float, scale: float, depth: float, count: int) -> np.ndarray:
    """Evenly spaced quantiles of one amount, less its mean."""
    room = float(_room(np.array(mean), np.array(scale), depth))
    return room * (_total_shares(scale / room, count) - 1)


@lru_cache(maxsize=4)
def _t_quantiles(count: int) -> np.ndarray:
    """They are slow to find, and the same for every origin."""
    return stdtrit(FREEDOM, (np.arange(count) + 0.5) / count)


def _total_shares(scale: float, count: int) -> np.ndarray:
    """Evenly spaced quantiles of a positive amount of mean one, which is 1 + scale t if narrow."""
    shares = np.exp(np.arcsinh(scale * _t_quantiles(count)))
    return shares / shares.mean()


def shaped(means: np.ndarray, errors: np.ndarray, scale: float, depth: float) -> np.ndarray:
    """Outcomes with exactly these means, whose total is evenly spread over a t of this scale.

    `errors` is shaped (amounts, draws), and is overwritten. Each amount is made lognormal above
    its floor. Draws and amounts are then scaled in turn, which keeps them above it.
    """
    sds = np.sqrt(np.einsum("ij,ij->i", errors, errors) / errors.shape[1]) + 1e-100
    room = _room(means, sds, depth)
    errors *= (np.sqrt(np.log1p((_T_SD * sds / room) ** 2)) / sds)[:, None]
    heights = np.exp(errors, out=errors)
    by_amount = room / heights.mean(axis=1)
    ranks = (by_amount @ heights).argsort().argsort()
    totals = room.sum() * _total_shares(scale / room.sum(), len(ranks))[ranks]
    for _ in range(200):
        by_draw = totals / (by_amount @ heights)
        before, by_amount = by_amount, room * len(ranks) / (heights @ by_draw)
        if np.allclose(by_amount, before, rtol=1e-9, atol=0):
            break
    heights *= by_draw
    heights *= by_amount[:, None]
    heights += (means - room)[:, None]
    return heights
