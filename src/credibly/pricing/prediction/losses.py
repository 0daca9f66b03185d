"""The distribution of a row's total cost in each draw: a number of claims, and the size of each."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from credibly.errors import InputError
from credibly.inference.predictive import compound, counter_rng
from credibly.inference.predictive.size_law import MOST_SUMMED, SizeLaw
from credibly.pricing.model.families import NO_THETA
from credibly.pricing.prediction.predictive import PartPredictive, stream

# Rows times draws in a block: large enough to hide Python, small enough to stay in the cache.
BLOCK_ENTRIES = 2**18
MOST_DRAWS = 100_000

# The stretches of each claim's amount that count, in order and without overlap.
Layers = tuple[tuple[float, float], ...]
WHOLE: Layers = ((0.0, math.inf),)


@dataclass(frozen=True)
class ClaimSizes:
    """`means` are by row and draw; each of k claims has them times `effects[k - 1]`.

    Sizes follow `law`. Without one they are Gamma, and `layers` must be whole.
    """

    means: np.ndarray
    shape: np.ndarray
    effects: np.ndarray
    law: SizeLaw | None
    layers: Layers = WHOLE

    @classmethod
    def of(cls, severity: PartPredictive, means: np.ndarray) -> "ClaimSizes":
        """With any count effect already in the means."""
        part = severity.part
        return cls(means, part.hypers["shape"], np.ones((1, part.draws)), part.size_law)

    @property
    def matching_shape(self) -> np.ndarray:
        """That of the Gamma with the same variance."""
        if self.law is None:
            return self.shape
        return 1 / (self.law.mean_squares(len(self.shape)) - 1)

    @property
    def tables(self) -> counter_rng.SizeTables:
        layers, law = np.array(self.layers, float).reshape(-1, 2), self.law
        if law is None:
            none = np.zeros((0, 0))
            return none.ravel(), none, none.astype(np.uint16), np.zeros(0, np.intp), layers
        return law.edges, law.cumulative, law.guides, law.shapes(len(self.shape)), layers

    @property
    def densities(self) -> compound.CostTables:
        if self.law is None:
            return compound.cost_tables(self.effects, (np.zeros((0, 0)), 0.0, 1.0), np.zeros(0))
        return compound.cost_tables(self.effects, self.law.densities, self.law.peaks)

    def draw(self, keys: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """The total of so many claims."""
        given = self.means, self.shape, self.effects, self.tables
        return counter_rng.draw_costs(stream(keys, "sizes"), counts, *given)

    def moments(self, effect: np.ndarray | float = 1.0) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the mean square of what counts of one claim."""
        means = self.means * effect
        if (law := self.law) is None or self.layers == WHOLE:
            return means, means**2 * (1 + 1 / self.matching_shape)

        def limited(amount: float, power: int) -> np.ndarray:
            is_alike = amount in (0, math.inf)
            limits = np.full((1, means.shape[1]), amount) if is_alike else amount / means
            return law.limited(limits, power) * means**power

        first, second, beneath = np.zeros(means.shape), np.zeros(means.shape), 0.0
        for low, high in self.layers:
            mean = limited(high, 1) - limited(low, 1)
            second += limited(high, 2) - limited(low, 2) + 2 * (beneath - low) * mean
            first, beneath = first + mean, beneath + high - low
        return first.clip(0), second.clip(0)

    def average_log_density(self, averages: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """Of the average of each row's claims. That of very many is taken to be Gamma."""
        assert self.law is not None
        tabled, many = counts.clip(max=MOST_SUMMED), counts > MOST_SUMMED
        result = compound.average_log_density(averages, tabled, self.means, self.law.densities)
        if many.any():
            given = averages[many], counts[many], self.means[many]
            result[many] = compound.size_log_likelihood(*given, self.shape)
        return result


@dataclass(frozen=True)
class CompoundLoss:
    """`claims` are means, by row and draw, and `theta` is as in `inference.compound`."""

    claims: np.ndarray
    theta: np.ndarray
    sizes: ClaimSizes

    @classmethod
    def of(
        cls,
        predictives: Mapping[str, PartPredictive],
        means: Mapping[str, np.ndarray],
        exposure: np.ndarray,
    ) -> "CompoundLoss":
        """From the parts' means per unit of weight. A Tweedie cost is such a sum, too."""
        if (whole := predictives.get("pure_premium")) is None:
            claims, severity = means["frequency"] * exposure[:, None], predictives["severity"]
            each = replace(
                ClaimSizes.of(severity, means["severity"]), effects=severity.count_effects
            )
            return cls(claims, predictives["frequency"].theta(claims), each)
        part, rates = whole.part, means["pure_premium"]
        power, dispersion = (
            part.hypers["variance_power"],
            part.occurrence or part.hypers["dispersion"],
        )
        sizes = (rates / whole.loading) ** (power - 1) * (dispersion * (2 - power) * whole.loading)
        claims, shape = rates * exposure[:, None] / sizes, (2 - power) / (power - 1)
        return cls(claims, NO_THETA, ClaimSizes(sizes, shape, whole.count_effects, part.size_law))

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the variance of the total cost."""
        claims, sizes = self.claims, self.sizes
        if sizes.layers == WHOLE:
            shape = sizes.matching_shape
            return compound.cost_moments(claims, self.theta, sizes.means, shape, sizes.effects)
        mean, square = sizes.moments(sizes.effects[-1])
        pairs = count_variance(claims, self.theta) + claims**2 - claims
        first, second = claims * mean, claims * square + pairs * mean**2
        for count, effect in enumerate(sizes.effects[:-1], 1):
            own_mean, own_square = sizes.moments(effect)
            weight = count * np.exp(self._log_chance(count))
            first += weight * (own_mean - mean)
            second += weight * (own_square - square + (count - 1) * (own_mean**2 - mean**2))
        return first, second - first**2

    def log_density(self, costs: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The log of the chance of no cost, or of the density of a positive one."""
        sizes, law = self.sizes, self.sizes.law
        # Rows that expect many claims keep the Gamma, as their sums are not tabled.
        tabled = (costs > 0) & (law is not None)
        tabled[tabled] = self.claims[tabled].max(axis=1) < MOST_SUMMED / 3
        others = np.where(tabled, 0.0, costs)
        result = compound.cost_log_density(
            others, self.claims, self.theta, sizes.means, sizes.shape, sizes.effects, weights
        )
        if law is not None and tabled.any():
            theta = self.theta[tabled] if self.theta.ndim == 2 else self.theta
            rows = costs[tabled], self.claims[tabled], theta, sizes.means[tabled]
            result[tabled] = compound.tabled_log_density(*rows, sizes.densities)
        return result

    def weights(self) -> np.ndarray:
        """What `log_density` needs, which is the same for all rows."""
        if self.theta.ndim == 2:
            return np.zeros((0, self.claims.shape[1]))
        return compound.cost_weights(self.theta, self.sizes.shape, self.sizes.effects)

    def draw(self, keys: np.ndarray) -> np.ndarray:
        return self.sizes.draw(
            keys, counter_rng.draw_counts(stream(keys, "counts"), self.claims, self.theta)
        )

    def _log_chance(self, count: int) -> np.ndarray:
        counts = np.full(len(self.claims), float(count))
        return compound.count_log_likelihood(counts, self.claims, self.theta)


def count_variance(means: np.ndarray, theta: np.ndarray) -> np.ndarray:
    return means + means * means / theta if len(theta) else means


def check_draws(draws: int) -> int:
    if not (isinstance(draws, int | np.integer) and 100 <= draws <= MOST_DRAWS):
        raise InputError(f"draws must be a whole number from 100 to {MOST_DRAWS:,}, not {draws!r}.")
    return int(draws)
