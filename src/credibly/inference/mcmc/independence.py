"""Many draws at once, from proposals that do not depend on the chain's state.

The state and the proposals take arcs of a circle, as long as their importance weights. The chain
stands at a uniform place in the state's arc and goes round in equal steps. A rotation keeps the
uniform distribution, so each draw is exact; with even weights, none is repeated.
"""

from dataclasses import dataclass

import numpy as np

from credibly.inference.approximation import flows
from credibly.inference.approximation.gaussian_approximation import State
from credibly.inference.approximation.hyper_proposal import Proposal
from credibly.inference.approximation.lattice import Lattice
from credibly.inference.model.latent import Setting
from credibly.inference.numerics import gaussian

# In standard deviations: about the farthest of a few thousand proposals.
_FAR = 3.5
# Coefficients probed at once: with the middle, their two ends nearly fill eight passes of eight.
_PROBES = 31


@dataclass(frozen=True)
class Candidates:
    """A proposal that could not be computed has no setting, and a weight of zero."""

    thetas: np.ndarray
    settings: list[Setting | None]
    zs: np.ndarray
    xs: np.ndarray
    log_weights: np.ndarray


def draw_candidates(
    lattice: Lattice, proposal: Proposal, rng: np.random.Generator, count: int
) -> Candidates:
    thetas, densities = proposal.draw(rng, count)
    normals = rng.standard_normal((count, 2, lattice.approximation.model.size))
    return weigh(lattice, thetas, densities.sum(axis=1), normals)


def weigh(
    lattice: Lattice, thetas: np.ndarray, log_densities: np.ndarray, normals: np.ndarray
) -> Candidates:
    """From each theta, its proposal density, and a z and a momentum, which are overwritten."""
    approximation, model, count = lattice.approximation, lattice.approximation.model, len(thetas)
    settings = [model.setting(theta) for theta in thetas]
    usable = {k: setting for k, setting in enumerate(settings) if setting is not None}
    xs = np.zeros((count, model.size))
    log_weights = np.full(count, -np.inf)

    def transform(rows: list[int], stored: tuple[np.ndarray, ...], *mixes: np.ndarray) -> None:
        chosen = [usable[k] for k in rows]
        scales = (
            np.array([s.curvature_scale for s in chosen]),
            np.array([s.weights for s in chosen]),
        )
        fixed = (approximation.layout.shape, approximation.skew, approximation.layout.prior)
        log_weights[rows] = flows.skew_transform_each(
            *fixed, stored, mixes, scales, np.array(rows), normals, xs
        )

    places, shares = lattice.mixes(thetas)
    is_covered = (places.min(axis=1) >= 0).tolist()
    if covered := [k for k in usable if is_covered[k]]:
        transform(covered, lattice.stored, places[covered], shares[covered])
    for k in usable:
        if not is_covered[k] and (whitening := approximation.whitening(thetas[k])) is not None:
            own = (whitening.factor[None], whitening.mean[None])
            transform([k], own, np.zeros((1, 1), int), np.ones((1, 1)))
    if rows := list(usable):
        log_weights[rows] += [usable[k].log_scale for k in rows] - log_densities[rows]
        values = [usable[k].family_values for k in rows]
        log_weights[rows] += model.likelihood.at_each(values, xs[rows])
    return Candidates(thetas, settings, normals[:, 0], xs, log_weights)


def log_weight(
    lattice: Lattice, proposal: Proposal, state: State, rng: np.random.Generator
) -> float:
    """The weight that a state would have had as a proposal, with a fresh momentum."""
    whitening, approximation = state.whitening, lattice.approximation
    z, momentum = state.z.copy(), rng.standard_normal(len(state.z))
    target = state.log_density - 0.5 * (momentum @ momentum)
    at = (
        approximation.layout.shape,
        approximation.skew,
        whitening.gaussian,
        whitening.setting.curvature_scale,
    )
    flows.skew_transform(*at, -1.0, z, momentum)
    density = proposal.log_densities(whitening.theta[None]).sum() - 0.5 * (
        z @ z + momentum @ momentum
    )
    return float(target - density)


def tail_excess(lattice: Lattice, theta: np.ndarray, columns: np.ndarray) -> float:
    """The largest log weight far out along any of these coefficients, less that of the middle.

    It is high where the posterior has a long tail, which proposals would too seldom reach.
    """
    approximation, whitening, excess = lattice.approximation, lattice.whitening(theta), 0.0
    if whitening is None:
        return np.inf
    for first in range(0, len(columns), _PROBES):
        some = columns[first : first + _PROBES]
        normals = np.zeros((1 + 2 * len(some), 2, approximation.model.size))
        for k, column in enumerate(some):
            unit = np.eye(1, approximation.model.size, column)[0]
            z = gaussian.pull_back(approximation.layout.shape, whitening.gaussian, unit)
            z *= _FAR / (np.linalg.norm(z) + 1e-9)
            normals[2 * k + 1, 0], normals[2 * k + 2, 0] = z, -z
        thetas = np.tile(theta, (len(normals), 1))
        middle, *ends = weigh(lattice, thetas, np.zeros(len(normals)), normals).log_weights
        excess = max(excess, np.nanmax([*ends, middle]) - middle if np.isfinite(middle) else np.inf)
    return float(excess)


def go_round(log_weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The arcs visited on the way round from the first, the state's own, up to the last step."""
    weights = np.exp(log_weights - log_weights.max())
    ends = np.cumsum(weights)
    places = rng.random() * weights[0] + np.arange(1, len(ends)) * (ends[-1] / len(ends))
    return np.searchsorted(ends, places % ends[-1], side="right")
