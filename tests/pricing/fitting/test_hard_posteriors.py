"""Posteriors that a quick sampler could get wrong without noticing."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import credibly as cr
from credibly.inference.mcmc import sampler
from credibly.inference.mcmc.warmup import warm_up
from tests.pricing.helpers import quiet


@pytest.fixture
def tunings(monkeypatch):
    """What each warm-up chose."""
    found = []
    monkeypatch.setattr(
        sampler, "warm_up", lambda pilots: found.append(warm_up(pilots)) or found[-1]
    )
    return found


def flagged(claims):
    """20 flagged policies with so many claims, and 1,980 others with 594."""
    counts = np.r_[claims, np.zeros(19), np.arange(1980) % 10 < 3].astype(int)
    return pd.DataFrame({"n": counts, "flag": (np.arange(2000) < 20).astype(int)})


@pytest.mark.parametrize(("claims", "in_batches"), [(2, False), (4, False), (300, True)])
def test_a_long_tail_is_not_left_to_independent_proposals(tunings, claims, in_batches):
    model = cr.PricingModel("n ~ flag", priors={"coefficients": "flat"})
    with quiet():
        fits = [model.fit(flagged(claims), seed=seed) for seed in range(6)]
    schedules = [tuning.schedule for tuning in tunings]
    assert [one.batch > 16 for one in schedules] == [in_batches] * 6
    # Under flat priors the two rates are independent Gammas, and their ratio is beta prime.
    found = np.array([fit.summary().loc[1, ["sd", "lower"]].to_numpy(float) for fit in fits])
    sd = np.sqrt(special.polygamma(1, [claims, 594]).sum())
    lower = np.log(stats.betaprime.ppf(0.025, claims, 594) * 1980 / 20)
    assert (np.abs(found.mean(axis=0) - [sd, lower]) < 5 * stats.sem(found)).all()


def test_rounding_gives_a_straight_spline_no_false_mode(tunings):
    rng = np.random.default_rng(0)
    age = rng.integers(18, 80, 20_000)
    table = pd.DataFrame({"age": age, "n": rng.poisson(0.2 * np.exp((age - 50) / 36))})
    with quiet():
        cr.PricingModel("n ~ s(age)").fit(table, draws=4, chains=1, seed=1)
    approximation = tunings[0].lattice.approximation
    whitenings = {u: approximation.whitening(np.array([u])) for u in np.arange(-25.0, -9.0, 0.25)}
    heights = {
        u: approximation.state(whitening, np.zeros(approximation.model.size)).log_density - u
        for u, whitening in whitenings.items()
        if whitening is not None
    }
    # As sigma vanishes, the density of its logarithm is proportional to sigma.
    assert len(heights) > 30 and max(heights.values()) < heights[-10.0] + 1


def test_a_very_tight_prior_keeps_its_spread():
    model = cr.PricingModel("n ~ flag", priors={"flag": "normal(0.5, 0.00001)"})
    with quiet():
        row = model.fit(flagged(10), seed=1).summary().loc[1]
    assert row["sd"] == pytest.approx(1e-5, rel=4 / np.sqrt(2 * row["ess_bulk"]))


def test_a_negative_binomial_says_when_theta_has_no_mean():
    model, rng = cr.PricingModel("n ~ 1", family="negative-binomial"), np.random.default_rng(0)
    with quiet():
        even, spread = (
            model.fit(pd.DataFrame({"n": rng.poisson(means)}), seed=1).notes
            for means in (np.full(3000, 0.5), rng.exponential(0.5, 3000))
        )
    assert "theta has no upper limit" in " ".join(even) and not spread
