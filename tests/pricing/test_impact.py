import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import credibly as cr
from tests.tariffs import fitted, policies, quiet

pytestmark = quiet
BOOK = pd.DataFrame(
    {
        "was": [100, 100, 200, 100, 0],
        "now": [110, 40, 203, 125, 0],
        "fuel": ["diesel", "diesel", "petrol", None, "petrol"],
    },
    index=list("abcde"),
)


def test_a_small_book_worked_by_hand():
    found = cr.impact("was", "now", BOOK, by="fuel")
    assert found.total == pytest.approx({"policies": 4, "old": 500, "new": 478, "change": -0.044})
    sizes = found.by_size.query("policies > 0")
    assert list(sizes["size"]) == ["down over 50%", "within 2%", "up 5% to 10%", "up 20% to 50%"]
    assert list(sizes["new"]) == [40, 203, 110, 125]
    assert list(found.by_segment["level"]) == ["diesel", "petrol", "(blank)"]
    assert_allclose(found.by_segment["change"], [-0.25, 0.015, 0.25])
    assert found.policies["change"]["b"] == pytest.approx(-0.6)
    assert "both premiums are zero in row e" in repr(found)


def test_rebalancing_leaves_only_the_redistribution():
    found = cr.impact("was", "now", BOOK, rebalance=True)
    assert_allclose(found.policies["new"], BOOK["now"] * 500 / 478)


def test_models_files_and_tariffs_charge_what_they_price(tmp_path):
    frame, tariff = policies(), fitted("smooth").tariff(zones=3)
    fitted("ml").save(tmp_path / "old.credibly")
    found = cr.impact(str(tmp_path / "old.credibly"), tariff, frame, by=["age", "cover"])
    assert_allclose(found.policies["old"], fitted("ml").price(frame)["premium"])
    assert_allclose(found.policies["new"], tariff.price(frame)["premium"])
    sums = found.by_segment.groupby("segment").agg({"new": "sum", "level": "count"})
    assert_allclose(sums["new"], found.total["new"])
    assert list(sums["level"]) == [10, 3]


def test_a_yearly_premium_is_put_on_the_rows_exposure():
    fit = fitted("ml")
    frame = policies().assign(yearly=fit.price(policies().assign(exposure=1))["premium"])
    assert np.abs(cr.impact("yearly", fit, frame, annual=True).policies["change"]).max() < 1e-12
    assert "--annual" in cr.impact("yearly", fit, frame).notes[-1]


@pytest.mark.parametrize(
    ("old", "change", "message"),
    [
        ("wass", {}, "did you mean 'was'"),
        ("gone.credibly", {}, "does not exist"),
        (3, {}, "must be a fit"),
        ("was", {"was": [0, 1, 1, 1, 1]}, "zero in row a"),
        ("was", {"was": [1, -1, 1, 1, 1]}, "is negative in row b"),
        ("was", {"now": [1, None, 1, 1, 1]}, "is missing in row b"),
    ],
)
def test_bad_premiums_are_refused(old, change, message):
    with pytest.raises(cr.InputError, match=message):
        cr.impact(old, "now", BOOK.assign(**change))


def test_a_model_without_a_premium_is_refused():
    with pytest.raises(cr.InputError, match="frequency alone"):
        cr.impact("true_premium", fitted("frequency"), policies())
