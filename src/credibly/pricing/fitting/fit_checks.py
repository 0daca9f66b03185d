"""Signs that a part's family does not suit its data."""

from functools import partial

import numpy as np

from credibly.io.partitions.partitions import Partitions
from credibly.pricing.data.stored_notes import LARGE_CLAIMS, OVERDISPERSED
from credibly.pricing.fitting.shards import Shard
from credibly.pricing.model.part import Part


def fit_check_notes(part: Part, shards: Partitions[Shard]) -> list[str]:
    if part.design.experience is not None:
        return _skewed_level(part, shards)
    if part.family == "poisson":
        return _overdispersion(part, *shards.total(partial(_count_sums, part.centre)))
    if part.family == "negative-binomial":
        return _nearly_poisson(part.hypers["theta"])
    if part.family == "gamma":
        return _large_losses(part, shards)
    return []


def _expected(x: np.ndarray, shard: Shard) -> np.ndarray:
    return shard.data.rows.weights * np.exp(shard.data.encoded.times(x))


def _count_sums(x: np.ndarray, shard: Shard) -> np.ndarray:
    counts, expected = shard.data.rows.response, _expected(x, shard)
    squares = (counts - expected) ** 2
    pearson = np.sum(squares / np.maximum(expected, 1e-300))
    return np.array([np.sum(squares - counts), expected @ expected, pearson, len(counts)])


def _cost_sums(x: np.ndarray, shard: Shard) -> np.ndarray:
    amounts, claims = shard.data.rows.response, shard.data.rows.weights
    return np.array([claims @ (amounts / _expected(x, shard) - 1) ** 2, amounts.sum(), len(claims)])


def _costliest(few: int, shard: Shard) -> np.ndarray:
    return np.sort(shard.data.rows.response)[-few:]


def _overdispersion(
    part: Part, excess: float, squares: float, pearson: float, rows: float
) -> list[str]:
    """Dean and Lawless's score test says whether it is clear, and Pearson's figure how large."""
    freedom = part.statistics.get("residual_df", rows - part.design.fixed_count)
    dispersion = pearson / max(freedom, 1)
    if excess < 4 * np.sqrt(2 * squares) or dispersion < 1.05:
        return []
    return [
        f"{OVERDISPERSED}: Pearson's dispersion is {dispersion:.2f}, a variance "
        f"{dispersion - 1:.0%} above the Poisson's, so the intervals are too narrow. Consider "
        "--family quasi-poisson or negative-binomial (family=), or experience() if policies have "
        "several rows."
    ]


def _skewed_level(part: Part, shards: Partitions[Shard]) -> list[str]:
    """With `experience` the intercept is not rebalanced, which matters where sizes are wild."""
    if part.family != "gamma" or "dispersion" not in part.statistics:
        return []
    claims = shards.total(Shard.totals).weights
    if (worth := claims / part.statistics["dispersion"]) > 100:
        return []
    return [
        f"Claim sizes vary so much that the {claims:,.0f} claims fix their mean only to about "
        f"{worth**-0.5:.0%}, and with experience() the premiums may not add up to the cost. "
        "Compare the two, and cap the claims: --cap-quantile 0.99 (cap_quantile=)."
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
    ratio = squares / rows * (part.likeliest or part.hyper_centres)["shape"]
    few = max(1, int(rows) // 1000)
    share = np.sort(np.concatenate(shards.ask(partial(_costliest, few))))[-few:].sum() / cost
    if ratio < 2 and share < 0.1 + 10 / rows:
        return []
    remedy = "Use a lower cap." if part.capping else "Cap them: --cap auto (cap=)."
    effect = "Its effects chase those claims, and its intervals mislead."
    if "dispersion" in part.statistics:
        if part.capping:
            return []
        effect = "The intervals allow for that, and so are wide."
    return [
        f"{LARGE_CLAIMS}: the costliest {few:,} of {rows:,.0f} "
        f"rows hold {share:.0%} of the cost, and sizes vary {ratio:.1f} times as much as the "
        f"Gamma allows. {effect} {remedy}"
    ]
