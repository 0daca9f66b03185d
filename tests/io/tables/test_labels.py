import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from credibly import InputError
from credibly.io.base.keys import KeyIndex, match_keys
from credibly.io.base.text import natural_key
from credibly.io.readers.read import read_table


def cells(table, column="x"):
    labels = table.labels(column)
    return [labels.levels[code] if code >= 0 else None for code in labels.codes]


@pytest.mark.parametrize(
    "column",
    [
        [1220, None, 7],
        [1220.0, np.nan, 7.0],
        ["1220", "", " 7 "],
        ["1220.0", None, 7],
        ["1.22e+03", None, "7E+00"],
        pd.array([1220, None, 7], dtype="Int16"),
        pd.Categorical([1220.0, None, 7], categories=[9, 1220, 7]),
        np.array([1220, np.nan, 7], dtype=np.float32),
        pa.array([1220, None, 7]).cast(pa.decimal128(22, 2)),
        pa.chunked_array([["1220"], [None, "7"]]),
        pl.Series(["1220", None, "7"]),
        pl.Series(["1220", None, "7"], dtype=pl.Categorical),
    ],
)
def test_a_key_is_typed_alike_however_it_is_stored(column):
    labels = read_table({"x": column}).labels("x")
    assert labels.levels == ["7", "1220"]
    assert labels.codes.tolist() == [1, -1, 0] and labels.codes.dtype == np.int32


@pytest.mark.parametrize("text", ['x,y\n"1,000",0.5\n2.5,1\n', "x;y\n1.000;0,5\n2,5;1\n"])
def test_numbers_used_as_levels_lose_their_local_dress(save, text):
    assert cells(read_table(save(text))) == ["1000", "2.5"]


def test_codes_are_kept_as_written(save):
    codes = ["01220", "1220", "2A", "NA", "None", "1.1", "1.10", "1E5", "12345678901234567890"]
    table = read_table(save("x,y\n" + "".join(f"{code},1\n" for code in codes)))
    assert cells(table) == codes
    assert "kept as a level" in table.notes[0]


def test_large_keys_are_exact_or_refused():
    keys = pd.array([2**60, 2**60 + 1, None], dtype="Int64")
    assert cells(read_table(pd.DataFrame({"x": keys}))) == [str(2**60), str(2**60 + 1), None]
    with pytest.raises(InputError, match="too coarse"):
        read_table({"x": [2.0**60]}).labels("x")
    with pytest.raises(InputError, match="shortened in row 1"):
        read_table({"x": ["7", "1.23457E+11"]}).labels("x")


def test_spellings_of_a_level_are_merged_with_a_note():
    table = read_table({"x": ["Diesel", "diesel", "diesel", "Lie\u0300ge", "Liège", "A B", "AB"]})
    assert cells(table)[:5] == ["diesel"] * 3 + ["Liège"] * 2
    assert len(table.labels("x").levels) == 3
    assert len(table.notes) == 1 and "rows 0 and" in table.notes[0]
    assert len(read_table({"x": ["1 12", "11 2"]}).labels("x").levels) == 2


def test_levels_are_in_natural_order_and_only_those_that_occur():
    table = read_table({"x": ["B10", "b2", "10", "-1", "9", "2.5", "A", "gone"]})
    levels = table.take(np.arange(7)).labels("x").levels
    assert levels == ["-1", "2.5", "9", "10", "A", "b2", "B10"]


@pytest.mark.parametrize("stem", ["", "POL-"])
def test_many_serial_keys_are_labelled_as_a_few_would_be(stem):
    numbers = np.random.default_rng(1).integers(0, 3000, 20_000)
    keys = [f"{stem}{n:0{1 + at % 6}}" for at, n in enumerate([*numbers, *[0] * 6])]
    table = read_table({"x": [*keys, ""]})
    assert table.labels("x").levels == sorted(set(keys), key=natural_key)
    assert cells(table) == [*keys, None]


@pytest.mark.parametrize(
    ("column", "numeric"),
    [
        ([1, 2], True),
        (["1", "2,5", "NA"], True),
        (["1", "2", "3", "unknown"], True),
        (["unknown"] * 50 + [str(age) for age in range(20, 40)], True),
        ([None, None], True),
        (["01220", "2000"], False),
        (["A", "B", "1"], False),
        (["NA", "None"], False),
        ([True, False], False),
        (["TRUE", "FALSE"], False),
        (pd.Categorical([1, 2]), False),
        (pd.to_datetime(["2020-01-01"]), False),
    ],
)
def test_which_columns_are_numeric(column, numeric):
    assert read_table({"x": column}).is_numeric("x") is numeric


@pytest.mark.parametrize("column", [[True, False], ["TRUE", "false"]])
def test_booleans(column):
    table = read_table({"x": column})
    assert cells(table) == ["True", "False"] and table.numbers("x").tolist() == [1, 0]


def test_keys_match_loosely_only_when_one_can_be_meant():
    known = ["01220", "2A", "SW1A 1AA", "07", "007", "ab", "AB", "1.50", "1", "114 55"]
    asked = {"1220": 0, "1220.0": 0, "2a": 1, "sw1a1aa": 2, "07": 3, "7": -1, "AB": 6, "Ab": -1}
    asked |= {"1.5": 7, "1,5": 7, "1,000": -1, "10": -1, "11455": 9, "": -1}
    assert match_keys(list(asked), known).tolist() == list(asked.values())
    assert match_keys([], known).tolist() == [] and match_keys(["1"], []).tolist() == [-1]


@given(st.lists(st.text("01aA .", max_size=4), unique=True))
def test_every_key_finds_itself(known):
    assert KeyIndex(known).match(known).tolist() == list(range(len(known)))
