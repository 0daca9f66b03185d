"""The distribution of a row's total cost in each draw: a number of claims, each of Gamma size."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from credibly.errors import InputError
from credibly.inference import compound, keyed
from credibly.pricing.outlook import NO_THETA, Outlook, stream

# Rows times draws in a block: large enough to hide Python, small enough to stay in the cache.
BLOCK_ENTRIES = 2**18
MOST_DRAWS = 100_000


@dataclass(frozen=True)
class Losses:
    """`claims` and `sizes` are means, by row and draw; the rest is as in `inference.compound`."""

    claims: np.ndarray
    theta: np.ndarray
    sizes: np.ndarray
    shape: np.ndarray
    effects: np.ndarray

    @classmethod
    def of(
        cls, outlooks: Mapping[str, Outlook], means: Mapping[str, np.ndarray], exposure: np.ndarray
    ) -> "Losses":
        """From the parts' means per unit of weight. A Tweedie cost is such a sum, too."""
        if (whole := outlooks.get("pure_premium")) is None:
            frequency, severity = outlooks["frequency"], outlooks["severity"]
            claims, shape = means["frequency"] * exposure[:, None], severity.part.hypers["shape"]
            return cls(claims, frequency.theta, means["severity"], shape, severity.count_effects)
        power, dispersion = (whole.part.hypers[name] for name in ("variance_power", "dispersion"))
        rates = means["pure_premium"]
        sizes = (rates / whole.loading) ** (power - 1) * (dispersion * (2 - power) * whole.loading)
        claims, shape = rates * exposure[:, None] / sizes, (2 - power) / (power - 1)
        return cls(claims, NO_THETA, sizes, shape, whole.count_effects)

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        return compound.cost_moments(self.claims, self.theta, self.sizes, self.shape, self.effects)

    def log_density(self, costs: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return compound.cost_log_density(
            costs, self.claims, self.theta, self.sizes, self.shape, self.effects, weights
        )

    def weights(self) -> np.ndarray:
        """What `log_density` needs, which is the same for all rows."""
        return compound.cost_weights(self.theta, self.shape, self.effects)

    def draw(self, keys: np.ndarray) -> np.ndarray:
        counts = keyed.draw_counts(stream(keys, "counts"), self.claims, self.theta)
        return keyed.draw_costs(stream(keys, "sizes"), counts, self.sizes, self.shape, self.effects)


def count_variance(means: np.ndarray, theta: np.ndarray) -> np.ndarray:
    return means + means * means / theta if len(theta) else means


def check_draws(draws: int) -> int:
    if not (isinstance(draws, int | np.integer) and 100 <= draws <= MOST_DRAWS):
        raise InputError(f"draws must be a whole number from 100 to {MOST_DRAWS:,}, not {draws!r}.")
    return int(draws)
