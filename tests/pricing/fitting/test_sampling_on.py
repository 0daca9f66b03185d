"""Fits that mix slowly."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import credibly as cr
from credibly.facade import record_of
from credibly.inference.mcmc.diagnostics import measures
from credibly.pricing.fitting.methods import bayes
from tests.pricing.helpers import fit


def thin_groups():
    rng = np.random.default_rng(8)
    counts = rng.poisson(0.6 * np.exp(1.4 * rng.normal(size=60)))
    return pd.DataFrame({"n": counts, "g": np.arange(60)})


def test_the_upper_tail_of_sigma_is_as_precise_as_reported():
    """Expected: quadrature over the intercept, sigma and each group's effect."""
    rows, sigmas, levels = thin_groups(), np.linspace(0.5, 3.5, 301), np.linspace(-3, 1.5, 91)
    z, (counts, groups) = np.linspace(-6, 6, 161), np.unique(rows["n"], return_counts=True)
    eta = levels[:, None, None] + sigmas[:, None] * z
    logs = sum(
        many * special.logsumexp(count * eta - np.exp(eta) - z**2 / 2, axis=2)
        for count, many in zip(counts, groups, strict=True)
    )
    chances = special.softmax(special.logsumexp(logs, axis=0) - sigmas**2 / 2)
    point = np.interp(0.95, np.cumsum(chances) - chances / 2, sigmas)
    errors = []
    for seed in range(6):
        result = fit(
            rows,
            frequency="n ~ iid(g)",
            priors={"Intercept": "flat"},
            seed=seed,
            draws=1000,
            chains=4,
        )
        draws = record_of(result).parts["frequency"].hypers["iid(g).sigma"]
        tail = result.summary().set_index("name").loc["iid(g).sigma", "ess_tail"]
        errors.append((np.mean(draws > point) - 0.05) / np.sqrt(0.05 * 0.95 / tail))
        assert result.converged
    assert np.sqrt(np.mean(np.square(errors))) < 2


@pytest.mark.parametrize(("max_draws", "thinning"), [(None, 4), (1000, 1)])
def test_a_short_tail_makes_a_fit_sample_on_or_warn(monkeypatch, max_draws, thinning):
    runs = []

    def first_run_short_in_the_tail(draws):
        ess, r_hat, tail = measures(draws)
        runs.append(tail)
        return ess, r_hat, tail if len(runs) > 1 else np.full_like(tail, 50)

    monkeypatch.setattr(bayes, "measures", first_run_short_in_the_tail)
    with pytest.warns(cr.DataWarning if max_draws is None else cr.ConvergenceWarning):
        result = cr.PricingModel(frequency="n ~ 1").fit(thin_groups(), seed=1, max_draws=max_draws)
    assert result.statistics["frequency"]["thinning"] == thinning
    assert result.converged == (thinning > 1) and record_of(result).parts["frequency"].draws == 4000
