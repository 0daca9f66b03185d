"""The default tariff against `price`."""

import numpy as np
import pandas as pd
import pytest

import credibly as cr
from tests.pricing.helpers import fit
from tests.tariffs import MODELS, fitted, policies, quiet

pytestmark = quiet


@pytest.mark.parametrize(
    "name", [name for name in MODELS if name not in ("experience", "severity")]
)
def test_it_collects_what_price_does_and_says_how_near_each_policy_is(name):
    tariff = fitted(name).tariff()
    charged = tariff.price(policies()).iloc[:, -1]
    priced = fitted(name).price(policies())[charged.name]
    assert tariff.total == pytest.approx(charged.sum()) == pytest.approx(priced.sum(), rel=0.002)
    assert (charged / priced - 1).abs().max() == pytest.approx(tariff.largest_difference, abs=0.015)
    assert any("the observed" in note for note in tariff.notes)


def test_thin_groups_collect_their_claims_and_plug_in_tables_say_why_they_do_not(cases):
    """Expected: the 1,759 claims of the file."""
    path = cases / "thin_groups.csv"
    result = fit(path, frequency="n ~ iid(model)", exposure="expo")
    assert result.tariff().total == pytest.approx(1759, rel=0.005)
    charged, priced = (one.price(path)["expected_claims"] for one in (result.tariff(), result))
    np.testing.assert_allclose(charged, priced, rtol=1e-4)
    plug_in = result.tariff(estimate="plug-in")
    assert plug_in.total < 1600 and "1,759" in plug_in.notes[1] and "plug-in" in plug_in.notes[1]


def test_claims_without_a_cost_are_named_as_the_reason_for_a_gap():
    rows = pd.DataFrame({"n": 1, "cost": [0.0] * 100 + list(np.linspace(100, 900, 400))})
    tariff = fit(rows, frequency="n ~ 1", severity="cost ~ 1").tariff()
    assert "200,000. The gap is +25.0% from 100 claims without a cost" in tariff.notes[1]


def test_a_curves_thin_tail_follows_price_and_is_flagged(shared):
    rows = pd.read_parquet(shared / "data/aus_motor.parquet")
    result = fit(rows, frequency="numclaims ~ s(veh_value) + area", exposure="exposure")
    dearest = rows.nlargest(1, "veh_value")
    with pytest.warns(cr.DataWarning, match="almost nothing about .* rows of veh_value"):
        charged = result.tariff().price(dearest)["expected_claims"].item()
    assert charged == pytest.approx(result.price(dearest)["expected_claims"].item(), rel=0.1)


def test_a_file_without_policies_states_its_total_once_it_is_given_some(tmp_path):
    fitted("smooth").save(tmp_path / "model", policies=False)
    loaded, cost = cr.load(tmp_path / "model"), policies()["cost"].sum()
    assert "--data" in loaded.tariff().notes[1]
    tariff = loaded.tariff(policies=policies())
    assert f"collects {tariff.total:,.0f}" in tariff.notes[1] and f"{cost:,.0f}" in tariff.notes[1]
