"""The steps of a fit: read and check the data, assemble each part, estimate, and take stock."""

import secrets
import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from credibly._version import __version__
from credibly.errors import ConvergenceWarning, DataWarning, InputError
from credibly.formula.design import check_column
from credibly.formula.source import Source, no_map
from credibly.io.maps import Regions, read_regions
from credibly.io.problems import Problems
from credibly.io.tables import ReadOptions, Table, read_table
from credibly.pricing.assemble import assemble, training_source
from credibly.pricing.claims import join_claims
from credibly.pricing.families import FAMILIES
from credibly.pricing.fit import Audit, PricingFit
from credibly.pricing.history import History
from credibly.pricing.large_losses import cap_losses
from credibly.pricing.methods import METHODS, Sampling
from credibly.pricing.misfit import misfit_notes
from credibly.pricing.model import PricingModel
from credibly.pricing.portfolio import Portfolio, check_claims_have_exposure, read_portfolio
from credibly.pricing.prior_text import PriorChoices
from credibly.pricing.profile import Profile
from credibly.pricing.summary import convergence_warnings

_MOST_DRAWS = 1_000_000


def fit_model(
    model: PricingModel,
    data: Any,
    sampling: Sampling,
    seed: int | None,
    claims: Any,
    keys: Sequence[str],
    options: ReadOptions | None,
) -> PricingFit:
    _check_settings(sampling, seed)
    seed = secrets.randbelow(2**31) if seed is None else int(seed)
    cap_seed, *part_seeds = np.random.SeedSequence(seed).spawn(3)
    table = read_table(data, columns=[*model_columns(model), *keys], options=options)
    listed = None if claims is None else read_table(claims, options=options)

    problems, capping = Problems(), None
    with problems.collect():
        portfolio = load_portfolio(model, table, listed, keys)
    if len(problems):
        _list_other_problems(model, table, problems)
    uncapped = portfolio
    if model.cap or model.cap_quantile:
        rng, draws = np.random.default_rng(cap_seed), sampling.draws * sampling.chains
        portfolio, capping = cap_losses(portfolio, model.cap, model.cap_quantile, draws, rng)
    maps: dict[str, Regions] = {}

    def regions(column: str) -> Regions:
        if column not in maps:
            wanted = portfolio.table.labels(column).levels
            read = partial(read_regions, key=model.region_key, column=column, wanted=wanted)
            try:
                maps[column] = read(model.regions)
            except InputError:
                # The options describe the policies, and the map only if it is unreadable without.
                if options in (None, ReadOptions()):
                    raise
                maps[column] = read(model.regions, options=options)
        return maps[column]

    source = training_source(portfolio, no_map if model.regions is None else regions)
    choices, assembled = PriorChoices(model._prior_texts, model.method), []
    for spec in model._specs:
        with problems.collect():
            earlier = model.prior_fit and model.prior_fit.parts.get(spec.name)
            assembled.append(assemble(spec, portfolio, source, choices, earlier))
    problems.raise_any()
    choices.refuse_unused()
    notes = [*table.notes, *portfolio.notes, *(n for m in maps.values() for n in m.notes)]
    notes += source.notes
    if model.regions is not None and not maps:
        notes.append("The map is not used: no formula has icar(), car() or bym2().")
    checksums = {t.name: t.checksum() for t in (table, listed) if t is not None}
    exposure = float(portfolio.exposure.sum())
    claimed = None if portfolio.counts is None else float(portfolio.counts.sum())
    if model.prior_fit and model.prior_fit.totals == [len(portfolio.table), exposure, claimed]:
        notes.append(
            "The earlier fit was made from these same data, which therefore count twice: the "
            "intervals are too narrow."
        )
    _warn(notes, DataWarning)

    parts, advice, unconverged = {}, [], []
    for one, part_seed in zip(assembled, part_seeds, strict=False):
        part = METHODS[model.method].fit(one, sampling, part_seed)
        if one.data.policies is not None:
            part = replace(part, history=History.of(one.data, FAMILIES[part.family].slope))
        parts[part.name] = part = replace(
            part, capping=None if part.name == "frequency" else capping
        )
        advice += misfit_notes(part, one.data)
        unconverged += convergence_warnings(part, sampling.chains)
    _warn(advice, DataWarning)
    _warn(unconverged, ConvergenceWarning)
    audit = Audit(
        version=__version__,
        seed=seed,
        chains=sampling.chains,
        checksums=checksums,
        rows=len(table),
        rows_used=len(portfolio.table),
        exposure=exposure,
        claims=claimed,
    )
    notes = list(dict.fromkeys(notes + advice))
    profile = Profile.of(uncapped, [one.design for one in assembled])
    return PricingFit(model, parts, maps, audit, notes, unconverged, profile)


def model_columns(model: PricingModel) -> list[str]:
    """Every column that the model reads when it is fitted."""
    names = [name for name in (model.exposure, model.counts) if name]
    names += [
        name for spec in model._specs for name in (spec.formula.response, *spec.formula.columns)
    ]
    return list(dict.fromkeys(names))


def load_portfolio(
    model: PricingModel, table: Table, claims: Table | None = None, keys: Sequence[str] = ()
) -> Portfolio:
    """The policies with their outcomes, checked, and joined to their claims if those are apart."""
    if (claims is None) != (not keys):
        raise InputError(
            "A file of claims and the column that links it go together: --claims, --id."
        )
    counts, amounts = _outcomes(model)
    if claims is None:
        table.require(model_columns(model))
        return read_portfolio(table, model.exposure, counts, amounts).without_empty_rows()
    table.require([*keys, *(c for c in model_columns(model) if c not in (counts, amounts))])
    is_counted = counts is not None and table.has(counts)
    portfolio = read_portfolio(table, model.exposure, counts if is_counted else None, None)
    if counts and not is_counted:
        portfolio.notes.append(
            f"{table.name} has no column {counts!r}, so claims are counted in {claims.name}."
        )
    portfolio = join_claims(portfolio, claims, keys, amounts)
    check_claims_have_exposure(portfolio, model.exposure)
    return portfolio.without_empty_rows()


def _list_other_problems(model: PricingModel, table: Table, problems: Problems) -> None:
    """Raise the first problem together with all the others that the file has."""
    counts, amounts = (name if name and table.has(name) else None for name in _outcomes(model))
    exposure = model.exposure if model.exposure and table.has(model.exposure) else None
    with problems.collect():
        read_portfolio(table, exposure, counts, amounts if counts or model.pure_premium else None)
    for call in {call: None for s in model._specs for term in s.formula.terms for call in term}:
        if len(table) and call.columns and table.has(call.columns[0]):
            with problems.collect():
                check_column(call, Source(table))
    problems.raise_any()


def _outcomes(model: PricingModel) -> tuple[str | None, str | None]:
    """The columns of claim counts and of costs."""
    last = model._specs[-1]
    return model._counts_column, None if last.name == "frequency" else last.formula.response


def _check_settings(sampling: Sampling, seed: int | None) -> None:
    limits = {"draws": (sampling.draws, 2), "chains": (sampling.chains, 1), "seed": (seed or 0, 0)}
    for name, (value, least) in limits.items():
        if not isinstance(value, int | np.integer) or value < least:
            raise InputError(f"{name} must be a whole number, at least {least}, not {value!r}.")
    if sampling.draws * sampling.chains > _MOST_DRAWS:
        raise InputError(f"draws times chains can be at most {_MOST_DRAWS:,}.")


def _warn(messages: list[str], category: type[Warning]) -> None:
    for message in dict.fromkeys(messages):
        warnings.warn(message, category, stacklevel=4)
