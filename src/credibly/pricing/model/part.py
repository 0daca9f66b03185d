"""One fitted part of a pricing model: frequency, severity or pure premium."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from credibly.formula.design import Design
from credibly.formula.factors import ClaimCount
from credibly.inference.predictive.size_law import SizeLaw
from credibly.pricing.data.history import History
from credibly.pricing.data.large_losses import Capping, with_cap
from credibly.pricing.data.portfolio import Portfolio
from credibly.pricing.model.families import FAMILIES, NO_THETA

_SUMMARY_BLOCK = 256


@dataclass(frozen=True)
class Part:
    """`x` holds the coefficients' draws, shaped (size, draws), on the design's own scale.

    `centre` and `hyper_centres` are the posterior means, or a classical method's estimates, whose
    draws come from their asymptotic normal law. `ess` and `r_hat` follow `names`.
    """

    name: str
    family: str
    design: Design
    x: np.ndarray
    centre: np.ndarray
    hypers: dict[str, np.ndarray]
    hyper_centres: dict[str, float]
    ess: np.ndarray
    r_hat: np.ndarray
    priors: dict[str, str] = field(default_factory=dict)
    statistics: dict[str, float] = field(default_factory=dict)
    history: History | None = None
    capping: Capping | None = None
    # Method credibility: each level's weight, by term. Those terms' factors have a mean of 1.
    credibility: dict[str, np.ndarray] = field(default_factory=dict)
    # Follows `names`. None for a classical method, and in a file of format 1.
    tail_ess: np.ndarray | None = None
    # Where the family's hyperparameters are held at Pearson's dispersion: the likelihood's own.
    likeliest: dict[str, float] = field(default_factory=dict)
    # The law of claim sizes, if not the Gamma; and the Tweedie dispersion for their number.
    size_law: SizeLaw | None = None
    occurrence: float | None = None

    @property
    def draws(self) -> int:
        return self.x.shape[1]

    @property
    def names(self) -> list[str]:
        return [*self.hypers, *self.design.names]

    @property
    def theta(self) -> np.ndarray:
        """Draws of the theta of its claim counts, as `inference.predictive.compound` takes them."""
        of_counts = FAMILIES[self.family].theta
        return NO_THETA if of_counts is None else of_counts(self.hypers)

    def reported_draws(self) -> Iterator[np.ndarray]:
        """The draws of `names`, on the data's own scale, a block of quantities at a time."""
        yield np.array(list(self.hypers.values())).reshape(len(self.hypers), self.draws)
        reported = self.design.reported
        for start in range(0, reported.shape[0], _SUMMARY_BLOCK):
            block = reported[start : start + _SUMMARY_BLOCK]
            used = np.unique(block.indices)
            yield block[:, used] @ self.x[used].astype(float)

    @cached_property
    def plug_in(self) -> "Part":
        """This part with one draw, its centre."""
        capping = self.capping
        return replace(
            self,
            x=self.centre[:, None],
            hypers={name: np.array([value]) for name, value in self.hyper_centres.items()},
            capping=capping and replace(capping, loading=capping.loading.mean(keepdims=True)),
        )

    def capped(self, portfolio: Portfolio) -> Portfolio:
        """Other policies' costs as this part would have seen them: capped, if it was."""
        if self.capping is None or portfolio.amounts is None:
            return portfolio
        return with_cap(self.capping.cap, portfolio)

    @cached_property
    def count_effects(self) -> np.ndarray | None:
        """Row k - 1 holds draws of the factor on the size of each of k claims; the last row also
        serves every higher count. None without `claim_count()`."""
        if (term := self.design.claim_count) is None:
            return None
        factor = term.factor
        assert isinstance(factor, ClaimCount)
        logs = np.vstack([np.zeros(self.draws), self.x[self.design.span(term)][:-1]])
        return np.exp(logs)[factor.level_of(np.arange(1, factor.counts[-1] + 1))]

    @cached_property
    def effect_tables(self) -> dict[tuple[float, int], np.ndarray]:
        """Where `experience` keeps what it has computed, for later quotes."""
        return {}
