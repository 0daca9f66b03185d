"""One Markov chain. Every move leaves the true posterior unchanged."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from credibly.inference.approximation.gaussian_approximation import State, Whitening
from credibly.inference.approximation.hyper_proposal import Proposal
from credibly.inference.approximation.lattice import Lattice
from credibly.inference.approximation.mode import whitening_at
from credibly.inference.mcmc import independence, surrogate
from credibly.inference.mcmc.batches import go_round

# Each trajectory's angle is scaled at random, so that no direction is in step with it.
_JITTER = (0.85, 1.1)
MOST_STEPS = 128
# A fine move takes so many times the steps, which gets it through tails where the others fail.
_FINER, _FINE_SHARE = 4, 0.1
# Proposals of theta are drawn so many at a time, to spread Python's overhead.
_PROPOSALS_AT_ONCE = 128
# A start is too unlikely if its log density lies further below the middle's than this, beyond what
# its dimension explains. Its z then shrinks by a factor, up to so many times.
_THETA_SLACK, _Z_SLACK, _Z_SLACK_EACH = 10, 5, 0.1
_SHRINKAGE, _MOST_SHRINKS = 0.7, 40


@dataclass(frozen=True)
class MoveSchedule:
    """What one draw consists of: `sweeps` rounds of the following.

    A Hamiltonian (HMC) move takes `steps` steps on average, each a pass over the data, and then
    theta moves. `walks` has a random-walk length for each group of theta, which is then also moved
    on its own.

    With `batch`, draws are instead made so many at a time, with a fine HMC move before each.
    Their candidates are independent or, with `surrogate_steps`, `sweeps` moves of a surrogate
    chain apart.
    """

    steps: float = 2.0
    surrogate_steps: int = 0
    walks: tuple[float, ...] = ()
    sweeps: int = 1
    batch: int = 0


class Draw(NamedTuple):
    x: np.ndarray
    values: list[float]


class Chain:
    def __init__(self, lattice: Lattice, proposal: Proposal, rng: np.random.Generator) -> None:
        self.lattice, self.approximation, self.proposal, self.rng = (
            lattice,
            lattice.approximation,
            proposal,
            rng,
        )
        self.passes = self.failures = 0
        self.acceptance: defaultdict[str, list[float]] = defaultdict(list)
        self._whitenings = self._fresh_whitenings()
        self.state = self._start(proposal.centre)
        self._densities = proposal.log_densities(self.state.whitening.theta[None])[0]

    def draws(self, schedule: MoveSchedule, count: int) -> Iterator[Draw]:
        if schedule.batch:
            for made in range(0, count, schedule.batch):
                self._hmc_move("fine_hmc", _FINER * round(schedule.steps))
                yield from self._batch(schedule, min(schedule.batch, count - made))
        else:
            for _ in range(count):
                self.advance(schedule)
                yield Draw(self.state.x, self.state.whitening.setting.values)

    def advance(self, schedule: MoveSchedule) -> None:
        for _ in range(schedule.sweeps):
            is_fine = self.rng.random() < _FINE_SHARE
            steps = int(schedule.steps + self.rng.random())
            self._hmc_move("fine_hmc" if is_fine else "hmc", _FINER * steps if is_fine else steps)
            if self.proposal.groups:
                self._move_theta("theta", *next(self._whitenings), is_independent=True)
            for position, length in enumerate(schedule.walks):
                self._move_group(position, length)

    def _fresh_whitenings(self) -> Iterator[tuple[Whitening | None, np.ndarray]]:
        """Independent whitenings, with each group's proposal density."""
        while True:
            thetas, densities = self.proposal.draw(self.rng, _PROPOSALS_AT_ONCE)
            mixes = zip(*self.lattice.mixes(thetas), strict=True)
            for theta, mix, density in zip(thetas, mixes, densities, strict=True):
                yield self.lattice.whitening(theta, mix), density

    def _start(self, theta: np.ndarray) -> State:
        """A random state, drawn in where the approximation overshoots the posterior by far."""
        z = self.rng.standard_normal(self.approximation.model.size)
        middle = self.approximation.state(
            self.lattice.whitening(theta) or whitening_at(self.approximation, theta), 0 * z
        )
        if (whitening := next(self._whitenings)[0]) is not None:
            other = self.approximation.state(whitening, 0 * z)
            middle = (
                other
                if other.log_density > middle.log_density - _THETA_SLACK - len(theta)
                else middle
            )
        whitening, floor = middle.whitening, middle.residual - _Z_SLACK - _Z_SLACK_EACH * len(z)
        for _ in range(_MOST_SHRINKS):
            state = self.approximation.state(whitening, z)
            if state.residual > floor:
                break
            z = _SHRINKAGE * z
        return state

    def _at(self, whitening: Whitening, z: np.ndarray) -> State:
        self.passes += 1
        return self.approximation.state(whitening, z)

    def _trajectory(self, steps: int) -> tuple[State, float]:
        """Rotate (z, momentum) exactly and kick by the residual's gradient.

        Returns the end and the log Metropolis ratio. A kick of tan(angle / 2), not angle / 2,
        makes a step exact under a constant gradient.
        """
        angle = surrogate.ANGLE / steps * self.rng.uniform(*_JITTER)
        cos, sin, kick = math.cos(angle), math.sin(angle), math.tan(angle / 2)
        whitening = self.state.whitening
        state = (
            self.state if len(self.state.residual_gradient) else self._at(whitening, self.state.z)
        )
        momentum = self.rng.standard_normal(len(state.z))
        before = state.log_density - 0.5 * float(momentum @ momentum)
        for _ in range(steps):
            momentum += kick * state.residual_gradient
            z = cos * state.z + sin * momentum
            momentum = cos * momentum - sin * state.z
            state = self._at(whitening, z)
            if not math.isfinite(state.residual):
                return state, -math.inf
            momentum += kick * state.residual_gradient
        return state, state.log_density - 0.5 * float(momentum @ momentum) - before

    def _test(self, move: str, state: State | None, log_ratio: float) -> bool:
        chance = math.exp(min(log_ratio, 0.0)) if math.isfinite(log_ratio) else 0.0
        self.failures += state is not None and not math.isfinite(log_ratio)
        self.acceptance[move].append(chance)
        if state is not None and self.rng.random() < chance:
            self.state = state
            return True
        return False

    def _hmc_move(self, move: str, steps: int) -> None:
        self._test(move, *self._trajectory(steps))

    def _batch(self, schedule: MoveSchedule, count: int) -> list[Draw]:
        given = (self.lattice, self.proposal, self.state, self.rng, count)
        if schedule.surrogate_steps:
            circle = surrogate.circle(*given, schedule.surrogate_steps, schedule.sweeps)
        else:
            circle = independence.circle(*given)
        made, arcs = circle.candidates, circle.arcs
        log_weights = np.append(circle.own_log_weight, made.log_weights)
        is_sound, weighed = np.isfinite(log_weights), np.unique(arcs)[1:]
        self.passes += len(weighed)
        self.failures += sum(made.settings[k - 1] is not None for k in weighed[~is_sound[weighed]])
        visited = np.zeros(count, int)
        if is_sound[0]:
            visited = arcs[go_round(np.where(is_sound, log_weights, -np.inf)[arcs], self.rng)]
        self.acceptance["candidate"] += (np.diff(arcs) != 0).tolist()
        self.acceptance["batch"] += (np.diff(visited, prepend=0) != 0).tolist()
        draws = {0: Draw(self.state.x, self.state.whitening.setting.values)}
        draws |= {k + 1: Draw(made.xs[k], s.values) for k, s in enumerate(made.settings) if s}
        # The last draw lies beside the old state, so the chain goes on from the far side.
        if (far := int(visited[count // 2]) - 1) >= 0:
            whitening = self.lattice.whitening(made.thetas[far])
            assert whitening is not None
            self.state = self._at(whitening, made.zs[far].copy())
            self._densities = self.proposal.log_densities(whitening.theta[None])[0]
        return [draws[k] for k in visited.tolist()]

    def _move_theta(
        self, move: str, whitening: Whitening | None, densities: np.ndarray, *, is_independent: bool
    ) -> None:
        state = self._at(whitening, self.state.z) if whitening else None
        log_ratio = state.log_density - self.state.log_density if state else -math.inf
        if is_independent:
            log_ratio += float((self._densities - densities).sum())
        if self._test(move, state, log_ratio):
            self._densities = densities

    def _move_group(self, position: int, length: float) -> None:
        """Move one group of theta, by a fresh draw or by a random walk."""
        group = self.proposal.groups[position]
        theta, densities = self.state.whitening.theta.copy(), self._densities.copy()
        if is_independent := self.rng.random() < 0.5:
            theta[group.indices] = group.draw(self.rng, 1)[0]
        else:
            step = group.axes @ self.rng.standard_normal(len(group.indices))
            theta[group.indices] += length * step
        densities[position] = group.log_density(theta[None, group.indices])[0]
        move = "group" if is_independent else f"walk {position}"
        self._move_theta(
            move, self.lattice.whitening(theta), densities, is_independent=is_independent
        )
