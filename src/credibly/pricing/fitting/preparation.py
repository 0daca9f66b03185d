"""From checked policies, wherever they lie, to all that the estimation of a model needs."""

from dataclasses import dataclass, replace
from functools import partial
from math import isclose
from typing import Any

import numpy as np

from credibly._version import __version__
from credibly.formula.column_statistics import ColumnStatistics
from credibly.formula.source import Source
from credibly.formula.trend import years_in
from credibly.io.base.findings import combined
from credibly.io.base.options import ReadOptions
from credibly.io.base.problems import Problems
from credibly.io.maps.read import read_regions
from credibly.io.maps.regions import Regions
from credibly.io.partitions.partitions import Partitions, added
from credibly.io.partitions.pieces import NumberFormat, check_formats_agree, number_formats
from credibly.pricing.data.large_losses import Capping, Sizes, capping_at, size_quantile, with_cap
from credibly.pricing.data.policies import Policies
from credibly.pricing.data.profile import Profile
from credibly.pricing.fitting.assemble import Assembled, assemble, check_has_claims
from credibly.pricing.fitting.cap_choice import choose_cap
from credibly.pricing.fitting.claim_sizes import Claims
from credibly.pricing.fitting.column_checks import column_notes
from credibly.pricing.fitting.methods.bayes import Sampling
from credibly.pricing.fitting.missing import with_flags
from credibly.pricing.fitting.read_policies import Loaded, notes_on_copied_policies
from credibly.pricing.fitting.regrouping import superseded, with_whole_policies
from credibly.pricing.model.definition import (
    ModelDefinition,
    PartSpec,
    part_specs,
    prior_texts,
    year_column,
)
from credibly.pricing.model.fit import Audit
from credibly.pricing.model.prior_text import PriorChoices


@dataclass(frozen=True)
class Prepared:
    """All that is kept of the table, so that its columns are freed before the sampling.

    The `policies` stay only if they are to be tallied by year.
    """

    parts: list[Assembled]
    capping: Capping | None
    claims: Partitions[Claims] | None
    maps: dict[str, Regions]
    audit: Audit
    notes: list[str]
    profile: Profile
    policies: Partitions[Policies] | None


def prepare(
    model: ModelDefinition,
    loaded: Loaded,
    sampling: Sampling,
    seed: int,
    cap_seed: np.random.SeedSequence,
    options: ReadOptions | None,
) -> Prepared:
    specs = [with_flags(spec, loaded.blanks) for spec in part_specs(model)]
    audit, notes = _audit(loaded, seed, sampling.chains), loaded.policies.total(_reading_notes)
    check_has_claims(part_specs(model), loaded.name, loaded.policies)
    notes = [*notes, *notes_on_copied_policies(model, loaded.name, loaded.policies)]
    policies = uncapped = loaded.policies.where(bool)
    reader = None if model.regions is None else partial(read_map, model, options)
    capping, maps = None, dict[str, Regions]()
    if model.cap or model.cap_quantile:
        sizes = uncapped.ask(_sizes)
        cap = size_quantile(sizes, model.cap_quantile) if model.cap_quantile else model.cap
        if isinstance(cap, str):
            trial = ColumnStatistics(loaded.name, uncapped, reader, maps)
            cap, note = choose_cap(sizes, partial(_costs_at_cap, model, specs[-1], uncapped, trial))
            notes.append(note)
        if cap is not None:
            rng, draws = np.random.default_rng(cap_seed), sampling.draws * sampling.chains
            capping, note = capping_at(sizes, cap, draws, rng)
            policies, notes = uncapped.derive(partial(_capped, cap)), [*notes, note]

    statistics = ColumnStatistics(loaded.name, policies, reader, maps)
    rows_of_parts, on_keys = with_whole_policies(part_specs(model), policies)
    parts = _assemble_parts(model, specs, rows_of_parts, statistics)
    check_formats_agree(policies.total(_formats))
    profile = Profile.of(uncapped, statistics, [one.design for one in parts])

    notes += [*(note for one in statistics.maps.values() for note in one.notes), *statistics.notes]
    notes = superseded(notes, on_keys)
    if model.regions is not None and not statistics.maps:
        notes.append("The map is not used: no formula has icar(), car() or bym2().")
    if model.prior_fit and _is_same_data(model.prior_fit.totals, audit):
        notes.append(
            "The earlier fit was made from these same data, which therefore count twice: the "
            "intervals are too narrow."
        )
    notes += column_notes(model, uncapped, statistics)
    costs, claims = parts[-1], None
    if costs.spec.name != "frequency" and costs.spec.is_calibrated:
        claims = uncapped.derive(partial(Claims.of, costs.design))
    if model.year:
        statistics.check(partial(_years, model.year))
    kept = policies if year_column(model) else None
    return Prepared(parts, capping, claims, statistics.maps, audit, combined(notes), profile, kept)


def _assemble_parts(
    model: ModelDefinition,
    specs: list[PartSpec],
    rows: dict[str, Partitions[Policies]],
    statistics: ColumnStatistics,
) -> list[Assembled]:
    choices, problems, parts = PriorChoices(prior_texts(model), model.method), Problems(), []
    for spec in specs:
        with problems.collect():
            earlier = model.prior_fit and model.prior_fit.parts.get(spec.name)
            parts.append(assemble(spec, rows[spec.name], statistics, choices, earlier))
    problems.raise_any()
    choices.refuse_unused()
    return parts


def _costs_at_cap(
    model: ModelDefinition,
    spec: PartSpec,
    uncapped: Partitions[Policies],
    statistics: ColumnStatistics,
    cap: float | None,
) -> Assembled:
    spec = replace(spec, is_calibrated=True)
    rows = uncapped if cap is None else uncapped.derive(partial(_capped, cap))
    return assemble(spec, rows, statistics, PriorChoices(prior_texts(model), model.method))


def read_map(
    model: ModelDefinition, options: ReadOptions | None, column: str, wanted: list[str]
) -> Regions:
    key = model.region_key
    return read_regions(model.regions, key=key, column=column, wanted=wanted, options=options)


def _audit(loaded: Loaded, seed: int, chains: int) -> Audit:
    rows, exposure, claims, nil_claims = zip(*loaded.policies.ask(_volume), strict=True)
    return Audit(
        version=__version__,
        seed=seed,
        chains=chains,
        checksums=loaded.checksums,
        rows=loaded.rows,
        rows_used=sum(rows),
        exposure=added(exposure),
        claims=None if None in claims else added(claims),
        nil_claims=added(nil_claims),
        net_share=loaded.net_share,
        blanks=dict(loaded.blanks),
    )


def _is_same_data(totals: list[Any], audit: Audit) -> bool:
    rows, exposure, claims = totals
    return (rows, claims) == (audit.rows_used, audit.claims) and isclose(exposure, audit.exposure)


def _volume(rows: Policies) -> tuple[int, float, float | None, float]:
    counts, costed = rows.portfolio.counts, rows.portfolio.costed
    claims = None if counts is None else float(counts.sum())
    nil_claims = 0.0 if claims is None or costed is None else claims - float(costed.sum())
    return len(rows), float(rows.weights.sum()), claims, nil_claims


def _reading_notes(rows: Policies) -> list[str]:
    return [*rows.table.notes, *rows.portfolio.notes]


def _formats(rows: Policies) -> list[NumberFormat]:
    return number_formats(rows.table)


def _years(column: str, rows: Source) -> np.ndarray:
    return years_in(rows.table, column)


def _sizes(rows: Policies) -> Sizes:
    return Sizes.of(rows.portfolio)


def _capped(cap: float, rows: Policies) -> Policies:
    return replace(rows, portfolio=with_cap(cap, rows.portfolio))
