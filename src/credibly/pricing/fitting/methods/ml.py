"""The standard GLM, by maximum likelihood."""

from collections.abc import Mapping, Sequence

import numpy as np

from credibly.inference.classical import likelihood_fit
from credibly.inference.classical.likelihood_fit import Held
from credibly.inference.model.priors import Hyper, hyper_values
from credibly.pricing.fitting.assemble import Assembled
from credibly.pricing.fitting.methods.bayes import Sampling
from credibly.pricing.model.families import FAMILIES
from credibly.pricing.model.part import Part


def fit_ml(assembled: Assembled, sampling: Sampling, seed: np.random.SeedSequence) -> Part:
    """Standard errors are R's: expected information, and Pearson's dispersion for costs."""
    model, rows, family = assembled.model, assembled.data.rows, FAMILIES[assembled.spec.family]
    likelihood = model.likelihood
    x, theta, converged = likelihood_fit.maximum_likelihood(model)
    values = hyper_values(likelihood.hypers, theta)[0]

    rates = np.exp(assembled.data.encoded.times(x))
    expected, variances = rows.weights * rates, family.variance(rates, rows.weights, values)
    pearson = float(np.sum((rows.response - expected) ** 2 / variances))
    parameters = assembled.design.fixed_count
    parameters -= model.constraints()[0].shape[0]
    freedom = len(expected) - parameters
    dispersion = 1.0 if family.held is None else pearson / max(freedom, 1)
    information = assembled.cells.gram(assembled.cells.gather(expected**2 / variances) / dispersion)

    z = normals(assembled, sampling, seed, len(x) + len(theta))
    held = Held(likelihood, values, information)
    deviations = likelihood_fit.normal_deviations(model, held, x, z[:, : len(x)].copy())
    scales, vectors = np.linalg.eigh(likelihood_fit.hyper_information(likelihood, x, theta)[1])
    thetas = theta + z[:, len(x) :] @ (vectors / np.sqrt(np.maximum(scales, 0.25))).T
    log_likelihood = likelihood.at(values)(x)[0] + family.log_constant(rows)
    statistics = {
        "log_likelihood": log_likelihood,
        "aic": 2 * (parameters + len(theta) - log_likelihood),
        "pearson": pearson,
        "residual_df": float(freedom),
        "converged": float(converged and (freedom > 0 or family.held is None)),
    }
    hypers = hyper_estimates(likelihood.hypers, theta, thetas)
    if family.held is not None:
        statistics["dispersion"] = dispersion
        if family.is_for_counts:  # a quasi-likelihood
            del statistics["log_likelihood"], statistics["aic"]
            hypers = {"dispersion": (dispersion, np.full(len(z), dispersion))}
    return classical_part(assembled, x, x + deviations, hypers, statistics)


def normals(
    assembled: Assembled, sampling: Sampling, seed: np.random.SeedSequence, size: int
) -> np.ndarray:
    draws, mirrored = sampling.draws * sampling.chains, assembled.spec.name != "severity"
    return likelihood_fit.matched_normals(np.random.default_rng(seed), draws, size, mirrored)


def hyper_estimates(
    hypers: Sequence[Hyper], theta: np.ndarray, thetas: np.ndarray
) -> dict[str, tuple[float, np.ndarray]]:
    centres = hyper_values(hypers, theta)[0]
    draws = np.array([hyper_values(hypers, one)[0] for one in thetas.clip(-29, 29)])
    return {h.name: (centres[k], draws[:, k].copy()) for k, h in enumerate(hypers)}


def classical_part(
    assembled: Assembled,
    centre: np.ndarray,
    draws: np.ndarray,
    hypers: Mapping[str, tuple[float, np.ndarray]],
    statistics: dict[str, float],
) -> Part:
    """`draws` is shaped (draws, size); `hypers` has each one's estimate and draws."""
    # Under separation the estimate runs off while its standard error grows without bound.
    if not draws.std(axis=0).max() < 1e3:
        statistics = statistics | {"converged": 0.0}
    unmeasured = np.full(len(hypers) + len(assembled.design.names), np.nan)
    return Part(
        assembled.spec.name,
        assembled.spec.family,
        assembled.design,
        np.ascontiguousarray(draws.T, np.float32),
        centre,
        {name: values for name, (_, values) in hypers.items()},
        {name: float(estimate) for name, (estimate, _) in hypers.items()},
        unmeasured,
        unmeasured,
        {name: str(prior) for name, prior in assembled.priors.items() if prior.kind == "fixed"},
        statistics,
    )
