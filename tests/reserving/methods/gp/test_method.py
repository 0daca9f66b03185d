from dataclasses import replace

import numpy as np
import pytest

import credibly as cr
from credibly.reserving.data.losses import Losses
from credibly.reserving.methods import gp
from credibly.reserving.methods.gp import amplitudes
from credibly.reserving.methods.gp.model import GpModel
from credibly.reserving.methods.gp.steps import Steps, Volumes
from tests.triangles import quiet, triangle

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
    assert "reserved from their premium" in GpModel.of(losses).notes[0]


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


def test_systemic_risk_can_be_left_out():
    losses, _ = book()
    more, usual, none = (reserves(losses, systemic_sd=sd).sum(axis=1) for sd in (0.12, None, 0))
    assert more.std() > 1.3 * usual.std() > 1.3 * none.std()
    assert more.mean() == pytest.approx(none.mean(), rel=1e-9)
    with pytest.raises(cr.InputError, match="from 0 to 1"):
        reserves(losses, systemic_sd=12)


def test_too_little_is_refused():
    losses, _ = book()
    nearly_empty = with_cells(losses, losses.known & (losses.origin_starts > 2)[:, None], 0.0)
    nearly_empty = with_cells(nearly_empty, losses.known & (losses.origin_starts < 3)[:, None], 7.0)
    with pytest.raises(cr.InputError, match=r"too empty.*It has 3"):
        GpModel.of(nearly_empty)
    with pytest.raises(cr.InputError, match="too small"):
        GpModel.of(Losses.yearly([[1, 2], [1, NAN]]))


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
    total = cr.reserve(triangle, draws=400, seed=1).total_draws
    assert abs(np.median(total) - reserve) < 1.5 * error
    assert 0.7 * error < total.std() < 2.5 * error


def test_a_young_book_is_extrapolated_with_a_note_or_refused():
    losses, _ = book()

    def starting_in(origin):
        return with_cells(losses, losses.known & (losses.origin_starts < origin)[:, None], 0.0)

    assert "older than 72 months" in GpModel.of(starting_in(2)).notes[0]
    with pytest.raises(cr.InputError, match="older than 36 months"):
        GpModel.of(starting_in(5))


def test_a_search_that_does_not_settle_says_so(monkeypatch):
    monkeypatch.setattr(amplitudes, "_MOST_STEPS", 1)
    with pytest.warns(cr.ConvergenceWarning, match="did not settle"):
        assert not cr.reserve(triangle(), tail=1.0, draws=100).converged


@quiet
def test_a_high_quantile_hardly_moves_with_the_seed_and_says_so():
    risks = [cr.reserve(triangle(), seed=s).risk_measures([0.995], errors=True) for s in (1, 2)]
    assert risks[0]["quantile"][0] == pytest.approx(risks[1]["quantile"][0], rel=1e-4)
    assert risks[0]["quantile_error"][0] < 0.015 * risks[0]["quantile"][0]


@pytest.mark.parametrize(
    "sizes", [1.4 ** np.arange(8), [1, 2, 0.7, 1.5, 1, 3, 0.5, 1]], ids=["growth", "rough"]
)
def test_a_triangle_without_noise_gets_the_chain_ladders_answer(sizes):
    square = np.outer(sizes, [10, 35, 55, 70, 80, 90, 98, 100])
    losses = Losses.yearly(np.where(np.add.outer(range(8), range(8)) < 8, square, NAN))
    truth = (square[:, -1] - losses.latest).sum()
    assert reserves(losses).sum(axis=1).mean() == pytest.approx(truth, rel=0.01)


def test_a_regular_book_earns_a_narrower_interval_than_an_erratic_one():
    spreads = [reserves(book(noise=noise)[0]).sum(axis=1).std() for noise in (0.01, 0.3)]
    assert spreads[0] < 0.03 * book()[1] < spreads[1] / 3


def test_a_book_that_never_had_a_recovery_gets_no_negative_reserve_to_speak_of():
    draws = reserves(book(noise=0.8)[0])
    assert (draws.min(axis=0) > -0.2 * draws.std(axis=0)).all()


def lumpy(rng, size=12):
    """A Poisson number of lognormal payments of mean one in each cell."""
    expected = np.tile(30 * np.diff(-np.expm1(-np.arange(size + 1) / 4)), (size, 1))
    counts = rng.poisson(expected).ravel()
    sizes = rng.lognormal(-(1.5**2) / 2, 1.5, counts.sum())
    paid = np.bincount(np.repeat(np.arange(size**2), counts), sizes, size**2).reshape(size, size)
    future = np.add.outer(range(size), range(size)) >= size
    return Losses.yearly(np.where(future, NAN, paid.cumsum(axis=1))), expected[future].sum()


def test_the_mean_is_unbiased_on_lumpy_payments():
    rng = np.random.default_rng(1)
    books = [lumpy(rng) for _ in range(100)]
    ratios = np.array([reserves(losses).sum(axis=1).mean() / truth for losses, truth in books])
    error = ratios.std() / np.sqrt(len(ratios))
    assert abs(ratios.mean() - 1) < 3 * error < 0.16


@quiet
def test_the_grain_hardly_matters(shared):
    path = shared / "cases" / "lumpy_quarterly.csv"
    for grain in ("quarter", "year"):
        lumps = cr.read_triangle(path, cumulative=True, grain=grain)
        mean = cr.reserve(lumps, draws=100, seed=1).total_draws.mean()
        assert mean == pytest.approx(130_277, rel=0.2)  # the mean that it was simulated from
