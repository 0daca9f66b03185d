"""One Markov chain. Every move ends in a Metropolis test on the true posterior."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from credibly.inference.guide import Frame, Guide, Point
from credibly.inference.hyper_proposal import Proposal
from credibly.inference.mode import frame_at

# A little past a quarter turn: the slight negative correlation makes up for rejections.
_TURN = 0.55 * math.pi
MOST_STEPS = 128


@dataclass(frozen=True)
class Plan:
    """What one draw consists of.

    `steps` is the average number of Hamiltonian steps in a turn. With `joint`, theta changes
    during a single step, so a draw costs one pass. `walks` has a random-walk length for each
    group of theta, which is then also moved on its own. A draw is `sweeps` rounds of all this.
    """

    steps: float = 2.0
    joint: bool = False
    walks: tuple[float, ...] = ()
    sweeps: int = 1


class Chain:
    def __init__(
        self, guide: Guide, proposal: Proposal, theta: np.ndarray, rng: np.random.Generator
    ) -> None:
        self.guide, self.proposal, self.rng = guide, proposal, rng
        self.passes = self.failures = 0
        self.acceptance: defaultdict[str, list[float]] = defaultdict(list)
        self._proposals = self._propose()
        self.point = self._start(theta)
        self._densities = proposal.log_densities(self.point.frame.theta[None])[0]

    def advance(self, plan: Plan) -> None:
        for _ in range(plan.sweeps):
            # Now and then take finer steps, which get out of tails where the curvature is high.
            careful = self.rng.random() < (0.02 if plan.joint else 0.1)
            if plan.joint and not careful:
                self._joint_move()
                continue
            steps = int(plan.steps + self.rng.random())
            self._turn("careful" if careful else "turn", 4 * steps if careful else steps)
            if self.proposal.groups:
                self._move_theta("theta", *next(self._proposals), is_independent=True)
            for position, length in enumerate(plan.walks):
                self._move_group(position, length)

    def _propose(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        while True:
            yield from zip(*self.proposal.draw(self.rng, 128), strict=True)

    def _start(self, theta: np.ndarray) -> Point:
        """A random state, drawn in where the guide overshoots the posterior by far."""
        frame = frame_at(self.guide, theta)
        other = self.guide.frame(next(self._proposals)[0])
        if other and self.guide.log_marginal(other.theta) > self.guide.log_marginal(theta) - 10:
            frame = other
        z = self.rng.standard_normal(self.guide.model.size)
        floor = self.guide.point(frame, 0 * z).remainder - 5 - 0.1 * len(z)
        for _ in range(40):
            point = self.guide.point(frame, z)
            if point.remainder > floor:
                break
            z = 0.7 * z
        return point

    def _at(self, frame: Frame, z: np.ndarray) -> Point:
        self.passes += 1
        return self.guide.point(frame, z)

    def _trajectory(self, frame: Frame, steps: int) -> tuple[Point, float]:
        """Rotate (z, momentum) exactly and kick by the remainder; ends in `frame`.

        Returns the end and the log Metropolis ratio. A kick of tan(angle / 2), not angle / 2,
        makes a step exact under a constant force.
        """
        angle = _TURN / steps * (1.0 if steps == 1 else self.rng.uniform(0.85, 1.1))
        cos, sin, kick = math.cos(angle), math.sin(angle), math.tan(angle / 2)
        point = self.point
        momentum = self.rng.standard_normal(len(point.z))
        before = point.log_density - 0.5 * float(momentum @ momentum)
        for _ in range(steps):
            momentum += kick * point.force
            z = cos * point.z + sin * momentum
            momentum = cos * momentum - sin * point.z
            point = self._at(frame, z)
            if not math.isfinite(point.remainder):
                return point, -math.inf
            momentum += kick * point.force
        return point, point.log_density - 0.5 * float(momentum @ momentum) - before

    def _test(self, move: str, point: Point | None, log_ratio: float) -> bool:
        chance = math.exp(min(log_ratio, 0.0)) if math.isfinite(log_ratio) else 0.0
        self.failures += point is not None and not math.isfinite(log_ratio)
        self.acceptance[move].append(chance)
        if point is not None and self.rng.random() < chance:
            self.point = point
            return True
        return False

    def _turn(self, move: str, steps: int) -> None:
        self._test(move, *self._trajectory(self.point.frame, steps))

    def _joint_move(self) -> None:
        """One step whose second kick belongs to a new theta; its reverse swaps the two back."""
        theta, densities = next(self._proposals)
        frame = self.guide.frame(theta) if len(theta) else self.point.frame
        point, log_ratio = self._trajectory(frame, 1) if frame else (None, -math.inf)
        if self._test("joint", point, log_ratio + float((self._densities - densities).sum())):
            self._densities = densities

    def _move_theta(
        self, move: str, theta: np.ndarray, densities: np.ndarray, *, is_independent: bool
    ) -> None:
        frame = self.guide.frame(theta)
        point = self._at(frame, self.point.z) if frame else None
        log_ratio = point.log_density - self.point.log_density if point else -math.inf
        if is_independent:
            log_ratio += float((self._densities - densities).sum())
        if self._test(move, point, log_ratio):
            self._densities = densities

    def _move_group(self, position: int, length: float) -> None:
        """Move one group of theta, by a fresh draw or by a random walk."""
        group = self.proposal.groups[position]
        theta, densities = self.point.frame.theta.copy(), self._densities.copy()
        if is_independent := self.rng.random() < 0.5:
            drawn, drawn_densities = next(self._proposals)
            theta[group.indices] = drawn[group.indices]
            densities[position] = drawn_densities[position]
        else:
            step = group.axes @ self.rng.standard_normal(len(group.indices))
            theta[group.indices] += length * step
            densities[position] = group.log_density(theta[None, group.indices])[0]
        move = "group" if is_independent else f"walk {position}"
        self._move_theta(move, theta, densities, is_independent=is_independent)
