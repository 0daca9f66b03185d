"""From a fit to its tariff: lay out the tables, fill them, compare with the model, rebalance."""

from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from credibly.checks import check_share
from credibly.errors import InputError
from credibly.formula.axes import Axis, Levels, Ranges
from credibly.formula.design import Design
from credibly.formula.spatial import Areas
from credibly.formula.trend import date_text
from credibly.io.base.options import ReadOptions
from credibly.io.base.text import listed
from credibly.io.tables.blanks import BLANK
from credibly.pricing.data.profile import Profile, column_sets, readers
from credibly.pricing.fitting.missing import rating_of_blanks
from credibly.pricing.model.definition import exposure_of, prior_texts
from credibly.pricing.model.fit import FitRecord, of_peril
from credibly.pricing.model.prior_text import is_judgement
from credibly.pricing.prediction.premiums import Basis
from credibly.pricing.tariff.balance import beside_observed, levelled
from credibly.pricing.tariff.check import book_of, compared_with_model, percentage
from credibly.pricing.tariff.effects import estimates, split_effects
from credibly.pricing.tariff.layout import (
    axes_of_pairs,
    by_column,
    choose_axes,
    with_base,
    with_crossed_bases,
)
from credibly.pricing.tariff.monotone import kept_monotone, monotone_columns
from credibly.pricing.tariff.proposal import TariffProposal, proposed
from credibly.pricing.tariff.rated import Rated
from credibly.pricing.tariff.rater import Columns
from credibly.pricing.tariff.rating_tables import ENDS, TOTALS, RatingTables, keyed_frame
from credibly.pricing.tariff.simplify import Cuts, lost_share, simplest
from credibly.pricing.tariff.zones import zoned

_WIDEST = 100


@dataclass(frozen=True)
class TariffOptions:
    """The settings of `PricingFit.tariff`, as they were given."""

    base: Any = None
    values: Any = None
    bands: Any = None
    zones: Any = None
    decimals: Any = None
    level: float = 0.95
    estimate: str = "mean"
    simplify: Any = None
    proposal: TariffProposal = TariffProposal()  # noqa: RUF009 (it is frozen)

    def __post_init__(self) -> None:
        Basis(self.estimate, level=self.level)
        if self.simplify is not None:
            check_share("share to give up in simplifying", self.simplify)
        if self.decimals not in (None, *range(1, 13)) or isinstance(self.decimals, bool | float):
            raise InputError(
                f"decimals must be a whole number from 1 to 12, not {self.decimals!r}."
            )


def build_tariff(
    rated: Rated, settings: TariffOptions, policies: Any, options: ReadOptions | None
) -> tuple[RatingTables, list[str]]:
    """The tariff, and what the user should be warned of."""
    settings.proposal.check_suits(_names(rated)[-1])
    told, is_mean = list[str](), settings.estimate == "mean" and rated.is_sampled
    if settings.simplify is not None:
        settings = _simplified(rated, settings, policies, options)
    tariff = _tabulated(rated, settings, told, is_mean=is_mean)
    fitted = book_of(tariff, None, None)
    book = fitted if policies is None else book_of(tariff, policies, options)
    exact = rated.rates(book, is_mean=is_mean)
    if tariff.fit is None and book.is_portfolio:
        tariff = levelled(tariff, book, exact)
    elif is_mean and fitted.is_portfolio:
        tariff = levelled(
            tariff, fitted, exact if book is fitted else rated.rates(fitted, is_mean=True)
        )
    tariff = compared_with_model(kept_monotone(_rounded(tariff)), book, exact, rated.inexact)
    if settings.simplify is not None:
        tariff.notes.append(
            f"Simplified to {sum(map(len, tariff.frames.values())) - 1:,} rows, the tables give up "
            f"{percentage(lost_share(tariff, book, exact))} of what the model gains over one rate "
            "for all, by the model's own expected deviance."
        )
    elif tariff.fit is None:
        tariff.notes.append(
            f"One set of tables gives up {percentage(lost_share(tariff, book, exact))} of what the "
            "perils gain over one rate for all. To charge their exact sum, add their own tariffs."
        )
    tariff = replace(tariff, notes=[*tariff.notes, *beside_observed(tariff, fitted)])
    tariff = proposed(tariff, settings.proposal, book, told)
    told = list(dict.fromkeys([*told, *book.notes, *_thin_rows(tariff)]))
    judged = [of_peril(name, note) for name, fit in rated.fits.items() for note in _judgements(fit)]
    notes = [*tariff.notes, *judged, *_credibility(rated), *rated.notes(settings.level), *told]
    notes += [rating_of_blanks(c, fill) for c, fill in tariff.blanks.items() if fill != BLANK]
    if rated.is_sampled and not is_mean:
        notes.append(
            "The tables are at the parameters' posterior means. The default of `price` averages "
            "over their uncertainty, which gives more where data is thin."
        )
    return replace(tariff, notes=notes), told


def _names(rated: Rated) -> list[str]:
    return [*rated.raters, *["premium"] * (len(rated.raters) > 1)]


def _tabulated(
    rated: Rated, settings: TariffOptions, told: list[str], *, is_mean: bool = False
) -> RatingTables:
    raters, sets, fits = rated.raters, column_sets(rated.designs), rated.fits.values()
    (axes, paired), frames = _axes(rated, settings), {}
    is_normal = not (rated.is_sampled or any(design.has_latent_terms for design in rated.designs))
    plug_in = split_effects(raters, sets, axes, paired, told)
    means = split_effects(raters, sets, axes, paired, [], rated.lifts) if is_mean else plug_in
    for columns, charged in means.items():
        rates = estimates(raters, plug_in[columns], charged, settings.level, is_normal=is_normal)
        if not ((_without_intervals(rates) > 0) & (_without_intervals(rates) < np.inf)).all():
            raise InputError(
                f"The table of {':'.join(columns) or 'the base rate'} overflows. A value, band or "
                "base lies far outside the fitted data; check its unit."
            )
        own = paired.get(columns) or [axes[column] for column in columns]
        frames[columns] = _frame(own, rated.profile, rates)
    return RatingTables(
        names=_names(rated),
        axes=axes,
        paired=paired,
        frames=frames,
        exposure_column=exposure_of(next(iter(fits)).model),
        blanks={column: fill for fit in fits for column, fill in fit.audit.blanks.items()},
        level=settings.level,
        decimals=settings.decimals,
        estimate="mean" if is_mean else "plug-in",
        date=None if rated.date is None else date_text(rated.date),
        fits=rated.fits,
        profile=rated.profile,
        designs={name: rater.designs for name, rater in raters.items()},
        raters=rated.parts,
    )


def _simplified(
    rated: Rated, settings: TariffOptions, policies: Any, options: ReadOptions | None
) -> TariffOptions:
    """With bands and zones for the columns that were given none."""
    full = _tabulated(rated, settings, [])
    book, columns = book_of(full, policies, options), list(full.axes)
    exact = rated.rates(book, is_mean=False)
    bands, values = (
        by_column(name, getattr(settings, name), columns) for name in ("bands", "values")
    )
    zones = {
        c: axis.zones for c, axis in full.axes.items() if isinstance(axis, Levels) and axis.zones
    }
    ordered = {c for c in monotone_columns(full) if isinstance(full.axes[c], Levels)}
    free = [
        column
        for column in columns
        if column not in {*bands, *values, *zones, *ordered, *full.carriers}
    ]

    def with_cuts(cuts: Cuts) -> TariffOptions:
        return replace(settings, bands=bands | cuts[0], zones=zones | cuts[1])

    def loss_of(cuts: Cuts) -> float:
        return lost_share(kept_monotone(_tabulated(rated, with_cuts(cuts), [])), book, exact)

    return with_cuts(simplest(full, free, settings.simplify, loss_of))


def _judgements(fit: FitRecord) -> list[str]:
    given = prior_texts(fit.model).items()
    judged = [f"{key} = {text}" for key, text in given if key != "preset" and is_judgement(text)]
    on_top = " and on top of the current tariff" * (fit.model.current is not None)
    note = f"Set by judgement, against the formula's base{on_top}: {'; '.join(judged)}."
    return [note] * bool(judged)


def _credibility(rated: Rated) -> list[str]:
    """How far the current tariff was found to be out, and which of its factors could not move."""
    notes = []
    for peril, fit in rated.fits.items():
        designs = [part.design for part in fit.parts.values()]
        sizes = [
            f"{np.median(part.hypers['current.sigma']):.1%} in {name.replace('_', ' ')}"
            for name, part in fit.parts.items()
            if "current.sigma" in part.hypers
        ]
        moving = {column for design in designs for term in design.terms for column in term.columns}
        given = (column for design in designs for table in design.given for column in table.columns)
        texts = [f"The current relativities are typically out by {listed(sizes)}."] * bool(sizes)
        held = [column for column in dict.fromkeys(given) if column not in moving]
        if isinstance(fit.model.current, str):
            texts.append(
                f"The tables of {listed(held)} carry the current premium, and the others change it."
            )
        elif held:
            texts.append(
                f"No term reads {listed(held, most=12)}, whose relativities stay as they are."
            )
        notes += [of_peril(peril, " ".join(texts))] * bool(texts)
    return notes


def _axes(
    rated: Rated, settings: TariffOptions
) -> tuple[dict[str, Axis], dict[Columns, list[Axis]]]:
    """Each column's axis, and those of the pairs' tables."""
    profile, sets, columns = rated.profile, column_sets(rated.designs), list(rated.profile.classes)
    current, designs = _current_layout(rated, settings.proposal)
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
    axes = choose_axes(designs, profile, values, bands, current | base)
    effects = (
        split_effects(rated.raters, sets, axes, axes_of_pairs(designs, profile, axes, bands), [])
        if zones
        else {}
    )
    for column, count in zones.items():
        logs = np.sum([effect.logs for effect in effects[column,].values()], axis=0)
        axes[column] = zoned(axes[column], logs, count)
    axes = {c: with_base(a, base.get(c), designs, profile, current.get(c)) for c, a in axes.items()}
    axes = with_crossed_bases(axes, base)
    return axes, axes_of_pairs(designs, profile, axes, bands)


def _current_layout(rated: Rated, proposal: TariffProposal) -> tuple[dict[str, Any], list[Design]]:
    """The current tariff's base levels; and the designs, with its numbers' bands and values."""
    if proposal.current is None or proposal.current.column is not None:
        return {}, rated.designs
    tables, classes = (
        proposal.shared_tables(_names(rated)[-1], rated.designs),
        rated.profile.classes,
    )
    axes = [table.axes[0] for table in tables if len(table.axes) == 1]
    bases = {axis.column: axis.example for axis in axes}
    for axis in axes:
        if isinstance(axis, Ranges) and classes[axis.column].values is None:
            bases[axis.column] = axis.labels[axis.base]
    sets = [set(columns) for columns in column_sets(rated.designs)]
    alike = [
        table
        for table in tables
        if set(table.columns) in sets
        and any(not isinstance(axis, Levels) for axis in table.axes)
        and all(isinstance(a, Levels) == (classes[a.column].levels is not None) for a in table.axes)
    ]
    return bases, [*rated.designs, Design("", [], [], given=alike)]


def _without_intervals(rates: dict[str, np.ndarray]) -> np.ndarray:
    return np.array([values for name, values in rates.items() if not name.endswith(ENDS)])


def _rounded(tariff: RatingTables) -> RatingTables:
    """An interval is the model's and is not charged, so it keeps its digits."""
    frames, decimals, names = dict(tariff.frames), tariff.decimals, list(tariff.names)
    for columns in filter(None, frames if decimals else ()):
        if columns[0] in tariff.carriers:
            continue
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
    count, known = int(np.prod(sizes)), [name for name in TOTALS if name in margin.totals]
    body = {name: np.bincount(rows, margin.totals[name], count) for name in known} | rates
    if "claims" in body:
        body["claims"] = body["claims"].round().astype(np.int64)
    return keyed_frame(axes, body)
