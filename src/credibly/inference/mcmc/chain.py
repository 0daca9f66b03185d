"""One Markov chain. Every move leaves the true posterior unchanged."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from credibly.inference.approximation.gaussian_approximation import Frame, Point
from credibly.inference.approximation.hyper_proposal import Proposal
from credibly.inference.approximation.lattice import Lattice
from credibly.inference.approximation.mode import frame_at
from credibly.inference.mcmc import independence

# A little past a quarter turn: the slight negative correlation makes up for rejections.
_TURN = 0.55 * math.pi
MOST_STEPS = 128


@dataclass(frozen=True)
class Plan:
    """What one draw consists of.

    `steps` is the average number of Hamiltonian steps in a turn, each a pass over the data. With
    `glides`, twice that many steps that read no data replace most turns, and theta changes
    half-way, so a draw costs one pass. `walks` has a random-walk length for each
    group of theta, which is then also moved on its own. A draw is `sweeps` rounds of all this,
    of which the share `careful` take four times as many steps on the data.

    With `batch`, draws are instead made so many at a time, with a careful turn between batches.
    """

    steps: float = 2.0
    glides: int = 0
    walks: tuple[float, ...] = ()
    sweeps: int = 1
    careful: float = 0.1
    batch: int = 0


class Draw(NamedTuple):
    x: np.ndarray
    values: list[float]


class Chain:
    def __init__(self, lattice: Lattice, proposal: Proposal, rng: np.random.Generator) -> None:
        self.lattice, self.guide, self.proposal, self.rng = lattice, lattice.guide, proposal, rng
        self.passes = self.failures = 0
        self.acceptance: defaultdict[str, list[float]] = defaultdict(list)
        self._frames = self._fresh_frames()
        self.point = self._start(proposal.centre)
        self._densities = proposal.log_densities(self.point.frame.theta[None])[0]

    def draws(self, plan: Plan, count: int) -> Iterator[Draw]:
        if plan.batch:
            for made in range(0, count, plan.batch):
                yield from self._batch(min(plan.batch, count - made))
                self._turn("careful", 4 * round(plan.steps))
        else:
            for _ in range(count):
                self.advance(plan)
                yield Draw(self.point.x, self.point.frame.setting.values)

    def advance(self, plan: Plan) -> None:
        for _ in range(plan.sweeps):
            # Fine steps on the true gradient get in and out of tails that the guide misses.
            careful = self.rng.random() < plan.careful
            if plan.glides and not careful:
                self._glide(plan.glides)
                continue
            steps = int(plan.steps + self.rng.random())
            self._turn("careful" if careful else "turn", 4 * steps if careful else steps)
            if self.proposal.groups:
                self._move_theta("theta", *next(self._frames), is_independent=True)
            for position, length in enumerate(plan.walks):
                self._move_group(position, length)

    def _fresh_frames(self) -> Iterator[tuple[Frame | None, np.ndarray]]:
        """Independent frames, with each group's proposal density."""
        while True:
            thetas, densities = self.proposal.draw(self.rng, 128)
            mixes = zip(*self.lattice.mixes(thetas), strict=True)
            for theta, mix, density in zip(thetas, mixes, densities, strict=True):
                yield self.lattice.frame(theta, mix), density

    def _start(self, theta: np.ndarray) -> Point:
        """A random state, drawn in where the guide overshoots the posterior by far."""
        z = self.rng.standard_normal(self.guide.model.size)
        middle = self.guide.point(self.lattice.frame(theta) or frame_at(self.guide, theta), 0 * z)
        if (frame := next(self._frames)[0]) is not None:
            other = self.guide.point(frame, 0 * z)
            middle = other if other.log_density > middle.log_density - 10 - len(theta) else middle
        frame, floor = middle.frame, middle.remainder - 5 - 0.1 * len(z)
        for _ in range(40):
            point = self.guide.point(frame, z)
            if point.remainder > floor:
                break
            z = 0.7 * z
        return point

    def _at(self, frame: Frame, z: np.ndarray) -> Point:
        self.passes += 1
        return self.guide.point(frame, z)

    def _trajectory(self, steps: int) -> tuple[Point, float]:
        """Rotate (z, momentum) exactly and kick by the remainder.

        Returns the end and the log Metropolis ratio. A kick of tan(angle / 2), not angle / 2,
        makes a step exact under a constant force.
        """
        angle = _TURN / steps * self.rng.uniform(0.85, 1.1)
        cos, sin, kick = math.cos(angle), math.sin(angle), math.tan(angle / 2)
        frame = self.point.frame
        point = self.point if len(self.point.force) else self._at(frame, self.point.z)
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
        self._test(move, *self._trajectory(steps))

    def _glide(self, steps: int) -> None:
        """A turn that starts under the present theta and ends under a new one, which the reverse
        swaps back. Any force gives a valid proposal, so it need not be the true one."""
        (frame, densities), here = next(self._frames), self.point
        if frame is None:
            self._test("glide", None, -math.inf)
            return
        z, momentum = here.z.copy(), self.rng.standard_normal(len(here.z))
        before = here.log_density - 0.5 * float(momentum @ momentum) - self._densities.sum()
        for half in (here.frame, frame):
            self.guide.glide(half, steps, _TURN / (2 * steps), z, momentum)
        self.passes += 1
        point = self.guide.point(frame, z, with_force=False)
        after = point.log_density - 0.5 * float(momentum @ momentum) - densities.sum()
        if self._test("glide", point, after - before):
            self._densities = densities

    def _batch(self, count: int) -> list[Draw]:
        made = independence.draw_candidates(self.lattice, self.proposal, self.rng, count)
        own = independence.log_weight(self.lattice, self.proposal, self.point, self.rng)
        is_sound = np.isfinite(made.log_weights)
        self.passes += count
        self.failures += sum(made.settings[k] is not None for k in np.flatnonzero(~is_sound))
        log_weights = np.append(own, np.where(is_sound, made.log_weights, -np.inf))
        visited = np.zeros(count, int)
        if math.isfinite(own):
            visited = independence.go_round(log_weights, self.rng)
        self.acceptance["batch"] += (np.diff(visited, prepend=0) != 0).tolist()
        draws = {0: Draw(self.point.x, self.point.frame.setting.values)}
        draws |= {k + 1: Draw(made.xs[k], s.values) for k, s in enumerate(made.settings) if s}
        # The last draw lies beside the old state, so the chain goes on from the far side.
        if (far := int(visited[count // 2]) - 1) >= 0:
            frame = self.lattice.frame(made.thetas[far])
            assert frame is not None
            self.point = self._at(frame, made.zs[far].copy())
            self._densities = self.proposal.log_densities(frame.theta[None])[0]
        return [draws[k] for k in visited.tolist()]

    def _move_theta(
        self, move: str, frame: Frame | None, densities: np.ndarray, *, is_independent: bool
    ) -> None:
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
            theta[group.indices] = group.draw(self.rng, 1)[0]
        else:
            step = group.axes @ self.rng.standard_normal(len(group.indices))
            theta[group.indices] += length * step
        densities[position] = group.log_density(theta[None, group.indices])[0]
        move = "group" if is_independent else f"walk {position}"
        self._move_theta(move, self.lattice.frame(theta), densities, is_independent=is_independent)
