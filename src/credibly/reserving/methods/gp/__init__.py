"""The default method: paid amounts and case reserves as one Gaussian process.

`steps` and `runs` read the triangle, `baseline` makes a first guess, `terms` says how a book may
depart from it and `amplitudes` how far. `model` joins them, and `outcomes` shapes the draws.
"""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real

import numpy as np

from credibly.errors import InputError
from credibly.io.output.display import amount_format
from credibly.reserving.data.losses import Losses
from credibly.reserving.methods.contract import Projection
from credibly.reserving.methods.gaussian import revealed
from credibly.reserving.methods.gp import outcomes
from credibly.reserving.methods.gp.amplitudes import HELD, REVIEW_SD, SPREAD, learnt
from credibly.reserving.methods.gp.model import GpFit, GpModel
from credibly.reserving.methods.gp.runs import BEGINNING, CASE, PAID, Runs
from credibly.reserving.methods.gp.terms import FREE, REVIEW, SYSTEMIC

_UNSETTLED = (
    "The gp fit has not converged: the search for the amplitudes did not settle. Compare with "
    "another method before relying on the figures."
)


def project(
    losses: Losses, *, draws: int, rng: np.random.Generator, systemic_sd: float | None = None
) -> Projection:
    """Joint draws of the future cumulative amounts.

    systemic_sd: the yearly drift of a factor on all future increments, for risk that no triangle
        shows. It widens the distribution and leaves its mean alone; 0 leaves it out.
    """
    if systemic_sd is not None and not (isinstance(systemic_sd, Real) and 0 <= systemic_sd <= 1):
        raise InputError(
            f"systemic_sd must be a number from 0 to 1, such as 0.12 for 12%, not {systemic_sd!r}."
        )
    model = GpModel.of(losses)
    return projection(model, learnt(model.kind), draws, rng, systemic_sd)


def projection(
    model: GpModel,
    typical: Mapping[str, float],
    draws: int,
    rng: np.random.Generator,
    systemic_sd: float | None = None,
) -> Projection:
    fit, losses = model.fit(typical), model.losses
    if systemic_sd is not None:
        fit = replace(fit, amplitudes=fit.amplitudes | {SYSTEMIC: systemic_sd})
    spread = typical[SPREAD] * outcomes.widening(model.steps)
    means, errors = fit.future_increments(draws, rng)
    errors *= spread
    scale = spread * np.sqrt(max(fit.moments(model.reserves)[1].sum(), 0))
    if model.steps.reversal == 0:  # a linear estimate can overshoot nil
        means = np.maximum(means, 0)
    depth = outcomes.depth(model.steps)
    cells = outcomes.shaped(means, errors, scale, depth).T
    cells *= model.base.unit
    for path, latest in zip(losses.paths(cells), losses.latest, strict=True):
        path[:] = latest + np.cumsum(path, axis=1)
    names = dict.fromkeys(term.name for term in model.terms if term.name not in HELD)
    review = fit.amplitudes[REVIEW] / REVIEW_SD
    return Projection(
        cells,
        assumptions=_assumptions(fit, typical, spread),
        notes=model.notes + (_review_note(fit) if review > 0.5 else ()),
        estimates={name: fit.amplitudes[name] for name in names}
        | ({"chance of a case review": review} if model.kind == "both" else {}),
        problems=() if fit.converged else (_UNSETTLED,),
        residuals=fit.residuals(),
        is_even=True,
        one_year=(spread * model.base.unit) ** 2 * _one_year(fit),
        extras={"depth": np.array(depth)},
        case_left=None if losses.case is None else _case_left(fit),
    )


def _one_year(fit: GpFit) -> np.ndarray:
    """The part of the reserves' covariance that next year's payments and case reserves reveal."""
    losses, count = fit.model.losses, len(fit.model.reserves)
    rows = np.flatnonzero(losses.next_year.any(axis=1))
    ends = (losses.latest_column + losses.next_year.sum(axis=1))[rows]
    news = Runs.of(rows, PAID, losses.latest_column[rows], ends)
    if losses.case is not None:
        news += Runs.of(rows, CASE, BEGINNING, ends)
    return revealed(fit.moments(fit.model.reserves + news)[1], count)


def _case_left(fit: GpFit) -> np.ndarray:
    losses = fit.model.losses
    runs = Runs.of(np.arange(len(losses.latest)), CASE, BEGINNING, len(losses.ages) - 1)
    return fit.model.base.unit * fit.moments(runs)[0]


def _review_note(fit: GpFit) -> tuple[str, ...]:
    losses = fit.model.losses
    runs = Runs.of(np.arange(len(losses.latest)), CASE, BEGINNING, losses.latest_column)
    step = fit.model.base.unit * fit.parts(runs, (REVIEW,)).sum()
    return (
        f"Case reserves seem to have been {'strengthened' if step > 0 else 'weakened'} across all "
        f"origins in the last three years, by about {amount_format(step)(abs(step))}. That much is "
        "not taken as a change in what will be paid. Ask the claims department.",
    )


def _assumptions(fit: GpFit, typical: Mapping[str, float], spread: float) -> dict[str, str]:
    model = fit.model
    names = dict.fromkeys(term.name for term in model.terms if term.name not in (FREE, REVIEW))
    amounts = {"both": "Payments and case reserves", "paid": "Payments", "incurred": "Increments"}
    return {
        "Model": f"{amounts[model.kind]} depart from a smooth pattern by Gaussian processes for "
        "each origin's level, the pattern, inflation, the speed of settlement"
        f"{' and the adequacy of case reserves' * (model.kind == 'both')}. No trend is presumed. "
        "Each process's amplitude is at its most probable value.",
        "Uncertainty": f"The total is a Student t with {outcomes.FREEDOM} degrees of freedom, "
        f"skewed upward. Its scale is {spread:.2f} times the model's standard deviation.",
        "Volume": "Premium, to a power near one." if model.volumes.from_premium else "Losses only.",
        "Systemic risk": "All future increments share a factor of mean one, which drifts by about "
        f"{fit.amplitudes[SYSTEMIC]:.1%} in the first year. Unless it is given, that is the "
        "typical figure, scaled by how erratic this triangle is.",
        "Typical amplitudes, learnt from other books": "; ".join(
            f"{name} {typical[name]:g}" for name in names
        ),
    }
