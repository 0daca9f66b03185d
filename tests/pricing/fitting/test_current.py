"""A model that starts from the tariff in force."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import credibly as cr
from tests.pricing.helpers import estimates, fit
from tests.reviews import book, by_hand, damage, fit_to, issued, plain
from tests.tariffs import fitted, policies, quiet

pytestmark = quiet


def test_the_credibility_is_that_of_quadrature():
    """With two levels, the change of their ratio is N(0, 2 sigma^2), and given the total the
    claims of one are binomial. The intercept's prior is as good as flat."""
    rows = pd.DataFrame({"x": ["a", "b"], "claims": [100, 190], "exposure": [1000, 1000]})
    current = cr.read_tariff(plain([("x", "a", 1), ("x", "b", 1.4)]), base_rate=1)
    found = estimates(
        fit(rows, frequency="claims ~ x", exposure="exposure", current=current, draws=1000)
    )
    sigma, z = np.linspace(0.001, 4, 2000)[:, None], np.linspace(-7, 7, 1401)
    change = np.sqrt(2) * sigma * z
    density = stats.t.pdf(sigma, 3, scale=0.1) * stats.norm.pdf(z)
    density *= stats.binom.pmf(190, 290, 1 / (1 + np.exp(-change) / 1.4))
    for name, values in (("x[b]", change), ("current.sigma", sigma + 0 * z)):
        row = found.loc[name]
        error = row["sd"] / np.sqrt(row["ess_bulk"])
        assert abs(row["mean"] - np.average(values, weights=density)) < 4 * error


def test_without_terms_only_the_level_moves_whatever_the_tariff_holds():
    current, rows = fitted("curves").tariff(estimate="plug-in"), policies()
    result = fit_to(rows, frequency="claims ~ 1", severity="cost ~ 1", current=current, draws=20)
    for prices in (result.price(rows), result.tariff().price(rows)):
        ratios = (
            prices[["expected_claims", "premium"]]
            / current.price(rows)[["expected_claims", "premium"]]
        )
        assert (ratios.max() / ratios.min()).max() < 1 + 1e-5


def test_a_level_that_no_policy_has_keeps_its_place_in_the_tariff():
    rows = book()[:2].assign(
        cover=["classic", "liability"], fuel="petrol", age=40, bonus=1, exposure=1
    )
    for priced in (damage().price(rows, date=2010), damage().tariff().price(rows)):
        assert priced["premium"][0] / priced["premium"][1] == pytest.approx(0.6, rel=0.25)


def test_a_column_of_premiums_is_the_same_start_as_its_tariff():
    rows = book().assign(yearly=by_hand(book()), paid=by_hand(book()) * book()["exposure"])
    model = {"frequency": "claims ~ bonus", "priors": {"bonus": "fixed(-0.05)"}}
    expected = fit_to(rows, current=issued(), **model).price(rows)["expected_claims"]
    for given in ({"current": "paid"}, {"current": "yearly", "annual": True}):
        result = fit_to(rows, **given, **model)
        for priced in (result.price(rows), result.tariff(decimals=2).price(rows)):
            assert_allclose(priced["expected_claims"], expected, rtol=0.01)
        assert not any("exposure" in note for note in result.notes)
    assert (
        "hardly rises with the exposure"
        in fit_to(rows, current="yearly", draws=20, **model).notes[0]
    )


def test_a_build_finds_what_the_tariff_misses_and_no_more():
    rows = cr.example_portfolio(policies=30_000, areas=5).policies
    rows["claims"] = np.random.default_rng(0).poisson(
        by_hand(rows) / 1000 * np.exp(-0.06 * rows["bonus"])
    )
    factors = ["cover", "fuel", "age", "bonus"]
    built = cr.build(rows, counts="claims", factors=factors, current=issued(), draws=20, seed=1)
    assert built.steps.query("kept")["term"].tolist() == ["curve(bonus)"]


def test_a_small_book_beats_its_old_tariff_and_a_fresh_fit_on_average(shared):
    """Not in every sample: about one in five loses to the fresh fit."""
    rows = pd.read_parquet(shared / "data/fr_two_perils.parquet")
    terms = "Gender + Type + Occupation + Group2 + bands(Age, [25, 35, 60]) + Bonus + log(Density)"
    model = {"frequency": f"Numtppd ~ {terms}", "exposure": "Exppdays", "exposure_unit": "days"}

    def tariff(policies, **more):
        return fit(policies, draws=100, chains=1, **model, **more).tariff(estimate="plug-in")

    scores = []
    for seed in range(10):
        mixed = rows.sample(frac=1, random_state=seed)
        old, after = tariff(mixed.query("CalYear == 2009")[:5000]), mixed.query("CalYear == 2010")
        small, held = after[:5000], after[5000:]
        expected = [
            t.price(held)["expected_claims"]
            for t in (old, tariff(small), tariff(small, current=old))
        ]
        # At the same total, so that the old tariff is not blamed for the year's trend.
        claims = held["Numtppd"]
        scores.append(
            [cr.evaluation.deviance(claims, e * claims.sum() / e.sum()).mean() for e in expected]
        )
    old, fresh, new = np.mean(scores, axis=0)
    assert new < min(old, fresh)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"frequency": "claims ~ fuel", "method": "ml"}, "no current tariff"),
        ({"severity": "cost ~ fuel", "counts": "claims"}, "premium only"),
        ({"frequency": "claims ~ curve(age, monotone='decreasing')"}, "only the change"),
        ({"frequency": "claims ~ fuel", "annual": True}, "only for a column"),
    ],
)
def test_a_model_that_cannot_start_from_it_is_refused(model, message):
    with pytest.raises(cr.InputError, match=message):
        cr.PricingModel(current=issued(), **model)


def test_a_level_that_the_tariff_lacks_is_refused():
    with pytest.raises(
        cr.InputError, match=r"'fuel' has a level that is not in the tariff.*give them a relativity"
    ):
        fit_to(book().replace("diesel", "gas"), frequency="claims ~ 1", current=issued())
