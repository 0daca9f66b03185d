"""The policies to fit, checked: their exposure, their claims and what those cost."""

from dataclasses import dataclass, replace

import numpy as np

from credibly.errors import InputError
from credibly.formula.source import given_numbers
from credibly.io.base.findings import Count, Finding
from credibly.io.base.problems import Problems
from credibly.io.tables.table import Table
from credibly.pricing.data.exposure import Exposure

_NET = '--recoveries net (recoveries="net")'


@dataclass(frozen=True)
class Portfolio:
    """Of a row's `counts` claims, `costed` have a known cost, which adds up to `amounts`.

    `claim_sizes` and `claim_rows` list single claims, where a file of claims gave them.
    `recovered` is the sum of negative costs, which are not in `amounts`; once it is netted, they
    are `net_share` of what was paid.
    """

    table: Table
    exposure: np.ndarray
    counts: np.ndarray | None
    amounts: np.ndarray | None
    costed: np.ndarray | None
    notes: list[str]
    claim_sizes: np.ndarray | None = None
    claim_rows: np.ndarray | None = None
    recovered: float = 0.0
    net_share: float | None = None

    def without_empty_rows(self) -> "Portfolio":
        """Leaves out, with a note, the rows that have neither exposure nor claims."""
        if (kept := self.exposure > 0).all():
            return self
        note = Finding.of(
            f"{self.table.name}: ",
            Count(int(np.sum(~kept))),
            " rows have no exposure and no claims, and are left out (",
            self.table.row_list(~kept),
            ").",
        )
        return replace(self.take(kept), notes=[*self.notes, note], recovered=self.recovered)

    def take(self, kept: np.ndarray) -> "Portfolio":
        """The rows of a mask, with their claims and without notes."""
        counts, amounts, costed = (
            None if values is None else values[kept]
            for values in (self.counts, self.amounts, self.costed)
        )
        result = Portfolio(self.table.take(kept), self.exposure[kept], counts, amounts, costed, [])
        if self.claim_rows is None or self.claim_sizes is None:
            return result
        theirs = kept[self.claim_rows]
        rows = np.cumsum(kept)[self.claim_rows[theirs]] - 1
        return replace(result, claim_sizes=self.claim_sizes[theirs], claim_rows=rows)


def read_counts(table: Table, column: str) -> np.ndarray:
    counts = given_numbers(table, column)
    if (bad := (counts < 0) | (np.abs(counts - np.rint(counts)) > 1e-9)).any():
        what = "is not a whole number of claims"
        remedy = "Give the count itself, not a frequency; exposure has a column of its own."
        raise InputError(table.problem(column, bad, what, remedy))
    return np.rint(counts)


def read_amounts(table: Table, column: str, *, net: bool) -> np.ndarray:
    """Costs, with NaN where blank; negative ones only if they are to be `net`."""
    amounts = table.numbers(column)
    if (bad := np.isinf(amounts)).any():
        raise InputError(table.problem(column, bad, "is infinite", "Correct them."))
    if not net and (bad := amounts < 0).any():
        remedy = f"If those are recoveries, {_NET} makes the premium collect the net cost."
        raise InputError(table.problem(column, bad, "is negative", remedy))
    return amounts


def read_portfolio(
    table: Table,
    exposure: Exposure | None,
    counts: str | None,
    amounts: str | None,
    *,
    net: bool = False,
) -> Portfolio:
    """Check the columns of these names, listing every problem at once.

    With `net`, claims whose cost is zero or less are not counted.
    """
    problems, notes = Problems(), []
    years, claims, costs, costed = np.ones(len(table)), None, None, None
    if len(table) == 0:
        raise InputError(f"{table.name} has no rows.")
    with problems.collect():
        years = years if exposure is None else exposure.years(table)
    with problems.collect():
        claims = None if counts is None else read_counts(table, counts)
    with problems.collect():
        costs = None if amounts is None else read_amounts(table, amounts, net=net)

    recovered = 0.0
    if amounts is not None and costs is not None:
        recovered, costs = -float(costs[costs < 0].sum()), costs.clip(0)
        if claims is not None:
            if net and (is_nil := (costs == 0) & (claims > 0)).any():
                notes.append(nil_note(table, claims[is_nil].sum(), is_nil))
                claims = np.where(is_nil, 0.0, claims)
            if (orphans := (costs > 0) & (claims == 0)).any():
                what, remedy = f"has a cost though {counts!r} is 0", "Correct one of the two."
                problems.add(table.problem(amounts, orphans, what, remedy))
            costed = np.where(costs > 0, claims, 0.0)
            if (unknown := claims > costed).any():
                notes.append(uncosted_note(table, claims - costed, unknown))
        elif counts is None:
            with problems.collect():
                given_numbers(table, amounts)
        costs = np.nan_to_num(costs)
    portfolio = Portfolio(table, years, claims, costs, costed, notes, recovered=recovered)
    with problems.collect():
        check_claims_have_exposure(portfolio, exposure)
    problems.raise_any()
    return portfolio


def check_claims_have_exposure(portfolio: Portfolio, exposure: Exposure | None) -> None:
    claimed = sum(values for values in (portfolio.counts, portfolio.amounts) if values is not None)
    if exposure is not None and (impossible := (portfolio.exposure == 0) & (claimed > 0)).any():
        remedy = "A claim needs time on cover: give those rows their exposure, or remove them."
        what = "is zero though there are claims"
        raise InputError(portfolio.table.problem(exposure.column, impossible, what, remedy))


def uncosted_note(table: Table, claims: np.ndarray, rows: np.ndarray) -> str:
    return Finding.of(
        f"{table.name}: ",
        Count(claims[rows].sum()),
        " claims of ",
        Count(rows.sum()),
        " policies have no cost, or a cost of zero (",
        table.row_list(rows),
        "). They count for frequency but not for severity, so the premium takes them to cost as "
        f"much as the others. If they closed at nil, give them a cost of 0 and use {_NET}.",
    )


def nil_note(table: Table, claims: float, rows: np.ndarray) -> str:
    start, end = " nil claims and recoveries (", ") are not counted as claims."
    return Finding.of(f"{table.name}: ", Count(claims), start, table.row_list(rows), end)
