"""`compare`: fitted models and plain premiums, scored on the same rows."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from credibly.checks import settled_seed
from credibly.errors import InputError
from credibly.facade import record_of
from credibly.io.base.options import ReadOptions
from credibly.pricing.api import PricingFit, PricingModel
from credibly.pricing.comparison.assembly import Assembly
from credibly.pricing.comparison.entrants import named, read_sample
from credibly.pricing.comparison.outcomes import ScoringSettings
from credibly.pricing.comparison.result import Comparison
from credibly.pricing.comparison.scoring import score_fit
from credibly.pricing.data.portfolio import Portfolio
from credibly.pricing.model.fit import FitRecord


def compare(
    models: Any,
    data: Any,
    *,
    seed: int | None = None,
    draws: int = 1000,
    level: float = 0.95,
    quantiles: Sequence[float] = (0.95, 0.99),
    power: float = 1.5,
    estimate: str = "mean",
    rebalance: bool | None = None,
    annual: bool = False,
    policy: str | None = None,
    in_sample: bool | None = None,
    unseen: str = "error",
    history: Any = None,
    observed: str | None = None,
    exposure: str | None = None,
    claims: Any = None,
    id: str | Sequence[str] | None = None,
    options: ReadOptions | None = None,
) -> Comparison:
    """Score models on a table of policies with their claims. The first is the reference.

    Args:
        models: by name, each a fit, a tariff, a `Path` to either, the name of a column of premiums,
            or an array.
        data: a table of policies with their claims: a path, or a pandas or Polars frame.
        seed: makes the result repeatable. Without one, a seed is drawn and recorded.
        draws: how many of a fit's draws make each row's predictive distribution.
        level: of the intervals, and of the test that tells a difference from noise.
        quantiles: those that get a quantile score and an exceedance rate.
        power: of the Tweedie deviance of total cost.
        estimate: "mean", the posterior mean; or "plug-in", the premium at the parameters' means.
        rebalance: scale premiums to the observed total, for deviance, MSE, MAE and lift. By
            default, if a plain premium takes part or some claims have no cost.
        annual: plain premiums are for a whole year, not for the row's exposure.
        policy: the column whose rows may be dependent; by default, that of `experience`.
        in_sample: whether these are the rows that were fitted; by default, detected for each fit.
        unseen: "base" prices an unknown level or area at the base. By default it is an error.
        history: each policy's whole past, which replaces what the model holds for that policy.
        observed: the column of costs, if only plain premiums are compared.
        exposure: the column of years on cover, in that case.
        claims: a table of single claims, if they are not in the table of policies.
        id: the column or columns that tie those claims to their policies.
        options: settles what is ambiguous in a file, such as its sheet or decimal mark.
    """
    chances = tuple(np.atleast_1d(quantiles).tolist())
    settings = ScoringSettings(settled_seed(seed), draws, level, chances, power, estimate, unseen)
    entrants = named(models)
    if unfitted := [name for name, model in entrants.items() if isinstance(model, PricingModel)]:
        raise InputError(f"{unfitted[0]} is not fitted. Fit it first, or use cross_validate.")
    fits = {name: record_of(fit) for name, fit in entrants.items() if isinstance(fit, PricingFit)}
    parts = [part for fit in fits.values() for part in fit.parts.values()]
    if history is not None and not any(part.design.experience for part in parts):
        raise InputError("A history needs a model with an experience() term; these have none.")
    sample = read_sample(
        entrants,
        data,
        extra=[policy],
        observed=observed,
        exposure=exposure,
        claims=claims,
        keys=[id] if isinstance(id, str) else list(id or ()),
        options=options,
    )
    assembly = Assembly(entrants, sample, settings)
    assembly.add_premiums(annual)
    assembly.clusters(policy)  # refuses a bad column before the slow scoring
    for name, fit in fits.items():
        portfolio = sample.portfolios[name]
        is_seen = _was_fitted_to(fit, portfolio) if in_sample is None else in_sample
        if is_seen and history is not None:
            raise InputError(
                f"{name} was fitted to these rows, so they are its history. Give none."
            )
        scores = score_fit(
            fit, portfolio, settings, in_sample=is_seen, history=history, options=options
        )
        for target, scored in scores.targets.items():
            assembly.scored.setdefault(target, {})[name] = scored
        assembly.in_sample += [name] * is_seen
        assembly.notes += scores.notes
        assembly.unconverged += [f"{name}: {text}" for text in fit.warnings]
        assembly.maps |= fit.maps
    kind = "fitted" if assembly.in_sample else "held-out"
    heading = f"Comparison on {len(sample.table):,} {kind} rows of {sample.table.name}"
    return assembly.finish(heading, policy, rebalance)


def _was_fitted_to(fit: FitRecord, portfolio: Portfolio) -> bool:
    """By the totals, which survive a change of format or of order, as a checksum does not."""
    audit, claims = fit.audit, None if portfolio.counts is None else portfolio.counts.sum()
    if (audit.rows_used, audit.claims) != (len(portfolio.table), claims):
        return False
    if claims is None and np.ptp(portfolio.exposure) == 0:
        # The number of rows alone is no evidence.
        return portfolio.table.checksum() in audit.checksums.values()
    return math.isclose(audit.exposure, portfolio.exposure.sum(), rel_tol=1e-9)
