"""From a fit to its tariff: lay out the tables, fill them, compare with the model, rebalance."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from credibly.checks import check_share
from credibly.errors import InputError
from credibly.formula.spatial import Areas
from credibly.io.base.options import ReadOptions
from credibly.io.base.text import listed
from credibly.io.tables.blanks import BLANK
from credibly.pricing.data.profile import Profile, readers
from credibly.pricing.fitting.missing import rating_of_blanks
from credibly.pricing.model.definition import prior_texts
from credibly.pricing.model.fit import FitRecord
from credibly.pricing.model.prior_text import is_judgement
from credibly.pricing.prediction.premiums import Basis
from credibly.pricing.tariff.axes import Axis, Levels, Ranges, Values
from credibly.pricing.tariff.balance import beside_observed, levelled
from credibly.pricing.tariff.check import book_of, compared_with_model, model_rates, percentage
from credibly.pricing.tariff.effects import estimates, split_effects
from credibly.pricing.tariff.layout import (
    axes_of_pairs,
    by_column,
    choose_axes,
    with_base,
    with_crossed_bases,
)
from credibly.pricing.tariff.means import Lifts
from credibly.pricing.tariff.monotone import kept_monotone, monotone_columns
from credibly.pricing.tariff.points import grid
from credibly.pricing.tariff.rater import Columns, Rater
from credibly.pricing.tariff.rating_tables import RatingTables
from credibly.pricing.tariff.simplify import Cuts, lost_share, simplest
from credibly.pricing.tariff.zones import zoned

_ENDS = ("_lower", "_upper")
_WIDEST = 100


@dataclass(frozen=True)
class TariffOptions:
    """The settings of `PricingFit.tariff`, as they were given."""

    base: Any
    values: Any
    bands: Any
    zones: Any
    decimals: Any
    total: Any
    level: float
    estimate: str
    simplify: Any = None

    def __post_init__(self) -> None:
        Basis(self.estimate, level=self.level)
        if self.simplify is not None:
            check_share("share to give up in simplifying", self.simplify)
        if self.decimals not in (None, *range(1, 13)) or isinstance(self.decimals, bool | float):
            raise InputError(
                f"decimals must be a whole number from 1 to 12, not {self.decimals!r}."
            )
        if self.total is not None and not (
            isinstance(self.total, Real) and 0 < float(self.total) < np.inf
        ):
            raise InputError(f"The total must be a positive amount, not {self.total!r}.")


def build_tariff(
    fit: FitRecord, settings: TariffOptions, policies: Any, options: ReadOptions | None
) -> tuple[RatingTables, list[str]]:
    """The tariff, and what the user should be warned of."""
    if (profile := fit.profile) is None:
        raise InputError("This model holds no exposure by level, which a tariff needs. Fit again.")
    if settings.total is not None and list(fit.parts) == ["severity"]:
        raise InputError("A model of severity alone has no total to rebalance. Add frequency.")
    raters, told = _raters(fit), list[str]()
    # The classical methods price at their estimates either way.
    is_mean = settings.estimate == "mean" and fit.is_sampled
    lifts = {name: Lifts(rater, profile) for name, rater in raters.items() if is_mean}
    if settings.simplify is not None:
        settings = _simplified(fit, raters, settings, policies, options)
    tariff = _tabulated(fit, raters, settings, lifts, told)
    fitted = book_of(tariff, None, None)
    book = fitted if policies is None else book_of(tariff, policies, options)
    exact = model_rates(tariff, book, lifts)
    if is_mean and fitted.is_portfolio:
        on_fitted = exact if book is fitted else model_rates(tariff, fitted, lifts)
        tariff = levelled(tariff, fitted, on_fitted)
    tariff = compared_with_model(kept_monotone(_rounded(tariff)), book, exact)
    if settings.simplify is not None:
        tariff.notes.append(
            f"Simplified to {sum(map(len, tariff.frames.values())) - 1:,} rows, the tables give up "
            f"{percentage(lost_share(tariff, book, exact))} of what the model gains over one rate "
            "for all, by the model's own expected deviance."
        )
    tariff = replace(tariff, notes=[*tariff.notes, *beside_observed(tariff, fitted)])
    if settings.total is not None:
        tariff = _rebalanced(tariff, float(settings.total))
    told = list(dict.fromkeys([*told, *book.notes, *_thin_rows(tariff)]))
    notes = [*tariff.notes, *_judgements(fit), *_what_the_base_holds(raters), *told]
    notes += [rating_of_blanks(c, fill) for c, fill in fit.audit.blanks.items() if fill != BLANK]
    if fit.is_sampled and not is_mean:
        notes.append(
            "The tables are at the parameters' posterior means. The default of `price` averages "
            "over their uncertainty, which gives more where data is thin."
        )
    return replace(tariff, notes=notes), told


def _tabulated(
    fit: FitRecord,
    raters: Mapping[str, Rater],
    settings: TariffOptions,
    lifts: Mapping[str, Lifts],
    told: list[str],
) -> RatingTables:
    assert fit.profile is not None
    (axes, paired), frames = _axes(raters, fit.profile, settings), {}
    is_normal = not (fit.is_sampled or any(p.design.has_latent_terms for p in fit.parts.values()))
    plug_in = split_effects(raters, axes, paired, told)
    means = split_effects(raters, axes, paired, [], lifts) if lifts else plug_in
    for columns, charged in means.items():
        rates = estimates(raters, plug_in[columns], charged, settings.level, is_normal=is_normal)
        if not ((_without_intervals(rates) > 0) & (_without_intervals(rates) < np.inf)).all():
            raise InputError(
                f"The table of {':'.join(columns) or 'the base rate'} overflows. A value, band or "
                "base lies far outside the fitted data; check its unit."
            )
        own = paired.get(columns) or [axes[column] for column in columns]
        frames[columns] = _frame(own, fit.profile, rates)
    return RatingTables(
        level=settings.level,
        decimals=settings.decimals,
        estimate="mean" if lifts else "plug-in",
        fit=fit,
        raters=raters,
        axes=axes,
        paired=paired,
        frames=frames,
    )


def _simplified(
    fit: FitRecord,
    raters: Mapping[str, Rater],
    settings: TariffOptions,
    policies: Any,
    options: ReadOptions | None,
) -> TariffOptions:
    """With bands and zones for the columns that were given none."""
    full = _tabulated(fit, raters, settings, {}, [])
    book, columns = book_of(full, policies, options), list(full.axes)
    exact = model_rates(full, book, {})
    bands, values = (
        by_column(name, getattr(settings, name), columns) for name in ("bands", "values")
    )
    zones = {
        c: axis.zones for c, axis in full.axes.items() if isinstance(axis, Levels) and axis.zones
    }
    ordered = {c for c in monotone_columns(full) if isinstance(full.axes[c], Levels)}
    free = [column for column in columns if column not in {*bands, *values, *zones, *ordered}]

    def with_cuts(cuts: Cuts) -> TariffOptions:
        return replace(settings, bands=bands | cuts[0], zones=zones | cuts[1])

    def loss_of(cuts: Cuts) -> float:
        return lost_share(
            kept_monotone(_tabulated(fit, raters, with_cuts(cuts), {}, [])), book, exact
        )

    return with_cuts(simplest(full, free, settings.simplify, loss_of))


def _judgements(fit: FitRecord) -> list[str]:
    given = prior_texts(fit.model).items()
    judged = [f"{key} = {text}" for key, text in given if key != "preset" and is_judgement(text)]
    return [f"Set by judgement, against the formula's base: {'; '.join(judged)}."] * bool(judged)


def _raters(fit: FitRecord) -> dict[str, Rater]:
    claims, raters = (fit.audit.claims or 0.0) / fit.audit.exposure, {}
    for name, part in fit.parts.items():
        frequency = fit.parts.get("frequency") if name == "severity" else None
        raters[name.removeprefix("pure_")] = Rater(part, claims, frequency)
    return raters


def _axes(
    raters: Mapping[str, Rater], profile: Profile, settings: TariffOptions
) -> tuple[dict[str, Axis], dict[Columns, list[Axis]]]:
    """Each column's axis, and those of the pairs' tables."""
    designs, columns = [rater.part.design for rater in raters.values()], list(profile.classes)
    if isinstance(zones := settings.zones, Integral):
        areas = {column for column, term in readers(designs) if isinstance(term, Areas)}
        if len(areas) != 1:
            raise InputError(
                f"Say which column to group into zones: --zones COLUMN={zones} "
                f'(zones={{"column": {zones}}}).'
            )
        zones = {areas.pop(): zones}
    given = {
        "base": settings.base,
        "values": settings.values,
        "bands": settings.bands,
        "zones": zones,
    }
    base, values, bands, zones = (by_column(name, given[name], columns) for name in given)
    # Zones are drawn at the model's own bases, so that the user's cannot move them.
    axes = choose_axes(designs, profile, values, bands, base)
    effects = (
        split_effects(raters, axes, axes_of_pairs(designs, profile, axes, bands), [])
        if zones
        else {}
    )
    for column, count in zones.items():
        logs = np.sum([effect.logs for effect in effects[column,].values()], axis=0)
        axes[column] = zoned(axes[column], logs, count)
    axes = {c: with_base(axis, base.get(c), designs, profile) for c, axis in axes.items()}
    axes = with_crossed_bases(axes, base)
    return axes, axes_of_pairs(designs, profile, axes, bands)


def _without_intervals(rates: dict[str, np.ndarray]) -> np.ndarray:
    return np.array([values for name, values in rates.items() if not name.endswith(_ENDS)])


def _rounded(tariff: RatingTables) -> RatingTables:
    """An interval is the model's and is not charged, so it keeps its digits."""
    frames, decimals, names = dict(tariff.frames), tariff.decimals, list(tariff.names)
    for columns in filter(None, frames if decimals else ()):
        frames[columns] = frames[columns].round(dict.fromkeys(names, decimals))
        if not frames[columns][names].to_numpy().all():
            raise InputError(
                f"A relativity of {':'.join(columns)} rounds to zero at {decimals} decimals. Keep "
                "more decimals, or choose a cheaper base level."
            )
    return replace(tariff, frames=frames)


def _thin_rows(tariff: RatingTables) -> list[str]:
    """Where an interval is very wide, a few of the draws decide the mean."""
    notes, name = [], tariff.headline
    for columns in filter(None, tariff.frames if tariff.estimate == "mean" else ()):
        frame = tariff.frames[columns]
        thin = frame[frame[f"{name}_upper"] > _WIDEST * frame[f"{name}_lower"]]
        if len(thin):
            keys = [":".join(map(str, key)) for key in thin.iloc[:, : len(columns)].to_numpy()]
            notes.append(
                f"The data say almost nothing about {len(thin):,} rows of {':'.join(columns)} "
                f"({listed(keys, most=5)}): their intervals span a factor of over {_WIDEST}, and "
                "their means change from seed to seed. Merge them, or use bands."
            )
    return notes


def _frame(axes: list[Axis], profile: Profile, rates: dict[str, np.ndarray]) -> pd.DataFrame:
    margin, sizes = profile.margin([axis.column for axis in axes]), [len(axis) for axis in axes]
    rows = np.zeros(len(margin.totals["exposure"]), int)
    for axis in axes:
        rows = rows * len(axis) + axis.row_of_class[margin.codes[axis.column]]
    count = int(np.prod(sizes))
    known = [name for name in ("exposure", "claims", "cost") if name in margin.totals]
    body = {name: np.bincount(rows, margin.totals[name], count) for name in known} | rates
    if "claims" in body:
        body["claims"] = body["claims"].round().astype(np.int64)
    keys, edges = {}, {}
    for axis, code in zip(axes, grid(sizes), strict=True):
        name = f"{axis.column} (level)" if axis.column in body else axis.column
        keys[name] = (axis.values if isinstance(axis, Values) else np.array(axis.labels))[code]
        if isinstance(axis, Ranges):
            edges[f"{axis.column} from"] = np.append(np.nan, axis.edges)[code]
    return pd.DataFrame(keys | edges | body)


def _what_the_base_holds(raters: Mapping[str, Rater]) -> list[str]:
    notes, last = [], list(raters.values())[-1]
    if (capping := last.part.capping) is not None:
        notes.append(
            f"Relativities come from claims capped at {capping.cap:,.6g}. The base rate includes "
            f"a loading of {capping.loading.mean() - 1:.1%} for the excess."
        )
    if last.part.count_effects is not None:
        notes.append(
            f"The base severity includes a factor of {last.average_count_factor:.4f} for "
            "claim_count(), which is that of a year at the portfolio's claim frequency."
            if len(raters) > 1
            else "Severity is that of a policy with one claim."
        )
    if any(rater.part.design.experience for rater in raters.values()):
        notes.append(
            "The base rate is a new policy's. For a renewal, multiply by each of the policy's "
            "experience factors, which `price` gives."
        )
    return notes


def _rebalanced(tariff: RatingTables, total: float) -> RatingTables:
    if (charged := tariff.total) is None:
        raise InputError(
            "Rebalancing needs a portfolio, and this model holds none: it was saved without its "
            "policies, or fitted to very many. Give them with --data (policies=)."
        )
    adjustment, base, name = total / charged, tariff.frames[()].copy(), tariff.headline
    base[[name, f"{name}_lower", f"{name}_upper"]] *= adjustment
    note = (
        f"The base {name} is multiplied by {adjustment:.4f}, which takes the total of "
        f"{tariff.portfolio} from {charged:,.2f} to {total:,.2f}."
    )
    return replace(
        tariff,
        adjustment=adjustment,
        total=total,
        notes=[*tariff.notes, note],
        frames=tariff.frames | {(): base},
    )
