"""Several methods, weighted by origin."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from credibly.reserving.data.losses import Losses
from credibly.reserving.data.triangle_record import TriangleRecord
from credibly.reserving.methods.contract import Projection
from credibly.reserving.settings import ReserveSettings


def blend_weights(triangle: TriangleRecord, settings: ReserveSettings) -> dict[str, np.ndarray]:
    """Each method's, by origin. Origins that the blend does not name get the main method."""
    weights = {method: np.zeros(len(triangle.origins)) for method in settings.methods}
    weights[settings.method] += 1
    for row, shares in triangle.by_row(settings.blend, "to blend methods for").items():
        for method, by_origin in weights.items():
            by_origin[row] = shares.get(method, 0.0)
    return weights


def blended(
    projections: Mapping[str, Projection], weights: Mapping[str, np.ndarray], losses: Losses
) -> Projection:
    """The methods' draws are paired by rank: averaging two views of one future removes no risk."""
    (first, main), owners = next(iter(projections.items())), np.nonzero(losses.future)[0]
    ends = {method: one.at_last_age(losses) for method, one in projections.items()}
    count = min(map(len, ends.values()))
    ranks = ends[first][:count].sum(axis=1).argsort().argsort()
    cells, assumptions, estimates = np.zeros((count, len(owners))), dict[str, str](), main.estimates
    for method, one in projections.items():
        order = ends[method][:count].sum(axis=1).argsort()[ranks]
        cells += one.cells[order] * weights[method][owners]
        assumptions |= {f"{name} ({method})": text for name, text in one.assumptions.items()}
        estimates = one.estimates | estimates
    assumptions["Blend"] = "The methods' draws are weighted by origin, and paired by rank."
    return replace(
        main,
        cells=cells,
        assumptions=assumptions,
        estimates=estimates,
        notes=tuple(dict.fromkeys(note for one in projections.values() for note in one.notes)),
        problems=tuple(problem for one in projections.values() for problem in one.problems),
        extras={f"ultimates[{method}]": draws.mean(axis=0) for method, draws in ends.items()},
        mean=None,
        origin_sd=None,
        total_sd=None,
        one_year=None,
        is_even=False,
        chains=1,
        parameters={n: c for one in projections.values() for n, c in one.parameters.items()},
    )
