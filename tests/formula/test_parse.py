import contextlib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import credibly as cr
from credibly.formula.column_statistics import ColumnStatistics
from credibly.formula.design import check_terms, learn_design
from credibly.formula.parse import parse_formula
from credibly.formula.source import Training
from credibly.io.readers.read import read_table


@pytest.mark.parametrize(
    ("text", "terms"),
    [
        # As R's terms() expands them.
        ("y ~ 1", []),
        ("y ~ a*b + c", ["a", "b", "c", "a:b"]),
        ("y ~ (a + b + c)^2 - a:c", ["a", "b", "c", "a:b", "b:c"]),
        ("y ~ a/b + b:a", ["a", "a:b"]),
        ("y ~ a.b + s(a.b, k=5)", ["a.b", "s(a.b, k=5)"]),
        ("`the y` ~ `a + b`:log(`a (b)`)", ["a + b:log(a (b))"]),
        (
            "y ~ C(`class`, base='x y') +\n bands(x, [-1, 2.5])",
            ['C(class, base="x y")', "bands(x, [-1, 2.5])"],
        ),
    ],
)
def test_expansion(text, terms):
    assert [":".join(map(str, term)) for term in parse_formula(text).terms] == terms


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a + b", "needs a response"),
        ("log(y) ~ a", "one column"),
        ("y ~ a - 1", "intercept cannot be removed"),
        ("y ~ 0 + a", "intercept cannot be removed"),
        ("y ~ x^2", r"use poly\(x, 2\)"),
        ("y ~ I(x * 2)", "add it to the data"),
        ("y ~ a | b", "not supported"),
        ("y ~ a b", "Missing operator"),
        ("y ~ C(class)", "backticks"),
        ("y ~ icr(a)", "Did you mean icar"),
        ("y ~ s('a')", "without quotes"),
        ("y ~ a:s(b)", "interaction"),
        ("y ~ log(y)", "both sides"),
        ("y ~ experience(a) + experience(b)", "one experience"),
        ("y ~ " + "a + " * 3000 + "a", "10,000 characters"),
        ("y ~ " + "(" * 30 + "a" + ")" * 30, "nested"),
        ("y ~ " + "*".join(f"x{k}" for k in range(60)), "expands to more"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(cr.InputError, match=message):
        cr.PricingModel(frequency=text)


def test_a_formula_is_never_run(tmp_path):
    target = tmp_path / "made"
    for text in (
        f"open('{target}', 'w')",
        f"{{open('{target}', 'w')}}",
        f"s(x, k=open('{target}', 'w'))",
    ):
        with pytest.raises(cr.InputError):
            cr.PricingModel(frequency=f"n ~ {text}").fit({"n": [0, 1, 2, 1], "x": [1, 2, 3, 4]})
    assert not target.exists()


TABLE = read_table(pd.DataFrame({"x": np.arange(12.0), "f": list("abc") * 4, "y": 1}))
ARGUMENTS = st.sampled_from(
    ["x", "f", "`f`", "2", "-1", "1e999", "inf", "'a'", "[1, 2]", "[]", "[x]", "log(x)", "log()"]
    + [
        f"{name}={value}"
        for name in ("k", "base", "max", "dist", "x")
        for value in ("5", "f", "[1]")
    ]
)
CALLS = st.builds(
    lambda name, arguments: f"{name}({', '.join(arguments)})",
    st.sampled_from(
        [
            "C",
            "s",
            "poly",
            "bands",
            "log",
            "iid",
            "icar",
            "car",
            "offset",
            "experience",
            "claim_count",
        ]
    ),
    st.lists(ARGUMENTS, max_size=3),
)
PIECES = st.one_of(
    CALLS, ARGUMENTS, st.sampled_from([*"+-*:/^~()`'\"{}[]%.|\\ ", "**"]), st.text(max_size=2)
)


@settings(max_examples=600)
@given(
    st.one_of(st.lists(PIECES, max_size=7).map("".join), st.lists(CALLS, max_size=2).map(":".join))
)
def test_any_text_gives_a_design_or_an_input_error(text):
    data = Training(TABLE, np.arange(12.0) % 3, weights=np.ones(12))
    with contextlib.suppress(cr.InputError):
        formula = parse_formula(f"y ~ {text}")
        check_terms(formula)
        design = learn_design(formula, ColumnStatistics.of(data))
        assert np.isfinite(design.encode(data).times(np.ones(design.size))).all()
