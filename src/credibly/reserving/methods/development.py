"""Volume-weighted development factors, shared by the link-ratio methods and the tail."""

from dataclasses import dataclass

import numpy as np

from credibly.errors import InputError
from credibly.reserving.data.losses import Losses


@dataclass(frozen=True)
class Development:
    """Step j leads from column j to column j + 1."""

    before: np.ndarray  # (origins, steps): the usable links' amounts, NaN elsewhere
    after: np.ndarray
    factors: np.ndarray  # 1 where the links give none
    estimated: np.ndarray  # which steps have a factor of their own

    @classmethod
    def of(cls, losses: Losses) -> "Development":
        usable = ~np.isnan(losses.increments[:, 1:])
        before = np.where(usable, losses.cumulative[:, :-1], np.nan)
        after = np.where(usable, losses.cumulative[:, 1:], np.nan)
        start, end = np.nansum(before, axis=0), np.nansum(after, axis=0)
        # Amounts that cancel leave rounding dust, which must not be divided by.
        estimated = (np.abs(start) > 1e-12 * np.nansum(np.abs(before), axis=0)) & (start * end > 0)
        factors = np.divide(end, start, out=np.ones(len(start)), where=estimated)
        return cls(before, after, factors, estimated)

    @property
    def growth(self) -> np.ndarray:
        """Each column's amount relative to the first column's."""
        return np.r_[1.0, np.cumprod(self.factors)]

    @property
    def pattern(self) -> np.ndarray:
        """Each column's share of the last one's amount."""
        return self.growth / self.growth[-1]

    def fitted(self, losses: Losses) -> np.ndarray:
        """Every cell, from each origin's latest amount carried forwards and backwards."""
        return np.outer(losses.latest / self.growth[losses.latest_column], self.growth)

    def parameters(self, losses: Losses) -> int:
        """A level for each origin that is fitted, and the factors."""
        return int((~np.isnan(losses.increments)).any(axis=1).sum() + self.estimated.sum())

    def estimates(self, losses: Losses) -> dict[str, float]:
        return {f"factor[{step_name(losses, j)}]": float(f) for j, f in enumerate(self.factors)}

    def check(self, losses: Losses, projected: np.ndarray) -> tuple[str, ...]:
        """Refuse where the `projected` origins need a factor that cannot exist; note the rest."""
        needed = losses.future[projected, 1:].any(axis=0)
        unit = []
        for step in np.flatnonzero(needed & ~self.estimated).tolist():
            start, end = np.nansum(self.before[:, step]), np.nansum(self.after[:, step])
            linked = (losses.known[:, step] & losses.known[:, step + 1]).any()
            if start != end or not linked:
                cause = f"the amounts go from {start:,.6g} to {end:,.6g}"
                raise InputError(
                    f"There is no development factor for {step_name(losses, step)} months: "
                    f"{cause if linked else 'no origin is known at both ages'}. Use a coarser "
                    "grain, or the gp method, which needs no link ratios."
                )
            unit.append(step_name(losses, step))
        if not unit:
            return ()
        return (
            f"The factor is taken as 1 for {', '.join(unit)} months, where every amount is zero "
            "or excluded.",
        )


def step_name(losses: Losses, step: int) -> str:
    return f"{12 * losses.ages[step]:.0f}-{12 * losses.ages[step + 1]:.0f}"


def loss_free_note(losses: Losses) -> tuple[str, ...]:
    count = int(((losses.latest == 0) & losses.future.any(axis=1)).sum())
    if count == 0:
        return ()
    return (
        f"This method holds no reserve for an origin that stands at zero ({count} here). "
        "The gp and bf methods do.",
    )


def signed_gamma(mean: np.ndarray, variance: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Gamma draws with these moments and the sign of the mean; the mean where either is zero."""
    mean, variance = np.broadcast_arrays(mean, variance)
    random = (variance > 1e-24 * mean**2) & (mean**2 > 1e-100 * variance)
    shape = np.divide(mean**2, variance, out=np.ones(mean.shape), where=random)
    return np.where(random, mean * rng.standard_gamma(shape) / shape, mean)
