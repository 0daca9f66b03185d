"""A GLM with Buhlmann-Straub credibility for its groups: the result of Ohlsson's backfitting."""

from dataclasses import dataclass, replace

import numpy as np

from credibly.errors import InputError
from credibly.formula.groups import IidTerm
from credibly.inference.classical import likelihood_fit
from credibly.inference.classical.credibility import (
    ProfiledPolicies,
    Structure,
    WithCollective,
    estimate_structure,
)
from credibly.inference.classical.likelihood_fit import Held
from credibly.inference.families.experience import WithPolicyEffects
from credibly.pricing.fitting.assemble import Assembled
from credibly.pricing.fitting.methods.bayes import Sampling
from credibly.pricing.fitting.methods.ml import classical_part, fit_ml, normals
from credibly.pricing.model.families import FAMILIES
from credibly.pricing.model.part import Part

# The pull that stands for a between variance of zero.
_FULL_PULL = 1e10
_MOST_ITERATIONS = 200


@dataclass
class _Grouping:
    """The groups of one term. Policies have no `span` of coefficients.

    `pull` is the variance within groups over that between them: Buhlmann's k.
    """

    label: str
    codes: np.ndarray
    count: int
    span: slice | None
    pull: float = 10.0


def fit_credibility(assembled: Assembled, sampling: Sampling, seed: np.random.SeedSequence) -> Part:
    if not (groupings := _groupings(assembled)):
        return fit_ml(assembled, sampling, seed)
    if fixed := [hyper.name for hyper in assembled.model.hypers if hyper.is_fixed]:
        raise InputError(f"Method credibility estimates {fixed[0]} itself; it cannot be fixed.")
    model, x, converged = assembled.model, assembled.model.start, False
    iteration = 0
    while iteration < _MOST_ITERATIONS:
        iteration += 1
        held = _likelihood(assembled, groupings)
        x = likelihood_fit.best_coefficients(model, held, x)
        structures = _structures(assembled, groupings, x)
        pulls = [
            min(s.within / s.between, _FULL_PULL) if s.between else _FULL_PULL for s in structures
        ]
        if converged := np.allclose(pulls, [g.pull for g in groupings], rtol=1e-7):
            break
        for grouping, pull in zip(groupings, pulls, strict=True):
            grouping.pull = max(pull, 1e-8)

    is_severity, within = assembled.spec.name == "severity", structures[-1].within
    z = normals(assembled, sampling, seed, len(x))
    draws = x + np.sqrt(within) * likelihood_fit.normal_deviations(model, held, x, z)
    estimates = {"shape": (1 + structures[-1].between) / within} if is_severity else {}
    statistics, weights = {"iterations": float(iteration), "converged": float(converged)}, {}
    for grouping, structure in zip(groupings, structures, strict=True):
        variance = structure.within / grouping.pull
        if grouping.span is not None:
            weights[grouping.label] = structure.credibility
        elif not is_severity:
            # Gamma effects of this variance have exactly these credibility factors.
            variance = 1 / grouping.pull
        estimates[f"{grouping.label}.sigma"] = np.sqrt(variance)
        statistics[f"{grouping.label}.within_variance"] = structure.within
        statistics[f"{grouping.label}.between_variance"] = float(structure.between)
    hypers = {name: (value, np.full(len(z), value)) for name, value in estimates.items()}
    part = classical_part(assembled, x, draws, hypers, statistics)
    design, term = part.design, part.design.experience
    if term is not None:
        design = replace(design, experience=replace(term, distribution="gamma"))
    return replace(part, design=design, credibility=weights)


def _groupings(assembled: Assembled) -> list[_Grouping]:
    design, data = assembled.design, assembled.data
    groupings = [
        _Grouping(term.label, lookup.codes, term.size, design.span(term))
        for term, lookup in zip(design.terms, data.encoded.lookups, strict=True)
        if isinstance(term, IidTerm)
    ]
    if design.experience is not None and data.policies is not None:
        codes, count = data.policies.codes, len(data.policies.levels)
        groupings.append(_Grouping(design.experience.label, codes, count, None))
    return groupings


def _likelihood(assembled: Assembled, groupings: list[_Grouping]) -> Held:
    likelihood, slope = assembled.model.likelihood, FAMILIES[assembled.spec.family].slope
    values, pulls = [1.0] * len(likelihood.hypers), np.zeros(assembled.design.size)
    for grouping in groupings:
        if grouping.span is not None:
            pulls[grouping.span] = grouping.pull
        else:
            assert isinstance(likelihood, WithPolicyEffects)
            likelihood = ProfiledPolicies(likelihood.base, "gamma", likelihood.hypers[-1])
            values[-1] = grouping.pull
    return Held(WithCollective(likelihood, values, slope, pulls), [])


def _structures(assembled: Assembled, groupings: list[_Grouping], x: np.ndarray) -> list[Structure]:
    """Each term's variances, from ratios to the mean given by all the other terms."""
    rows, is_severity = assembled.data.rows, assembled.spec.name == "severity"
    rates = np.exp(assembled.data.encoded.times(x))

    def structure(grouping: _Grouping, others: np.ndarray) -> Structure:
        ratios, weights = rows.response / (rows.weights * others), rows.weights
        found = estimate_structure(
            grouping.codes, grouping.count, ratios, weights if is_severity else weights * others
        )
        if not found.within > 0:
            raise InputError(
                f"Method credibility needs variation within the groups of {grouping.label}, and "
                f"{assembled.spec.name} has none: too few have two rows. Use method bayes."
            )
        return found

    of_policies = []
    if (last := groupings[-1]).span is None:
        of_policies.append(found := structure(last, rates))
        factors = (found.weights * found.means + last.pull) / (found.weights + last.pull)
        rates = rates * factors[last.codes]
    others = [structure(g, rates / np.exp(x[g.span])[g.codes]) for g in groupings if g.span]
    return others + of_policies
