"""Lally and Hartman (2018): a Gaussian process on cumulative amounts, over warped time.

The paper samples the future cells with the hyperparameters. Here they are integrated out and
then drawn exactly, which gives the same posterior.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpotrf, dtrtrs
from scipy.special import betainc

from credibly.errors import InputError
from credibly.inference.mcmc.tempered import sample
from credibly.reserving.data.losses import Losses
from credibly.reserving.methods.contract import Projection
from credibly.reserving.methods.gaussian import blocks
from credibly.reserving.methods.kernels import Kernel
from credibly.reserving.methods.warped_priors import Priors

# The paper's code adds this to the diagonal. It exceeds the fitted noise, so it shapes the fit.
JITTER = 0.01
MOST_CELLS = 1000


class _Surface:
    """The covariance of chosen cells, from tables over the distinct pairs of each axis."""

    def __init__(
        self, kernel: Kernel, axes: Sequence[np.ndarray], cells: Sequence[np.ndarray]
    ) -> None:
        self._kernel, self._axes = kernel, axes
        self._pairs, numbers = [], []
        for axis, position in zip(axes, cells, strict=True):
            first, second = np.triu_indices(len(axis), 1)
            # Pair 0 stands for every point paired with itself.
            self._pairs.append((np.r_[0, first], np.r_[0, second]))
            number = np.zeros((len(axis), len(axis)), dtype=np.intp)
            number[first, second] = number[second, first] = np.arange(1, len(first) + 1)
            numbers.append(number[np.ix_(position, position)])
        self._lookup = numbers[0] * len(self._pairs[1][0]) + numbers[1]

    def factors(self, values: np.ndarray) -> Iterator[np.ndarray | None]:
        """The Cholesky factor for each row of hyperparameters; None where there is none."""
        distances = []
        for j, (axis, (first, second)) in enumerate(zip(self._axes, self._pairs, strict=True)):
            warped = warp(axis, values[:, 2 * j, None], values[:, 2 * j + 1, None])
            distances.append(values[:, 4 + j, None] * (warped[:, first] - warped[:, second]) ** 2)
        for rows in blocks(len(values), self._lookup.size):
            table = self._kernel.table(distances[0][rows], distances[1][rows], values[rows, 6:-1])
            # Only a cell paired with itself has pair 0 on both axes.
            table[:, 0, 0] += values[rows, -1] + JITTER
            for covariances in table:
                covariance = covariances.take(self._lookup, mode="clip").T
                factor, failed = dpotrf(covariance, lower=True, clean=False, overwrite_a=True)
                yield None if failed else factor


def warp(position: np.ndarray, alpha: np.ndarray, beta: np.ndarray) -> np.ndarray:
    """The Beta distribution function, which stretches and squeezes an axis scaled to [0, 1]."""
    return betainc(alpha, beta, position)


def _unit_interval(times: np.ndarray) -> np.ndarray:
    return (times - times[0]) / (times[-1] - times[0])


def project(
    losses: Losses,
    *,
    draws: int,
    rng: np.random.Generator,
    kernel: str = "squared-exponential",
    priors: Mapping[str, Sequence[float]] | None = None,
    predict_at: Sequence[float] = (),
) -> Projection:
    """`predict_at` lists further development ages, in months, at which to predict every origin."""
    losses.require("warped-gp", origins=3, lags=3, cells=6)
    shape = Kernel.parse(kernel)
    prior = Priors(priors or {}, additive=shape.additive)
    extra_ages = _extra_ages(predict_at, losses)
    ages = np.union1d(losses.ages, extra_ages)
    own_columns = np.searchsorted(ages, losses.ages)

    def widen(mask: np.ndarray) -> np.ndarray:
        wide = np.zeros((len(mask), len(ages)), dtype=bool)
        wide[:, own_columns] = mask
        return wide

    fitted = ~np.isnan(losses.levels)
    observed, future = widen(fitted), widen(losses.future)
    wanted = future | (np.isin(ages, extra_ages) & ~widen(losses.known))
    if (observed | wanted).sum() > MOST_CELLS:
        raise InputError(
            f"The warped-gp method takes at most {MOST_CELLS:,} cells, and this triangle has "
            f"{(observed | wanted).sum():,}. Use a coarser grain (--grain year), or the gp method."
        )
    amounts = losses.levels[fitted]
    centre, spread = amounts.mean(), amounts.std(ddof=1)
    if spread == 0:
        raise InputError("Every cell holds the same amount, so there is no surface to fit.")
    standardised = (amounts - centre) / spread

    axes = _unit_interval(ages), _unit_interval(losses.origin_starts)
    rows, columns = np.concatenate([np.nonzero(observed), np.nonzero(wanted)], axis=1)
    past = _Surface(shape, axes, (columns[: len(amounts)], rows[: len(amounts)]))

    def log_density(logs: np.ndarray) -> np.ndarray:
        return prior.log_density(logs) + _log_likelihood(past, np.exp(logs), standardised)

    chains = sample(log_density, np.log(prior.draw(200, rng)), draws=draws, rng=rng)
    values = np.exp(chains.draws)
    flat = values.reshape(-1, values.shape[2])
    whole = _Surface(shape, axes, (columns, rows))
    predicted = centre + spread * _predict(whole, flat, standardised, int(wanted.sum()), rng)

    residuals = np.full(fitted.shape, np.nan)
    residuals[fitted] = _leave_one_out(past, flat.mean(axis=0), standardised)
    extras = _warping_functions(flat, ages, losses.origin_starts)
    if len(extra_ages):
        surface = np.full((len(flat), *wanted.shape), np.nan)
        surface[:, :, own_columns] = losses.cumulative
        surface[:, wanted] = predicted
        extras |= {"ages": extra_ages, "at_ages": surface[:, :, np.isin(ages, extra_ages)]}
    parameters = dict(zip(prior.names, np.moveaxis(values, 2, 0), strict=True))
    # As in the paper's Table 5, a ratio of means: the mean of the ratio is infinite.
    signal_to_noise = flat[:, 6:-1].sum(axis=1).mean() / flat[:, -1].mean()
    return Projection(
        predicted[:, future[wanted]],
        assumptions={
            "Model": "Standardised cumulative amounts are a Gaussian process over development "
            f"age and origin, each warped by a Beta distribution function. {JITTER} is added to "
            "the noise variance, as in the paper's code.",
            "Kernel": kernel,
            "Priors": prior.describe(),
        },
        parameters=parameters,
        estimates={"signal_to_noise": float(signal_to_noise)},
        chains=len(values),
        problems=chains.problems,
        residuals=residuals,
        interval="hpd",
        extras=extras,
    )


def _extra_ages(months: Sequence[float], losses: Losses) -> np.ndarray:
    try:
        ages = np.unique(np.asarray(months, dtype=float)) / 12
    except (TypeError, ValueError):
        ages = np.full(1, np.nan)
    if not (np.isfinite(ages) & (ages >= losses.ages[0])).all():
        raise InputError(
            f"Ages to predict at are in months, from the first one observed "
            f"({12 * losses.ages[0]:g}), so not {months!r}."
        )
    return ages


def _log_likelihood(surface: _Surface, values: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    whitened, diagonals = np.full((2, len(values), len(amounts)), np.nan)
    for point, factor in enumerate(surface.factors(values)):
        if factor is not None:
            whitened[point] = dtrtrs(factor, amounts, lower=True)[0]
            diagonals[point] = factor.diagonal()
    return -0.5 * (whitened**2).sum(axis=1) - np.log(diagonals).sum(axis=1)


def _predict(
    surface: _Surface, values: np.ndarray, amounts: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """One joint draw of the unknown cells per row of hyperparameters."""
    # A chain that stays put needs no new factor.
    moved = np.flatnonzero(np.r_[True, (values[1:] != values[:-1]).any(axis=1)])
    ends = np.r_[moved[1:], len(values)]
    known = len(amounts)
    result = rng.standard_normal((len(values), count))
    lower = np.tri(count)
    for start, end, factor in zip(moved, ends, surface.factors(values[moved]), strict=True):
        assert factor is not None  # the jitter bounds the smallest eigenvalue
        mean = factor[known:, :known] @ dtrtrs(factor[:known, :known], amounts, lower=True)[0]
        result[start:end] = mean + result[start:end] @ (factor[known:, known:] * lower).T
    return result


def _leave_one_out(surface: _Surface, values: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    """Each amount's standardised distance from its prediction by all the others."""
    inverse = solve_triangular(
        next(surface.factors(values[None])), np.eye(len(amounts)), lower=True
    )
    return inverse.T @ (inverse @ amounts) / np.sqrt((inverse**2).sum(axis=0))


def _warping_functions(
    values: np.ndarray, ages: np.ndarray, origin_starts: np.ndarray
) -> dict[str, np.ndarray]:
    """For each axis: times in years, and up to 400 posterior curves over them."""
    position = np.linspace(0, 1, 41)
    some = values[:: max(1, len(values) // 400)]
    curves = {}
    for j, (name, times) in enumerate({"development": ages, "origin": origin_starts}.items()):
        curves[f"{name}_times"] = np.linspace(times[0], times[-1], len(position))
        curves[f"{name}_warps"] = warp(position, some[:, 2 * j, None], some[:, 2 * j + 1, None])
    return curves
