"""The models and tariffs of a comparison, and the data that all of them are scored on."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from credibly.errors import DataWarning, InputError
from credibly.facade import record_of
from credibly.formula.source import Source
from credibly.io.base.options import ReadOptions
from credibly.io.partitions.partitions import InMemory
from credibly.io.readers.read import read_table
from credibly.io.tables.table import Table
from credibly.pricing.api import Perils, PricingFit, PricingModel, open_model_or_tariff
from credibly.pricing.comparison.outcomes import TARGETS, Outcomes, targets_of
from credibly.pricing.data.exposure import Exposure
from credibly.pricing.data.policies import Policies
from credibly.pricing.data.portfolio import Portfolio, read_portfolio
from credibly.pricing.fitting.read_policies import (
    load_portfolio,
    model_columns,
    notes_on_copied_policies,
    with_development,
)
from credibly.pricing.model.definition import counts_column, exposure_of, part_specs
from credibly.pricing.model.fit import tell
from credibly.pricing.priced import exposure_column_of
from credibly.pricing.tariff.result import Tariff


def named(models: Any) -> dict[str, Any]:
    """By name, with files opened. Each is a fit, model, set of perils, tariff, column or array."""
    if isinstance(models, PricingFit | PricingModel | Perils | Tariff | str | os.PathLike):
        models = [models]
    if isinstance(models, list | tuple):
        names = [_default_name(model, number) for number, model in enumerate(models, 1)]
        models = dict(zip(names, models, strict=True)) if len(set(names)) == len(names) else None
    if not (isinstance(models, Mapping) and models and len(set(map(str, models))) == len(models)):
        raise InputError('Give the models under different names, as in {"glm": a, "spatial": b}.')
    return {
        str(name): open_model_or_tariff(m) if isinstance(m, os.PathLike) else m
        for name, m in models.items()
    }


def _default_name(model: Any, number: int) -> str:
    if isinstance(model, str):
        return model
    return Path(model).stem if isinstance(model, os.PathLike) else f"model {number}"


def models_among(entrants: Mapping[str, Any]) -> dict[str, PricingModel]:
    return {
        name: entrant.model if isinstance(entrant, PricingFit) else entrant
        for name, entrant in entrants.items()
        if isinstance(entrant, PricingFit | PricingModel)
    }


@dataclass(frozen=True)
class Sample:
    """`whole` is the table as read; `table` has its `positions`, the rows with some exposure."""

    whole: Table
    positions: np.ndarray
    claims: Table | None
    portfolios: dict[str, Portfolio]
    outcomes: dict[str, Outcomes]
    notes: list[str]
    options: ReadOptions | None

    @property
    def first(self) -> Portfolio:
        return next(iter(self.portfolios.values()))

    @property
    def table(self) -> Table:
        return self.first.table

    @property
    def premium_target(self) -> str:
        """What a plain column of premiums is taken to predict."""
        return next(t for t in ("cost", "frequency", "severity") if t in self.outcomes)


def read_sample(
    entrants: Mapping[str, Any],
    data: Any,
    *,
    extra: Sequence[str | None],
    observed: str | None,
    exposure: str | None,
    claims: Any,
    keys: list[str],
    options: ReadOptions | None,
) -> Sample:
    models = models_among(entrants)
    if models and (observed or exposure):
        raise InputError("The models name the observed and exposure columns. Leave those out.")
    if not models and (observed is None or claims is not None):
        raise InputError("Premiums alone need the column of their costs: --observed (observed=).")
    columns = [column for model in models.values() for column in model_columns(model)]
    # All are scored on the same costs, so on developed ones if any model has factors.
    developer = next((model for model in models.values() if model.development), None)
    known = (exposure_column_of(e) for e in entrants.values() if isinstance(e, Perils | Tariff))
    own = (
        next((e for e in known if e and exposure in (None, e.column)), None) if not models else None
    )
    in_years = own or (Exposure(exposure) if exposure else None)
    exposure = in_years.column if in_years else None
    columns += [c for c in (*entrants.values(), *extra, observed, exposure) if isinstance(c, str)]
    whole = read_table(data, columns=list(dict.fromkeys([*columns, *keys])), options=options)
    listed = None if claims is None else read_table(claims, options=options)

    portfolios, outcomes, loaded = {}, dict[str, Outcomes](), dict[tuple, Portfolio]()
    for name, model in models.items():
        whole.require([c for spec in part_specs(model) for c in spec.formula.columns])
        key = (
            exposure_of(model),
            model.recoveries,
            counts_column(model),
            *(s.formula.response for s in part_specs(model)),
        )
        if key not in loaded:
            loaded[key] = load_portfolio(model, whole, listed, keys)
            if developer is not None:
                loaded[key] = with_development(developer, loaded[key], strict=False)
        portfolios[name] = portfolio = loaded[key]
        first, base = next(iter(portfolios.items()))
        is_alike = np.array_equal(portfolio.exposure, base.exposure)
        for target in targets_of([spec.name for spec in part_specs(model)]):
            mine = Outcomes.of(target, portfolio)
            other = outcomes.setdefault(target, mine)
            is_alike &= np.array_equal(mine.observed, other.observed)
            is_alike &= np.array_equal(mine.weights, other.weights)
        if not is_alike:
            raise InputError(
                f"{name} reads other claims, costs or exposures than {first} or another model "
                "does, so their scores cannot be compared. Fit them to the same columns."
            )
    if not models:
        whole.require([c for c in (observed, exposure) if c])
        portfolios[""] = read_portfolio(whole, in_years, None, observed).without_empty_rows()
        outcomes["cost"] = Outcomes.of("cost", portfolios[""])
    notes = [note for portfolio in portfolios.values() for note in portfolio.notes]
    for name, model in list(models.items())[:1]:
        policies = InMemory([Policies.of(portfolios[name])])
        notes += notes_on_copied_policies(model, whole.name, policies)
    years = next((model.exposure for model in models.values()), exposure)
    positions = np.flatnonzero(whole.numbers(years)) if years else np.arange(len(whole))
    ordered = {target: outcomes[target] for target in TARGETS if target in outcomes}
    return Sample(whole, positions, listed, portfolios, ordered, notes, options)


def read_rates(
    name: str, given: Perils | Tariff, sample: Sample, unseen: str, estimate: str
) -> tuple[dict[str, np.ndarray], list[str]]:
    """By target, the totals that a tariff or a sum of perils predicts; and notes on them."""
    target, exposure, table = sample.premium_target, sample.first.exposure, sample.table
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        if isinstance(given, Perils):
            rates = {
                "cost": given.price(table, unseen=unseen, estimate=estimate)["premium"].to_numpy()
                / exposure
            }
        else:
            tariff = record_of(given)
            source = tariff.read(table, unseen, None)
            table.require([c for c in tariff.axes if not source.table.has(c)])
            rates = tariff.multiply(source, tariff.names)
            if "premium" in rates:
                rates["cost"] = tariff.charged(source, rates["premium"])
            tell(source.notes)
    notes = [str(one.message) for one in caught if one.category is DataWarning]
    if target not in rates and "cost" in rates:
        notes.append(f"No model predicts the cost, so {name} is scored on {target}.")
        rates[target] = rates["cost"]
    totals = {t: rates[t][o.rows] * o.weights for t, o in sample.outcomes.items() if t in rates}
    if not totals:
        raise InputError(
            f"{name} predicts {min(rates)} alone, which no model here does. Leave it out."
        )
    return totals, notes


def read_premiums(
    name: str, given: Any, sample: Sample, annual: bool
) -> tuple[np.ndarray, list[str]]:
    """A column or an array, as totals for the rows of `premium_target`, and notes on it."""
    outcomes, table = sample.outcomes[sample.premium_target], sample.table
    if isinstance(given, str):
        values = Source(table).numbers(given)
        if (values <= 0).any():
            remedy = "Every row on cover needs a premium."
            raise InputError(table.problem(given, values <= 0, "is not positive", remedy))
    else:
        values = _premium_array(name, given, sample)
    values, weights, notes = values[outcomes.rows], outcomes.weights, []
    if outcomes.target != "cost":
        notes.append(f"No model predicts the cost, so {name} is scored on {outcomes.target}.")
    if annual or outcomes.target == "severity":
        return values * weights, notes
    logs = np.log(weights) - np.log(weights).mean()
    if logs.std() > 0.1 and logs @ np.log(values) < 0.5 * (logs @ logs):
        notes.append(
            f"{name} hardly rises with the exposure, yet is taken to be for each row's time on "
            "cover. If it is for a whole year, say so: --annual (annual=True)."
        )
    return values, notes


def _premium_array(name: str, given: Any, sample: Sample) -> np.ndarray:
    whole, table = sample.whole, sample.table
    try:
        values = np.asarray(given, float)
    except (TypeError, ValueError):
        values = np.zeros(())
    if values.shape != (len(whole),):
        raise InputError(
            f"{name} must be a fit, a column's name, or a premium for each of the {len(whole):,} "
            f"rows of {whole.name}."
        )
    index = whole.index
    if isinstance(given, pd.Series) and index is not None and not given.index.equals(index):
        raise InputError(f"{name} has another index than the data. Align them, or give an array.")
    values = values[sample.positions]
    if (bad := ~(np.isfinite(values) & (values > 0))).any():
        raise InputError(f"The premium {name} is missing or not positive in {table.rows(bad)}.")
    return values
