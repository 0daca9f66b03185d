"""Signs that a part's family does not suit its data."""

from functools import partial

import numpy as np

from credibly.io.partitions import Partitions
from credibly.pricing.part import Part
from credibly.pricing.shards import Shard


def misfit_notes(part: Part, shards: Partitions[Shard]) -> list[str]:
    if part.design.experience is not None:
        return []
    if part.family == "poisson":
        return _overdispersion(*shards.total(partial(_count_sums, part.centre)))
    if part.family == "negative-binomial":
        return _nearly_poisson(part.hypers["theta"])
    if part.family == "gamma":
        return _large_losses(part, shards)
    return []


def _expected(x: np.ndarray, shard: Shard) -> np.ndarray:
    return shard.data.rows.weights * np.exp(shard.data.encoded.times(x))


def _count_sums(x: np.ndarray, shard: Shard) -> np.ndarray:
    counts, expected = shard.data.rows.response, _expected(x, shard)
    excess = np.sum((counts - expected) ** 2 - counts)
    return np.array([excess, expected @ expected, expected.sum()])


def _cost_sums(x: np.ndarray, shard: Shard) -> np.ndarray:
    amounts, claims = shard.data.rows.response, shard.data.rows.weights
    return np.array([claims @ (amounts / _expected(x, shard) - 1) ** 2, amounts.sum(), len(claims)])


def _costliest(few: int, shard: Shard) -> np.ndarray:
    return np.sort(shard.data.rows.response)[-few:]


def _overdispersion(excess: float, squares: float, expected: float) -> list[str]:
    """Dean and Lawless's score test, reported when it is both clear and material."""
    if excess < 4 * np.sqrt(2 * squares) or excess < 0.05 * expected:
        return []
    return [
        f"Claim counts are overdispersed: their variance is {excess / expected:.0%} above "
        "the Poisson's, so the intervals are somewhat too narrow. Consider --family "
        "negative-binomial (family=), or experience() if policies have several rows."
    ]


def _nearly_poisson(theta: np.ndarray) -> list[str]:
    low, high = np.quantile(theta, [0.025, 0.975])
    if high < 20 * low:
        return []
    return [
        "The counts show no clear overdispersion, so theta has no upper limit. Read its interval; "
        "its mean and sd change from seed to seed. --family poisson (family=) would do as well."
    ]


def _large_losses(part: Part, shards: Partitions[Shard]) -> list[str]:
    """Large claims show as a Pearson dispersion far above the one that the shape implies."""
    squares, cost, rows = shards.total(partial(_cost_sums, part.centre))
    ratio = squares / rows * part.hyper_centres["shape"]
    few = max(1, int(rows) // 1000)
    share = np.sort(np.concatenate(shards.ask(partial(_costliest, few))))[-few:].sum() / cost
    if ratio < 2 and share < 0.1 + 10 / rows:
        return []
    remedy = (
        "Use a lower cap." if part.capping else "Cap them: --cap-quantile 0.99 (cap_quantile=)."
    )
    return [
        f"A few large claims drive the severity fit: the costliest {few:,} of {rows:,.0f} "
        f"rows hold {share:.0%} of the cost, and sizes vary {ratio:.1f} times as much as the "
        f"Gamma allows. Its effects chase those claims, and its intervals mislead. {remedy}"
    ]
