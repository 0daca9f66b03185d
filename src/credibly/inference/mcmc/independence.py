"""Candidates that depend neither on the chain's state nor on each other."""

import numpy as np

from credibly.inference.approximation import flows
from credibly.inference.approximation.gaussian_approximation import State, Whitening
from credibly.inference.approximation.hyper_proposal import Proposal
from credibly.inference.approximation.lattice import Lattice
from credibly.inference.mcmc.batches import Candidates, Circle


def circle(
    lattice: Lattice, proposal: Proposal, state: State, rng: np.random.Generator, count: int
) -> Circle:
    made = draw_candidates(lattice, proposal, rng, count)
    return Circle(made, log_weight(lattice, proposal, state, rng), np.arange(count + 1))


def draw_candidates(
    lattice: Lattice, proposal: Proposal, rng: np.random.Generator, count: int
) -> Candidates:
    thetas, densities = proposal.draw(rng, count)
    zs, momenta = rng.standard_normal((2, count, lattice.approximation.model.size))
    return weigh(lattice, thetas, densities.sum(axis=1), zs, momenta)


def weigh(
    lattice: Lattice,
    thetas: np.ndarray,
    log_densities: np.ndarray,
    zs: np.ndarray,
    momenta: np.ndarray,
) -> Candidates:
    """From each theta, its proposal density, and a z and a momentum, which are overwritten."""
    made = Candidates.at(lattice, thetas, zs)
    _transform(made, 1.0, momenta)
    made.weigh(np.flatnonzero(~np.isneginf(made.log_weights)), log_densities)
    return made


def log_weights_at(lattice: Lattice, whitening: Whitening, zs: np.ndarray) -> np.ndarray:
    thetas = np.tile(whitening.theta, (len(zs), 1))
    return weigh(lattice, thetas, np.zeros(len(zs)), zs, np.zeros(zs.shape)).log_weights


def log_weight(
    lattice: Lattice, proposal: Proposal, state: State, rng: np.random.Generator
) -> float:
    """The weight that a state would have had as a candidate, with a fresh momentum."""
    theta, momentum = state.whitening.theta[None], rng.standard_normal(len(state.z))
    target = state.log_density - 0.5 * (momentum @ momentum)
    z = state.z.copy()
    _transform(Candidates.at(lattice, theta, z[None]), -1.0, momentum[None])
    return float(target - proposal.log_densities(theta).sum() + 0.5 * (z @ z + momentum @ momentum))


def _transform(made: Candidates, direction: float, momenta: np.ndarray) -> None:
    fixed = made.lattice.approximation.surrogate
    for run in made.runs():
        flows.skew_transform(*fixed, run, direction, made.zs, momenta, made.xs, made.log_weights)
