"""A proposal distribution fitted to a cloud of points."""

import numpy as np
from scipy.special import ndtri, softmax

_TAIL_DEGREES = 7
_KNOT_LEVELS = np.array([0.02, 0.15, 0.5, 0.85, 0.98])
_KNOT_SCORES = ndtri(_KNOT_LEVELS)
_WIDE_SHARE, _WIDE_VARIANCE = 0.1, 2.0


class Mixture:
    """A mixture of multivariate t distributions on normal scores.

    The scores follow each parameter's skew, the components follow curved ridges, and one wide
    component keeps a chain from sticking where the others are too thin.
    """

    def __init__(self, points: np.ndarray, components: int = 1) -> None:
        self._knots = np.quantile(points, _KNOT_LEVELS, axis=0).T
        # A resampled population has ties, and the knots must rise.
        self._knots += (0.01 * points.std(axis=0)[:, None] + 1e-9) * _KNOT_SCORES
        self._slopes = np.diff(self._knots) / np.diff(_KNOT_SCORES)
        self._axes = np.arange(points.shape[1])
        scores, _ = self.scores(points)
        covariance = np.atleast_2d(np.cov(scores.T)) + 1e-3 * np.eye(len(self._axes))
        self.factor = np.linalg.cholesky(covariance)

        ranks = (scores @ np.linalg.eigh(covariance)[1][:, -1]).argsort().argsort()
        membership = np.eye(components)[:, ranks * components // len(points)]
        for _ in range(1 if components == 1 else 12):
            self._fit(scores, membership, covariance)
            membership = softmax(self._component_densities(scores), axis=0)

    def _fit(self, scores: np.ndarray, membership: np.ndarray, overall: np.ndarray) -> None:
        """An EM step, with each component drawn towards the whole cloud."""
        prior_count = 2 * len(self._axes)
        counts = membership.sum(axis=1) + prior_count
        mean = scores.mean(axis=0)
        centres = (membership @ scores + prior_count * mean) / counts[:, None]
        gaps = scores - centres[:, None]
        scatter = (membership[:, :, None] * gaps).mT @ gaps + prior_count * overall
        self._shares = np.r_[(1 - _WIDE_SHARE) * counts / counts.sum(), _WIDE_SHARE]
        self._centres = np.vstack([centres, mean])
        self._factors = np.linalg.cholesky(
            np.concatenate([0.85 * scatter / counts[:, None, None], [_WIDE_VARIANCE * overall]])
        )
        self._whiten = np.linalg.inv(self._factors).mT
        volumes = np.log(self._factors.diagonal(axis1=1, axis2=2)).sum(axis=1)
        self._heights = (np.log(self._shares) - volumes)[:, None]

    def _component_densities(self, scores: np.ndarray, wide: bool = False) -> np.ndarray:
        distance = (((scores - self._centres[:, None]) @ self._whiten) ** 2).sum(axis=2)
        power = (_TAIL_DEGREES + len(self._axes)) / 2
        densities = self._heights - power * np.log1p(distance / _TAIL_DEGREES)
        return densities if wide else densities[:-1]

    def scores(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Normal scores, and the log Jacobian of the map from them to the points."""
        piece = (points[:, :, None] > self._knots[:, 1:-1]).sum(axis=2)
        slopes = self._slopes[self._axes, piece]
        scores = _KNOT_SCORES[piece] + (points - self._knots[self._axes, piece]) / slopes
        return scores, np.log(slopes).sum(axis=1)

    def points(self, scores: np.ndarray) -> np.ndarray:
        piece = np.searchsorted(_KNOT_SCORES[1:-1], scores)
        rise = (scores - _KNOT_SCORES[piece]) * self._slopes[self._axes, piece]
        return self._knots[self._axes, piece] + rise

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        component = rng.choice(len(self._shares), count, p=self._shares)
        normal = self._factors[component] @ rng.standard_normal((count, len(self._axes), 1))
        stretch = np.sqrt(_TAIL_DEGREES / rng.chisquare(_TAIL_DEGREES, (count, 1)))
        return self.points(self._centres[component] + stretch * normal[:, :, 0])

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Up to a constant."""
        scores, jacobian = self.scores(points)
        return np.logaddexp.reduce(self._component_densities(scores, wide=True)) - jacobian
