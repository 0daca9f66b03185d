"""A Poisson or Gamma likelihood with an effect for each policy, integrated out exactly."""

from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Self

import numpy as np
from scipy import sparse

from credibly.inference.families import effects
from credibly.inference.families.effect_pieces import Band, band_of, normal_terms, normal_totals
from credibly.inference.families.exponential import ExponentialForm
from credibly.inference.model.latent import NO_GRADIENT, Likelihood, LogLikelihood
from credibly.inference.model.lookup import combine_codes
from credibly.inference.model.priors import Hyper
from credibly.inference.numerics.compiled import compiled
from credibly.inference.numerics.lanes import in_lanes

# From some policies and their loads: the sum of log g, and each posterior mean and variance of e^v.
_Integrator = Callable[[slice, np.ndarray], tuple[float, np.ndarray, np.ndarray]]
# Cells whose eight lanes stay in the cache.
_SHORT_RUN = 2**12
_MOST_BAND_BYTES = 2**26
# Quadrature takes as many nodes as sigma is large, and no portfolio has factors of e^50.
_LARGEST_SIGMA = 50.0


class WithPolicyEffects(Likelihood):
    """`base`'s cells must be grouped by policy. `spread` is the effects' standard deviation."""

    def __init__(self, base: ExponentialForm, distribution: str, spread: Hyper) -> None:
        self.base, self.distribution, self.hypers = base, distribution, (*base.hypers, spread)
        self.claims = np.add.reduceat(base.counts, base.cells.starts[:-1])
        self._cells, self._weights, self._claims = base.cells, base.weights, self.claims
        self._copies = np.ones(len(self.claims))
        if base.cells.count == len(self.claims):
            self._merge_equal_policies()
        self._distinct, classes = np.unique(self._claims, return_inverse=True)
        self._classes = classes.astype(np.uint32)
        self._starts = starts = self._cells.starts.astype(np.uint32)
        # Each run's policies, its cells, and where its policies start among those.
        self._runs = [
            (slice(a, b), slice(int(starts[a]), int(starts[b])), starts[a : b + 1] - starts[a])
            for a, b in pairwise(self._cells.runs().tolist())
        ]
        self._short_runs = self._cells.runs(_SHORT_RUN)
        self._bands: dict[int, Band] = {}

    def _merge_equal_policies(self) -> None:
        """Policies of one cell each often agree in design, weight and claims: compute them once."""
        # Sums that differ only by the order of addition count as equal.
        weights = (self._weights.view(np.int64) + 2**7) >> 8
        keys = [np.unique(values, return_inverse=True)[1] for values in (self.claims, weights)]
        keys += [lookup.codes for lookup in self._cells.lookups]
        kind, example = combine_codes(keys, [int(key.max()) + 1 for key in keys])
        self._cells, self._copies = self._cells.singles(example), np.bincount(kind).astype(float)
        self._weights, self._claims = self._weights[example], self.claims[example]

    def curvature_scale(self, values: Sequence[float]) -> float:
        return self.base.curvature_scale(values[:-1])

    def with_fixed(self, values: Mapping[str, float]) -> Self:
        other = super().with_fixed(values)
        other.base = self.base.with_fixed(values)
        return other

    def gamma_parameters(self, values: Sequence[float]) -> tuple[float, float]:
        shape, rate = effects.gamma_parameters(values[-1], self.base.slope)
        return float(shape), float(rate)

    def policy_statistics(
        self, x: np.ndarray, values: Sequence[float]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each policy's a and L, as `effects` defines them."""
        terms = self.base.cells.exp_terms(x, self.base.slope, self.base.weights)
        curvature_scale = self.curvature_scale(values)
        starts = self.base.cells.starts.astype(np.uint32)
        return curvature_scale * self.claims, _pool(terms, starts, curvature_scale)

    def at(self, values: Sequence[float]) -> LogLikelihood:
        if self.distribution == "normal" and values[-1] > _LARGEST_SIGMA:
            return _impossible
        base, integrate = self.base, self._integrator(values)
        curvature_scale, constant = self.curvature_scale(values), base.constant(values[:-1])

        def log_likelihood(x: np.ndarray, gradient: bool = True) -> tuple[float, np.ndarray]:
            value = curvature_scale * base.slope * float(base.statistic @ x) + constant
            surplus = base.statistic
            for policies, cells, starts in self._runs:
                terms = self._cells.exp_terms(x, base.slope, self._weights[cells], cells.start)
                log_g, means, _ = integrate(policies, _pool(terms, starts, curvature_scale))
                value += log_g
                if gradient:
                    terms = _scale(terms, starts, means * self._copies[policies])
                    surplus = surplus - self._cells.total(terms, cells.start)
            return value, curvature_scale * base.slope * surplus if gradient else NO_GRADIENT

        return log_likelihood

    def at_each(self, values: Sequence[Sequence[float]], xs: np.ndarray) -> np.ndarray:
        if self.distribution != "normal" or self.base.hypers or not self._cells.suits_lanes:
            return super().at_each(values, xs)
        sigmas = np.array(values)[:, -1]
        bands = np.array([band_of(sigma) for sigma in sigmas.tolist()])
        result = self.base.slope * (xs * self.base.statistic).sum(axis=1)
        cells = (self._cells.packed, self.base.slope, self._weights)
        policies = (self._starts, self._classes, self._copies, self._short_runs)
        is_possible = sigmas <= _LARGEST_SIGMA
        result[~is_possible] = -np.inf
        for number in np.unique(bands[is_possible]):
            alike = np.flatnonzero(is_possible & (bands == number))
            band = self._band(sigmas[alike[0]])
            points = (sigmas[alike], band.shares(sigmas[alike]), in_lanes(xs[alike]))
            result[alike] += normal_totals(*cells, policies, band.ends, *points)
        return result

    def _band(self, sigma: float) -> Band:
        """Bands can be kept only for a base without hyperparameters, whose a is the claims."""
        if (band := self._bands.get(band_of(sigma))) is None:
            band = Band.around(self._distinct, sigma)
            if len(self._bands) * band.ends[2].nbytes > _MOST_BAND_BYTES:
                self._bands = {}
            self._bands[band_of(sigma)] = band
        return band

    def curvature(self, points: Sequence[np.ndarray], values: Sequence[float]) -> sparse.csr_array:
        base, integrate = self.base, self._integrator(values)
        curvature_scale = self.curvature_scale(values)
        own, pooled = np.zeros((2, self._cells.count))
        for x in points:
            terms = self._cells.exp_terms(x, base.slope, self._weights)
            _, means, variances = integrate(
                slice(None), _pool(terms, self._starts, curvature_scale)
            )
            own += _scale(terms.copy(), self._starts, means * self._copies)
            pooled += _scale(terms, self._starts, np.sqrt(variances.clip(0) * self._copies))
        share = curvature_scale / len(points)
        return self._cells.gram(share * own, share * pooled)

    def _integrator(self, values: Sequence[float]) -> _Integrator:
        curvature_scale, sigma = self.curvature_scale(values), values[-1]
        a = curvature_scale * self._distinct
        if self.distribution == "normal":
            band = self._band(sigma) if not self.base.hypers else Band.only(a, sigma)
            pieces = band.pieces(sigma)

            def integrate(
                policies: slice, loads: np.ndarray
            ) -> tuple[float, np.ndarray, np.ndarray]:
                log_g, *moments = normal_terms(loads, self._classes[policies], band.ends, pieces)
                return float(log_g @ self._copies[policies]), moments[0], moments[1]

            return integrate

        shape, rate = self.gamma_parameters(values)
        constants = effects.log_rising(shape, a) - a * np.log(rate)
        each = self._claims if curvature_scale == 1 else curvature_scale * self._claims

        def integrate_gamma(
            policies: slice, loads: np.ndarray
        ) -> tuple[float, np.ndarray, np.ndarray]:
            log_g, means, variances = effects.gamma_terms(loads, each[policies], shape, rate)
            return (
                float((log_g + constants[self._classes[policies]]) @ self._copies[policies]),
                means,
                variances,
            )

        return integrate_gamma


def _impossible(x: np.ndarray, gradient: bool = True) -> tuple[float, np.ndarray]:
    return -np.inf, np.full(len(x), np.nan)


@compiled
def _pool(terms: np.ndarray, starts: np.ndarray, times: float) -> np.ndarray:
    """`times` the sum of each policy's terms."""
    sums = np.empty(len(starts) - 1)
    if len(sums) == len(terms):
        for p in range(len(sums)):
            sums[p] = times * terms[p]
        return sums
    for p in range(len(sums)):
        total = 0.0
        for cell in range(starts[p], starts[p + 1]):
            total += terms[cell]
        sums[p] = times * total
    return sums


@compiled
def _scale(terms: np.ndarray, starts: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Multiply each policy's terms by its factor, in place."""
    if len(factors) == len(terms):
        for p in range(len(factors)):
            terms[p] *= factors[p]
        return terms
    for p in range(len(factors)):
        for cell in range(starts[p], starts[p + 1]):
            terms[cell] *= factors[p]
    return terms
