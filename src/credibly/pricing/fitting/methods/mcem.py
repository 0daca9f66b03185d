"""Hoiback's Monte Carlo EM: maximum likelihood with one set of normal effects."""

from dataclasses import replace

import numpy as np

from credibly.formula.groups import Experience, IidTerm
from credibly.inference.classical.mcem import monte_carlo_em
from credibly.inference.families import effects
from credibly.inference.families.experience import WithPolicyEffects
from credibly.inference.model.latent import LatentModel
from credibly.inference.model.priors import hyper_values
from credibly.inference.predictive import counter_rng
from credibly.io.tables.labels import Labels
from credibly.pricing.data.observations import PartData
from credibly.pricing.fitting.assemble import Assembled
from credibly.pricing.fitting.methods.bayes import Sampling
from credibly.pricing.fitting.methods.ml import classical_part, fit_ml, hyper_estimates, normals
from credibly.pricing.fitting.shards import Shard
from credibly.pricing.model.families import FAMILIES
from credibly.pricing.model.part import Part


def fit_mcem(assembled: Assembled, sampling: Sampling, seed: np.random.SeedSequence) -> Part:
    model, groups = assembled.model, assembled.design.terms[-1]
    if isinstance(groups, IidTerm):
        present, model = _groups_as_policies(assembled, groups)
    elif assembled.design.experience is None:
        return fit_ml(assembled, sampling, seed)
    family, rng = model.likelihood, np.random.default_rng(seed.spawn(1)[0])
    assert isinstance(family, WithPolicyEffects)
    found = monte_carlo_em(model, rng)

    scales, vectors = np.linalg.eigh(found.covariance)
    z = normals(assembled, sampling, seed, len(scales))
    both = np.concatenate([found.x, found.theta]) + z @ (vectors * np.sqrt(scales.clip(0))).T
    centre, (draws, thetas) = found.x, np.split(both, [model.size], axis=1)
    values = hyper_values(family.hypers, found.theta)[0]
    if isinstance(groups, IidTerm):
        means, drawn = _group_effects(family, found.x, values, draws, rng)
        centre = np.concatenate([centre, np.full(groups.size, values[-1] ** 2 / 2)])
        draws = np.hstack([draws, values[-1] * rng.standard_normal((len(z), groups.size))])
        centre[model.size + present], draws[:, model.size + present] = means, drawn

    log_likelihood = family.at(values)(found.x)[0]
    log_likelihood += FAMILIES[assembled.spec.family].log_constant(assembled.data.rows)
    parameters = assembled.design.fixed_count + len(found.theta)
    statistics = {
        "log_likelihood": log_likelihood,
        "aic": 2 * (parameters - model.constraints()[0].shape[0] - log_likelihood),
        "iterations": float(found.iterations),
        "last_sample_size": float(found.sample),
        "monte_carlo_error": found.distance,
        "converged": float(found.converged),
    }
    hypers = hyper_estimates(family.hypers, found.theta, thetas)
    return classical_part(assembled, centre, draws, hypers, statistics)


def _groups_as_policies(assembled: Assembled, groups: IidTerm) -> tuple[np.ndarray, LatentModel]:
    """The levels that have rows, and the model with their effects integrated out."""
    data, model = assembled.data, assembled.model
    *lookups, of_groups = data.encoded.lookups
    present, codes = np.unique(of_groups.codes, return_inverse=True)
    term = Experience(groups.column, "normal")
    design = replace(assembled.design, terms=assembled.design.terms[:-1], experience=term)
    grouped = PartData(replace(data.encoded, lookups=lookups), data.rows, Labels(codes, []))
    hypers = {"": model.likelihood.hypers, term.label: model.fields[0].hypers}
    likelihood = Shard.of(assembled.spec.family, design, hypers, grouped).likelihood
    normal = replace(model.normal_prior, rows=model.normal_prior.rows[:, : design.size])
    return present, LatentModel(likelihood, normal, model.start[: design.size])


def _group_effects(
    family: WithPolicyEffects,
    x: np.ndarray,
    values: list[float],
    draws: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """The log of each expected factor at the estimate, and an effect for each draw of x."""
    slope, sigma = family.base.slope, values[-1]
    a, loads = family.policy_statistics(x, values)
    pairs = zip(a, np.log(loads), strict=True)
    log_g = [
        [effects.normal_moments(one + k, log, sigma)[0] for k in (slope, 0.0)] for one, log in pairs
    ]
    log_loads = np.column_stack(
        [np.log(family.policy_statistics(one, values)[1]) for one in np.ascontiguousarray(draws)]
    )
    each, sigmas = a[:, None].repeat(len(draws), axis=1), np.full(len(draws), sigma)
    drawn = counter_rng.draw_normal_effects(counter_rng.fresh(rng, len(a)), each, log_loads, sigmas)
    return np.subtract(*np.transpose(log_g)), slope * drawn.T
