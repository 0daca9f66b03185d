"""Trends, and development factors."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import credibly as cr
from tests.pricing.helpers import draws_of, estimates
from tests.reviews import book, damage, fit_to
from tests.tariffs import quiet

pytestmark = quiet
DAYS = pd.Timestamp("2009-01-01") + pd.to_timedelta(np.arange(5000) * 7 % 730, "D")
YEARS = np.asarray(DAYS.year + (DAYS.day_of_year - 1) / 365)
COSTS = {"severity": "cost ~ fuel", "counts": "claims", "method": "ml", "draws": 20}


@pytest.mark.parametrize(
    ("given", "years"),
    [
        (DAYS, YEARS),
        (DAYS.strftime("%d/%m/%Y"), YEARS),
        (DAYS.strftime("%Y%m%d").astype(int), YEARS),
        (YEARS, YEARS),
        (DAYS.year, DAYS.year + 0.5),
        (DAYS.to_period("Q").astype(str), DAYS.year + (DAYS.quarter - 0.5) / 4),
    ],
)
def test_the_trend_and_its_projection_are_those_of_statsmodels(given, years):
    rows, design = book().assign(start=given), sm.add_constant(np.asarray(years) - 2012.5)
    glm = sm.GLM(rows["claims"], design, sm.families.Poisson(), exposure=rows["exposure"]).fit()
    result = fit_to(rows, frequency="claims ~ trend(start)", method="ml", draws=50)
    assert estimates(result)["mean"]["trend(start)"] == pytest.approx(glm.params.iloc[1], abs=1e-6)
    expected = np.exp([glm.params.iloc[0], *glm.conf_int().iloc[0]])
    assert_allclose(result.tariff(date=2012).base.iloc[0], expected, rtol=1e-3)


def test_a_projected_tariff_carries_the_doubt_about_both_trends():
    tariff, base = damage().tariff(date=2013), damage().tariff().base_levels
    draws = [draws_of(damage(), part) for part in ("frequency", "severity")]
    # The intercept is at the middle of 2010, the latest fitted year.
    logs = (
        sum(d["Intercept"] + 3 * d["trend(year)"] for d in draws)
        + base["bonus"] * draws[0]["bonus"]
    )
    assert_allclose(
        tariff.base.loc["premium"][1:], np.quantile(np.exp(logs), [0.025, 0.975]), rtol=1e-3
    )
    assert tariff.total == pytest.approx(damage().price(book().assign(year=2013))["premium"].sum())
    assert "year" not in tariff.tables and tariff.date == "2013-07-02"


def test_a_date_stands_for_the_column_in_prices_and_simulations():
    rows = book()[:50]
    bare, dated = rows.drop(columns="year"), rows.assign(year="2011-03-01")
    assert_allclose(damage().price(bare, date="1 March 2011"), damage().price(dated))
    found = damage().simulate(bare, date="2011-03-01", seed=1, draws=100).total_draws
    assert_allclose(found, damage().simulate(dated, seed=1, draws=100).total_draws)
    with pytest.raises(cr.InputError, match=r"no column 'year', which trend\(year\) reads.*--date"):
        damage().price(bare)
    with pytest.warns(cr.DataWarning, match="for 11 years beyond"):
        damage().tariff(date=2021)


def test_one_year_takes_its_trend_from_judgement():
    rows, model = book().assign(year=2010), {"frequency": "claims ~ trend(year)", "draws": 20}
    with pytest.raises(cr.InputError, match="one date only"):
        fit_to(rows, **model)
    result = fit_to(rows, priors={"trend(year)": "relativity(1.04)"}, **model)
    assert result.tariff(date=2012).base_rate / result.tariff().base_rate == pytest.approx(1.04**2)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([1, 2], "is no date or year"),
        (["03/04/2010", "05/04/2010"], "read in two ways"),
        ([2010, None], "is missing"),
    ],
)
def test_what_is_no_date_is_refused(given, message):
    with pytest.raises(cr.InputError, match=message):
        fit_to(book().assign(year=given * 2500), frequency="claims ~ trend(year)")


def test_development_factors_are_the_same_as_developed_costs():
    developed = book().assign(cost=lambda d: d["cost"] * d["year"].map({2009: 1.1, 2010: 1.5}))
    result = fit_to(year="year", development={2009: 1.1, "2010": 1.5}, cap=5000, **COSTS)
    assert_allclose(
        result.price(book()), fit_to(developed, cap=5000, **COSTS).price(book()), rtol=1e-6
    )
    assert "1.1 for 2009 and 1.5 for 2010" in result.notes[0]
    with pytest.raises(cr.InputError, match=r"year without a development factor .*\(2010\)"):
        fit_to(year="year", development={2009: 1.1}, **COSTS)


def test_factors_come_from_a_reserve_or_its_table(tmp_path):
    paid = pd.DataFrame(
        {12: [100, 110, 90], 24: [150, 165, None], 36: [180, None, None]}, [2008, 2009, 2010]
    )
    reserve = cr.reserve(cr.read_triangle(paid, cumulative=True), method="chain-ladder")
    reserve.summary().to_csv(tmp_path / "reserve.csv", index=False)
    quarters = pd.DataFrame(
        {
            "origin": ["2008Q4", "2009Q1", "2009Q2", "2010Q1"],
            "latest": [5, 6, 4, 5],
            "ultimate": [5, 6, 6, 9],
        }
    )
    for given in (reserve, tmp_path / "reserve.csv", quarters):
        model = cr.PricingModel(severity="cost ~ trend(year)", counts="claims", development=given)
        assert model.development == pytest.approx({"2008": 1, "2009": 1.2, "2010": 1.5 * 1.2})
