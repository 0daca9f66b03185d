"""Development beyond the triangle's last age."""

from dataclasses import dataclass

import numpy as np

from credibly.errors import InputError
from credibly.reserving.data.losses import Losses
from credibly.reserving.methods.development import Development

_HORIZON_YEARS = 100
_LARGEST_FITTED = 3.0
_UNFINISHED = 0.01


@dataclass(frozen=True)
class Tail:
    factor: float
    sd: float
    shares: np.ndarray  # of the tail's amount, in each further development step
    description: str

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Factors whose excess over 1 is lognormal."""
        if self.sd == 0:
            return np.full(count, self.factor)
        excess = rng.lognormal(0, np.sqrt(np.log1p((self.sd / (self.factor - 1)) ** 2)), count)
        return 1 + (self.factor - 1) * excess / excess.mean()


NO_TAIL = Tail(1.0, 0.0, np.zeros(0), "None: development stops at the last age.")


def parse_tail(tail: float | str | None) -> float | str | None:
    """None, "fitted" or a factor."""
    if tail is None or tail in ("none", "fitted"):
        return None if tail == "none" else tail
    try:
        factor = np.nan if isinstance(tail, bool) else float(tail)
    except (TypeError, ValueError):
        factor = np.nan
    if not 0.5 <= factor <= 10:
        raise InputError(
            f"The tail must be 'fitted', or a factor between 0.5 and 10 such as 1.05, not {tail!r}."
        )
    return factor


def find_tail(tail: float | str | None, losses: Losses, step: float) -> Tail:
    """`step` is the years between valuations."""
    tail = parse_tail(tail)
    if tail is None:
        return NO_TAIL
    fitted = _exponential_decay(losses, step)
    if isinstance(tail, float):
        halving = 0.5 ** (step * np.arange(round(20 / step)))
        shares = halving / halving.sum() if fitted is None else fitted.shares
        timing = "halves each year" if fitted is None else "decays as the development factors do"
        return Tail(tail, 0.0, shares, f"{tail:g}, given and taken as certain; its flow {timing}.")
    if fitted is None:
        raise InputError(
            "No tail can be fitted: that needs three development factors above 1 which fall "
            f"with age, towards a tail below {_LARGEST_FITTED:g}. Give a factor instead."
        )
    return fitted


def _exponential_decay(losses: Losses, step: float) -> Tail | None:
    """Regress log(factor - 1) on age, and multiply out the factors that would follow."""
    factors = Development.of(losses).factors
    rising = (factors > 1.00001) & np.isclose(np.diff(losses.ages), step)
    if rising.sum() < 3:
        return None
    design = np.c_[np.ones(rising.sum()), losses.ages[:-1][rising]]
    response = np.log(factors[rising] - 1)
    line = np.linalg.lstsq(design, response)[0]
    if line[1] >= 0:
        return None
    ages = losses.ages[-1] + step * np.arange(round(_HORIZON_YEARS / step))
    excess = np.exp(line[0] + line[1] * ages)
    if not 1e-12 < np.log1p(excess).sum() < np.log(_LARGEST_FITTED):
        return None
    growth = np.cumprod(1 + excess)
    noise = ((response - design @ line) ** 2).sum() / (len(response) - 2)
    gradient = growth[-1] * (excess / (1 + excess)) @ np.c_[np.ones(len(ages)), ages]
    sd = float(np.sqrt(noise * gradient @ np.linalg.solve(design.T @ design, gradient)))
    # The last thousandth would add decades of empty rows to the cash flows.
    length = int(np.argmax(growth - 1 >= 0.999 * (growth[-1] - 1))) + 1
    shares = np.diff(growth[:length], prepend=1.0) / (growth[length - 1] - 1)
    description = (
        f"{growth[-1]:.4f} (standard error {sd:.4f}), from an exponential decay fitted to the "
        f"{rising.sum()} chain-ladder factors above 1."
    )
    return Tail(float(growth[-1]), sd, shares, description)


def unfinished_note(losses: Losses) -> tuple[str, ...]:
    """Says so if the oldest amounts still moved in their last year."""
    growth = Development.of(losses).growth
    year_before = max(0, np.searchsorted(losses.ages, losses.ages[-1] - 1 + 1e-9, "right") - 1)
    last_year = growth[-1] / growth[year_before] - 1
    if last_year <= _UNFINISHED:
        return ()
    return (
        f"Development is unfinished: amounts still grew by {last_year:.1%} in the last year "
        f"observed, and the reserve stops at {12 * losses.ages[-1]:.0f} months. Consider a tail "
        "(--tail fitted or --tail 1.05; in Python, tail=).",
    )
