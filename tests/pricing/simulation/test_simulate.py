import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import credibly as cr
from credibly.facade import record_of
from credibly.io.readers.read import read_table
from credibly.pricing.prediction.pricer import Pricer
from credibly.pricing.simulation import run
from tests.pricing.comparison import fits
from tests.pricing.comparison.fits import fit, holdout
from tests.tariffs import quiet

pytestmark = quiet


@pytest.mark.parametrize("name", fits.MODELS)
def test_mean_is_the_premium_and_the_variances_add_up(name):
    policies, draws = holdout().head(150), 4000
    result = fit(name).simulate(policies, draws=draws, seed=1)
    prices, total = fit(name).price(policies), result.total
    if name == "severity":
        premium = prices["expected_severity"] @ policies["claims"]
    else:
        premium = prices["premium" if result.unit == "cost" else "expected_claims"].sum()
    assert abs(total["mean"] - premium) < 4 * total["sd"] / np.sqrt(draws)
    assert total["expected"] == pytest.approx(premium, rel=0.01)
    squares = (result.total_draws - total["mean"]) ** 2
    assert abs(squares.mean() - total["sd"] ** 2) < 4 * stats.sem(squares)
    assert 0 < total["parameter_share"] < 1


def test_one_policy_follows_its_compound_law():
    # The plain twin: Gschloessl and Czado's steps, with NumPy's generator.
    policy = pd.DataFrame({"cover": ["full"], "age": [20], "exposure": [1.0]})
    chosen, rng = fit("counts"), np.random.default_rng(1)
    predictors, picks = Pricer(record_of(chosen)).rows(read_table(policy)).predictors, 20_000
    rates, sizes = (np.resize(p.conditional(np.arange(1)), picks) for p in predictors.values())
    frequency, severity = record_of(chosen).parts.values()
    theta, shape = (
        np.resize(h, picks) for h in (frequency.hypers["theta"], severity.hypers["shape"])
    )
    counts = rng.negative_binomial(theta, theta / (theta + rates))
    sizes *= severity.count_effects[np.clip(counts, 1, 3) - 1, np.arange(picks) % severity.draws]
    result = chosen.simulate(policy, draws=picks, seed=1)
    assert stats.ks_2samp(result.total_draws, rng.gamma(counts * shape, sizes / shape))[1] > 1e-3
    none = np.mean((theta / (theta + rates)) ** theta)
    assert result.total["no_claim"] == pytest.approx(none, abs=4 * 0.5 / np.sqrt(picks))


@pytest.mark.parametrize(
    ("name", "column"), [("plain", None), ("groups", "broker"), ("experience", "policy")]
)
def test_rows_share_parameters_and_the_effect_of_their_group(name, column):
    one = holdout().head(1).assign(broker=900, policy=9000)
    copies = pd.concat([one] * 25, ignore_index=True)
    single, many = (fit(name).simulate(rows, seed=1).total for rows in (one, copies))
    assert many["parameter_sd"] == pytest.approx(25 * single["parameter_sd"])
    assert many["process_sd"] == pytest.approx(5 * single["process_sd"])
    if column:
        apart = fit(name).simulate(copies.assign(**{column: 9000 + copies.index}), seed=1).total
        assert apart["parameter_sd"] < 0.6 * many["parameter_sd"]


def test_capped_model_gets_its_large_losses_back():
    result = fit("capped").simulate(fits.train(), seed=1)
    excesses = record_of(fit("capped")).parts["severity"].capping.excesses
    # Without them, the variance would be that of Gamma claims around the loaded premium.
    prices, shape = (
        fit("capped").price(fits.train()),
        record_of(fit("capped")).parts["severity"].hypers["shape"],
    )
    smooth = (prices["premium"] * prices["expected_severity"]).sum() * (1 + 1 / shape.mean())
    assert result.total["process_sd"] ** 2 == pytest.approx(smooth + excesses @ excesses, rel=0.03)


def test_result_does_not_depend_on_pieces_or_on_keeping_the_groups(monkeypatch):
    def simulate(**how):
        return fit("experience").simulate(fits.panel().head(400), draws=200, seed=3, **how)

    plain, kept, rows = simulate(), simulate(by=["cover", "broker"]), simulate(per_row=True)
    assert_allclose(kept.group_draws.sum(axis=0), plain.total_draws)
    monkeypatch.setattr(run, "_PIECE_ROWS", 90)
    assert_allclose(simulate(by=["cover", "broker"]).group_draws, kept.group_draws)
    pd.testing.assert_frame_equal(simulate(per_row=True).groups, rows.groups)
    monkeypatch.setattr(run, "_MOST_KEPT", 10)
    many = simulate(by=["cover", "broker"])
    assert many.group_draws is None
    pd.testing.assert_frame_equal(many.summary(), kept.summary())
    assert_array_equal(rows.groups.index, fits.panel().head(400).index)
    assert rows.groups["mean"].sum() == pytest.approx(plain.total["mean"])


@pytest.mark.parametrize("most_kept", [10, 10**6])
def test_groups_are_merged_and_ordered_across_pieces(most_kept, monkeypatch):
    teams = ["NA", "nan", "10", "1.10"] * 10 + ["North", "9"] * 20 + ["NORTH", "1.1"] * 10
    policies = holdout().head(100).assign(team=teams)
    whole = fit("plain").simulate(policies, by=["team", "cover"], draws=100, seed=1)
    monkeypatch.setattr(run, "_PIECE_ROWS", 40)
    monkeypatch.setattr(run, "_MOST_KEPT", most_kept)
    pieces = fit("plain").simulate(policies, by=["team", "cover"], draws=100, seed=1)
    pd.testing.assert_frame_equal(
        pieces.groups.drop(columns="team"), whole.groups.drop(columns="team")
    )
    assert pieces.groups["team"].str.title().tolist() == whole.groups["team"].str.title().tolist()
    assert any("other capitals or spaces in some parts" in note for note in pieces.notes)


def test_groups_have_their_own_premiums_and_quantiles():
    result = fit("plain").simulate(holdout(), by="cover", draws=2000, seed=1, quantiles=[0.9])
    premiums = fit("plain").price(holdout()).groupby(holdout()["cover"])["premium"].sum()
    assert result.summary()["cover"].tolist() == ["basic", "full", "Total"]
    assert_allclose(result.groups["expected"], premiums, rtol=2e-3)
    ordered = np.sort(result.group_draws)
    assert_allclose(result.groups["var_90"], ordered[:, 1799])
    assert_allclose(result.groups["tvar_90"], ordered[:, 1800:].mean(axis=1))


def test_seed_is_recorded_and_a_saved_fit_gives_the_same(tmp_path):
    first = fit("gamma").simulate(holdout().head(50))
    fit("gamma").save(tmp_path / "m.credibly")
    again = cr.load(tmp_path / "m.credibly").simulate(holdout().head(50), seed=first.seed)
    assert_array_equal(first.total_draws, again.total_draws)


def test_history_replaces_the_stored_one():
    one = holdout().head(1)
    past = fits.train().head(3).assign(claims=4, cost=4000.0)
    result = fit("experience").simulate(one, history=past, draws=4000, seed=1)
    premium = fit("experience").price(one, history=past)["premium"].item()
    assert result.total["expected"] == pytest.approx(premium, rel=0.03)


def test_no_exposure_costs_nothing():
    result = fit("tweedie").simulate(holdout().head(3).assign(exposure=0.0), seed=1)
    assert result.total[["mean", "sd", "no_claim"]].tolist() == [0, 0, 1]
    assert result.to_dict()["total"]["parameter_share"] is None


def test_a_model_that_is_too_narrow_says_so():
    policies = holdout().assign(claims=3 * holdout()["claims"])
    policies.loc[policies["cost"].idxmax(), "cost"] *= 200
    notes = fits.model("ml").fit(policies, draws=50, seed=1).simulate(policies.head(3)).notes
    assert sum(note.startswith("The simulated losses vary too little") for note in notes) == 2


def test_a_thin_tail_is_flagged():
    with pytest.warns(cr.DataWarning, match="Only 1 of the 200 draws"):
        fit("plain").simulate(holdout().head(3), draws=200)


@pytest.mark.parametrize(
    ("changes", "settings", "message"),
    [
        ({}, {"by": "cover", "per_row": True}, "not both"),
        ({}, {"by": "region"}, "region"),
        ({"mean": 1}, {"by": "mean"}, "own column"),
        ({}, {"draws": 10}, "from 100"),
        ({}, {"quantiles": [99]}, "between 0 and 1"),
        ({}, {"seed": -1}, "seed"),
        ({"age": -1e5}, {}, "overflows"),
        ({"cover": "gold"}, {}, "not seen"),
    ],
)
def test_bad_input_is_refused(changes, settings, message):
    with pytest.raises(cr.InputError, match=message):
        fit("plain").simulate(holdout().assign(**changes), **settings)
