"""Columns that are probably not used as they were meant draw a note."""

import numpy as np
import pytest

import credibly as cr
from tests.pricing.helpers import fit


@pytest.fixture(scope="module")
def rows():
    policies = cr.example_portfolio(policies=30_000, areas=10).policies
    average = (policies["cost"] / policies["claims"]).fillna(0.0)
    codes = 1000 + 10 * (np.arange(len(policies)) % 7)
    return policies.assign(ZipCode=codes, paid=average, AvgCost=average, avg_total=policies["cost"])


def is_noted(text, rows, **model):
    return any(text in note for note in fit(rows, method="ml", **model).notes)


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        ({"frequency": "claims ~ cover"}, True),
        ({"frequency": "claims ~ cover", "exposure": "exposure"}, False),
        ({"frequency": "claims ~ cover + offset(log(exposure))"}, False),
        ({"severity": "cost ~ cover", "counts": "claims"}, False),
    ],
)
def test_an_unused_exposure(rows, model, expected):
    assert is_noted("one year, though the data has 'exposure'", rows, **model) == expected


@pytest.mark.parametrize(
    ("term", "expected"), [("ZipCode", True), ("C(ZipCode)", False), ("bonus", False)]
)
def test_a_code_fitted_as_a_slope(rows, term, expected):
    model = {"frequency": f"claims ~ {term}", "exposure": "exposure"}
    assert is_noted("fitted as a quantity", rows, **model) == expected


@pytest.mark.parametrize(
    ("column", "count", "expected"),
    [
        ("paid", None, True),
        ("AvgCost", 6000, True),
        ("cost", None, False),
        ("avg_total", None, False),
    ],
)
def test_an_average_given_as_the_total(rows, column, count, expected):
    model = {"severity": f"{column} ~ cover", "counts": "claims"}
    assert is_noted("If the column is an average", rows[:count], **model) == expected
