"""From the indicated tables to the proposed ones: beside the current tariff, within limits on the
change, loaded for expenses, and rebalanced."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from credibly.checks import check_share
from credibly.errors import InputError
from credibly.formula.axes import Levels
from credibly.formula.design import Design
from credibly.formula.given import GivenTable
from credibly.formula.source import Source
from credibly.io.base.text import counted, listed
from credibly.pricing.data.profile import column_sets
from credibly.pricing.model.current import CurrentTariff
from credibly.pricing.model.loadings import Loadings
from credibly.pricing.tariff.check import Book, percentage
from credibly.pricing.tariff.effects import split_effects
from credibly.pricing.tariff.monotone import kept_monotone
from credibly.pricing.tariff.points import Points
from credibly.pricing.tariff.rater import Columns, Effect, LogSum
from credibly.pricing.tariff.rating_tables import (
    CURRENT,
    INDICATED,
    PolicyLimit,
    RatingTables,
    tables_of,
)
from credibly.pricing.tariff.simplify import divergence

# The log of the factor on the base rate is sought within this.
_REACH = 12.0


@dataclass(frozen=True)
class TariffProposal:
    """The settings of `PricingFit.tariff` that do not come from the model."""

    total: Any = None
    current: CurrentTariff | None = None
    max_change: Any = None
    max_policy_change: Any = None
    loadings: Loadings | None = None

    def __post_init__(self) -> None:
        if self.total is not None and not (
            isinstance(self.total, Real) and 0 < float(self.total) < np.inf
        ):
            raise InputError(f"The total must be a positive amount, not {self.total!r}.")
        for name in ("max_change", "max_policy_change"):
            if getattr(self, name) is not None:
                check_share(name, getattr(self, name))
                if self.current is None:
                    raise InputError(f"{name} needs the tariff in force: --current (current=).")

    @property
    def has_limits(self) -> bool:
        return self.max_change is not None or self.max_policy_change is not None

    def check_suits(self, name: str) -> None:
        """`name` is what the tariff gives: frequency, severity or premium."""
        if name == "severity" and (self.total is not None or self.has_limits):
            raise InputError("A model of severity alone has no total to rebalance. Add frequency.")
        if name != "premium" and (self.loadings or self.max_policy_change):
            raise InputError(
                f"Loadings and a limit for each policy need a premium, and this model is of {name} "
                "alone."
            )
        if self.has_limits and self.current_tables(name) is None:
            raise InputError(
                f"The current tariff has no {name}, so no change of it can be limited."
            )

    def current_tables(self, name: str) -> list[GivenTable] | None:
        """None if there are none of this rate. A premium's relativities serve for frequency."""
        if self.current is None or name in self.current.tables:
            return self.current.tables[name] if self.current else None
        return self.current.start_of(name) if name == "frequency" else None

    def shared_tables(self, name: str, designs: Sequence[Design]) -> list[GivenTable]:
        """The current tables that the model has too."""
        sets = [set(columns) for columns in column_sets(designs)]
        return [
            t for t in self.current_tables(name) or () if any(set(t.columns) <= s for s in sets)
        ]


class _GivenSum(LogSum):
    def __init__(self, tables: list[GivenTable], base: float) -> None:
        self._tables, self._base, self.designs = tables, base, []

    def effect(self, columns: Columns, source: Source) -> Effect:
        logs, lenient = np.zeros(len(source.table)), source.changed(unseen_at_base=True, notes=[])
        for table in (t for t in self._tables if set(t.columns) == set(columns)):
            logs += table.values(lenient)
        return Effect(logs + self._base * (not columns), sparse.csr_array((len(logs), 1)))

    def deviations(self, slopes: sparse.csr_array) -> np.ndarray:
        return np.zeros((slopes.shape[0], 1))


def proposed(
    tariff: RatingTables, wishes: TariffProposal, book: Book, told: list[str]
) -> RatingTables:
    """`told` gets what the user should be warned of."""
    tariff = replace(_beside_current(tariff, wishes, told), loadings=wishes.loadings)
    if not (wishes.has_limits or wishes.loadings or wishes.total is not None):
        return tariff
    if tariff.total is None:
        if wishes.has_limits or wishes.total is not None:
            raise InputError(
                "Rebalancing needs a portfolio, and this model holds none: it was saved without "
                "its policies, fitted to very many, or has perils that rate by different columns. "
                "Give them with --data (policies=)."
            )
        return _noted(tariff, f"{wishes.loadings}.")
    free, indicated = tariff, tariff.multiply(book.source, [tariff.headline])[tariff.headline]
    target = float(wishes.total or free.charge(indicated) @ book.exposure)
    old, rates = None, indicated
    if wishes.has_limits:
        tariff, old = _limited(tariff, wishes, book, told)
        rates = tariff.multiply(book.source, [tariff.headline])[tariff.headline]
    factor = 1.0
    if wishes.has_limits or wishes.total is not None:
        factor = _factor(tariff, rates, old, book, target, None if wishes.total else told)
    before, charged = tariff.charge(rates, old), tariff.charge(rates * factor, old)
    tariff = _rebalanced(tariff, factor, before @ book.exposure, charged @ book.exposure)
    if old is not None:
        same = _factor(free, indicated, None, book, float(charged @ book.exposure), [])
        tariff = _with_cost(tariff, free.charge(indicated * same), charged, old, book, target)
    return _with_loss_ratio(tariff, indicated, charged, book) if wishes.loadings else tariff


def _noted(tariff: RatingTables, *notes: str) -> RatingTables:
    return replace(tariff, notes=[*tariff.notes, *notes])


def _beside_current(tariff: RatingTables, wishes: TariffProposal, told: list[str]) -> RatingTables:
    """With the columns `INDICATED` and `CURRENT`, at the new tariff's own rows and bases."""
    name, current = tariff.headline, wishes.current
    if current is None and wishes.loadings is None:
        return tariff
    frames = {key: _with_room(f).assign(**{INDICATED: f[name]}) for key, f in tariff.frames.items()}
    designs = tariff.every_design
    shared, every = wishes.shared_tables(name, designs), wishes.current_tables(name)
    if current is None or every is None or (current.column and len(shared) < len(every)):
        return replace(tariff, frames=frames)
    given = _GivenSum(shared, np.log(current.base.get(name, 1.0)))
    effects = split_effects({name: given}, column_sets(designs), tariff.axes, tariff.paired, [])
    for key, frame in frames.items():
        frame[CURRENT] = np.exp(effects[key][name].logs)
    frames[()][CURRENT] *= 1.0 if name in current.base else np.nan
    if name == "premium":  # what it charges, as a tariff from elsewhere has its loadings within
        frames[()][CURRENT] = tables_of(current, name).charge(frames[()][CURRENT].to_numpy())
    for (theirs,) in (table.axes for table in shared if len(table.axes) == 1):
        ours = tariff.axes[theirs.column]
        if isinstance(theirs, Levels) and isinstance(ours, Levels) and not theirs.is_open:
            is_known = theirs.index.match(ours.members) >= 0
            is_new = np.bincount(ours.row_of_point, is_known, len(ours)) == 0
            frames[ours.column,].loc[is_new, CURRENT] = np.nan
    if dropped := [":".join(table.columns) for table in every if table not in shared]:
        told.append(
            f"The current tariff also rates by {listed(dropped, most=8)}, which the new one does "
            "not."
        )
    return replace(tariff, frames=frames, current_name=current.name)


def _with_room(frame: Any) -> Any:
    return frame.rename(columns={name: f"{name} (level)" for name in (CURRENT, INDICATED)})


def _limited(
    tariff: RatingTables, wishes: TariffProposal, book: Book, told: list[str]
) -> tuple[RatingTables, np.ndarray]:
    """The tariff within its limits, and what the current one charges the book for a year."""
    current, name = wishes.current, tariff.headline
    assert current is not None
    earlier = tables_of(current, name if name in current.tables else current.headline)
    if isinstance(book.source, Points) and (lacking := set(earlier.axes) - set(tariff.axes)):
        raise InputError(
            f"A limit needs the current premiums, which depend on {listed(sorted(lacking))}. Give "
            "the policies with --data (policies=), or fit the model with --current (current=)."
        )
    if wishes.max_change is not None:
        if len(wishes.shared_tables(name, tariff.every_design)) < len(earlier.frames) - 1:
            raise InputError(
                "max_change limits each current relativity, and the model has no table for some. "
                "Fit it with --current (current=), or limit each policy's change instead."
            )
        tariff = _within(tariff, wishes.max_change, told)
    limit = PolicyLimit(wishes.max_policy_change or 0.0, earlier)
    if wishes.max_policy_change is None:
        return tariff, limit.current_premiums(book.source.changed(unseen_at_base=True))
    if current.was_limited:
        told.append(
            "The current tariff limited each policy's change too, and the new limit counts from "
            "its tables. To count from what policies pay, give that column: --current (current=)."
        )
    note = (
        f"Each policy's premium is held within {100 * limit.share:g}% of what {current.name} "
        "charges it. Price new business with a tariff that is made without this limit."
    )
    return _noted(replace(tariff, limit=limit), note), limit.current_premiums(book.source)


def _within(tariff: RatingTables, share: float, told: list[str]) -> RatingTables:
    """A row that the current tariff lacks is free. Rounding goes towards the current relativity."""
    frames, name, moved = dict(tariff.frames), tariff.headline, 0
    for key in (key for key in frames if key and key[0] not in tariff.carriers):
        current, own = frames[key][CURRENT].to_numpy(), frames[key][name].to_numpy()
        low, high = current * (1 - share), current * (1 + share)
        if tariff.decimals:
            unit = 10.0**tariff.decimals
            low, high = np.ceil(low * unit - 1e-9) / unit, np.floor(high * unit + 1e-9) / unit
            if (low > high).any():
                raise InputError(
                    f"No relativity of {':'.join(key)} with {tariff.decimals} decimals lies within "
                    "max_change of the current one. Keep more decimals."
                )
        frames[key] = frames[key].assign(**{name: (held := np.fmin(np.fmax(own, low), high))})
        moved += int(np.sum(held != own))
    tariff = replace(tariff, frames=frames)
    for key, frame in kept_monotone(tariff).frames.items():
        if not np.allclose(frame[name], frames[key][name], rtol=1e-9):
            told.append(f"Within max_change, the relativities of {key[0]} are no longer monotone.")
    note = (
        f"The limit of {100 * share:g}% on a relativity's change holds {counted(moved, 'row')} "
        "back."
    )
    return _noted(tariff, note)


def _factor(
    tariff: RatingTables,
    rates: np.ndarray,
    old: np.ndarray | None,
    book: Book,
    target: float,
    told: list[str] | None,
) -> float:
    """On the base rate, to collect the target. That none can is an error, or else `told`."""
    from scipy.optimize import brentq  # slow to import

    if tariff.loadings is None and tariff.limit is None:
        return target / float(rates @ book.exposure)

    def total(log: float) -> float:
        return float(tariff.charge(rates * np.exp(log), old) @ book.exposure)

    least, most = total(-_REACH), total(_REACH)
    if least < target < most:
        return float(np.exp(brentq(lambda log: total(log) - target, -_REACH, _REACH, xtol=1e-13)))
    reach = f"from {least:,.0f} to {most:,.0f}" if tariff.limit else f"no less than {least:,.0f}"
    start = f"With these limits and loadings, {tariff.portfolio} can pay {reach}"
    if told is None:
        raise InputError(f"{start}, so not {target:,.0f}. Choose another total, or loosen them.")
    told.append(f"{start}, short of the indicated change to {target:,.0f}. It is not rebalanced.")
    return 1.0


def _rebalanced(tariff: RatingTables, factor: float, before: float, total: float) -> RatingTables:
    base, name = tariff.frames[()].copy(), tariff.headline
    base[[name, f"{name}_lower", f"{name}_upper"]] *= factor
    note = (
        f"The base {name} is multiplied by {factor:.4f}, which takes the total of "
        f"{tariff.portfolio} from {before:,.2f} to {total:,.2f}."
    )
    tariff = replace(
        tariff, adjustment=factor, total=float(total), frames=tariff.frames | {(): base}
    )
    return tariff if factor == 1 else _noted(tariff, note)


def _with_cost(
    tariff: RatingTables,
    wanted: np.ndarray,
    charged: np.ndarray,
    old: np.ndarray,
    book: Book,
    target: float,
) -> RatingTables:
    """`wanted` is what the indicated tables would charge, for the same total."""
    years, total = book.exposure, float(charged @ book.exposure)
    gain = divergence(wanted * years, old * years)
    cost = {
        "cross_subsidy": float((wanted - charged).clip(0) @ years),
        "undercharged": float(np.average(charged < wanted * (1 - 1e-9), weights=years)),
        "accuracy_lost": divergence(wanted * years, charged * years) / max(gain, 1e-12 * total),
        "shortfall": round(target - total, 2) + 0.0,
    }
    note = (
        f"The limit makes {cost['undercharged']:.1%} of the exposure pay less than is indicated, "
        f"by {cost['cross_subsidy']:,.0f} in all ({percentage(cost['cross_subsidy'] / total)} of "
        f"the total), which the others make up. It gives up {percentage(cost['accuracy_lost'])} of "
        "what the indicated tariff gains over the current one, by the model's own expected "
        "deviance."
    )
    return _noted(replace(tariff, limit_cost=cost), note)


def _with_loss_ratio(
    tariff: RatingTables, costs: np.ndarray, charged: np.ndarray, book: Book
) -> RatingTables:
    assert tariff.loadings is not None
    ratio, least = (
        float(costs @ book.exposure / (charged @ book.exposure)),
        tariff.loadings.minimum_premium,
    )
    note = (
        f"{tariff.loadings}. On {tariff.portfolio} it comes to {tariff.total:,.0f}, for an "
        f"expected loss ratio of {ratio:.1%}."
    )
    if least:
        note += (
            f" {np.average(charged <= least, weights=book.exposure):.1%} of the exposure pays the "
            "minimum"
        )
        note += ", which comes before the limit." if tariff.limit else "."
    return _noted(replace(tariff, loss_ratio=ratio), note)
