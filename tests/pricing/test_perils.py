import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import credibly as cr
from tests.reviews import book, damage, fit_to, injury, perils
from tests.tariffs import quiet

pytestmark = quiet


def twins():
    return cr.combine({"a": injury(), "b": injury()})


@pytest.mark.parametrize("estimate", ["mean", "plug-in"])
def test_the_premium_is_the_sum(estimate):
    rows = book()[:200]
    found = perils().price(rows, date=2011, estimate=estimate)
    own = [
        fit.price(rows.assign(year=2011), estimate=estimate)["premium"]
        for fit in (damage(), injury())
    ]
    assert_allclose(found[["premium_damage", "premium_injury", "premium"]].T, [*own, sum(own)])


def test_two_perils_with_the_same_draws_still_err_independently():
    """The sum of two independent copies has sqrt(2) times the spread of one, and not twice."""
    rows = book()[:300]
    one, two = (
        fit.price(rows).eval("premium_upper - premium_lower").mean() for fit in (injury(), twins())
    )
    assert two / one == pytest.approx(np.sqrt(2), rel=0.1)
    one, two = (fit.simulate(rows, seed=1) for fit in (injury(), twins()))
    assert two.total["expected"] == pytest.approx(2 * one.total["expected"])
    assert_allclose((two.total / one.total)[["parameter_sd", "process_sd"]], np.sqrt(2), rtol=0.1)
    assert two.total_draws.std() == pytest.approx(two.total["sd"], rel=0.1)
    assert any("independent" in note for note in two.notes)


def test_the_tariff_of_like_perils_is_exact():
    one, two = (fit.tariff(estimate="plug-in") for fit in (injury(), twins()))
    assert_allclose(two.price(book())["premium"], 2 * one.price(book())["premium"])
    widths = [
        np.log(t.base.loc["premium", "upper"] / t.base.loc["premium", "lower"]) for t in (one, two)
    ]
    assert widths[1] / widths[0] == pytest.approx(np.sqrt(0.5), rel=0.15)


def test_the_tariff_collects_the_sum_and_says_how_far_it_lies_from_it():
    tariff, exact = perils().tariff(date=2011), perils().price(book(), date=2011)["premium"]
    found = tariff.price(book())["premium"]
    assert found.sum() == pytest.approx(exact.sum(), rel=1e-4)
    assert (found / exact - 1).abs().max() == pytest.approx(tariff.largest_difference, abs=1e-3)
    assert len(tariff.summary()) == 1 + sum(map(len, tariff.tables.values()))
    assert_allclose(*(p.groupby(book()["cover"]).sum() for p in (found, exact)), rtol=0.01)


def test_perils_with_different_factors_need_policies_for_a_total():
    other = fit_to(frequency="claims ~ C(bonus) + iid(area)", severity="cost ~ cover", draws=50)
    both = cr.combine({"a": other, "b": injury()})
    exact = both.price(book())["premium"].sum()
    assert both.tariff().price(book())["premium"].sum() == pytest.approx(exact, rel=0.01)
    # `Lifts.of_rows` takes small lifts from fewer draws, to a twentieth of a percent.
    assert both.tariff(policies=book()).total == pytest.approx(exact, rel=5e-4)
    with pytest.raises(cr.InputError, match="--data"):
        both.tariff(total=1e6)


def test_perils_are_saved_in_one_file(tmp_path):
    perils().save(tmp_path / "both")
    loaded = cr.load(tmp_path / "both")
    pd.testing.assert_frame_equal(loaded.price(book()[:20]), perils().price(book()[:20]))
    assert repr(loaded) == repr(perils()) and repr(loaded.tariff()) == repr(perils().tariff())


def test_what_cannot_be_added_is_refused():
    counts = fit_to(frequency="claims ~ 1", method="ml")
    days = fit_to(frequency="claims ~ 1", severity="cost ~ 1", exposure_unit="days", method="ml")
    for others, message in (
        ({}, "two perils"),
        ({"b": counts}, "frequency alone"),
        ({"b": days}, "units of exposure"),
    ):
        with pytest.raises(cr.InputError, match=message):
            cr.combine({"a": injury()} | others)
