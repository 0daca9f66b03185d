"""Triangles of loss ratios."""

import numpy as np
import pandas as pd
import pytest
from xlsxwriter import Workbook

import credibly as cr
from tests.triangles import PAID, PREMIUM, YEARS, long, quiet, wide

pytestmark = quiet
RATIOS = PAID / PREMIUM[:, None]
SIGNED = wide(RATIOS).map(lambda ratio: f"{ratio:.10%}", na_action="ignore")


def read(frame, **options):
    return cr.read_triangle(frame, cumulative=True, **options)


def named(values, name):
    return long(values).rename(columns={"value": name})


def workbook(path, look):
    with Workbook(path) as book:
        page, style = book.add_worksheet(), book.add_format({"num_format": look})
        page.write_row(0, 0, ["Year", *range(1, 11)])
        for at, (year, row) in enumerate(zip(YEARS, RATIOS, strict=True), 1):
            page.write(at, 0, year)
            page.write_row(at, 1, row[~np.isnan(row)], style)
    return path


@pytest.mark.parametrize(
    ("frame", "options"),
    [
        (SIGNED.assign(premium=PREMIUM), {}),
        (SIGNED, {"premium": PREMIUM, "value_unit": "percent"}),
        (long(SIGNED.to_numpy()), {"premium": dict(zip(YEARS, PREMIUM, strict=True))}),
        (wide(RATIOS).assign(premium=PREMIUM), {}),
        (RATIOS, {"premium": pd.Series(PREMIUM, range(1, 11))}),
        (named(100 * RATIOS, "lr"), {"premium": PREMIUM, "value_unit": "percent"}),
    ],
)
def test_ratios_are_multiplied_by_the_premium(frame, options):
    found = read(frame, **options)
    np.testing.assert_allclose(found.values, PAID)
    assert "multiplied by the premium" in " ".join(found.notes)


def test_ratios_become_money_before_origins_are_added_up():
    quarters = pd.period_range("2020Q1", periods=10, freq="Q")
    found = read(wide(RATIOS, quarters), premium=PREMIUM, grain="year")
    np.testing.assert_allclose(found.values, read(wide(PAID, quarters), grain="year").values)


@pytest.mark.parametrize(
    "frame",
    [
        SIGNED,
        long(SIGNED.to_numpy()),
        named(RATIOS, "PaidLossRatio"),
        named(100 * RATIOS, "paid_lr"),
        wide(100 * RATIOS).rename_axis("Paid, % of premium"),
    ],
)
def test_plain_ratios_without_premium_are_refused(frame):
    with pytest.raises(cr.InputError, match=r"cannot be added up.*--value-unit amount"):
        read(frame)
    assert read(frame, value_unit="amount").notes == ()


def test_small_figures_may_be_millions():
    for options in ({}, {"premium": PREMIUM / 2e5}):
        found = read(wide(PAID / 2e5), **options)
        np.testing.assert_array_equal(found.values, PAID / 2e5)
        assert "cannot be added up" in found.notes[0]
    found = read(wide(PAID / 2e5), premium=PREMIUM, value_unit="amount")
    np.testing.assert_array_equal(found.values, PAID / 2e5)
    assert read(named(PAID / 1000, "operational, 50% share")).notes == ()


@pytest.mark.parametrize("look", [10, "0.0%"])
def test_cells_formatted_as_percentages(tmp_path, look):
    path = workbook(tmp_path / "paid.xlsx", look)
    with pytest.raises(cr.InputError, match="written as percentages"):
        read(path)
    np.testing.assert_allclose(read(path, premium=PREMIUM / 2e5).values, PAID / 2e5)
    assert "read as money" in read(workbook(path, '0.00"m"')).notes[0]


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (SIGNED, {"premium": [*PREMIUM[:9], np.nan]}, "lacking for 1997"),
        (SIGNED.replace(SIGNED.iloc[0, 1], "30"), {}, "'30', which is not a percentage"),
        (wide(100 * RATIOS), {"value_unit": "ratio"}, "--value-unit percent"),
        (long(RATIOS), {"value_unit": "ratio", "transactions": True}, "payments in money"),
        (wide(), {"value_unit": "euro"}, "amount, ratio or percent"),
    ],
)
def test_faults(frame, options, message):
    with pytest.raises(cr.InputError, match=message):
        read(frame, **options)
