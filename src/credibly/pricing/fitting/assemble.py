"""From a formula and a portfolio to the arrays that the sampler takes."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from credibly.formula.axes import Levels
from credibly.formula.bins import Binned
from credibly.formula.column_statistics import ColumnStatistics
from credibly.formula.curve import Curve
from credibly.formula.design import Design, learn_design
from credibly.formula.fixed import Fixed
from credibly.formula.given import GivenTable, suited_tables
from credibly.formula.groups import LevelEffects
from credibly.formula.spatial import Intrinsic
from credibly.formula.spline import Spline
from credibly.formula.term import Latent
from credibly.inference.families.cells import Cells
from credibly.inference.model.latent import LatentModel, SmoothBlock
from credibly.inference.model.priors import Hyper, Prior
from credibly.io.base.problems import Problems
from credibly.io.partitions.partitions import InMemory, Partitions
from credibly.pricing.data.observations import Observations, PartData, Totals
from credibly.pricing.data.policies import Policies, outcomes, part_data
from credibly.pricing.fitting import identify
from credibly.pricing.fitting.shards import Shard, joint_likelihood
from credibly.pricing.model.coefficient_priors import coefficient_priors
from credibly.pricing.model.definition import PartSpec
from credibly.pricing.model.families import FAMILIES
from credibly.pricing.model.prior_fit import EarlierPart
from credibly.pricing.model.prior_text import PriorChoices, describe


@dataclass(frozen=True)
class Assembled:
    spec: PartSpec
    design: Design
    shards: Partitions[Shard]
    model: LatentModel
    priors: dict[str, Prior]

    @property
    def fixed_parameters(self) -> int:
        """How many ordinary coefficients are left to the data."""
        return self.design.fixed_count - int(np.sum(self.model.normal_prior.sd == 0))

    @property
    def has_free_level(self) -> bool:
        return _has_free_level(self.priors)

    def with_fixed(self, values: dict[str, float]) -> "Assembled":
        """With the family's hyperparameters held at measured values."""
        hypers = (h for h in self.model.likelihood.hypers if h.name in values and not h.is_fixed)
        shown = {hyper.name: Prior(f"measured, {values[hyper.name]:.4g}") for hyper in hypers}
        return replace(self, model=self.model.with_fixed(values), priors=self.priors | shown)

    def with_terms(self, binned: Mapping[str, Binned]) -> "Assembled":
        """With these curves and pairs, by label, which differ from its own only in their scales."""
        design, fields = self.design, list(self.model.fields)
        for at, term in enumerate(t for t in design.terms if isinstance(t, Latent)):
            if term.label in binned:
                fields[at] = binned[term.label].field().placed(design.span(term).start, design.size)
        design = replace(design, terms=[binned.get(term.label, term) for term in design.terms])
        return replace(self, design=design, model=replace(self.model, fields=tuple(fields)))

    @contextmanager
    def with_rows(
        self, change: Callable[[PartData], Observations] | None = None
    ) -> Iterator["Assembled"]:
        """The part without `experience`, and with the rows that `change` gives, for a while."""
        if change is None and self.design.experience is None:
            yield self
            return
        family, design = self.spec.family, replace(self.design, experience=None)
        hypers = self.model.likelihood.hypers[: len(FAMILIES[family].hypers)]
        shards = self.shards.derive(partial(_with_rows, family, hypers, change))
        try:
            make = partial(Shard.of, family, design, {"": hypers})
            likelihood = joint_likelihood(shards, make, shards.total(Shard.totals))
            model = replace(self.model, likelihood=likelihood)
            yield Assembled(self.spec, design, shards, model, self.priors)
        finally:
            shards.release()

    @property
    def data(self) -> PartData:
        """For the methods that need every row at hand."""
        return self._whole.data

    @property
    def cells(self) -> Cells:
        return self._whole.cells

    @property
    def _whole(self) -> Shard:
        assert isinstance(self.shards, InMemory)
        (whole,) = self.shards.values
        return whole


def check_has_claims(specs: Sequence[PartSpec], name: str, policies: Partitions[Policies]) -> None:
    problems = Problems()
    for spec in specs:
        if not any(policies.ask(partial(_has_claims, spec.name))):
            problems.add(
                f"{name}: column {spec.formula.response!r} has no claims or costs at all, so "
                f"there is nothing to fit {spec.name} to. Check the column and the period."
            )
    problems.raise_any()


def assemble(
    spec: PartSpec,
    policies: Partitions[Policies],
    statistics: ColumnStatistics,
    choices: PriorChoices,
    earlier: EarlierPart | None = None,
) -> Assembled:
    family = FAMILIES[spec.family]
    statistics.bases = {} if earlier is None else earlier.bases
    statistics.claims_only = spec.name == "severity" and spec.is_calibrated
    given = _given_tables(spec, statistics)
    design = replace(learn_design(spec.formula, statistics), given=given)
    data = policies.derive(partial(_encode, spec.name, design))
    totals, hypers = data.total(Totals.of), spec.hypers(choices)
    hypers[""] = family.started(hypers[""], totals)
    if spec.name != "frequency" and not all(hyper.is_fixed for hyper in hypers[""]):
        identify.check_costs_vary(spec.name, design.response, data, statistics.name)
    priors = coefficient_priors(spec, design, choices, totals.level, earlier)
    identify.check_trend_has_dates(design, priors.shown, statistics.name)
    if earlier is not None:
        statistics.note(_carried_note(spec.name, design, priors.carried))
    for term in design.fixed:
        if term.is_categorical:
            identify.check_levels_have_claims(spec.name, term, policies, statistics, priors.flat)
        elif len(term.variables) == 1:
            identify.check_flag_has_claims(spec.name, term, policies, statistics, priors.flat)
    make = partial(Shard.of, spec.family, design, hypers)
    shards = data.where(_has_rows).derive(make)
    identify.check_columns_are_independent(spec.name, design, shards, statistics, priors.flat)

    fields = [
        term.field(*hypers[term.label]).placed(design.span(term).start, design.size)
        for term in design.terms
        if isinstance(term, Latent)
    ]
    start = np.zeros(design.size)
    start[0] = totals.level
    likelihood, levels = joint_likelihood(shards, make, totals), _indicators(design, data)
    curves = tuple(
        SmoothBlock(np.arange(design.size)[design.span(term)], term.basis_at_data(statistics))
        for term in design.terms
        if isinstance(term, Spline)
    )
    fields += priors.shared
    aliases = () if _has_free_level(priors.shown) else _intercept_aliases(design)
    model = LatentModel(
        likelihood, priors.normal_prior, start, tuple(fields), levels, curves, aliases
    )
    shown = priors.shown | dict(describe(hyper) for group in hypers.values() for hyper in group)
    return Assembled(spec, design, shards, model, shown)


def _given_tables(spec: PartSpec, statistics: ColumnStatistics) -> list[GivenTable]:
    """The current tariff's. A factor keeps the levels that it has and the policies lack."""
    given = suited_tables(spec.given or [], statistics)
    axes = (axis for table in given for axis in table.axes if isinstance(axis, Levels))
    statistics.more_levels |= {a.column: a.members[: len(a.members) - a.is_open] for a in axes}
    return given


def _has_free_level(priors: dict[str, Prior]) -> bool:
    """A prior that is centred on the data's level, or flat, leaves the intercept to the data."""
    return priors["Intercept"].kind in ("standardised", "flat")


def _with_rows(
    family: str,
    hypers: tuple[Hyper, ...],
    change: Callable[[PartData], Observations] | None,
    shard: Shard,
) -> Shard:
    data = shard.data if change is None else replace(shard.data, rows=change(shard.data))
    return Shard(data, shard.cells, FAMILIES[family].likelihood(shard.cells, data.rows, hypers))


def _carried_note(part: str, design: Design, carried: set[str]) -> str:
    note = f"{len(carried):,} coefficients of {part} start from the earlier fit."
    if fresh := [term.label for term in design.fixed if not carried & set(term.names)]:
        note += f" These terms are new or measured differently, and do not: {', '.join(fresh)}."
    if design.has_latent_terms:
        note += " Splines and the effects of groups, areas and policies start afresh, scales too."
    return note


def _indicators(design: Design, data: Partitions[PartData]) -> np.ndarray:
    """The coefficients of the levels that occur. Without any, the portfolio is the intercept's."""
    terms = [
        at
        for at, term in enumerate(design.terms)
        if isinstance(term, LevelEffects | Curve) or (isinstance(term, Fixed) and term.factor)
    ]
    return np.unique(np.concatenate(data.total(partial(_levels, terms)) or [np.zeros(1, int)]))


def _intercept_aliases(design: Design) -> tuple[np.ndarray, ...]:
    """The intercept, and the effects that need not add up to zero: of bym2, the second half."""
    free = [t for t in design.terms if isinstance(t, LevelEffects) and not isinstance(t, Intrinsic)]
    return np.zeros(1, int), *(design.span(t).stop - 1 - np.arange(len(t.levels)) for t in free)


def _has_claims(part: str, rows: Policies) -> bool:
    return bool(outcomes(part, rows.portfolio)[0].any())


def _encode(part: str, design: Design, rows: Policies) -> PartData:
    return part_data(part, design, rows.portfolio, rows)


def _has_rows(data: PartData) -> bool:
    return len(data.rows.weights) > 0


def _levels(terms: list[int], data: PartData) -> list[np.ndarray]:
    lookups = [data.encoded.lookups[at] for at in terms]
    return [lookup.columns[lookup.values[:, 0] == 1, 0] for lookup in lookups]
