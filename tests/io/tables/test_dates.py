from datetime import date, datetime

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from credibly import InputError
from credibly.io.readers.read import read_table
from credibly.io.tables.periods import parse_periods

PIECES = "2019 2020 19 0 00 1 03 12 13 31 9999 - / . : Q H M T AY jan ' * \u0663".split()  # noqa: SIM905
DATE_LIKE = st.lists(st.sampled_from([*PIECES, " "]), max_size=6).map("".join) | st.text(max_size=8)


def dates(*cells, **options):
    """As a triangle's column is read: its labels, and then the day that each names."""
    labels = read_table({"x": list(cells)}).labels("x")
    found = [*parse_periods(labels.levels, **options), None]
    days = [found[code] for code in labels.codes]
    return [
        date(p.start // 12, p.start % 12 + 1, p.day) if p and not p.months else None for p in days
    ]


def periods(*cells, **options):
    found = parse_periods(cells, **options)
    return [p and (p.start // 12, p.start % 12 + 1, p.months) for p in found]


@pytest.mark.parametrize(
    "cell",
    [
        *("2020-03-25", "2020/3/25", "20200325", 20200325, "25/03/2020", "3/25/2020", "25.3.20"),
        *("25 Mar 2020", "25-Mar-20", "25MAR2020", "March 25th, 2020", "Wed, 25 March 2020"),
        *("25 mars 2020", "25. März 2020", "25 mrt. 2020", "25MAR2020:00:00:00"),
        *("2020-03-25T23:30:00+02:00", "3/25/2020 1:05 PM", date(2020, 3, 25)),
        *(datetime(2020, 3, 25, 23), pd.Timestamp("2020-03-25 00:30", tz="Europe/Brussels")),
    ],
)
def test_spellings_of_a_date(cell):
    assert dates(cell, None) == [date(2020, 3, 25), None]


def test_an_ambiguous_date_needs_evidence_or_the_flag():
    with pytest.raises(InputError, match=r"03/04/2020.*--date-order"):
        dates("03/04/2020")
    april, march = date(2020, 4, 3), date(2020, 3, 4)
    assert dates("03/04/2020", date_order="dmy")[0] == april == dates("03/04/2020", "13/04/2020")[0]
    assert dates("03/04/2020", date_order="mdy")[0] == march == dates("03/04/2020", "04/13/2020")[0]
    assert dates("03.04.2020") == [april]
    with pytest.raises(InputError, match="two ways"):
        dates("20-01-15")


@pytest.mark.parametrize("cell", ["31/02/2020", "04/13/2020", "soon", "2020", "2020-13", 43915])
def test_what_is_no_date(cell):
    assert dates("13/04/2020", "14/04/2020", cell)[2] is None


@pytest.mark.parametrize(
    ("expected", "cells"),
    [
        ((2019, 1, 12), [2019, 2019.0, "2019.0", "AY 2019", "AY19", "UWY2019", "2019*"]),
        ((2019, 1, 12), ["2019/20", "2019-20", "2019/2020", "FY 19/20", "Accident year 2019"]),
        ((2019, 7, 3), ["2019Q3", "2019-q3", "Q3 2019", "3Q19", "Q3'19", "2019 T3", "AQ 2019Q3"]),
        ((2019, 7, 3), [pd.Period("2019Q3"), "Quarter 3 2019", "3rd quarter 2019"]),
        ((2019, 7, 6), ["2019H2", "H2 2019", "2019 S2"]),
        (
            (2019, 7, 1),
            ["2019-07", "2019/7", "2019M07", "07/2019", 201907, "Jul-19", "juillet 2019"],
        ),
        ((2019, 7, 0), ["2019-07-31", "31/07/2019", date(2019, 7, 31)]),
        (None, ["Total", None, 12, "2019Q5", "2019-13", 2019.5, "premium", "12-24", True]),
    ],
)
def test_spellings_of_a_period(expected, cells):
    assert [periods(cell)[0] for cell in cells] == [expected] * len(cells)


def test_neighbours_tell_a_split_year_from_a_month():
    assert periods("2010/11", "2011/12") == [(2010, 1, 12), (2011, 1, 12)]
    assert periods("2011/11", "2011/12") == [(2011, 11, 1), (2011, 12, 1)]
    assert periods("1999/00", "2000/01") == [(1999, 1, 12), (2000, 1, 12)]
    with pytest.raises(InputError, match="a year or a month"):
        periods("2011/12")
    with pytest.raises(InputError, match="--date-order"):
        periods("01/04/2020", "01/07/2020")
    assert periods("01/04/2020", date_order="dmy") == [(2020, 4, 0)]


@settings(max_examples=300)
@given(st.lists(DATE_LIKE, min_size=1, max_size=3))
def test_fuzzed_text_gives_dates_and_periods_or_an_input_error(texts):
    for parse in (dates, periods):
        try:
            assert len(parse(*texts)) == len(texts)
        except InputError as error:
            assert "can " in str(error)
