"""Development beyond the triangle's last age."""

from dataclasses import dataclass, replace

import numpy as np

from credibly.errors import InputError
from credibly.io.output.display import amount_format
from credibly.reserving.data.losses import Losses
from credibly.reserving.methods.ladder.development import Development

_HORIZON_YEARS = 100
_LARGEST_FITTED = 3.0
_UNFINISHED = 0.01
_CERTAIN = " and taken as certain"
# The weight of open case reserves beside the fitted decay, and the relative error of the result.
# benchmarks/reserving_default.py tail measures both.
_CASE_WEIGHT, _CASE_ERROR = 0.75, 1.0


@dataclass(frozen=True)
class Tail:
    factor: float
    sd: float
    shares: np.ndarray  # of the tail's amount, in each further development step
    months: int  # of such a step
    description: str
    amounts: np.ndarray | None = None  # per origin, where they do not all grow by the factor

    def draw(self, at_last_age: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """What is paid after the last age, by draw and origin. Its own error is lognormal."""
        count, errors = len(at_last_age), np.ones((len(at_last_age), 1))
        if self.sd > 0:
            spread = np.sqrt(np.log1p((self.sd / (self.factor - 1)) ** 2))
            errors = rng.lognormal(0, spread, (count, 1))
        if self.factor == 1:
            return np.zeros(at_last_age.shape)
        amounts = at_last_age * (self.factor - 1) if self.amounts is None else self.amounts
        drawn = amounts * errors / errors.mean()
        return drawn + (np.atleast_2d(amounts).mean(axis=0) - drawn.mean(axis=0))


NO_TAIL = Tail(1.0, 0.0, np.zeros(0), 12, "None: development stops at the last age.")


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


def find_tail(
    tail: float | str | None,
    sd: float | None,
    losses: Losses,
    development: Development,
    at_last_age: np.ndarray,
    case_left: np.ndarray | None,
) -> Tail:
    """`sd` replaces the tail's own standard error. The arrays are each origin's means."""
    found = _chosen(parse_tail(tail), losses, development, at_last_age, case_left)
    if sd is None:
        return found
    if found.factor == 1:
        raise InputError("There is a standard error for the tail, but no tail. Give its factor.")
    text = found.description.replace(_CERTAIN, "")
    return replace(found, sd=float(sd), description=f"{text} Its standard error is set to {sd:g}.")


def _chosen(
    tail: float | str | None,
    losses: Losses,
    development: Development,
    at_last_age: np.ndarray,
    case_left: np.ndarray | None,
) -> Tail:
    source = "given"
    if tail is None:
        tail, source = development.selection.tail(development.months[-1]), "from the benchmark"
        if tail == 1:
            return NO_TAIL
    widths, counts = np.unique(np.diff(development.months), return_counts=True)
    months = int(widths[counts.argmax()]) if len(widths) else round(12 * losses.origin_length)
    step = months / 12
    fitted = _exponential_decay(development, months)
    halving = 0.5 ** (step * np.arange(round(20 / step)))
    shares = halving / halving.sum() if fitted is None else fitted.shares
    timing = "halves each year" if fitted is None else "decays as the development factors do"
    if isinstance(tail, float):
        return Tail(tail, 0.0, shares, months, f"{tail:g}, {source}{_CERTAIN}; its flow {timing}.")
    if case_left is not None and (case_left > 0).any() and at_last_age.sum() > 0:
        amounts, source = np.maximum(case_left, 0), "the case reserves left at the last age"
        if fitted is not None:
            # An old origin's own case reserves are known, and are never diluted.
            decayed = (
                _CASE_WEIGHT * amounts + (1 - _CASE_WEIGHT) * (fitted.factor - 1) * at_last_age
            )
            amounts = np.where(losses.future[:, -1], decayed, np.maximum(decayed, amounts))
            source = f"{_CASE_WEIGHT:.0%} of {source}, and the rest of a fitted {fitted.factor:.4f}"
        excess = float(amounts.sum() / at_last_age.sum())
        sd = _CASE_ERROR * excess
        size = f"{1 + excess:.4f} (standard error {sd:.4f})"
        text = f"{size} in all, from {source}; its flow {timing}."
        return Tail(1 + excess, sd, shares, months, text, amounts)
    if fitted is None:
        raise InputError(
            "No tail can be fitted: that needs three development factors above 1 which fall "
            f"with age, towards a tail below {_LARGEST_FITTED:g}. Give a factor instead."
        )
    return fitted


def _exponential_decay(development: Development, months: int) -> Tail | None:
    """Regress log(factor - 1) on age, and multiply out the factors that would follow."""
    factors, years, step = development.factors, development.months / 12, months / 12
    rising = (factors > 1.00001) & (np.diff(development.months) == months)
    if rising.sum() < 3:
        return None
    design = np.c_[np.ones(rising.sum()), years[:-1][rising]]
    response = np.log(factors[rising] - 1)
    line = np.linalg.lstsq(design, response)[0]
    if line[1] >= 0:
        return None
    ages = years[-1] + step * np.arange(round(_HORIZON_YEARS / step))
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
    return Tail(float(growth[-1]), sd, shares, months, description)


def unfinished_note(losses: Losses, case_left: np.ndarray | None) -> tuple[str, ...]:
    """Says so if case reserves stay open, or the oldest amounts still moved in their last year."""
    if case_left is None and losses.case is not None:
        case_left = np.nan_to_num(losses.case[:, -1])
    if case_left is not None and (left := case_left.clip(0).sum()) > 1e-4 * losses.latest.sum():
        return (
            f"The reserve stops at {12 * losses.ages[-1]:.0f} months, when case reserves of about "
            f"{amount_format(left)(left)} will still be open. They are not in the reserve, so old "
            "origins show negative IBNR. Add a tail (--tail fitted; in Python, tail='fitted').",
        )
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
