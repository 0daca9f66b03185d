"""Joining a file of single claims to the policies."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from credibly.errors import InputError
from credibly.formula.source import Source, given_numbers
from credibly.inference.model.lookup import combine_codes
from credibly.io.base.keys import match_keys
from credibly.io.tables.table import Table
from credibly.pricing.data.portfolio import Portfolio, nil_note, read_amounts, uncosted_note
from credibly.pricing.data.stored_notes import UNMATCHED


def join_claims(
    portfolio: Portfolio,
    claims: Table,
    keys: Sequence[str],
    amount: str | None,
    *,
    needs_costs: bool,
    net: bool,
) -> Portfolio:
    """Sum the claims' costs by policy, and count them where the policies have no count.

    Without a model of frequency to count them, claims without a cost would be lost: `needs_costs`.
    """
    claims.require([*keys, *([amount] if amount else [])])
    policies, notes = portfolio.table, list(portfolio.notes)
    rows = policy_rows(policies, claims, keys)
    if amount and needs_costs:
        given_numbers(claims, amount)
    given = read_amounts(claims, amount, net=net) if amount else np.full(len(claims), np.nan)
    sizes, is_nil = np.nan_to_num(given), net & (given <= 0) & (rows >= 0)
    if (unmatched := rows < 0).all():
        remedy = f"Check that it holds the same identifiers as in {policies.name}."
        raise InputError(claims.problem(keys[0], unmatched, UNMATCHED, remedy))
    if unmatched.any():
        cost = f", costing {sizes[unmatched].sum():,.0f}," if amount else ""
        treatment = f"These {unmatched.sum():,} claims{cost} are left out."
        notes.append(claims.problem(keys[0], unmatched, UNMATCHED, treatment))

    listed = np.bincount(rows[~unmatched & ~is_nil], minlength=len(policies)).astype(float)
    counts = listed if portfolio.counts is None else portfolio.counts
    if is_nil.any():
        # The policies' own counts may or may not include them.
        nil = np.bincount(rows[is_nil], minlength=len(policies))
        counts = np.maximum(counts - nil, np.minimum(counts, listed))
        notes.append(nil_note(claims, is_nil.sum(), is_nil))
    if (surplus := listed > counts).any():
        notes.append(
            f"{policies.name}: {surplus.sum():,} policies have more claims in {claims.name} than "
            f"their own count ({policies.rows(surplus)}). Frequency uses the count; severity uses "
            "every claim."
        )
    if amount is None:
        return replace(portfolio, counts=counts, notes=notes + claims.notes)
    known, recovered = ~unmatched & (sizes > 0), -float(sizes[is_nil].sum())
    rows, sizes = rows[known], sizes[known]
    costed = np.bincount(rows, minlength=len(policies)).astype(float)
    if not needs_costs and (unknown := counts > costed).any():
        notes.append(uncosted_note(policies, counts - costed, unknown))
    amounts = np.bincount(rows, sizes, len(policies))
    notes += claims.notes
    return Portfolio(
        policies, portfolio.exposure, counts, amounts, costed, notes, sizes, rows, recovered
    )


def policy_rows(policies: Table, claims: Table, keys: Sequence[str]) -> np.ndarray:
    """The row of each claim's policy, or -1."""
    codes, levels = [], []
    for key in keys:
        own, theirs = Source(policies).labels(key), Source(claims).labels(key)
        matched = match_keys(theirs.levels, own.levels)[theirs.codes]
        codes.append(np.concatenate([own.codes, matched]) + 1)
        levels.append(len(own.levels) + 1)
    joint, example = combine_codes(codes, levels)
    of_policy, of_claim = joint[: len(policies)], joint[len(policies) :]
    if (repeated := np.bincount(of_policy)[of_policy] > 1).any():
        remedy = "A claim must belong to one row: add the period's column, as in --id policy,year."
        raise InputError(policies.problem(keys[0], repeated, "is repeated", remedy))
    row = np.full(len(example), -1)
    row[of_policy] = np.arange(len(policies))
    return row[of_claim]
