"""Candidates from a chain of their own, whose target is the surrogate and needs no data.

That target is theta's proposal, times a standard normal z, times `flows.remainder`. Its moves are
reversible. So if the state takes a random place in the chain, which is run both ways from there,
any member is the true state with a chance in proportion to its weight: posterior over target.
"""

import numpy as np

from credibly.inference.approximation import flows
from credibly.inference.approximation.gaussian_approximation import State, Whitening
from credibly.inference.approximation.hyper_proposal import Proposal
from credibly.inference.approximation.lattice import Lattice
from credibly.inference.mcmc.batches import Candidates, Circle
from credibly.inference.numerics import gaussian

# Of a whole trajectory. A quarter of the circle gives an independent z; the slight negative
# correlation beyond it makes up for rejections.
ANGLE = 0.55 * np.pi
# In a flat tail, such as a spline's sparse end has, z moves slowly. Some moves are therefore
# longer, and take more steps.
_LONG_SHARE, _LONG_ANGLES, _FINER = 0.25, (0.6 * np.pi, 1.6 * np.pi), 4
# A theta is in the heavy tails if its log density is so far below the usual.
_FAR = 4.0


def circle(
    lattice: Lattice,
    proposal: Proposal,
    state: State,
    rng: np.random.Generator,
    count: int,
    steps: int,
    sweeps: int,
) -> Circle:
    """A candidate follows `sweeps` moves, of `steps` Hamiltonian steps under each of two thetas."""
    approximation, whitening, total = lattice.approximation, state.whitening, count * sweeps
    thetas, by_group = proposal.draw(rng, total)
    densities = by_group.sum(axis=1)
    own_density = proposal.log_densities(whitening.theta[None]).sum()
    made = Candidates.at(lattice, thetas, rng.standard_normal((total, len(state.z))))
    is_long = rng.random(total) < (_LONG_SHARE if approximation.model.curves or sweeps > 1 else 0)
    each = np.where(is_long, _FINER * steps, steps)
    angles = np.where(is_long, rng.uniform(*_LONG_ANGLES, total), ANGLE) / (2 * each)
    discounts = _discounts(
        lattice, proposal, np.vstack([whitening.theta, thetas]), np.append(own_density, densities)
    )
    moves = (each, angles, discounts[1:], -rng.standard_exponential(total))
    scale, turn = whitening.setting.curvature_scale, sweeps * int(rng.integers(count + 1))
    missed, branches = flows.remainder(approximation.skew, state.x, scale, discounts[0]), []
    for first, end in ((0, turn), (turn, total)):
        here = (whitening.gaussian, scale, state.z, missed)
        for run in made.runs(first, end):
            here = flows.surrogate_moves(
                *approximation.surrogate, run, here, moves, made.zs, made.xs, made.log_weights
            )
        accepted = ~np.isneginf(made.log_weights[first:end]) * np.arange(first + 1, end + 1)
        branches.append(np.maximum.accumulate(accepted)[sweeps - 1 :: sweeps])
    arcs = np.concatenate([[0], branches[0], branches[1][::-1]])
    made.weigh(np.unique(arcs)[1:] - 1, densities)
    return Circle(made, state.residual - missed - own_density, arcs)


def _discounts(
    lattice: Lattice, proposal: Proposal, thetas: np.ndarray, densities: np.ndarray
) -> np.ndarray:
    """How far the proposal's heavy tails overstate each theta's approximate log marginal.

    Out there the remainder can be huge, and the chain would stick among candidates of no weight.
    """
    marginal, discounts = lattice.approximation.log_marginal, np.zeros(len(thetas))
    top = proposal.log_densities(proposal.centre[None]).sum()
    if len(far := np.flatnonzero(densities < top - _FAR - proposal.size / 2)):
        level = marginal(proposal.centre) - top
        discounts[far] = [max(densities[k] + level - marginal(thetas[k]), 0.0) for k in far]
    return discounts


def log_weights_at(lattice: Lattice, whitening: Whitening, zs: np.ndarray) -> np.ndarray:
    """Where both fall faster than a normal from the first z, their difference does not count."""
    (shape, skew, prior), setting = lattice.approximation.surrogate, whitening.setting
    placed = [gaussian.place(shape, whitening.gaussian, prior, whitening.weights, z) for z in zs]
    xs, log_priors = map(np.array, zip(*placed, strict=True))
    missed = np.array([flows.remainder(skew, x, setting.curvature_scale, 0.0) for x in xs])
    fits = lattice.approximation.model.likelihood.at_each([setting.family_values] * len(xs), xs)
    return fits + log_priors - missed.clip(missed[0]) + 0.5 * (zs * zs).sum(axis=1)
