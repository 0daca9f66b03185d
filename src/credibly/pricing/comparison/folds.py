"""`cross_validate`: models refitted without each fold, and scored on it."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from credibly.checks import settled_seed
from credibly.errors import ConvergenceWarning, DataWarning, InputError
from credibly.evaluation.splits import random_folds
from credibly.facade import record_of
from credibly.formula.design import is_spatial
from credibly.io.base.findings import gist
from credibly.io.base.options import ReadOptions
from credibly.io.maps.read import read_regions
from credibly.io.maps.regions import Regions
from credibly.io.partitions.detach import detached
from credibly.io.tables.table import Table
from credibly.parallel import run_tasks
from credibly.pricing.api import PricingFit, PricingModel
from credibly.pricing.comparison.assembly import Assembly
from credibly.pricing.comparison.entrants import Sample, models_among, named, read_sample
from credibly.pricing.comparison.outcomes import Scored, ScoringSettings
from credibly.pricing.comparison.result import Comparison
from credibly.pricing.comparison.scoring import Scores, score_fit
from credibly.pricing.comparison.splitting import groups_of, latest_rows
from credibly.pricing.data.claims import policy_rows
from credibly.pricing.data.portfolio import Portfolio
from credibly.pricing.fitting.read_policies import model_columns
from credibly.pricing.model.definition import part_specs


@dataclass(frozen=True)
class _Fold:
    """One model and one fold, with all that a worker needs."""

    label: str
    model: PricingModel
    train: Table
    claims: Table | None
    keys: list[str]
    test: Portfolio
    settings: ScoringSettings
    chains: int

    def detached(self) -> "_Fold":
        columns = [*model_columns(self.model), *self.keys]
        return replace(
            self,
            train=detached(self.train, columns),
            claims=None if self.claims is None else detached(self.claims, columns),
            test=replace(self.test, table=detached(self.test.table, columns)),
        )


def cross_validate(
    models: Any,
    data: Any,
    *,
    folds: int | None = None,
    by: str | None = None,
    period: str | None = None,
    latest: int | None = None,
    seed: int | None = None,
    draws: int = 1000,
    chains: int = 4,
    level: float = 0.95,
    quantiles: Sequence[float] = (0.95, 0.99),
    power: float = 1.5,
    estimate: str = "mean",
    rebalance: bool | None = None,
    annual: bool = False,
    policy: str | None = None,
    unseen: str = "error",
    claims: Any = None,
    id: str | Sequence[str] | None = None,
    options: ReadOptions | None = None,
    client: Any = None,
) -> Comparison:
    """Refit models without each part of the data in turn, and score them on that part.

    Args:
        models: as for `compare`, and also models that are not fitted.
        data: a table of policies with their claims: a path, or a pandas or Polars frame.
        folds: the number of parts; by default 5.
        by: a column, such as the policy or the area, whose rows stay in one fold.
        period: a column of periods. The latest are then held out, instead of random rows.
        latest: how many of the latest periods to hold out; by default one.
        seed: makes the result repeatable. Without one, a seed is drawn and recorded.
        draws: the draws of each chain in each fit; as many are scored.
        chains: the chains of each fit.
        level: of the intervals, and of the test that tells a difference from noise.
        quantiles: those that get a quantile score and an exceedance rate.
        power: of the Tweedie deviance of total cost.
        estimate: "mean", the posterior mean; or "plug-in", the premium at the parameters' means.
        rebalance: scale the premiums to the observed total, as in `compare`.
        annual: plain premiums are for a whole year, not for the row's exposure.
        policy: the column whose rows may be dependent; by default, that of `experience`.
        unseen: "base" prices an unknown level or area at the base. By default it is an error.
        claims: a table of single claims, if they are not in the table of policies.
        id: the column or columns that tie those claims to their policies.
        options: settles what is ambiguous in a file, such as its sheet or decimal mark.
        client: a `dask.distributed.Client` to run the fits on.
    """
    chances = tuple(np.atleast_1d(quantiles).tolist())
    settings = ScoringSettings(settled_seed(seed), draws, level, chances, power, estimate, unseen)
    entrants, keys = named(models), [id] if isinstance(id, str) else list(id or ())
    if not models_among(entrants):
        raise InputError("Cross-validation needs a model to fit. For premiums alone, use compare.")
    if (period is None and latest is not None) or (period is not None and folds is not None):
        raise InputError("Give either folds, or period with latest.")
    sample = read_sample(
        entrants,
        data,
        extra=[policy, by, period],
        observed=None,
        exposure=None,
        claims=claims,
        keys=keys,
        options=options,
    )
    if period is None:
        folds, rng = 5 if folds is None else folds, np.random.default_rng(settings.seed)
        fold_of = random_folds(groups_of(sample.table, by), folds, rng)
        heading = f"Cross-validation in {folds} folds" + (f" by {by}" if by else "")
    else:
        folds, latest = 1, 1 if latest is None else latest
        fold_of = latest_rows(sample.table, by, period, latest).astype(int) - 1
        heading = f"Comparison on the last {latest} of {period}" + (f" for each {by}" if by else "")
    assembly = Assembly(entrants, sample, settings, tested=fold_of >= 0)
    assembly.add_premiums(annual)
    assembly.clusters(policy or by)
    to_fit = {name: _with_map(entrants[name], assembly) for name in models_among(entrants)}
    tasks = _tasks(to_fit, sample, fold_of, keys, settings, chains)
    tasks = tasks if client is None else map(_Fold.detached, tasks)
    answers = run_tasks(_run, tasks, workers=1, client=client)
    for name in to_fit:
        labels, scores, unconverged = zip(*(next(answers) for _ in range(folds)), strict=True)
        for target in scores[0].targets:
            owners = fold_of[sample.outcomes[target].rows]
            joined = _joined([one.targets[target] for one in scores], owners[owners >= 0])
            assembly.scored.setdefault(target, {})[name] = joined
        # Of the notes that differ only in their fold and rows, the first is enough.
        notes: dict[tuple[str, ...], str] = {}
        for label, one, warned in zip(labels, scores, unconverged, strict=True):
            for note in one.notes:
                notes.setdefault(gist(note), f"{label}: {note}")
            assembly.unconverged += [f"{label}: {text}" for text in warned]
        assembly.notes += notes.values()
    heading += f", {np.sum(fold_of >= 0):,} rows of {sample.table.name}"
    return assembly.finish(heading, policy or by, rebalance)


def _with_map(entrant: PricingFit | PricingModel, assembly: Assembly) -> PricingModel:
    """With its map read here, once, since a worker may not see the file."""
    model = entrant.model if isinstance(entrant, PricingFit) else entrant
    calls = [term[0] for spec in part_specs(model) for term in spec.formula.terms]
    columns = {call.column() for call in calls if is_spatial(call)}
    if len(columns) != 1 or model.regions is None:
        return model
    (column,) = columns
    regions: Regions = read_regions(
        model.regions,
        key=model.region_key,
        column=column,
        wanted=assembly.sample.table.labels(column).levels,
        options=assembly.sample.options,
    )
    assembly.maps[column] = regions
    return replace(model, regions=regions, region_key=None)


def _tasks(
    models: dict[str, PricingModel],
    sample: Sample,
    fold_of: np.ndarray,
    keys: list[str],
    settings: ScoringSettings,
    chains: int,
) -> Iterator[_Fold]:
    table, claims, folds = sample.table, sample.claims, int(fold_of.max()) + 1
    owners = None if claims is None else policy_rows(table, claims, keys)
    seeds = np.random.SeedSequence(settings.seed).generate_state(folds).tolist()
    for name, model in models.items():
        for fold, seed in enumerate(seeds):
            is_held, listed = fold_of == fold, None
            if claims is not None and owners is not None:
                listed = claims.take((owners >= 0) & ~is_held[owners])
            label = f"{name}, fold {fold + 1}" if folds > 1 else name
            test, own = sample.portfolios[name].take(is_held), replace(settings, seed=seed)
            yield _Fold(label, model, table.take(~is_held), listed, keys, test, own, chains)


def _run(fold: _Fold) -> tuple[str, Scores, list[str]]:
    """The fold's label, its scores, and what has not converged."""
    settings = fold.settings
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)
            warnings.simplefilter("ignore", ConvergenceWarning)
            fit = fold.model.fit(
                fold.train,
                draws=settings.draws,
                chains=fold.chains,
                seed=settings.seed,
                claims=fold.claims,
                id=fold.keys,
            )
        scores = score_fit(record_of(fit), fold.test, settings)
    except InputError as error:
        raise InputError(f"{fold.label}: {error}") from None
    return fold.label, scores, fit.warnings


def _joined(folds: list[Scored], owners: np.ndarray) -> Scored:
    """In the table's order. The folds' posteriors share data, so their errors do not add up."""
    if len(folds) == 1:
        return folds[0]
    back = np.argsort(np.argsort(owners, kind="stable"))
    folds = [fold for fold in folds if fold.rows] or folds
    rows = {
        name: np.concatenate([fold.rows[name] for fold in folds])[back] for name in folds[0].rows
    }
    kept: list[str] = [name for name in ("discrepancy", "replicated") if name in folds[0].draws]
    draws = {name: np.sum([fold.draws[name] for fold in folds], axis=0) for name in kept}
    return Scored(np.concatenate([fold.predicted for fold in folds])[back], rows, draws)
