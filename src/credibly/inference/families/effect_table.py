"""log g = log E[exp(a v - L e^v)] for many policies and every draw, by cubics over log L."""

import numpy as np

from credibly.inference.families.effects import gamma_parameters, log_rising, normal_moments
from credibly.inference.numerics.compiled import compiled

_SPACING = 0.125
_MOST_BYTES = 2**27


class EffectTable:
    """For effects with the draws `sigma`. A policy's a is its claims times `curvature_scale`."""

    def __init__(
        self, sigma: np.ndarray, curvature_scale: np.ndarray, slope: float, is_normal: bool
    ) -> None:
        self.sigma, self.curvature_scale, self.slope, self.is_normal = (
            sigma,
            curvature_scale,
            slope,
            is_normal,
        )
        self._nodes: dict[tuple[float, int], np.ndarray] = {}

    def log_g(self, claims: np.ndarray, log_loads: np.ndarray) -> np.ndarray:
        """Shaped like `log_loads`, which is (policies, draws)."""
        if not self.is_normal:
            shape, rate = gamma_parameters(self.sigma, self.slope)
            distinct, which = np.unique(claims, return_inverse=True)
            a = distinct[:, None] * self.curvature_scale
            constant = log_rising(shape, a) - a * np.log(rate)
            return constant[which] - (shape + a[which]) * np.log1p(np.exp(log_loads) / rate)
        firsts = np.floor(log_loads.min(axis=1) / _SPACING).astype(int) - 1
        lasts = np.floor(log_loads.max(axis=1) / _SPACING).astype(int) + 2
        places: dict[tuple[float, int], int] = {}
        starts, reached = np.empty(len(claims), int), (-1.0, 0)
        # In this order, each policy's nodes come to lie side by side.
        for p in np.lexsort((firsts, claims)).tolist():
            count, first, last = float(claims[p]), int(firsts[p]), int(lasts[p])
            if (count, last) > reached:
                for node in range(first, last + 1):
                    places.setdefault((count, node), len(places))
                reached = count, last
            starts[p] = places[count, first] - first
        nodes = np.stack([self._node(*key) for key in places])
        return _interpolate(log_loads, starts, nodes)

    def _node(self, claims: float, node: int) -> np.ndarray:
        if (values := self._nodes.get((claims, node))) is None:
            if len(self._nodes) * self.sigma.nbytes > _MOST_BYTES:
                self._nodes.clear()
            values = _exact(claims * self.curvature_scale, node * _SPACING, self.sigma)
            self._nodes[claims, node] = values
        return values


@compiled
def _exact(a: np.ndarray, log_load: float, sigma: np.ndarray) -> np.ndarray:
    return np.array([normal_moments(a[s], log_load, sigma[s])[0] for s in range(len(a))])


@compiled
def _interpolate(log_loads: np.ndarray, starts: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    result = np.empty(log_loads.shape)
    for p in range(len(starts)):
        for s in range(log_loads.shape[1]):
            below = np.floor(log_loads[p, s] / _SPACING)
            t, k = log_loads[p, s] / _SPACING - below, starts[p] + int(below)
            outer = (t + 1) * nodes[k + 2, s] - (t - 2) * nodes[k - 1, s]
            inner = (t - 1) * nodes[k, s] - t * nodes[k + 1, s]
            result[p, s] = outer * t * (t - 1) / 6 + inner * (t + 1) * (t - 2) / 2
    return result
