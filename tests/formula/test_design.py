import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import BSpline

import credibly as cr
from credibly.formula.column_statistics import ColumnStatistics
from credibly.formula.design import learn_design
from credibly.formula.parse import parse_formula
from credibly.formula.source import Source, Training
from credibly.inference.model.lookup import matrix
from credibly.io.readers.read import read_table

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "a": RNG.choice(["p", "q", "r"], 200),
        "b": RNG.choice(["u", "v"], 200),
        "x": RNG.integers(18, 70, 200),
        "year": RNG.integers(2001, 2009, 200),
    }
)
YEARS = np.where(FRAME["a"] == "q", 9.0, 1.0) * np.where(FRAME["b"] == "u", 9.0, 1.0)


def learn(terms):
    data = Training(read_table(FRAME), weights=YEARS)
    design = learn_design(parse_formula(f"y ~ {terms}"), ColumnStatistics.of(data))
    return design, design.encode(data)


def test_reported_coefficients_reproduce_the_predictor_on_the_datas_scale():
    design, encoded = learn("a*b + x*year + b:year")
    x = np.random.default_rng(1).normal(size=design.size)

    def column(name):
        variable, _, level = name.rstrip("]").partition("[")
        return 1 if name == "Intercept" else FRAME[variable] == level if level else FRAME[name]

    expected = sum(
        value * np.prod([column(part) * np.ones(200) for part in name.split(":")], axis=0)
        for name, value in zip(design.names, design.reported @ x, strict=True)
    )
    assert encoded.times(x) == pytest.approx(expected)


@pytest.mark.parametrize("terms", ["a:b", "a + a:b", "a*b", "x:a", "x*a", "x:a + x:b", "a*b*x"])
def test_the_columns_are_independent(terms):
    design, encoded = learn(terms)
    rank = np.linalg.matrix_rank(matrix(encoded.lookups, design.size).toarray())
    assert rank == len(design.names)


def test_the_base_has_most_exposure_unless_chosen():
    assert learn("a")[0].names == ["Intercept", "a[p]", "a[r]"]
    assert learn("C(a, base='R')")[0].names == ["Intercept", "a[p]", "a[q]"]
    with pytest.raises(cr.InputError, match="p, q and r"):
        learn("C(a, base='z')")


def test_bands_hold_their_lower_edge():
    design, _ = learn("bands(x, [25, 65], base=18)")
    assert design.names[1:] == ["bands(x)[25 to <65]", "bands(x)[>=65]"]
    encoded = design.encode(Source(read_table({"x": [24.9, 25, 64.9, 65]})))
    assert encoded.times(np.array([0.0, 1, 2, 0])).tolist() == [0, 1, 1, 2]


def test_the_spline_is_scipys_and_flat_outside_its_range():
    design, _ = learn("s(x, k=8)")
    source, at = Source(read_table({"x": [5, 18, 30.5, 69, 200]})), [18, 18, 30.5, 69, 69]
    coefficients = np.random.default_rng(2).normal(size=8)
    expected = BSpline(design.terms[1].knots, coefficients, 3)(at)
    assert design.encode(source).times(np.r_[0, coefficients]) == pytest.approx(expected)
    assert "outside the fitted range" in source.notes[0]


@pytest.mark.parametrize(
    "terms", ["x + s(x)", "a + C(a, base='p')", "bands(x, [30]) + bands(x, [40])"]
)
def test_overlapping_terms_are_refused(terms):
    with pytest.raises(cr.InputError, match="two forms"):
        learn(terms)
