import numpy as np
import pytest
from numpy.testing import assert_allclose

import credibly as cr
from tests.tariffs import fit_to, policies, quiet

pytestmark = quiet
FORMULAS = {"frequency": "claims ~ cover + fuel", "severity": "cost ~ cover"}


def diesel(fit):
    return fit.tariff().tables["fuel"].set_index("fuel").loc["diesel"]


@pytest.mark.parametrize("method", ["bayes", "ml"])
def test_a_fixed_relativity_stands_and_the_rest_keeps_the_balance(method):
    fit = fit_to(**FORMULAS, method=method, priors={"fuel[diesel]": "relativity(2.5)"})
    assert_allclose(diesel(fit)[["premium", "premium_lower", "premium_upper"]], 2.5, rtol=1e-4)
    assert any("judgement" in note and "relativity(2.5)" in note for note in fit.tariff().notes)
    # The Poisson score equations: each free level's expected claims equal its observed ones.
    expected = fit.tariff().price(policies())["expected_claims"].groupby(policies()["cover"]).sum()
    observed = policies().groupby("cover")["claims"].sum()
    assert_allclose(expected, observed, rtol=0.02 if method == "bayes" else 1e-5)


def test_a_range_is_weighed_against_the_data_by_precision():
    free = diesel(fit_to(**FORMULAS, method="ml"))
    judged = diesel(fit_to(**FORMULAS, priors={"fuel[diesel]": "relativity_range(1.5, 2.0)"}))
    # Two normal laws on the log scale, whose 95% intervals these are.
    ends = np.log([[free["frequency_lower"], free["frequency_upper"]], [1.5, 2.0]])
    expected = np.average(ends.mean(axis=1), weights=np.diff(ends)[:, 0] ** -2.0)
    assert np.log(judged["frequency"]) == pytest.approx(expected, abs=0.02)


def test_a_band_can_be_fixed():
    priors = {"bands(age)[>=60]": "relativity(1.4)"}
    table = fit_to(frequency="claims ~ bands(age, [30, 60])", priors=priors).tariff().tables["age"]
    assert table["frequency"].iloc[-1] == pytest.approx(1.4, rel=1e-5)


def test_a_judgement_that_would_count_twice_is_refused():
    with pytest.raises(cr.InputError, match=r"count twice.*frequency\.cover\[comprehensive\]"):
        fit_to(**FORMULAS, priors={"cover[comprehensive]": "relativity(1.2)"})
