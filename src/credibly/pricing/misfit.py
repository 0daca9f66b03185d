"""Signs that a part's family does not suit its data."""

import numpy as np

from credibly.pricing.observations import PartData
from credibly.pricing.part import Part


def misfit_notes(part: Part, data: PartData) -> list[str]:
    if part.design.experience is not None:
        return []
    expected = data.rows.weights * np.exp(data.encoded.times(part.centre))
    if part.family == "poisson":
        return _overdispersion(data.rows.response, expected)
    if part.family == "gamma":
        return _large_losses(part, data, expected)
    return []


def _overdispersion(counts: np.ndarray, expected: np.ndarray) -> list[str]:
    """Dean and Lawless's score test, reported when it is both clear and material."""
    excess, squares = float(np.sum((counts - expected) ** 2 - counts)), float(expected @ expected)
    if excess < 4 * np.sqrt(2 * squares) or excess < 0.05 * expected.sum():
        return []
    return [
        f"Claim counts are overdispersed: their variance is {excess / expected.sum():.0%} above "
        "the Poisson's, so the intervals are somewhat too narrow. Consider --family "
        "negative-binomial (family=), or experience() if policies have several rows."
    ]


def _large_losses(part: Part, data: PartData, expected: np.ndarray) -> list[str]:
    """Large claims show as a Pearson dispersion far above the one that the shape implies."""
    amounts, claims = data.rows.response, data.rows.weights
    squares = claims * (amounts / expected - 1) ** 2
    ratio = float(squares.mean()) * part.hyper_centres["shape"]
    few = max(1, len(amounts) // 1000)
    share = float(np.sort(amounts)[-few:].sum() / amounts.sum())
    if ratio < 2 and share < 0.1 + 10 / len(amounts):
        return []
    remedy = (
        "Use a lower cap." if part.capping else "Cap them: --cap-quantile 0.99 (cap_quantile=)."
    )
    return [
        f"A few large claims drive the severity fit: the costliest {few:,} of {len(amounts):,} "
        f"rows hold {share:.0%} of the cost, and sizes vary {ratio:.1f} times as much as the "
        f"Gamma allows. Its effects chase those claims, and its intervals mislead. {remedy}"
    ]
