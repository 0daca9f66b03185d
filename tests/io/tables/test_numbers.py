import math

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from credibly import InputError, ReadOptions
from credibly.io.readers.grid import read_grid
from credibly.io.readers.read import read_table
from credibly.io.tables.numbers import parse_number, parse_numbers

NUMBER_LIKE = st.text("0123456789.,-+() '€$%eE\u2212\xa0", max_size=12) | st.text(max_size=8)


def numbers(*texts, **options):
    return read_table({"x": list(texts)}, options=ReadOptions(**options)).numbers("x").tolist()


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1,234.5", 1234.5),
        ("1.234,5", 1234.5),
        ("1 234,5", 1234.5),
        ("1\u202f234\xa0567", 1234567),
        ("1'234.50", 1234.5),
        ("1\u2019234", 1234),
        ("12,34,567", 1234567),
        ("1,234,567", 1234567),
        ("1.234.567", 1234567),
        ("0,123", 0.123),
        ("1234,567", 1234.567),
        (".5", 0.5),
        ("+3", 3),
        ("1.5E+03", 1500),
        ("1,5e-2", 0.015),
        ("(1,234.50)", -1234.5),
        ("$(12)", -12),
        ("($12)", -12),
        ("(12 €)", -12),
        ("-€ 12", -12),
        ("€ -12", -12),
        ("12.50-", -12.5),
        ("\u221212", -12),
        ("EUR 12", 12),
        ("12,50 kr", 12.5),
        ("€ 12,-", 12),
        ("€ -", 0),
        ("12.5%", 0.125),
        ("\uff11\uff12", 12),
    ],
)
def test_spellings_of_a_number(text, value):
    assert numbers(text) == [value]


@pytest.mark.parametrize(
    "text",
    "2A R11 EUR5 1-2 1.2.3 1,23,4 12k (12 12) --1 (-1) 1e999 inf 1_000 ½ 2² 31.01.2020 €5% -".split(),  # noqa: SIM905, E501
)
def test_what_is_not_a_number(text):
    with pytest.raises(InputError, match="column 'x' is not a number in row 1"):
        numbers("1", text)


@pytest.mark.parametrize(
    ("text", "point", "comma"), [("1,234", 1234, 1.234), ("1.234", 1.234, 1234)]
)
def test_an_ambiguous_number_needs_evidence_or_the_flag(text, point, comma):
    with pytest.raises(InputError, match=f"row 0.*{text}.*--decimal"):
        numbers(text, "7")
    assert numbers(text, decimal=".") == [point] == numbers(text, "0.5")[:1]
    assert numbers(text, decimal=",") == [comma] == numbers(text, "0,5")[:1]


def test_other_columns_settle_a_number_with_a_note(save):
    table = read_table(save("expo;amount\n0,5;1.234\n1;7\n"), columns=["amount"])
    assert table.numbers("amount").tolist() == [1234, 7]
    assert "decimal comma, as the other columns" in table.notes[0]


def test_a_mark_that_rests_on_one_cell_in_many_is_noted(save):
    path = save("a;b\n" + "".join(f"1;{n},250\n" for n in range(1, 9)) + "1;12,50\n")
    table, grid = read_table(path), read_grid(path)
    assert table.numbers("b")[0] == 1.25 == grid.number("1,250")
    assert "--decimal" in table.notes[0] and "--decimal" in grid.notes[0]


def test_between_commas_a_point_is_a_decimal_point_but_a_comma_is_open(save):
    table = read_table(save('a,b\n1.234,"1,234"\n'))
    assert table.numbers("a").tolist() == [1.234]
    with pytest.raises(InputError, match="--decimal"):
        table.numbers("b")


@pytest.mark.parametrize(
    "texts", [("0.5", "0.25", "0,75"), ("€5", "€6", "$7"), ("5%", "6%", "7"), ("€5", "€6", "7%")]
)
def test_a_column_written_in_two_ways_is_refused(texts):
    with pytest.raises(InputError, match="row 2"):
        numbers(*texts)


def test_a_dash_is_zero_only_in_the_accounting_format():
    table = read_table({"x": ["1,200.50", " - ", "30.00"]})
    assert table.numbers("x").tolist() == [1200.5, 0, 30]
    assert "read as zero" in table.notes[0]
    with pytest.raises(InputError, match="not a number"):
        numbers("1,200.50", "-", "0.00")


def test_missing_marks_are_nan():
    assert np.isnan(numbers("", " ", None, "NA", "n/a", "#N/A", "NaN", "NULL", ".")).all()


@given(
    st.lists(st.integers(-(10**11), 10**11), min_size=1, max_size=5),
    st.sampled_from([",.", ".,", " ,", "'.", "\xa0,"]),
    st.sampled_from(["{}", "€ {}", "{} EUR", "${}"]),
    st.sampled_from(["-{}", "({})", "{}-"]),
)
def test_any_formatted_amount_reads_back(cents, marks, currency, negative):
    def written(amount):
        digits = f"{abs(amount) / 100:,.2f}".translate(str.maketrans(",.", marks))
        return (negative if amount < 0 else "{}").format(currency.format(digits))

    assert numbers(*map(written, cents)) == [amount / 100 for amount in cents]


@settings(max_examples=100)
@given(st.lists(NUMBER_LIKE | st.from_regex(r"-?[0-9]{1,4}[.,][0-9]{1,4}", fullmatch=True)))
def test_the_vectorised_parser_agrees_with_the_plain_one(texts):
    fast = parse_numbers(pa.array(texts, pa.large_string()), vectorise_from=0)
    plain = [(parse_number(text) or (math.nan, math.nan))[:2] for text in texts]
    np.testing.assert_array_equal(np.stack([fast.point, fast.comma], 1), np.reshape(plain, (-1, 2)))


@settings(max_examples=200)
@given(st.lists(NUMBER_LIKE, min_size=1, max_size=4))
def test_fuzzed_text_gives_finite_numbers_or_an_input_error(texts):
    try:
        values = numbers(*texts)
    except InputError as error:
        assert "column 'x'" in str(error)
    else:
        assert len(values) == len(texts) and not np.isinf(values).any()
