"""The quick version of benchmarks/pricing_calibration.py: 140 claims in 19 regions."""

import numpy as np
import pytest

from credibly.pricing.data.example import generate_map
from tests.pricing.calibration import CASES, departures, ranks


@pytest.fixture(scope="module")
def regions():
    return generate_map(19, np.random.default_rng(0))[0]


@pytest.mark.parametrize(("family", "term"), CASES)
def test_ranks_are_uniform(regions, family, term):
    found = departures(ranks(family, term, regions, claims=140, seeds=range(20)))
    assert found.abs().max(axis=None) < 4.5, found


def test_the_check_catches_a_wrong_prior(regions):
    wrong = {"sigma": "half_normal(0.05)"}
    found = departures(ranks("poisson", "icar", regions, claims=140, seeds=range(20), priors=wrong))
    assert found.loc["icar(area).sigma", "bias"] > 4.5
