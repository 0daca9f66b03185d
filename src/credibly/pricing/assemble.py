"""From a formula and a portfolio to the arrays that the sampler takes."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from credibly.errors import InputError
from credibly.formula.design import LATENT_TERMS, Design, label_of, learn_design
from credibly.formula.fixed import Fixed
from credibly.formula.groups import LevelEffects
from credibly.formula.parse import Formula
from credibly.formula.source import Source, Training, no_map
from credibly.formula.term import SIGMA, Latent
from credibly.inference.cells import Cells
from credibly.inference.families.experience import WithPolicyEffects
from credibly.inference.families.exponential import ExponentialForm
from credibly.inference.model import LatentModel, Likelihood
from credibly.inference.priors import Hyper
from credibly.io.maps import Regions
from credibly.io.tables import Labels
from credibly.pricing import identify
from credibly.pricing.beliefs import coefficient_priors
from credibly.pricing.earlier import EarlierPart
from credibly.pricing.families import FAMILIES
from credibly.pricing.observations import Observations, PartData
from credibly.pricing.portfolio import Portfolio
from credibly.pricing.prior_text import PriorChoices, describe


@dataclass(frozen=True)
class PartSpec:
    """`name` is frequency, severity or pure_premium."""

    name: str
    family: str
    formula: Formula

    def hypers(self, choices: PriorChoices) -> dict[str, tuple[Hyper, ...]]:
        """The hyperparameters of each term by label, and the family's under an empty label."""
        defaults = {"": FAMILIES[self.family].hypers}
        for call, *_ in self.formula.terms:
            if call.function in LATENT_TERMS:
                defaults[label_of(call)] = LATENT_TERMS[call.function].hypers(call)
            elif call.function == "experience":
                defaults[label_of(call)] = (SIGMA,)
        return {
            label: tuple(choices.hyper(self.name, label, hyper) for hyper in hypers)
            for label, hypers in defaults.items()
        }


@dataclass(frozen=True)
class Assembled:
    spec: PartSpec
    design: Design
    data: PartData
    cells: Cells
    model: LatentModel
    priors: dict[str, str]


def part_data(name: str, design: Design, portfolio: Portfolio, source: Source) -> PartData:
    """Severity keeps only the rows with a cost."""
    encoded = design.encode(source)
    policies = source.labels(design.experience.column) if design.experience else None
    response, weights = _response(name, portfolio)
    if not (used := weights > 0).all():
        encoded, response, weights = encoded.take(used), response[used], weights[used]
        if policies is not None:
            present, codes = np.unique(policies.codes[used], return_inverse=True)
            policies = Labels(codes.astype(np.int32), [policies.levels[p] for p in present])
    return PartData(encoded, Observations(response, weights, encoded.offset), policies)


def training_source(portfolio: Portfolio, regions: Callable[[str], Regions] = no_map) -> Training:
    counts = portfolio.counts
    if counts is not None and portfolio.costed is not None:
        counts = np.where(portfolio.costed > 0, np.maximum(counts, portfolio.costed), 0.0)
    return Training(portfolio.table, counts, weights=portfolio.exposure, regions=regions)


def likelihood_of(
    spec: PartSpec, design: Design, data: PartData, hypers: dict[str, tuple[Hyper, ...]]
) -> tuple[Cells, Likelihood]:
    family = FAMILIES[spec.family]
    groups = None if data.policies is None else data.policies.codes
    if not family.merges_rows:
        groups = np.arange(len(data.rows.response))
    cells = Cells(data.encoded.lookups, design.size, groups)
    likelihood = family.likelihood(cells, data.rows, hypers[""])
    if (term := design.experience) is not None:
        assert isinstance(likelihood, ExponentialForm)
        likelihood = WithPolicyEffects(likelihood, term.distribution, *hypers[term.label])
    return cells, likelihood


def assemble(
    spec: PartSpec,
    portfolio: Portfolio,
    source: Training,
    choices: PriorChoices,
    earlier: EarlierPart | None = None,
) -> Assembled:
    response, _ = _response(spec.name, portfolio)
    if not response.any():
        raise InputError(
            f"{portfolio.table.name}: column {spec.formula.response!r} has no claims or costs at "
            f"all, so there is nothing to fit {spec.name} to. Check the column and the period."
        )
    source.bases = {} if earlier is None else earlier.bases
    design = learn_design(spec.formula, source)
    data, hypers = part_data(spec.name, design, portfolio, source), spec.hypers(choices)
    level = data.rows.level
    priors = coefficient_priors(
        spec.name, design, choices, FAMILIES[spec.family].effect_sd, level, earlier
    )
    if earlier is not None:
        fresh = [t.label for t in design.fixed if not priors.carried & set(t.names)]
        source.note(
            f"{len(priors.carried):,} coefficients of {spec.name} start from the earlier fit."
            + f" These terms are new or measured differently, and do not: {', '.join(fresh)}."
            * bool(fresh)
        )
    for term in design.fixed:
        if term.is_categorical:
            identify.check_levels_have_claims(spec.name, term, source, response, priors.flat)
    cells, likelihood = likelihood_of(spec, design, data, hypers)
    identify.check_columns_are_independent(spec.name, design, cells, data.rows, source, priors.flat)

    fields = [
        term.field(*hypers[term.label]).placed(design.span(term).start, design.size)
        for term in design.terms
        if isinstance(term, Latent)
    ]
    start = np.zeros(design.size)
    start[0] = level
    levels = []
    for one, lookup in zip(design.terms, data.encoded.lookups, strict=True):
        if isinstance(one, LevelEffects) or (isinstance(one, Fixed) and one.factor):
            levels.append(np.unique(lookup.columns[lookup.values[:, 0] == 1, 0]))
    # Without other levels, the portfolio is one: the intercept's.
    indicators = np.concatenate(levels or [np.zeros(1, int)])
    model = LatentModel(likelihood, priors.beliefs, start, (*fields, *priors.shared), indicators)
    shown = priors.shown | dict(describe(hyper) for group in hypers.values() for hyper in group)
    return Assembled(spec, design, data, cells, model, shown)


def _response(name: str, portfolio: Portfolio) -> tuple[np.ndarray, np.ndarray]:
    response = portfolio.counts if name == "frequency" else portfolio.amounts
    weights = portfolio.costed if name == "severity" else portfolio.exposure
    assert response is not None and weights is not None
    return response, weights
