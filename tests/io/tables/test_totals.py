"""Totals that no layout leaves out. pandas makes them, and their rows are known by construction."""

import numpy as np
import pandas as pd
import pytest

from credibly import DataWarning, InputError, read_triangle
from credibly.io.readers.read import read_table

AMOUNTS = ["years", "claims"]


def cells():
    rng = np.random.default_rng(1)
    index = pd.MultiIndex.from_product([list("abc"), list("wxyz")], names=["zone", "cover"])
    columns = {"years": rng.uniform(100, 900, 12).round(1), "claims": rng.integers(20, 90, 12)}
    return pd.DataFrame(columns, index).reset_index()


def with_subtotals(label, above=False):
    parts = []
    for zone, rows in cells().groupby("zone"):
        total = pd.DataFrame([{"zone": zone, "cover": label, **rows[AMOUNTS].sum()}])
        parts += [total, rows] if above else [rows, total]
    return pd.concat(parts, ignore_index=True)


def margins(*axes):
    return cells().pivot_table(AMOUNTS, *axes, aggfunc="sum", margins=True)


def appended():
    sums = cells().groupby("zone", as_index=False)[AMOUNTS].sum().assign(cover="All")
    return pd.concat([cells(), sums], ignore_index=True)


@pytest.mark.parametrize(
    ("make", "rows"),
    [
        (lambda: margins("zone").sort_index(), "row All"),
        (lambda: margins("zone", "cover").stack(future_stack=True).reset_index(), "row 19"),
        (lambda: with_subtotals("Total")[["cover", "years"]], "rows 4, 9 and 14"),
        (lambda: with_subtotals(None), "rows 4, 9 and 14"),
        (lambda: with_subtotals("(all)", above=True), "rows 0, 5 and 10"),
        (appended, "rows 12, 13 and 14"),
        (lambda: appended()[::-1], "rows 14, 13 and 12"),
    ],
)
def test_totals_anywhere_in_a_frame_are_refused(make, rows):
    with pytest.raises(InputError, match=f"other rows are added up in {rows}\\."):
        read_table(make(), columns=["years"]).numbers("years")


@pytest.mark.parametrize("label", ["Total", None])
def test_subtotals_that_a_file_labels_in_a_later_column_or_not_at_all(label, save):
    path = save(with_subtotals(label).to_csv(index=False, sep=";", decimal=","))
    with pytest.raises(InputError, match="added up in rows 6, 11 and 16"):
        read_table(path, columns=["years"]).numbers("years")


def test_small_books_with_a_cover_called_total_are_not_refused():
    rng = np.random.default_rng(1)
    for rows in rng.integers(20, 200, 500):
        claims = rng.poisson(0.3, rows)
        book = {
            "cover": rng.choice(["Total", "Partial"], rows),
            "years": rng.choice([0.5, 1], rows),
            "claims": claims,
            "cost": 1000 * claims,
            "value": np.repeat(rng.integers(1, 9, rows), 2)[:rows] * 5000,
        }
        table = read_table(book)
        for column in ("years", "claims", "value"):
            assert (table.numbers(column) == book[column]).all()


def test_the_margins_of_a_triangle():
    rows = [
        (2017 + at, lag + 1, 100.0 + 7 * at + 40 * lag) for at in range(4) for lag in range(4 - at)
    ]
    long = pd.DataFrame(rows, columns=["origin", "lag", "paid"])
    wide = long.pivot_table("paid", "origin", "lag", aggfunc="sum", margins=True)
    with pytest.warns(DataWarning, match="left out.*All"):
        np.testing.assert_equal(read_triangle(wide, cumulative=True).values, wide.values[:4, :4])
    for array, line in [(wide.values[:, :4], "row"), (wide.values[:4], "column")]:
        with pytest.raises(InputError, match=f"last {line} holds the totals"):
            read_triangle(array, cumulative=True)
