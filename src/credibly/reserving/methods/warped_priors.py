"""The hyperpriors of the warped Gaussian process (Lally and Hartman, equations 22 to 27)."""

from collections.abc import Mapping, Sequence

import numpy as np

from credibly.errors import InputError

# Name: (family, its two settings).
_PAPER = {
    "alpha_development": ("lognormal", (0.0, 0.5)),
    "beta_development": ("lognormal", (0.0, 0.5)),
    "alpha_origin": ("lognormal", (0.0, 0.5)),
    "beta_origin": ("lognormal", (0.0, 0.5)),
    "psi_development": ("gamma", (4.0, 4.0)),
    "psi_origin": ("gamma", (4.0, 4.0)),
    "signal_variance": ("half-t", (4.0, 1.0)),
    "origin_signal_variance": ("half-t", (4.0, 1.0)),  # only in a sum of kernels
    "noise_variance": ("half-t", (4.0, 1.0)),
}
_SETTINGS = {
    "lognormal": "the mean and standard deviation of its logarithm",
    "gamma": "a shape and a rate",
    "half-t": "degrees of freedom and a scale",
}


class Priors:
    def __init__(self, changes: Mapping[str, Sequence[float]], *, additive: bool) -> None:
        self.names = [name for name in _PAPER if additive or name != "origin_signal_variance"]
        if unknown := [name for name in changes if name not in self.names]:
            raise InputError(
                f"There is no prior {unknown[0]!r}. Choose from {', '.join(self.names)}."
            )
        self._families = np.array([_PAPER[name][0] for name in self.names])
        settings = [_checked(name, changes.get(name, _PAPER[name][1])) for name in self.names]
        self._first, self._second = np.transpose(settings)

    def log_density(self, logs: np.ndarray) -> np.ndarray:
        """The density of the hyperparameters' logarithms, up to a constant."""
        a, b = self._first, self._second
        warps, bandwidths, variances = logs[:, :4], logs[:, 4:6], logs[:, 6:]
        lognormal = -0.5 * ((warps - a[:4]) / b[:4]) ** 2
        gamma = a[4:6] * bandwidths - b[4:6] * np.exp(bandwidths)
        half_t = variances - (a[6:] + 1) / 2 * np.log1p((np.exp(variances) / b[6:]) ** 2 / a[6:])
        return lognormal.sum(axis=1) + gamma.sum(axis=1) + half_t.sum(axis=1)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Starting points: the prior, with the noise spread over the orders of magnitude below."""
        a, b = self._first, self._second
        values = np.hstack(
            [
                rng.lognormal(a[:4], b[:4], (count, 4)),
                rng.gamma(a[4:6], 1 / b[4:6], (count, 2)),
                b[6:] * np.abs(rng.standard_t(a[6:], (count, len(a) - 6))),
            ]
        )
        values[:, -1] *= 10 ** rng.uniform(-4, 0, count)
        return np.clip(values, 1e-12, 1e12)

    def describe(self) -> str:
        priors = zip(self.names, self._families, self._first, self._second, strict=True)
        return "; ".join(f"{name} ~ {family}({a:g}, {b:g})" for name, family, a, b in priors)


def _checked(name: str, settings: Sequence[float]) -> tuple[float, float]:
    family = _PAPER[name][0]
    try:
        first, second = map(float, settings)
    except (TypeError, ValueError):
        first = second = np.nan
    if not (np.isfinite([first, second]).all() and second > 0) or (
        first <= 0 and family != "lognormal"
    ):
        raise InputError(
            f"The {family} prior of {name} takes {_SETTINGS[family]}, not {settings!r}."
        )
    return first, second
