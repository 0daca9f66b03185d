import runpy
from pathlib import Path

import pandas as pd
import pytest

import credibly as cr
from tests.tariffs import quiet

pytestmark = quiet
EXAMPLES = Path(__file__).parents[3] / "examples"


def test_belgian_deviance_equals_glum(shared, monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    formula = runpy.run_path(EXAMPLES / "belgium_spatial_and_counts.py")["FREQUENCY"]
    policies = pd.read_parquet(shared / "data" / "be_mtpl97.parquet")
    is_held = policies["id"] % 5 == 0
    model = cr.PricingModel(formula, exposure="expo", method="ml")
    fit = model.fit(policies[~is_held], draws=50, chains=2, seed=1)
    summary = cr.compare(fit, policies[is_held], draws=100, seed=1).summary().set_index("measure")
    # glum's GLM on the same split, from the reference values.
    assert summary.loc["deviance", "value"] == pytest.approx(0.53999, abs=5e-6)
