"""`reserve`: one triangle, with the actuary's judgements."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from credibly.checks import settled_seed
from credibly.errors import ConvergenceWarning, DataWarning, InputError
from credibly.reserving.data.triangle import Triangle
from credibly.reserving.estimation import estimate
from credibly.reserving.movement import with_movement
from credibly.reserving.results.result import ReserveResult
from credibly.reserving.results.selection_sheets import read_selections
from credibly.reserving.settings import DRAWS, ReserveSettings


def reserve(
    triangle: Triangle,
    *,
    method: str = "gp",
    tail: float | str | None = None,
    tail_sd: float | None = None,
    exclude: Sequence[Any] = (),
    blend: Mapping[Any, str | Mapping[str, float]] | None = None,
    inflation: float | Mapping[Any, float] | None = None,
    future_inflation: float | None = None,
    selected: float | Sequence[float] | Mapping[Any, float] | None = None,
    reasons: Mapping[str, str] | None = None,
    selections: str | os.PathLike[str] | None = None,
    previous: ReserveResult | str | os.PathLike[str] | None = None,
    draws: int = DRAWS,
    seed: int | None = None,
    **options: Any,
) -> ReserveResult:
    """Estimate the distribution of a triangle's reserve.

    Args:
        triangle: from `read_triangle`.
        method: "gp", "chain-ladder", "mack", "bf", "benktander", "munich", "warped-gp",
            "growth-curve" or "csr".
        tail: None, "fitted", or a factor from the last age to ultimate.
        tail_sd: that factor's standard error.
        exclude: origins, or (origin, age in months) cells, not to learn from. They are still
            reserved. A cell stands for the link ratio that ends in it.
        blend: for some origins another method, or weights such as {"bf": 0.7, "mack": 0.3}.
        inflation: a yearly rate, or a price index by period such as {2021: 100, 2022: 108}.
        future_inflation: the yearly rate after the valuation, or after the index ends.
        selected: the booked reserve, in total or by origin, on which the distribution is centred.
        reasons: text for the report, by the name of a judgement, such as "tail" or "factors 24".
        selections: a workbook that `report` wrote, whose settings and edited cells are taken. Other
            arguments override it.
        previous: an earlier result or its file, for `movement`.
        draws: the number of simulated outcomes.
        seed: makes the result repeatable. Without one, a seed is drawn and recorded.
        **options: the method's own: `average`, `periods`, `factors`, `pattern` and `pattern_weight`
            for chain-ladder, mack, bf and benktander; `loss_ratio` for the last two; `systemic_sd`
            for gp; `last_sigma` for munich; `kernel`, `priors` and `predict_at` for warped-gp;
            `curve` for growth-curve.
    """
    if not isinstance(triangle, Triangle):
        raise InputError(
            f"reserve takes a triangle from read_triangle, not {type(triangle).__name__}. "
            "For several triangles, use reserve_many."
        )
    arguments = {
        "method": None if method == "gp" else method,
        "tail": tail,
        "tail_sd": tail_sd,
        "exclude": None if isinstance(exclude, tuple) and not exclude else exclude,
        "blend": blend,
        "inflation": inflation,
        "future_inflation": future_inflation,
        "selected": selected,
        "reasons": reasons,
        "draws": None if draws == DRAWS else draws,
        "seed": seed,
        **options,
    }
    notes = []
    if selections is not None:
        stored, note = read_selections(selections)
        arguments = stored | {name: value for name, value in arguments.items() if value is not None}
        notes.append(note)
    seed = settled_seed(arguments.pop("seed"))
    result = with_movement(estimate(triangle, ReserveSettings.of(arguments), seed), previous)
    result = replace(result, notes=(*result.notes, *notes))
    for note in result.notes[len(triangle.notes) :]:
        warnings.warn(note, DataWarning, stacklevel=2)
    for problem in result.warnings:
        warnings.warn(problem, ConvergenceWarning, stacklevel=2)
    return result
