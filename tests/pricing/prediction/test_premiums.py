"""Premiums against a plain calculation from the exported draws."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

import credibly as cr
from credibly.io.maps.regions import Regions
from tests.pricing.helpers import draws_of, estimates, fit, price

MODEL = {
    "frequency": "claims ~ cover + bonus + icar(area)",
    "severity": "cost ~ cover + claim_count() + iid(fuel)",
    "exposure": "exposure",
}


@pytest.fixture(scope="module")
def example():
    return cr.example_portfolio(policies=8000, areas=20)


@pytest.fixture(scope="module")
def result(example):
    return fit(example.policies, regions=example.regions, draws=500, **MODEL)


def plain_premiums(result, rows, reduce=lambda draws: draws):
    """Gschloessl and Czado: the sum over k of k P(N = k) times the mean size of k claims."""
    f, s = (
        {k: reduce(v) for k, v in draws_of(result, p).items()} for p in ("frequency", "severity")
    )
    found = []
    for row in rows.itertuples():
        eta = f["Intercept"] + f.get(f"cover[{row.cover}]", 0) + f["bonus"] * row.bonus
        claims = row.exposure * np.exp(eta + f[f"icar(area)[{row.area}]"])
        size = np.exp(
            s["Intercept"] + s.get(f"cover[{row.cover}]", 0) + s[f"iid(fuel)[{row.fuel}]"]
        )
        total, effect = 0, 0
        for k in range(1, 80):
            effect = s.get(f"claim_count()[{k}]", effect)
            total += k * stats.poisson.pmf(k, claims) * size * np.exp(effect)
        found.append(total)
    return np.array(found)


def test_mean_interval_quantile_and_plug_in(result, example):
    rows = example.policies[:6].assign(exposure=[1, 0.1, 0.5, 1, 8, 30])
    draws, priced = plain_premiums(result, rows), price(result, rows, level=0.9)
    assert list(priced) == [
        "expected_claims",
        "expected_severity",
        "premium",
        "premium_lower",
        "premium_upper",
    ]
    # `price` multiplies the parts' means, which leaves out their draws' chance covariance.
    assert priced["premium"].to_numpy() == pytest.approx(draws.mean(axis=1), rel=3e-3)
    assert priced["premium"].to_numpy() == pytest.approx(priced.iloc[:, :2].prod(axis=1))
    assert priced.iloc[:, 3:].to_numpy() == pytest.approx(np.quantile(draws, [0.05, 0.95], 1).T)
    loaded = price(result, rows, quantile=0.8)["premium"]
    assert loaded.to_numpy() == pytest.approx(np.quantile(draws, 0.8, axis=1))
    plug_in = price(result, rows, estimate="plug-in")["premium"]
    assert plug_in.to_numpy() == pytest.approx(plain_premiums(result, rows, np.mean))


def test_a_row_is_priced_alike_alone_shuffled_in_polars_and_in_chunks(result, example, tmp_path):
    whole = price(result, example.policies)
    shuffled = example.policies.sample(300, random_state=0)
    pd.testing.assert_frame_equal(price(result, shuffled), whole.loc[shuffled.index])
    pd.testing.assert_frame_equal(price(result, shuffled[:1]), whole.loc[shuffled.index[:1]])
    pd.testing.assert_frame_equal(price(result, pl.from_pandas(example.policies[:50])), whole[:50])
    example.policies.to_csv(tmp_path / "p.csv", index=False)
    pd.testing.assert_frame_equal(pd.concat(result.price_chunks(tmp_path / "p.csv")), whole)
    assert list(price(result, example.policies[:0])) == list(whole)


def test_exposure_that_is_absent_zero_or_negative(result, example):
    rows = example.policies[:3]
    with pytest.warns(cr.DataWarning, match="priced for one year"):
        absent = result.price(rows.drop(columns="exposure"))
    pd.testing.assert_frame_equal(absent, price(result, rows.assign(exposure=1)))
    nothing = price(result, rows.assign(exposure=0))
    assert (nothing["premium"] == 0).all() and (nothing["expected_severity"] > 500).all()
    with pytest.raises(cr.InputError, match="'exposure' is negative"):
        result.price(rows.assign(exposure=-1))


def test_unseen_levels_and_areas_are_listed_together_or_priced_at_the_base(result, example):
    rows = example.policies[:3].assign(
        cover=["liability", "gold", "gold"], area=["A01", "A01", "Z9"]
    )
    with pytest.raises(cr.InputError, match=r"(?s)'cover'.*rows 1.*2.*gold.*'area'.*Z9.*unseen"):
        result.price(rows)
    with pytest.warns(cr.DataWarning, match="priced at the base"):
        priced = result.price(rows, unseen="base")
    known = price(result, rows[:2].assign(cover="liability"))
    pd.testing.assert_frame_equal(priced[:2], known)
    f = draws_of(result, "frequency")
    off_map = rows["exposure"][2] * np.exp(f["Intercept"] + f["bonus"] * rows["bonus"][2]).mean()
    assert priced["expected_claims"][2] == pytest.approx(off_map)


def test_a_new_group_takes_its_prior(example):
    result = fit(example.policies, frequency="claims ~ iid(area)", draws=2000)
    with pytest.warns(cr.DataWarning, match="new level"):
        priced = result.price({"area": ["new", "other"]})
    f = draws_of(result, "frequency")
    noise = np.random.default_rng(0).normal(size=(100, 4000))
    draws = np.exp(f["Intercept"] + f["iid(area).sigma"] * noise)
    assert list(priced) == ["expected_claims", "expected_claims_lower", "expected_claims_upper"]
    expected = [draws.mean(), *np.quantile(draws, [0.025, 0.975])]
    assert priced.to_numpy() == pytest.approx(np.array([expected] * 2), rel=0.03)


def test_a_level_without_claims_gets_a_sane_premium(example):
    rows = example.policies.copy()
    rows.loc[rows.index[rows["claims"] == 0][:15], "cover"] = "classic"
    model = cr.PricingModel("claims ~ cover", "cost ~ cover", exposure="exposure")
    with pytest.warns(cr.DataWarning, match=r"no claims at cover\[classic\]"):
        result = model.fit(rows, seed=1)
    premiums = result.price({"cover": ["classic", "liability"], "exposure": [1, 1]})["premium"]
    assert result.converged and 0.3 < premiums[0] / premiums[1] < 1.2
    with pytest.raises(cr.InputError, match=r"no claims at cover\[classic\].*no finite"):
        model.fit(rows, method="ml")


def test_islands_components_and_empty_areas(example):
    names = [*example.regions.names, "empty", "far1", "far2", "rock"]
    pairs = np.array([*((k, k + 1) for k in range(18) if k != 9), (0, 20), (21, 22)])
    result = fit(
        example.policies,
        frequency="claims ~ icar(area, detached=0)",
        regions=Regions(names, pairs),
        draws=1500,
    )
    f = draws_of(result, "frequency")
    effects, sigma = np.array([f[f"icar(area)[{name}]"] for name in names]), f["icar(area).sigma"]
    for component in ([*range(10), 20], range(10, 19), [21, 22]):
        assert np.abs(effects[list(component)].sum(axis=0)).max() < 1e-5
    # Without data, these keep their priors: N(0, sigma^2) for an island and for a difference.
    assert np.std(effects[23] / sigma) == pytest.approx(1, abs=0.07)
    assert np.std((effects[21] - effects[22]) / sigma) == pytest.approx(1, abs=0.07)
    assert "touch no other (A20, rock)" in result.notes[0]


def test_kappa_runs_from_free_effects_to_none(example):
    def summary(kappa):
        formula = f"claims ~ icar(area, kappa={kappa})"
        return estimates(fit(example.policies, frequency=formula, regions=example.regions))

    found = {kappa: summary(kappa) for kappa in (0, 8, 500, "inf")}
    spreads = [table["mean"].filter(like="[").std() for table in found.values()]
    assert spreads == sorted(spreads, reverse=True) and spreads[-1] == 0
    assert found[8].loc["icar(area).sigma", "mean"] == pytest.approx(8**-0.5)


def test_a_short_run_says_that_it_has_not_converged_again_when_pricing(example):
    with pytest.warns(cr.ConvergenceWarning, match="not converged.*Refit with --draws"):
        result = cr.PricingModel("claims ~ cover").fit(example.policies, draws=20, seed=1)
    assert not result.converged and "not converged" in repr(result)
    with pytest.warns(cr.ConvergenceWarning):
        result.price(example.policies[:1])


def test_the_recorded_seed_repeats_a_fit(example):
    first = fit(example.policies, seed=None, regions=example.regions, **MODEL)
    again = fit(example.policies, seed=first.audit.seed, regions=example.regions, **MODEL)
    pd.testing.assert_frame_equal(first.summary(), again.summary(), check_exact=True)


def test_a_number_in_the_wrong_unit_does_not_give_an_infinite_premium(result, example):
    with pytest.raises(cr.InputError, match="overflows in row"):
        result.price(example.policies[:2].assign(bonus=[1, -1e6]))


def test_printing_and_export(result):
    assert list(result.summary()) == [
        "part",
        "name",
        "mean",
        "sd",
        "lower",
        "upper",
        "ess_bulk",
        "r_hat",
        "ess_tail",
    ]
    assert result.to_arviz()["posterior"]["frequency.icar(area)"].shape == (2, 500, 20)
    text = repr(result.model)
    for line in (
        "Poisson",
        "Gamma",
        "cover ~ standardised(1)",
        "icar(area).sigma ~ half_normal(1)",
        "dispersion: pearson",
    ):
        assert line in text


def split_in_two(rows):
    halves = rows.assign(exposure=rows["exposure"] / 2)
    return pd.concat([halves, halves.assign(claims=0, cost=0.0)], ignore_index=True)


CHANGES = {
    "row order": (lambda rows: rows.sample(frac=1, random_state=1), lambda rows: rows, 1),
    "split exposure": (split_in_two, lambda rows: rows, 1),
    "currency": (lambda rows: rows.assign(cost=rows["cost"] * 1e6), lambda rows: rows, 1e6),
    "level names": (*[lambda rows: rows.assign(cover=rows["cover"].str[::-1])] * 2, 1),
    "a number's unit and origin": (
        *[lambda rows: rows.assign(bonus=rows["bonus"] * 50 + 2000)] * 2,
        1,
    ),
}


@pytest.mark.parametrize("change", CHANGES)
def test_premiums_do_not_depend_on(change, example):
    """On 140 claims or so, where the priors matter most."""
    training, quoting, scale = CHANGES[change]
    rows, model = example.policies[:1200], MODEL | {"regions": example.regions, "draws": 1500}
    model["frequency"] = "claims ~ cover*bonus + s(age) + icar(area)"
    before = price(fit(rows, **model), rows[:30])
    after = price(fit(training(rows), seed=2, **model), quoting(rows[:30])) / scale
    error = (before["premium_upper"] - before["premium_lower"]) / 3.9 * np.sqrt(2 / 1200)
    assert (np.abs(after["premium"] - before["premium"]) < 4.5 * error).all()
