"""Copies are made here, so where they start and end is known."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import credibly as cr
from credibly.io.partitions.parquet_parts import open_parquet, parts_of
from credibly.io.partitions.partitions import InMemory
from credibly.pricing.comparison.entrants import read_sample
from credibly.pricing.fitting.read_policies import _read_part, notes_on_copied_policies, read_here

MODEL = cr.PricingModel("claims ~ fuel", exposure="years")


def book(rows=3000, seed=1):
    """With few kinds of row, so that nearly every one has equals."""
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "fuel": rng.choice(["diesel", "petrol", "gas"], rows),
            "years": rng.choice([1, *np.arange(1, 13) / 12], rows),
            "claims": rng.poisson(0.15, rows),
        }
    )


def notes(data, model=MODEL):
    loaded = read_here(model, data, None, (), None)
    return notes_on_copied_policies(model, loaded.name, loaded.policies)


@pytest.mark.parametrize("order", [[], ["claims"], ["fuel", "years"], ["claims", "years", "fuel"]])
def test_rows_that_are_merely_equal_draw_no_note(order):
    policies = book(100_000).sort_values(order)
    for model in (MODEL, replace(MODEL, exposure=None), cr.PricingModel("claims ~ 1")):
        assert notes(policies, model) == []


def test_a_doubled_book_is_fitted_whole_with_a_note_in_any_order():
    doubled = pd.concat([book()] * 2).sample(frac=1, random_state=1)
    with pytest.warns(cr.DataWarning, match="rows with claims come in sets of 2"):
        fit = MODEL.fit(doubled, draws=500, chains=2, seed=1)
    assert fit.audit.rows_used == 6000 and "sets of 2" in fit.notes[0]
    assert "sets of 3" in notes(pd.concat([book()] * 3))[0]


@pytest.mark.parametrize("most", [1_000_000, 600])
def test_a_part_saved_twice_is_found_alike_whole_and_in_pieces(most, tmp_path, monkeypatch):
    monkeypatch.setattr("credibly.io.tables.duplicates._MOST_COMPARED", most)
    for number, seed in enumerate([1, 2, 3, 2]):
        part = book(seed=seed).assign(claims=lambda rows: rows.claims.mask(rows.index < 5, 0))
        part.loc[0, "years"] = 0
        part = part.astype({"claims": float if number else int})
        part.to_parquet(tmp_path / f"part-{number}.parquet")
    (note,) = notes(tmp_path)
    first, last = np.flatnonzero(part.claims)[[0, -1]] + 1
    found = re.search(r"row (\d+) to row (\d+) repeat.* row (\d+) to row (\d+)\.", note)
    start, end, of_start, of_end = map(int, found.groups())
    assert (start - of_start, end - of_end) == (6000, 6000)
    # Beyond `most` rows only a sample is compared, whose ends lie a little inside the copy's.
    slack = 0 if most > 12_000 else 200
    assert 0 <= start - (9000 + first) <= slack and 0 <= 9000 + last - end <= slack
    for rows in (None, 700):
        parts = parts_of(open_parquet(tmp_path, None), rows)
        pieces = InMemory([_read_part(MODEL, part) for part in parts])
        assert notes_on_copied_policies(MODEL, tmp_path.name, pieces) == [note]


def test_a_comparison_notes_copies():
    policies = book().assign(cost=lambda rows: 900.0 * rows.claims)
    model = cr.PricingModel("claims ~ 1", "cost ~ 1", exposure="years")
    unset = dict.fromkeys(["observed", "exposure", "claims", "options"])
    sample = read_sample({"a": model}, pd.concat([policies] * 2), extra=[], keys=[], **unset)
    assert "repeat, in the same order" in sample.notes[0]


def test_copies_among_claims_transactions_and_ratios():
    rng = np.random.default_rng(1)
    occurred = pd.Timestamp("2017-01-01") + pd.to_timedelta(rng.integers(0, 1400, 40), "D")
    once = pd.DataFrame({"policy": np.arange(40) // 2, "cost": rng.gamma(2, 500, 40)})
    once = once.assign(accident=occurred, payment=occurred + pd.Timedelta(days=30), weight=1)
    twice = pd.concat([once, once[:20]], ignore_index=True)
    found = "from row 40 to row 59 repeat, in the same order, those from row 0 to row 19"

    model = cr.PricingModel("claims ~ 1", "cost ~ 1")
    loaded = read_here(model, {"policy": range(30)}, twice, ["policy"], None)
    assert any(found in note for note in loaded.policies.values[0].portfolio.notes)
    with pytest.warns(cr.DataWarning) as told:
        cr.read_triangle(twice, origin="accident", development="payment", value="cost")
        cr.buhlmann_straub(twice, group="policy", ratio="cost", weight="weight")
    assert sum(found in str(one.message) for one in told) == 2
