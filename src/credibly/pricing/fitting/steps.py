"""The steps of a fit: prepare the policies, estimate each part, and take stock."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from credibly.checks import settled_seed
from credibly.errors import ConvergenceWarning, DataWarning, InputError
from credibly.formula.design import Design
from credibly.inference.ahead import compile_ahead
from credibly.io.base.options import ReadOptions
from credibly.pricing.data.history import History
from credibly.pricing.fitting.assemble import Assembled
from credibly.pricing.fitting.binned_terms import as_tables, in_tables, with_scales
from credibly.pricing.fitting.by_year import with_years
from credibly.pricing.fitting.claim_sizes import with_size_law
from credibly.pricing.fitting.dispersion import calibrate, rebalanced
from credibly.pricing.fitting.fit_checks import fit_check_notes
from credibly.pricing.fitting.methods import METHODS, Method
from credibly.pricing.fitting.methods.bayes import Sampling
from credibly.pricing.fitting.preparation import Prepared, prepare
from credibly.pricing.fitting.read_policies import Loaded
from credibly.pricing.fitting.shards import Shard
from credibly.pricing.model.convergence import convergence_warnings
from credibly.pricing.model.definition import ModelDefinition, year_column
from credibly.pricing.model.families import FAMILIES
from credibly.pricing.model.fit import FitRecord
from credibly.pricing.model.part import Part

_MOST_DRAWS = 1_000_000


def fit_model(
    model: ModelDefinition,
    read: Callable[[], Loaded],
    sampling: Sampling,
    seed: int | None,
    options: ReadOptions | None,
) -> FitRecord:
    check_sampling(sampling)
    if model.method == "bayes":
        compile_ahead()
    seed = settled_seed(seed)
    cap_seed, *part_seeds = np.random.SeedSequence(seed).spawn(3)
    prepared = prepare(model, read(), sampling, seed, cap_seed, options)
    _warn(prepared.notes, DataWarning)

    parts, advice, unconverged = {}, [], []
    try:
        for one, part_seed in zip(prepared.parts, part_seeds, strict=False):
            part, remarks = _estimated(one, prepared, METHODS[model.method], sampling, part_seed)
            part = replace(part, capping=None if part.name == "frequency" else prepared.capping)
            parts[part.name] = _completed(part, one)
            advice += [*remarks, *fit_check_notes(part, one.shards)]
            unconverged += convergence_warnings(part, sampling.chains)
    finally:
        for one in prepared.parts:
            one.shards.release()
        if prepared.claims is not None:
            prepared.claims.release()
    _warn(advice, DataWarning)
    _warn(unconverged, ConvergenceWarning)
    notes = list(dict.fromkeys(prepared.notes + advice))
    profile = prepared.profile
    if prepared.policies is not None:
        profile = with_years(profile, year_column(model) or "", parts, prepared.policies)
    return FitRecord(model, parts, prepared.maps, prepared.audit, notes, unconverged, profile)


def _estimated(
    assembled: Assembled,
    prepared: Prepared,
    method: Method,
    sampling: Sampling,
    seed: np.random.SeedSequence,
) -> tuple[Part, list[str]]:
    """The part, at the dispersion that it asks for; and what the user should know of that."""
    spec = assembled.spec
    if not spec.is_calibrated:
        return method.fit(with_scales(assembled, {}), sampling, seed), []
    if (found := calibrate(assembled)) is None:
        start = f"The terms of {spec.name} leave too few rows to measure its dispersion"
        if spec.name == "frequency":
            raise InputError(f"{start}. Use finer rows, or --family poisson (family=).")
        note = f"{start}, so it is the likelihood's. Large claims would make the intervals wider."
        return method.fit(with_scales(assembled, {}), sampling, seed), [note]
    assembled = with_scales(assembled, found.held)
    if method.measures_dispersion(assembled):
        part = method.fit(assembled, sampling, seed)
    else:
        part = method.fit(assembled.with_fixed(found.held), sampling, seed)
        measured = {"dispersion": found.dispersion, "residual_df": found.freedom}
        part = replace(part, statistics=part.statistics | measured)
        if spec.name != "frequency":
            part = replace(rebalanced(part, assembled), likeliest=found.likeliest)
    if spec.name != "frequency" and prepared.claims is not None:
        part = with_size_law(part, found, prepared.claims, assembled.shards)
    return part, []


def _completed(part: Part, assembled: Assembled) -> Part:
    part = as_tables(part)
    if part.design.experience is not None:
        histories = assembled.shards.ask(
            partial(_history, part.family, assembled.design, part.design)
        )
        part = replace(part, history=History.joined(histories))
    return part


def _history(family: str, fitted: Design, tabled: Design, shard: Shard) -> History:
    data = replace(shard.data, encoded=in_tables(shard.data.encoded, fitted, tabled))
    return History.of(data, FAMILIES[family].slope)


def check_sampling(sampling: Sampling) -> None:
    limits = {"draws": (sampling.draws, 2), "chains": (sampling.chains, 1)}
    if sampling.max_draws is not None:
        limits["max_draws"] = (sampling.max_draws, sampling.draws)
    for name, (value, least) in limits.items():
        if not isinstance(value, int | np.integer) or value < least:
            raise InputError(f"{name} must be a whole number, at least {least}, not {value!r}.")
    if sampling.draws * sampling.chains > _MOST_DRAWS:
        raise InputError(f"draws times chains can be at most {_MOST_DRAWS:,}.")


def _warn(messages: list[str], category: type[Warning]) -> None:
    for message in dict.fromkeys(messages):
        warnings.warn(message, category, stacklevel=4)
