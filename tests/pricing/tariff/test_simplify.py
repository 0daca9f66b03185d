"""Simplifying a tariff, and explaining its premiums. Expected values come from `price`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import credibly as cr
from tests.tariffs import fitted, policies, quiet

pytestmark = quiet


def lost(tariff, fit):
    """In Poisson deviance, of the model's gain over one rate for all."""
    model = fit.price(policies())["premium"]

    def loss(other):
        return cr.evaluation.deviance(model, other * model.sum() / other.sum()).sum()

    return loss(tariff.price(policies())["premium"]) / loss(policies()["exposure"])


@pytest.mark.parametrize("name", ["smooth", "curves"])
def test_a_larger_stated_loss_gives_fewer_rows_and_is_kept_to(name):
    fit = fitted(name)
    rows = [sum(map(len, fit.tariff().tables.values()))]
    for share in (0.02, 0.1):
        tariff = fit.tariff(simplify=share)
        assert share / 2 < lost(tariff, fit) < 1.02 * share
        rows.append(sum(map(len, tariff.tables.values())))
    assert rows[2] < rows[1] < rows[0] / 2


def test_bands_that_the_user_gives_stay():
    tariff = fitted("curves").tariff(simplify=0.2, bands={"age": [25, 40, 60]})
    assert len(tariff.tables["age"]) == 4


def test_levels_that_are_not_merged_keep_their_names():
    assert "diesel" in set(fitted("curves").tariff(simplify=0.1).tables["fuel"]["fuel"])


@pytest.mark.parametrize("share", [0, 1, -0.1, "some"])
def test_the_loss_is_a_share(share):
    with pytest.raises(cr.InputError, match="simplify"):
        fitted("curves").tariff(simplify=share)


@pytest.mark.parametrize("name", ["curves", "smooth", "experience", "severity", "tweedie", "ml"])
def test_the_factors_of_an_explanation_multiply_to_the_premium(name):
    rows, tariff = policies()[:50], fitted(name).tariff(decimals=2)
    for rated in (fitted(name), tariff):
        found = rated.explain(rows)
        expected = rated.price(rows)[found.columns[-1]]
        assert_allclose(found.iloc[:, -1], expected)
        assert_allclose(found.iloc[:, :-1].prod(axis=1), expected)
    table = tariff.tables["cover"].set_index("cover")
    relativities = table["premium" if "premium" in table else "severity"]
    assert_allclose(found["cover"], rows["cover"].map(relativities))


def test_what_no_table_holds_is_a_policys_own_experience():
    assert np.ptp(fitted("experience").explain(policies()[:50])["other"]) > 0.01
    assert_allclose(fitted("curves").explain(policies()[:50])["other"], 1, atol=0.03)
