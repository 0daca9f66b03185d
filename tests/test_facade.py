import pickle
from dataclasses import replace

import pytest

import credibly as cr
from tests.triangles import PREMIUM, quiet, total, triangle

pytestmark = quiet


def test_a_replaced_public_field_reaches_the_workings():
    def reserve(of):
        return total(cr.reserve(of, method="bf", loss_ratio=0.8, seed=1))["mean"]

    given = triangle(premium=PREMIUM)
    doubled = pickle.loads(pickle.dumps(replace(given, premium=2 * given.premium)))
    # Bornhuetter-Ferguson's reserve is in proportion to the premium.
    assert reserve(doubled) == pytest.approx(2 * reserve(given))
