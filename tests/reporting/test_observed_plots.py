"""The points that are drawn, against pandas on the policies and their prices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import credibly as cr
from tests.tariffs import fit_to, fitted, policies, quiet

pytestmark = quiet


@pytest.mark.parametrize("factor", ["cover", "bonus"])
def test_observed_and_fitted_rates_are_those_of_the_fitted_and_held_out_policies(factor):
    train, held = policies()[:4000], policies()[4000:]
    tariff = fit_to(train, frequency="claims ~ cover + curve(bonus)", severity="cost ~ 1").tariff()
    panels = [ax for ax in cr.plots.observed_and_fitted(tariff, factor, data=held).axes if ax.lines]
    expected = []
    for rows in (train, held):
        totals = rows.join(tariff.price(rows).add_prefix("fitted ")).groupby(factor)
        for columns in (["claims", "fitted expected_claims"], ["cost", "fitted premium"]):
            expected.append(totals[columns].sum().div(totals["exposure"].sum(), axis=0).T)
    assert_allclose([[line.get_ydata() for line in ax.lines] for ax in panels], expected, rtol=1e-6)


def test_importance_is_the_spread_of_each_relativity_over_the_exposure():
    tariff, rows = fitted("curves").tariff(), policies()
    (ax,) = cr.plots.importance(tariff).axes
    logs = np.log(tariff.explain(rows)[[label.get_text() for label in ax.get_yticklabels()]])
    expected = np.sqrt(np.diag(np.cov(logs.T, aweights=rows["exposure"], ddof=0)))
    assert_allclose([bar.get_width() for bar in ax.patches], expected, rtol=1e-6)
    assert (np.diff(expected) <= 0).all() and len(expected) == len(tariff.tables)
