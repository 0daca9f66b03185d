"""Numbers far from the fitted ones, and parts of a map far from the rest."""

import pandas as pd
import pytest

import credibly as cr
from tests.pricing.helpers import fit, price


@pytest.fixture(scope="module")
def rows(cases):
    return pd.read_csv(cases / "extrap.csv")


@pytest.mark.parametrize(
    "term",
    [
        "age",
        "log(age)",
        "poly(age, 2)",
        "s(age)",
        "bands(age, [40])",
        "age:value",
        "offset(log(age))",
    ],
)
def test_a_number_far_outside_its_range_gets_a_note(rows, term):
    result, quotes = fit(rows, frequency=f"n ~ {term}", exposure="expo"), rows[:2].copy()
    quotes["age"] = [40, far := 250 if "poly" in term else 999]  # which would overflow
    for priced in (result, result.tariff(estimate="plug-in")):
        with pytest.warns(Warning) as told:
            priced.price(quotes)
        assert any("'age'" in (m := str(w.message)) and str(far) in m for w in told)


def test_wild_values_do_not_drag_a_spline(rows):
    wild, young = rows.copy(), pd.DataFrame({"age": [18, 25], "expo": 1})
    wild.loc[:2, "age"] = 9999
    clean, dirty = (fit(one, frequency="n ~ s(age)", exposure="expo") for one in (rows, wild))
    rates = [price(one, young)["expected_claims"].to_numpy() for one in (clean, dirty)]
    assert rates[1] == pytest.approx(rates[0], rel=0.03)
    assert any("9999" in note and "drag its knots" in note for note in dirty.notes)


@pytest.mark.parametrize("term", ["icar", "bym2"])
def test_an_area_on_an_island_follows_its_neighbour(cases, term):
    """Town, the only neighbour of Hills, has 0.2 claims a year; the mainland has 0.1."""
    model = {"frequency": f"n ~ {term}(area)", "regions": cases / "island_map.csv"}
    result = fit(cases / "island.csv", exposure="expo", **model)
    hills = price(result, {"area": ["Hills"], "expo": [1]})["expected_claims"].item()
    assert hills == pytest.approx(0.2, rel=0.1)
    with pytest.raises(cr.InputError, match="detached must be"):
        fit(cases / "island.csv", **model | {"frequency": f"n ~ {term}(area, detached=-1)"})
