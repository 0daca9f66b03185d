"""Whether a part's estimation has converged, and what to tell the user if not."""

import numpy as np

from credibly.pricing.model.part import Part

LEAST_ESS, _MOST_R_HAT = 400, 1.01

_UNSETTLED = (
    "The {} fit has not converged: its estimates did not settle. Do not rely on its figures. Merge "
    "levels with few claims, remove terms that overlap, or use method bayes."
)


def _checks(part: Part) -> tuple[np.ndarray, np.ndarray]:
    """The lesser of the bulk and tail effective sample sizes, and R-hat."""
    ess = part.ess if part.tail_ess is None else np.fmin(part.ess, part.tail_ess)
    return np.nan_to_num(ess, nan=np.inf), np.nan_to_num(part.r_hat, nan=1.0)


def falls_short(part: Part) -> np.ndarray:
    """Which of a sampled part's quantities have not converged."""
    ess, r_hat = _checks(part)
    # Among thousands of quantities, chance alone lifts the largest R-hat by about 15 / ESS.
    limit = _MOST_R_HAT + (np.minimum(10 / ess, 0.01) if len(ess) > 100 else 0.0)
    return (ess < LEAST_ESS) | (r_hat > limit)


def convergence_warnings(part: Part, chains: int) -> list[str]:
    if "converged" in part.statistics:
        return [] if part.statistics["converged"] else [_UNSETTLED.format(part.name)]
    names, messages = np.array(part.names), []
    is_constant = np.concatenate([np.ptp(block, axis=1) < 1e-6 for block in part.reported_draws()])
    if part.draws < 4 * chains or (is_constant.all() and part.statistics["acceptance"] < 0.05):
        return [f"The {part.name} fit has too few distinct draws to be checked. Ask for more."]
    if (poor := falls_short(part)).any():
        (ess, r_hat), thinning = _checks(part), part.statistics["thinning"]
        longer = f", even in a run {thinning:g} times as long" * (thinning > 1)
        worst = np.flatnonzero(poor)[np.argsort(ess[poor])]
        factor = max(2, int(np.ceil(1.5 * LEAST_ESS / ess.min())))
        messages.append(
            f"The {part.name} fit has not converged{longer}: {poor.sum():,} of its {len(names):,} "
            f"quantities ({', '.join(names[worst[:3]])}{', ...' * (len(worst) > 3)}) have an "
            f"effective sample size, bulk or tail, under {LEAST_ESS} or an R-hat over "
            f"{_MOST_R_HAT} (worst: {ess.min():.0f} and {r_hat.max():.3f}). Do not rely on its "
            "figures. Refit with "
            f"--draws {factor * part.draws // chains} (draws=); if that fails, remove terms that "
            "overlap or use tighter priors."
        )
    for name, draws in part.hypers.items():
        if np.ptp(draws) > 0 and np.mean(np.abs(np.log(draws)) > 25) > 0.01:
            messages.append(
                f"In {part.name}, {name} runs off to zero or infinity: under its prior the data do "
                "not determine it. Do not rely on this fit; use a proper prior."
            )
    if (overflows := part.statistics["overflows_per_draw"]) > 0.05:
        messages.append(
            f"The {part.name} fit met {overflows * part.draws:,.0f} numerical overflows, so it may "
            "have missed part of the posterior. Use tighter priors, or merge thin levels."
        )
    return messages
