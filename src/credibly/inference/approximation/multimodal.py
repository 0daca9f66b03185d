"""Proposals for theta when the posterior has a mode for each alias of the intercept.

If the intercept's prior draws it away from the level, a term's effects can take that over, at the
price of a larger scale. The likelihood is the same either way, so one approximation serves all such
modes, and a chain crosses between them whenever theta is proposed in another.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.special import logsumexp, softmax

from credibly.inference.approximation.gaussian_approximation import GaussianApproximation
from credibly.inference.approximation.hyper_proposal import Proposal
from credibly.inference.approximation.mode import marginal_mode, whitening_at

_SAME_MODE = 2.0  # in a proposal's own units
# A mode's mass comes from few draws, so one that is not negligible gets at least a share.
_WEIGHING_DRAWS, _NEGLIGIBLE_MASS, _LEAST_SHARE = 64, 1e-6, 0.02
# A climb goes a bounded way, so it is repeated until theta moves less than this.
_MOST_CLIMBS, _SETTLED = 8, 0.1


class _Blend:
    """All of theta as one group, drawn from one of several proposals."""

    def __init__(self, parts: Sequence[Proposal], shares: np.ndarray) -> None:
        self._parts, self._shares = parts, shares
        self.indices, self.axes = np.arange(parts[0].size), parts[0].axes

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        draws = np.array([part.draw(rng, count)[0] for part in self._parts])
        return draws[rng.choice(len(draws), count, p=self._shares), np.arange(count)]

    def log_density(self, points: np.ndarray) -> np.ndarray:
        # Each part's density is per unit of its own axes.
        each = [p.log_densities(points).sum(1) - np.linalg.slogdet(p.axes)[1] for p in self._parts]
        return logsumexp(each, axis=0, b=self._shares[:, None])


class _Blended(Proposal):
    def __init__(self, parts: Sequence[Proposal], shares: np.ndarray) -> None:
        self.size, self.centre, self.axes = parts[0].size, parts[0].centre, parts[0].axes
        self.groups = [_Blend(parts, shares)]


def proposal_over_modes(
    approximation: GaussianApproximation,
    theta: np.ndarray,
    sizes: Sequence[int],
    rng: np.random.Generator,
) -> Proposal:
    """Each mode is proposed about as often as its mass deserves."""
    x = approximation.position(
        whitening_at(approximation, theta), rng.standard_normal(approximation.model.size)
    )
    starts = [
        _scales_for(approximation, moved, theta) for moved in _with_each_alias(approximation, x)
    ]
    peaks = sorted(
        (_climb(approximation, at) for at in [theta, *starts]), key=approximation.log_marginal
    )
    parts: list[Proposal] = []
    for peak in reversed(peaks):
        distances = [np.linalg.norm(np.linalg.solve(p.axes, peak - p.centre)) for p in parts]
        if (
            np.isfinite(approximation.log_marginal(peak))
            and min(distances, default=np.inf) > _SAME_MODE
        ):
            parts.append(Proposal(approximation.log_marginal, peak, sizes, tabulate=True))
    masses = _masses(approximation, parts, rng)
    kept = [k for k in np.argsort(-masses) if masses[k] > _NEGLIGIBLE_MASS]
    if len(kept) == 1:
        return parts[kept[0]]
    shares = np.maximum(masses[kept], _LEAST_SHARE)
    return _Blended([parts[k] for k in kept], shares / shares.sum())


def _with_each_alias(approximation: GaussianApproximation, x: np.ndarray) -> list[np.ndarray]:
    """Coefficients that give the same eta as x, with all of the level in one alias."""
    aliases, centred = approximation.model.intercept_aliases, x.copy()
    levels = [x[columns].mean() for columns in aliases]
    for columns, level in zip(aliases, levels, strict=True):
        centred[columns] -= level
    return [centred + sum(levels) * np.isin(np.arange(len(x)), columns) for columns in aliases]


def _scales_for(
    approximation: GaussianApproximation, x: np.ndarray, theta: np.ndarray
) -> np.ndarray:
    """The theta that suits these coefficients best. The family's part is left as it is."""
    from scipy.optimize import minimize  # slow to import

    kept = theta[: sum(not hyper.is_fixed for hyper in approximation.model.likelihood.hypers)]
    cost = partial(_prior_cost, approximation, x, kept)
    return np.append(kept, minimize(cost, theta[len(kept) :], method="Powell").x)


def _prior_cost(
    approximation: GaussianApproximation, x: np.ndarray, kept: np.ndarray, scales: np.ndarray
) -> float:
    if (setting := approximation.model.setting(np.append(kept, scales))) is None:
        return 1e100
    return -setting.log_scale - approximation.log_prior(np.array(setting.weights), x)


def _climb(approximation: GaussianApproximation, theta: np.ndarray) -> np.ndarray:
    for _ in range(_MOST_CLIMBS):
        theta, before = marginal_mode(approximation, theta), theta
        if np.abs(theta - before).max() < _SETTLED:
            break
    return theta


def _masses(
    approximation: GaussianApproximation, parts: Sequence[Proposal], rng: np.random.Generator
) -> np.ndarray:
    """By importance sampling of the approximation's marginal."""
    even = _Blend(parts, np.full(len(parts), 1 / len(parts)))
    logs = []
    for part in parts:
        thetas = part.draw(rng, _WEIGHING_DRAWS)[0]
        logs.append(
            logsumexp([approximation.log_marginal(at) for at in thetas] - even.log_density(thetas))
        )
    return softmax(logs)
