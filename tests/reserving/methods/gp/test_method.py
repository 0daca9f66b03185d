from dataclasses import replace

import numpy as np
import pytest

import credibly as cr
from credibly.reserving.data.losses import Losses
from credibly.reserving.methods import gp
from credibly.reserving.methods.gp import sampler
from credibly.reserving.methods.gp.model import Model, systemic_factors
from credibly.reserving.methods.gp.steps import Steps, Volumes

NAN = np.nan


def book(origins=8, lags=8, per_year=1, noise=0.05):
    """A triangle of known expected reserve: a Weibull pattern, with gamma noise on increments."""
    ages, starts = np.arange(1, lags * per_year + 1) / per_year, np.arange(float(origins))
    premium = 1000 * 1.1**starts
    means = 0.7 * premium[:, None] * np.diff(-np.expm1(-((ages / 2.5) ** 1.3)), prepend=0)
    paid = np.random.default_rng(0).gamma(noise**-2, means * noise**2).cumsum(axis=1)
    future = starts[:, None] + ages > max(origins, lags)
    paid[future] = NAN
    losses = Losses(paid, np.zeros(paid.shape, dtype=bool), ages, starts, premium=premium)
    return losses, means[future].sum()


def reserves(losses, **options):
    """Draws of each open origin's reserve."""
    cells = gp.project(losses, draws=400, rng=np.random.default_rng(1), **options).cells
    is_open = losses.future.any(axis=1)
    return cells[:, np.cumsum(losses.future.sum(axis=1))[is_open] - 1] - losses.latest[is_open]


def with_cells(losses, where, value):
    changed = losses.cumulative.copy()
    changed[where] = value
    return replace(losses, cumulative=changed)


@pytest.fixture(autouse=True)
def short_runs(monkeypatch):
    monkeypatch.setattr(sampler, "MOST_EXTRA_RUNS", 0)
    monkeypatch.setattr(sampler.GpChains.warm_up, "__defaults__", ((15, 25, 40),))


@pytest.mark.parametrize(
    "shape", [{}, {"origins": 12, "lags": 5}, {"origins": 6}, {"lags": 6, "per_year": 4}], ids=str
)
def test_a_known_reserve_is_recovered(shape):
    losses, truth = book(**shape)
    assert reserves(losses).sum(axis=1).mean() == pytest.approx(truth, rel=0.1)


@pytest.mark.parametrize(
    "spoil",
    [
        pytest.param(lambda x: replace(x, premium=None), id="no premium"),
        pytest.param(
            lambda x: replace(x, premium=x.premium * [1, NAN, 1, -1, 1, 1, 0, 1]), id="bad premium"
        ),
        pytest.param(lambda x: with_cells(x, ([1, 2, 2], [3, 1, 2]), NAN), id="holes"),
        pytest.param(lambda x: with_cells(x, (slice(0, 5), 2), NAN), id="all but empty column"),
        pytest.param(lambda x: with_cells(x, x.calendar < 4, NAN), id="no top-left corner"),
    ],
)
def test_missing_data_leaves_the_reserve_near_the_truth(spoil):
    losses, truth = book()
    assert reserves(spoil(losses)).sum(axis=1).mean() == pytest.approx(truth, rel=0.12)


@pytest.mark.parametrize("factor", [2.0**-20, 2.0**30, -1.0])
def test_the_currency_unit_and_the_sign_only_scale_the_draws(factor):
    losses, _ = book()
    scaled = replace(losses, cumulative=factor * losses.cumulative, premium=8 * losses.premium)
    assert reserves(scaled) / factor == pytest.approx(reserves(losses), rel=1e-6, abs=1e-6)


def test_an_excluded_step_is_not_learnt_from():
    losses, _ = book()
    excluded = np.zeros(losses.cumulative.shape, dtype=bool)
    excluded[2, 5] = True
    losses = replace(losses, excluded=excluded)
    assert reserves(with_cells(losses, (2, 5), 1e5)) == pytest.approx(reserves(losses), abs=1e-6)


def test_a_step_across_a_hole_is_the_sum_of_its_cells():
    steps = Steps.of(Losses.yearly([[NAN, 5, NAN, 9], [2, 2, 1, NAN]]))
    assert steps.amounts.tolist() == [5, 4, 2, 0, -1]
    assert np.diff(steps.starts).tolist() == [2, 2, 1, 1, 1]
    assert steps.columns.tolist() == [0, 1, 2, 3, 0, 1, 2]
    assert steps.reversal == pytest.approx(1 / 5)


def test_a_loss_free_year_gets_next_to_nothing_if_it_had_no_premium():
    losses, _ = book()
    losses = with_cells(losses, (7, 0), 0.0)
    idle = replace(losses, premium=losses.premium * (np.arange(8) < 7))
    assert abs(reserves(idle)[:, -1].mean()) < 5
    assert "no losses and no positive premium" in Volumes.of(idle).notes[0]
    assert reserves(losses)[:, -1].mean() > 100


def test_premium_that_is_mostly_unusable_is_set_aside_with_a_note():
    losses, _ = book()
    volumes = Volumes.of(replace(losses, premium=losses.premium * (np.arange(8) < 3)))
    assert not volumes.from_premium
    assert "Premium was not used" in volumes.notes[0]


def test_incurred_losses_that_run_off_favourably_get_a_negative_reserve():
    losses, _ = book()
    means = losses.premium[:, None] * [0.9, -0.08, -0.06, -0.04, -0.02, -0.01, -0.005, -0.002]
    steps = means * np.random.default_rng(3).normal(1, 0.1, means.shape)
    incurred = replace(losses, cumulative=np.where(losses.future, NAN, steps.cumsum(axis=1)))
    total = reserves(incurred).sum(axis=1)
    assert total.mean() == pytest.approx(means[losses.future].sum(), rel=0.2)


def test_systemic_factors_have_mean_one_and_the_stated_spread():
    factors = systemic_factors(np.array([0.0, 1.0, 9.0]), 0.2, 100_000, np.random.default_rng(1))
    assert factors.mean(axis=0) == pytest.approx(1, abs=0.005)
    expected = 0.2 * np.sqrt(4 * (1 - np.exp(-np.array([0, 1, 9]) / 4)))
    assert np.log(factors).std(axis=0) == pytest.approx(expected, rel=0.01)


def test_systemic_risk_can_be_left_out():
    losses, _ = book()
    with_it, without = (reserves(losses, systemic_sd=sd).sum(axis=1) for sd in (None, 0))
    assert with_it.std() > 1.3 * without.std()
    assert with_it.mean() == pytest.approx(without.mean(), rel=0.03)
    with pytest.raises(cr.InputError, match="from 0 to 1"):
        reserves(losses, systemic_sd=12)


def test_too_little_is_refused():
    losses, _ = book()
    nearly_empty = with_cells(losses, losses.known & (losses.origin_starts > 2)[:, None], 0.0)
    nearly_empty = with_cells(nearly_empty, losses.known & (losses.origin_starts < 3)[:, None], 7.0)
    with pytest.raises(cr.InputError, match=r"too empty.*It has 3"):
        Model.of(nearly_empty)
    with pytest.raises(cr.InputError, match="too small"):
        Model.of(Losses.yearly([[1, 2], [1, NAN]]))


def test_chains_that_have_not_mixed_are_run_longer(monkeypatch):
    monkeypatch.setattr(sampler, "MOST_EXTRA_RUNS", 20)
    monkeypatch.setattr(sampler.GpChains.warm_up, "__defaults__", ((4,),))
    projection = gp.project(book()[0], draws=400, rng=np.random.default_rng(1))
    # A tenth of the draws. The first run, after so little warm-up, has about 13.
    assert sampler.ess_bulk(np.stack(list(projection.parameters.values()), axis=-1)).min() >= 40


# Chain-ladder reserves and Mack's standard errors, from Mack (1993, 1994).
@pytest.mark.filterwarnings("ignore::credibly.DataWarning")
@pytest.mark.parametrize(
    ("name", "reserve", "error"), [("raa", 52_135, 26_909), ("genins", 18_680_856, 2_447_095)]
)
def test_the_textbook_triangles_agree_with_mack(shared, name, reserve, error):
    triangle = cr.read_triangle(
        shared / "data" / f"{name}.csv",
        origin="accident_year",
        development="development_lag",
        value="cumulative",
        cumulative=True,
    )
    with pytest.warns(cr.ConvergenceWarning):  # so few draws must not pass for enough
        total = cr.reserve(triangle, draws=400, seed=1).total_draws
    assert abs(np.median(total) - reserve) < 1.5 * error
    assert 0.7 * error < total.std() < 3.5 * error


def test_a_young_book_is_extrapolated_with_a_note_or_refused():
    losses, _ = book()

    def starting_in(origin):
        return with_cells(losses, losses.known & (losses.origin_starts < origin)[:, None], 0.0)

    assert "older than 72 months" in Model.of(starting_in(2)).notes[0]
    with pytest.raises(cr.InputError, match="older than 36 months"):
        Model.of(starting_in(5))
