import numpy as np
import pytest
import sklearn
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from sklearn.compose import make_column_transformer
from sklearn.linear_model import GammaRegressor, PoissonRegressor
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.utils.estimator_checks import parametrize_with_checks
from statsmodels.api import families

from credibly.sklearn import PricingRegressor
from tests.reviews import book, fit_to
from tests.tariffs import quiet

pytestmark = quiet
X, YEARS = book()[["cover", "fuel", "bonus"]], book()["exposure"]
RATES = book()["claims"] / YEARS


@parametrize_with_checks([PricingRegressor(draws=10, chains=1, random_state=0)])
def test_the_checks_of_scikit_learn(estimator, check):
    check(estimator)


def test_exposure_as_a_weight_is_the_offset_of_a_pricing_model():
    found = PricingRegressor(draws=250, chains=2, random_state=1).fit(X, RATES, YEARS).predict(X)
    expected = fit_to(frequency="claims ~ cover + fuel + bonus").price(book())["expected_claims"]
    assert_allclose(found * YEARS, expected, rtol=1e-6)


def test_in_a_pipeline_it_cross_validates_as_scikit_learns_own_glm():
    def scores(model):
        columns = make_column_transformer(
            (OneHotEncoder(drop="first"), ["cover", "fuel"]), remainder="passthrough"
        )
        model.set_fit_request(sample_weight=True).set_score_request(sample_weight=True)
        return cross_val_score(
            make_pipeline(columns, model), X, RATES, cv=3, params={"sample_weight": YEARS}
        )

    with sklearn.config_context(enable_metadata_routing=True):
        theirs = scores(PoissonRegressor(alpha=0, solver="newton-cholesky", tol=1e-10))
        assert_allclose(scores(PricingRegressor(method="ml", draws=10)), theirs, atol=1e-7)


def test_severity_and_the_pure_premium_are_those_of_other_libraries():
    rows = book().query("claims > 0")
    sizes = rows[["bonus"]], rows["cost"] / rows["claims"], rows["claims"]
    ours = PricingRegressor(family="gamma", method="ml", draws=10).fit(*sizes)
    theirs = GammaRegressor(alpha=0, solver="newton-cholesky", tol=1e-10).fit(*sizes)
    assert_allclose(ours.predict(X[["bonus"]]), theirs.predict(X[["bonus"]]), rtol=1e-5)
    rows = book().assign(rate=book()["cost"] / YEARS)
    ours = PricingRegressor(
        "fuel + bonus",
        family="tweedie",
        method="ml",
        draws=10,
        priors={"variance_power": "fixed(1.5)"},
    )
    theirs = smf.glm(
        "rate ~ fuel + bonus", rows, family=families.Tweedie(var_power=1.5), var_weights=YEARS
    )
    assert_allclose(
        ours.fit(X, rows["rate"], YEARS).predict(X), theirs.fit().predict(rows), rtol=1e-4
    )


def test_counts_in_place_of_rates_are_noticed():
    with pytest.warns(UserWarning, match="y must be claims over exposure"):
        PricingRegressor(method="ml", draws=10).fit(X, book()["claims"], YEARS)
    with pytest.raises(ValueError, match="y is negative at position 0"):
        PricingRegressor().fit(X, -np.ones(len(X)))
