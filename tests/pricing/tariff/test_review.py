"""The new tariff beside the current one: limits, loadings and stability."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.stats import chi2

import credibly as cr
from tests.reviews import PLAIN, TERMS, book, by_hand, damage, injury, issued, plain, signed
from tests.tariffs import quiet

pytestmark = quiet


def premiums(tariff, name="premium"):
    return tariff.price(book())[name].to_numpy()


def test_the_review_has_the_current_relativities_and_the_models():
    rows = damage().tariff(max_change=0.05).review().set_index(["factor", "level"])
    written = {(factor, level or ""): value for factor, level, value in PLAIN if factor != "age"}
    assert rows["current"][list(written)].to_dict() == pytest.approx(written)
    assert_allclose(rows["current"]["age"], [1.8, 1.2, 1.0])
    assert_allclose(rows["indicated"], damage().tariff().summary()["premium"])


@pytest.mark.parametrize("decimals", [None, 2])
def test_a_limit_on_relativities_clips_them_and_keeps_the_total(decimals):
    free, tariff = (damage().tariff(max_change=share, decimals=decimals) for share in (None, 0.05))
    rows = tariff.review()[1:]
    clipped = rows["indicated"].clip(0.95 * rows["current"], 1.05 * rows["current"])
    assert (clipped != rows["indicated"]).sum() > 5 and rows["change"].abs().max() <= 0.05 + 1e-12
    assert_allclose(rows["proposed"], clipped, atol=0.01 if decimals else 1e-12)
    assert premiums(tariff).sum() == pytest.approx(premiums(free).sum())
    assert tariff.limit_cost["cross_subsidy"] == pytest.approx(
        (premiums(free) - premiums(tariff)).clip(0).sum()
    )


def test_a_limit_on_policies_holds_for_each_and_reaches_the_total():
    old = premiums(issued())
    free, tariff = (
        damage().tariff(max_policy_change=s, total=1.04 * old.sum()) for s in (None, 0.1)
    )
    wanted, new = premiums(free), premiums(tariff)
    assert_allclose(new, (wanted * tariff.base_rate / free.base_rate).clip(0.9 * old, 1.1 * old))
    assert new.sum() == pytest.approx(1.04 * old.sum()) == tariff.total
    # The Poisson deviance of statsmodels, were the indicated premiums the outcomes.
    lost, gain = (sm.families.Poisson().deviance(wanted, other) for other in (new, 1.04 * old))
    assert tariff.limit_cost["accuracy_lost"] == pytest.approx(lost / gain)
    assert_allclose(tariff.explain(book())["premium"], new)


def test_a_limit_from_a_column_equals_that_from_its_tariff():
    rows = book().assign(paid=premiums(issued()), yearly=by_hand(book()))
    limit = {"max_policy_change": 0.3, "policies": rows}
    expected = injury().tariff(current=issued(), **limit).price(rows)
    for given in ({"current": "paid"}, {"current": "yearly", "annual": True}):
        assert_allclose(injury().tariff(**given, **limit).price(rows), expected)


def test_a_total_beyond_the_limit_is_refused_or_said_to_be_missed():
    with pytest.raises(cr.InputError, match=r"can pay from [\d,]+ to [\d,]+, so not 9,000,000"):
        damage().tariff(max_policy_change=0.1, total=9e6)
    with pytest.warns(cr.DataWarning, match="It is not rebalanced"):
        tariff = damage().tariff(max_policy_change=0.01, date=2012)
    assert tariff.limit_cost["shortfall"] == pytest.approx(
        damage().tariff(date=2012).total - premiums(tariff).sum()
    )


def test_loadings_give_the_office_premium_and_its_loss_ratio():
    cost, years = premiums(damage().tariff()), book()["exposure"].to_numpy()
    tariff, office = damage().tariff(**TERMS), np.maximum((cost + 30 * years) / 0.75, 260 * years)
    assert 0.02 < np.mean(office == 260 * years) < 0.98
    assert_allclose(premiums(tariff, "office_premium"), office)
    assert_allclose(premiums(tariff, "loss_ratio"), cost / office)
    assert tariff.loss_ratio == pytest.approx(cost.sum() / office.sum())
    assert_allclose(cr.impact(issued(), tariff, book()).policies["new"], office)


def test_rebalancing_moves_the_price_and_not_the_expected_cost():
    cost, office = premiums(damage().tariff(date=2011)), premiums(signed(), "office_premium")
    assert office.sum() == pytest.approx(1.6 * premiums(issued()).sum())
    assert_allclose(premiums(signed(), "loss_ratio"), cost / office)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"max_change": 0.1}, "needs the tariff in force"),
        ({"current": issued(), "max_change": 10}, "between 0 and 1"),
        ({"current": issued(), "max_policy_change": 0.1}, "which depend on age and cover"),
        ({"current": issued(), "max_change": 0.1, "policies": book()}, "has no table for some"),
        ({"proportional_loading": 25}, "a share of the office premium"),
        ({"date": 2011}, "needs a model with a trend"),
    ],
)
def test_settings_that_cannot_be_met_are_refused(settings, message):
    with pytest.raises(cr.InputError, match=message):
        injury().tariff(**settings)


def test_a_fresh_fit_is_reviewed_too_and_a_new_level_has_no_current_relativity():
    current = cr.read_tariff(plain([("fuel", "petrol", 1.25), ("fuel", "gas", 1.0)]), base_rate=100)
    rows = injury().tariff(current=current, base={"fuel": "petrol"}).review()
    assert_allclose(rows["current"][rows["factor"] != "bonus"], [125, np.nan, 1])


def test_stability_is_each_years_actual_over_expected():
    rows = book().assign(expected=damage().price(book(), estimate="plug-in")["expected_claims"])
    sums = rows.groupby(["fuel", "year"])[["claims", "expected"]].sum()
    years = sums.groupby("year").sum()
    expected = sums["expected"] * (years["claims"] / years["expected"])
    found = damage().tariff().stability().query("factor == 'fuel' and part == 'frequency'")
    found = found.set_index(["level", "year"]).loc[sums.index]
    assert_allclose(found["relativity"] / found["all_years"], sums["claims"] / expected, rtol=1e-6)
    # Garwood's interval, in its usual form. The counts' dispersion is near 1.
    assert_allclose(
        found["upper"] / found["all_years"],
        chi2.ppf(0.975, 2 * sums["claims"] + 2) / 2 / expected,
        rtol=0.01,
    )
    with pytest.raises(cr.InputError, match="--year"):
        injury().tariff().stability()


def test_with_loadings_the_base_rates_are_compared_as_they_are_charged():
    tariff = damage().tariff(fixed_loading=30, proportional_loading=0.25)
    first = tariff.review().iloc[0]
    assert (first["factor"], first["current"]) == ("office premium", pytest.approx(200))
    assert first["proposed"] == pytest.approx((tariff.base_rate + 30) / 0.75)
    assert damage().tariff(current=tariff).review()["current"][0] == pytest.approx(
        first["proposed"]
    )
