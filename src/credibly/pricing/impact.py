"""Old premiums against new: by the size of the change, and by segment."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from credibly.errors import DataWarning, InputError
from credibly.facade import record_of
from credibly.formula.factors import band_names
from credibly.formula.source import Source
from credibly.io.base.files import is_path
from credibly.io.base.names import absent_message
from credibly.io.base.options import ReadOptions
from credibly.io.output.display import html_page, json_rows, told
from credibly.io.readers.read import read_table
from credibly.io.tables.table import Table
from credibly.pricing.api import open_model_or_tariff
from credibly.pricing.data.segments import segments_of
from credibly.pricing.model.fit import FitRecord, of_peril
from credibly.pricing.priced import Priced, exposure_column_of, fits_of
from credibly.pricing.tariff.rating_tables import OFFICE
from credibly.pricing.tariff.result import Tariff

_STEPS = np.array([0.02, 0.05, 0.10, 0.20, 0.50])
_MOST_VALUES = 25


@dataclass(frozen=True, repr=False, eq=False)
class Impact:
    """The result of `impact`. A `change` is new / old - 1.

    Attributes:
        policies: `old`, `new` and `change` for each row, in order.
        by_size: policies, their share and their premiums, in classes of the change.
        by_segment: for each level of each segment, the premiums, their change, and the range that
            holds the changes of 90% of its policies.
        notes: how the data was treated.
        audit: what was compared, and on which policies.
    """

    policies: pd.DataFrame
    by_size: pd.DataFrame
    by_segment: pd.DataFrame
    notes: list[str]
    audit: dict[str, str]

    @property
    def total(self) -> dict[str, float]:
        """The number of policies, their old and new premiums, and the change."""
        old, new = (float(self.policies[name].sum()) for name in ("old", "new"))
        count = int(self.by_size["policies"].sum())
        return {"policies": count, "old": old, "new": new, "change": new / old - 1}

    def to_dict(self) -> dict[str, Any]:
        """All but the single policies, ready for JSON."""
        tables = {"by_size": json_rows(self.by_size), "by_segment": json_rows(self.by_segment)}
        return {"total": self.total, **tables, "notes": self.notes}

    def _shown(self) -> list[tuple[str, pd.DataFrame]]:
        tables = {"By size of change": self.by_size, "By segment": self.by_segment}
        return [(name, _formatted(frame)) for name, frame in tables.items() if len(frame)]

    def __repr__(self) -> str:
        tables = [f"{name}\n{f.to_string(index=False, max_rows=100)}" for name, f in self._shown()]
        return "\n\n".join([impact_in_words(self), *tables, *told([], self.notes)])

    def _repr_html_(self) -> str:
        return html_page(impact_in_words(self), [], self._shown(), self.notes)


FORMATS = {"policies": "{:,}", "share": "{:.1%}", "old": "{:,.0f}", "new": "{:,.0f}"}
FORMATS |= dict.fromkeys(["change", "change_p5", "change_p95"], "{:+z.1%}")


def _formatted(frame: pd.DataFrame) -> pd.DataFrame:
    shown = [name for name in frame if name in FORMATS]
    texts = {name: frame[name].map(FORMATS[name].format, na_action="ignore") for name in shown}
    return frame.assign(**texts).fillna("")


def impact(
    old: Any,
    new: Any,
    policies: Any,
    *,
    by: str | Sequence[str] = (),
    annual: bool = False,
    rebalance: bool = False,
    unseen: str = "error",
    options: ReadOptions | None = None,
) -> Impact:
    """Compare two premiums for each row of `policies`.

    Args:
        old: a fit, a tariff, the path of either, or a column of `policies`. A fit charges what
            `price` does, and a tariff its office premium if it has one.
        new: the same, for the premium to compare with it.
        policies: a table with the rating factors: a path, or a pandas or Polars frame.
        by: the columns to segment by. A number with many values is cut into about ten bands.
        annual: a column holds a year's premium, rather than that for the row's exposure.
        rebalance: scale the new premiums to the old total, which leaves only the redistribution.
        unseen: "base" prices an unknown level or area at the base. By default it is an error.
        options: settles what is ambiguous in a file, such as its sheet or decimal mark.
    """
    by, given = [by] if isinstance(by, str) else list(by), {"old": old, "new": new}
    wanted = [side for side in given.values() if isinstance(side, str)]
    table = read_table(policies, columns=[*wanted, *by] or None, options=options)
    table.require(by)
    sides = {name: _resolve(name, side, table) for name, side in given.items()}
    notes = _loading_notes(sides)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        premiums = {name: _premiums(side, table, unseen, notes) for name, side in sides.items()}
    years = _years(sides, table, annual, notes)
    before, after = (premiums[name] * years[name] for name in sides)
    compared = _comparable(table, before, after, notes)
    if rebalance:
        if not after.sum() > 0:
            raise InputError("The new premiums are all zero, so they cannot be rebalanced.")
        factor = before.sum() / after.sum()
        after = after * factor
        notes.append(f"The new premiums are multiplied by {factor:.4f}, to give the old total.")
    frame = pd.DataFrame({"old": before, "new": after}, index=table.index)
    frame["change"] = frame["new"] / frame["old"] - 1
    by_size = _by_size(frame[compared])
    by_segment = _by_segment(frame[compared], table.take(compared), by)
    warned = {str(one.message): one.category for one in caught}
    for message, category in (dict.fromkeys(table.notes, DataWarning) | warned).items():
        warnings.warn(message, category, stacklevel=2)
    audit = {name.capitalize(): _describe(given[name], side) for name, side in sides.items()}
    for name, side in sides.items():
        if isinstance(side, Tariff):
            audit[f"{name.capitalize()} tariff"] = " ".join(side.notes)
    audit["Policies"] = f"{table.name}, SHA-256 {table.checksum()}"
    notes = list(dict.fromkeys([*warned, *table.notes, *notes]))
    return Impact(frame, by_size, by_segment, notes, audit)


def _resolve(name: str, side: Any, table: Table) -> Priced | Tariff | str:
    if isinstance(side, str) and table.has(side):
        return side
    if isinstance(side, str) and not Path(side).suffix and not Path(side).exists():
        absent = absent_message(table.name, [side], table.columns)
        raise InputError(f"The {name} premium is neither a model file nor a column: {absent}")
    side = open_model_or_tariff(side) if is_path(side) else side
    if not isinstance(side, Priced | Tariff):
        raise InputError(
            f"The {name} premium must be a fit, a tariff, a model file or a column's name, not a "
            f"{type(side).__name__}."
        )
    parts = (
        record_of(side).names
        if isinstance(side, Tariff)
        else [*next(iter(_fits(side).values())).parts]
    )
    if parts in (["frequency"], ["severity"]):
        raise InputError(f"The {name} model is of {parts[0]} alone, so it gives no premium.")
    return side


def _fits(side: Priced | Tariff) -> Mapping[str, FitRecord]:
    return record_of(side).fits if isinstance(side, Tariff) else fits_of(side)


def _describe(given: Any, side: Priced | Tariff | str) -> str:
    if isinstance(side, str):
        return f"The column {side!r}"
    if isinstance(side, Tariff) and (origin := record_of(side).origin):
        return f"The tariff in {origin}"
    texts = [
        of_peril(
            peril, f"{'; '.join(getattr(fit.model, name) for name in fit.parts)} ({fit.heading})"
        )
        for peril, fit in _fits(side).items()
    ]
    kind = "The tariff" if isinstance(side, Tariff) else "The premiums"
    return f"{kind} of {Path(given).name if is_path(given) else 'a fit'}: {'; '.join(texts)}"


def _premiums(
    side: Priced | Tariff | str, table: Table, unseen: str, notes: list[str]
) -> np.ndarray:
    if isinstance(side, Tariff) and any(
        design.experience for design in record_of(side).every_design
    ):
        notes.append("A tariff prices every policy as new, without its experience factor.")
    if not isinstance(side, str):
        prices = side.price(table, unseen=unseen)
        return np.asarray(prices.get(OFFICE, prices["premium"]))
    if (negative := (premiums := Source(table).numbers(side)) < 0).any():
        raise InputError(table.problem(side, negative, "is negative", "Correct those rows."))
    return premiums


def _years(
    sides: Mapping[str, Any], table: Table, annual: bool, notes: list[str]
) -> dict[str, Any]:
    """What each side is multiplied by, so that both cover the same time."""
    years: dict[str, Any] = dict.fromkeys(sides, 1.0)
    columns = [name for name, side in sides.items() if isinstance(side, str)]
    if annual and len(columns) != 1:
        raise InputError("annual is only for comparing a column with a model. Leave it out.")
    exposures = {
        name: exposure_column_of(side) for name, side in sides.items() if name not in columns
    }
    known = [column for column in exposures.values() if column and table.has(column.column)]
    if not known:
        return years
    exposure = known[0].years(table)
    if columns and not annual and (exposure != 1).any():
        notes.append(
            f"{sides[columns[0]]!r} is taken as the premium for each row's exposure. If it is a "
            "year's premium, say so with --annual (annual=True)."
        )
    # A tariff from elsewhere names no exposure, and so takes the other side's.
    yearly = [
        name for name, column in exposures.items() if column is None and not _fits(sides[name])
    ]
    return years | dict.fromkeys(yearly + columns * annual, exposure)


def _loading_notes(sides: Mapping[str, Any]) -> list[str]:
    loaded = [
        n for n, side in sides.items() if isinstance(side, Tariff) and record_of(side).loadings
    ]
    other = " The other is taken as it stands." * (len(loaded) == 1)
    return [
        f"The {' and the '.join(loaded)} premium is the office premium, with its loadings.{other}"
    ] * bool(loaded)


def _comparable(table: Table, old: np.ndarray, new: np.ndarray, notes: list[str]) -> np.ndarray:
    if (free := (old == 0) & (new > 0)).any():
        raise InputError(
            f"{table.name}: the old premium is zero in {table.rows(free)}, so the change has no "
            "size. Correct those rows, or leave them out."
        )
    if not old.any():
        raise InputError(f"{table.name} has no row with a premium.")
    if (old == 0).any():
        notes.append(
            f"{table.name}: both premiums are zero in {table.rows(old == 0)}. They do not count."
        )
    return np.asarray(old > 0)


def _totals(frame: pd.DataFrame, codes: np.ndarray, count: int) -> pd.DataFrame:
    sums = {name: np.bincount(codes, frame[name], count) for name in ("old", "new")}
    policies = np.bincount(codes, minlength=count)
    totals = pd.DataFrame({"policies": policies, "share": policies / len(frame), **sums})
    return totals.assign(change=totals["new"] / totals["old"] - 1)


def _by_size(frame: pd.DataFrame) -> pd.DataFrame:
    """A change of exactly 10% falls in the class of 5% to 10%, up or down."""
    changes = frame["change"].to_numpy().round(12)
    codes = len(_STEPS) + np.sign(changes).astype(int) * np.searchsorted(_STEPS, np.abs(changes))
    spans = [f"{a:.0%} to {b:.0%}" for a, b in pairwise(_STEPS)] + [f"over {_STEPS[-1]:.0%}"]
    names = [f"down {span}" for span in reversed(spans)] + [f"within {_STEPS[0]:.0%}"]
    names += [f"up {span}" for span in spans]
    return pd.DataFrame({"size": names}).join(_totals(frame, codes, len(names)))


def _by_segment(frame: pd.DataFrame, table: Table, by: Sequence[str]) -> pd.DataFrame:
    frames = []
    for column in by:
        codes, levels = segments_of(table, column, _MOST_VALUES, _deciles)
        totals = _totals(frame, codes, len(levels))
        for percent in (5, 95):
            totals[f"change_p{percent}"] = frame["change"].groupby(codes).quantile(percent / 100)
        frames.append(pd.DataFrame({"segment": column, "level": levels}).join(totals))
    if not frames:
        return pd.DataFrame(columns=["segment", "level", *FORMATS])
    result = pd.concat(frames)
    return result[result["policies"] > 0].reset_index(drop=True)


def _deciles(values: np.ndarray, _: np.ndarray) -> tuple[np.ndarray, list[str]]:
    deciles = np.quantile(values, np.arange(1, 10) / 10, method="inverted_cdf")
    edges = np.unique([float(f"{edge:.4g}") for edge in deciles])
    return np.searchsorted(edges, values, side="right"), band_names(edges)


def impact_in_words(result: Impact) -> str:
    total, changes = result.total, result.policies["change"].dropna().round(12)
    return (
        f"The premium of {total['policies']:,} policies goes from {total['old']:,.0f} to "
        f"{total['new']:,.0f} ({total['change']:+z.1%}). It rises by more than 10% for "
        f"{np.mean(changes > 0.1):.1%} of them and falls by more than 10% for "
        f"{np.mean(changes < -0.1):.1%}. Changes run from {changes.min():+z.1%} to "
        f"{changes.max():+z.1%}."
    )
