"""The steps of a fit, the same wherever the rows lie: assemble each part, estimate, take stock."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from math import isclose
from typing import Any

import numpy as np

from credibly._version import __version__
from credibly.checks import settled_seed
from credibly.errors import ConvergenceWarning, DataWarning, InputError
from credibly.formula.census import Census
from credibly.io.findings import combined
from credibly.io.maps import Regions, read_regions
from credibly.io.parquet_parts import NumberFormat, check_formats_agree, number_formats
from credibly.io.partitions import Partitions, added
from credibly.io.problems import Problems
from credibly.io.tables import ReadOptions
from credibly.pricing.assemble import Assembled, assemble, check_has_claims
from credibly.pricing.families import FAMILIES
from credibly.pricing.fit import Audit, PricingFit
from credibly.pricing.history import History
from credibly.pricing.large_losses import Capping, Sizes, choose_capping, with_cap
from credibly.pricing.loading import Loaded
from credibly.pricing.methods import METHODS, Sampling
from credibly.pricing.misfit import misfit_notes
from credibly.pricing.model import PricingModel
from credibly.pricing.part import Part
from credibly.pricing.prior_text import PriorChoices
from credibly.pricing.profile import Profile
from credibly.pricing.shards import Policies, Shard
from credibly.pricing.summary import convergence_warnings

_MOST_DRAWS = 1_000_000


@dataclass(frozen=True)
class _Prepared:
    """All that is kept of the table, so that its columns are freed before the sampling."""

    parts: list[Assembled]
    capping: Capping | None
    maps: dict[str, Regions]
    audit: Audit
    notes: list[str]
    profile: Profile


def fit_model(
    model: PricingModel,
    read: Callable[[], Loaded],
    sampling: Sampling,
    seed: int | None,
    options: ReadOptions | None,
) -> PricingFit:
    _check_sampling(sampling)
    seed = settled_seed(seed)
    cap_seed, *part_seeds = np.random.SeedSequence(seed).spawn(3)
    prepared = _prepare(model, read(), sampling, seed, cap_seed, options)
    _warn(prepared.notes, DataWarning)

    parts, advice, unconverged = {}, [], []
    try:
        for one, part_seed in zip(prepared.parts, part_seeds, strict=False):
            part = METHODS[model.method].fit(one, sampling, part_seed)
            parts[part.name] = part = _completed(part, one, prepared.capping)
            advice += misfit_notes(part, one.shards)
            unconverged += convergence_warnings(part, sampling.chains)
    finally:
        for one in prepared.parts:
            one.shards.release()
    _warn(advice, DataWarning)
    _warn(unconverged, ConvergenceWarning)
    notes = list(dict.fromkeys(prepared.notes + advice))
    return PricingFit(
        model, parts, prepared.maps, prepared.audit, notes, unconverged, prepared.profile
    )


def _prepare(
    model: PricingModel,
    loaded: Loaded,
    sampling: Sampling,
    seed: int,
    cap_seed: np.random.SeedSequence,
    options: ReadOptions | None,
) -> _Prepared:
    audit, notes = _audit(loaded, seed, sampling.chains), loaded.policies.total(_reading_notes)
    check_has_claims(model._specs, loaded.name, loaded.policies)
    policies = uncapped = loaded.policies.where(bool)
    capping = None
    if model.cap or model.cap_quantile:
        rng, draws = np.random.default_rng(cap_seed), sampling.draws * sampling.chains
        sizes = uncapped.ask(_sizes)
        capping, note = choose_capping(sizes, model.cap, model.cap_quantile, draws, rng)
        policies, notes = uncapped.derive(partial(_capped, capping.cap)), [*notes, note]

    read_map = None if model.regions is None else partial(_read_map, model, options)
    census = Census(loaded.name, policies, read_map)
    parts = _assemble_parts(model, policies, census)
    check_formats_agree(policies.total(_formats))
    profile = Profile.of(uncapped, census, [one.design for one in parts])

    notes += [*(note for one in census.maps.values() for note in one.notes), *census.notes]
    if model.regions is not None and not census.maps:
        notes.append("The map is not used: no formula has icar(), car() or bym2().")
    if model.prior_fit and _is_same_data(model.prior_fit.totals, audit):
        notes.append(
            "The earlier fit was made from these same data, which therefore count twice: the "
            "intervals are too narrow."
        )
    return _Prepared(parts, capping, census.maps, audit, combined(notes), profile)


def _assemble_parts(
    model: PricingModel, policies: Partitions[Policies], census: Census
) -> list[Assembled]:
    choices, problems, parts = PriorChoices(model._prior_texts, model.method), Problems(), []
    for spec in model._specs:
        with problems.collect():
            earlier = model.prior_fit and model.prior_fit.parts.get(spec.name)
            parts.append(assemble(spec, policies, census, choices, earlier))
    problems.raise_any()
    choices.refuse_unused()
    return parts


def _read_map(
    model: PricingModel, options: ReadOptions | None, column: str, wanted: list[str]
) -> Regions:
    read = partial(read_regions, key=model.region_key, column=column, wanted=wanted)
    try:
        return read(model.regions)
    except InputError:
        # The options describe the policies, and the map only if it is unreadable without.
        if options in (None, ReadOptions()):
            raise
        return read(model.regions, options=options)


def _audit(loaded: Loaded, seed: int, chains: int) -> Audit:
    rows, exposure, claims = zip(*loaded.policies.ask(_volume), strict=True)
    return Audit(
        version=__version__,
        seed=seed,
        chains=chains,
        checksums=loaded.checksums,
        rows=loaded.rows,
        rows_used=sum(rows),
        exposure=added(exposure),
        claims=None if None in claims else added(claims),
    )


def _is_same_data(totals: list[Any], audit: Audit) -> bool:
    rows, exposure, claims = totals
    return (rows, claims) == (audit.rows_used, audit.claims) and isclose(exposure, audit.exposure)


def _completed(part: Part, assembled: Assembled, capping: Capping | None) -> Part:
    if part.design.experience is not None:
        histories = assembled.shards.ask(partial(_history, FAMILIES[part.family].slope))
        part = replace(part, history=History.joined(histories))
    return replace(part, capping=None if part.name == "frequency" else capping)


def _volume(rows: Policies) -> tuple[int, float, float | None]:
    counts = rows.portfolio.counts
    return len(rows), float(rows.weights.sum()), None if counts is None else float(counts.sum())


def _reading_notes(rows: Policies) -> list[str]:
    return [*rows.table.notes, *rows.portfolio.notes]


def _formats(rows: Policies) -> list[NumberFormat]:
    return number_formats(rows.table)


def _sizes(rows: Policies) -> Sizes:
    return Sizes.of(rows.portfolio)


def _capped(cap: float, rows: Policies) -> Policies:
    return replace(rows, portfolio=with_cap(cap, rows.portfolio))


def _history(slope: float, shard: Shard) -> History:
    return History.of(shard.data, slope)


def _check_sampling(sampling: Sampling) -> None:
    limits = {"draws": (sampling.draws, 2), "chains": (sampling.chains, 1)}
    for name, (value, least) in limits.items():
        if not isinstance(value, int | np.integer) or value < least:
            raise InputError(f"{name} must be a whole number, at least {least}, not {value!r}.")
    if sampling.draws * sampling.chains > _MOST_DRAWS:
        raise InputError(f"draws times chains can be at most {_MOST_DRAWS:,}.")


def _warn(messages: list[str], category: type[Warning]) -> None:
    for message in dict.fromkeys(messages):
        warnings.warn(message, category, stacklevel=4)
