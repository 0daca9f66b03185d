import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import credibly as cr
from tests.pricing.helpers import draws_of, estimates, fit, price


@pytest.fixture(scope="module")
def panel():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"year": np.tile(np.arange(5), 600), "years": 1.0})
    rows["policy"] = [f"customer-{k:04}" for k in np.arange(600).repeat(5)]
    rows["km"] = rng.normal(size=3000).round(1)
    rows["n"] = rng.poisson(np.exp(-1.5 + 0.3 * rows["km"] + rng.normal(0, 0.8, 600).repeat(5)))
    rows["cost"] = rng.gamma(2.0 * rows["n"], 500 * rng.lognormal(0, 0.4, 600).repeat(5))
    return rows


@pytest.fixture(scope="module")
def result(panel):
    formulas = {"frequency": "n ~ km + experience(policy)", "severity": "cost ~ experience(policy)"}
    return fit(panel[panel["year"] < 4], exposure="years", draws=600, **formulas)


def plain_claims(result, past, km):
    """Next year's expected claims, with the policy's effect summed over a grid for each draw."""
    f = draws_of(result, "frequency")
    load = np.exp(f["Intercept"] + np.outer(past["km"], f["km"])).sum(axis=0)
    z = np.linspace(-7, 7, 281)[:, None]
    u = z * f["experience(policy).sigma"]
    weights = np.exp(past["n"].sum() * u - load * np.exp(u) - z**2 / 2)
    return np.mean(np.exp(f["Intercept"] + f["km"] * km) * np.average(np.exp(u), 0, weights))


def quote(result, policies, **options):
    return price(result, {"policy": policies, "km": [0.5] * len(policies)}, **options)


def test_known_and_new_policies_equal_direct_integration(result, panel):
    past = panel[panel["year"] < 4]
    policies = [past.groupby("policy")["n"].sum().idxmax(), "customer-0001", "new"]
    priced = quote(result, policies)
    expected = [plain_claims(result, past[past["policy"] == policy], 0.5) for policy in policies]
    assert priced["expected_claims"].to_numpy() == pytest.approx(expected, rel=3e-5)
    new = priced.iloc[2]
    assert new[["experience_factor", "severity_experience_factor"]].to_numpy() == pytest.approx(1)
    assert new["experience_weight"] == new["severity_experience_weight"] == 0
    assert new["experience_factor_lower"] < 0.3 and new["experience_factor_upper"] > 2.5


def test_a_history_replaces_the_stored_one_and_is_never_added(result, panel):
    policies = ["customer-0001", "customer-0002"]
    stored = quote(result, policies)
    pd.testing.assert_frame_equal(quote(result, policies, history=panel[panel["year"] < 4]), stored)
    to_date = panel[panel["policy"] == policies[0]].assign(
        n=[0, 0, 0, 0, 3], cost=[0, 0, 0, 0, 9e3]
    )
    renewed = quote(result, policies, history=to_date)
    assert renewed["expected_claims"][0] == pytest.approx(
        plain_claims(result, to_date, 0.5), rel=3e-5
    )
    assert renewed["severity_experience_factor"][0] > 1.2
    pd.testing.assert_series_equal(renewed.iloc[1], stored.iloc[1])
    with pytest.warns(cr.DataWarning, match="shorter history.*never added"):
        result.price(to_date, history=to_date[-1:])


@pytest.mark.parametrize("suffix", ["", ".csv", ".parquet"])
def test_a_period_repeated_in_a_history_is_told(result, panel, tmp_path, suffix):
    def notes(history):
        if suffix:
            path = tmp_path / f"history{suffix}"
            (history.to_csv if suffix == ".csv" else history.to_parquet)(path, index=False)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result.price(panel[:1], history=path if suffix else history)
        return [str(one.message) for one in caught if "repeated" in str(one.message)]

    # These rows differ only in the year, which the model does not read.
    past = panel.iloc[[0] * 5].assign(year=range(5), remark=None, tags=[["a"]] * 5)
    assert notes(past.reset_index(drop=True)) == []
    (note,) = notes(pd.concat([past, past[3:]], ignore_index=True))
    assert {"": "rows 5 and 6", ".csv": "rows 7 and 8", ".parquet": "rows 6 and 7"}[suffix] in note


def test_a_model_saved_without_policies_holds_no_key_and_renews(result, panel, tmp_path):
    def holds_a_key(policies):
        result.save(tmp_path / "m", policies=policies)
        with zipfile.ZipFile(tmp_path / "m") as archive:
            return any(b"customer-" in archive.read(name) for name in archive.namelist())

    assert holds_a_key(policies=True) and not holds_a_key(policies=False)
    bare, rows = cr.load(tmp_path / "m"), panel[:20]
    with pytest.warns(cr.DataWarning, match="saved without its policies"):
        assert bare.price(rows)["experience_factor"].to_numpy() == pytest.approx(1)
    renewed = price(bare, rows, history=panel[panel["year"] < 4])
    pd.testing.assert_frame_equal(renewed, price(result, rows))


def test_gamma_effects_give_the_textbook_table_and_weight(panel):
    priors = {"sigma": "fixed(0.5)", "Intercept": "relativity(0.2)"}
    result = fit(panel, frequency='n ~ experience(policy, dist="gamma")', priors=priors)
    table = result.experience_table(years=[1, 5], claims=[0, 1, 4], frequency=0.2)
    expected = (4 + np.array([0, 1, 4])) / (4 + 0.2 * np.array([[1], [5]]))
    assert table.to_numpy() == pytest.approx(expected, rel=2e-5)
    first, claims = price(result, panel[:1]).iloc[0], panel["n"][:5].sum()
    assert first["experience_weight"] == pytest.approx(1 / (4 + 1))
    ends = first[["experience_factor_lower", "experience_factor_upper"]].to_numpy()
    assert ends == pytest.approx(stats.gamma(4 + claims, scale=1 / 5).ppf([0.025, 0.975]), rel=0.02)


def test_it_combines_with_splines_and_maps_and_equals_sampled_effects():
    example = cr.example_portfolio(policies=4000, areas=12)
    rows = example.policies.assign(customer=example.policies["policy"] % 60)
    rows["claims"] += (rows["customer"] < 15) * (rows["policy"] % 7 == 0)
    integrated, sampled = (
        fit(
            rows,
            frequency=f"claims ~ s(age) + bym2(area) + {term}(customer)",
            regions=example.regions,
            draws=1500,
        )
        for term in ("experience", "iid")
    )
    a = estimates(integrated).rename({"experience(customer).sigma": "iid(customer).sigma"})
    b = estimates(sampled).loc[a.index]
    error = a["sd"] * np.sqrt(1 / a["ess_bulk"] + 1 / b["ess_bulk"])
    assert (np.abs(a["mean"] - b["mean"]) < 4.5 * error).all()
    ours, theirs = (price(result, rows[:60])["expected_claims"] for result in (integrated, sampled))
    assert ours.to_numpy() == pytest.approx(theirs, rel=0.03)


def test_a_history_needs_the_term_and_the_claims(result, panel):
    with pytest.raises(cr.InputError, match="has none"):
        fit(panel, frequency="n ~ km").price(panel, history=panel)
    with pytest.raises(cr.InputError, match="'n'"):
        result.price(panel, history=panel.drop(columns="n"))


def test_claims_that_closed_at_nil_also_leave_the_severity_history(result, panel):
    policy = panel[panel["year"] < 4].groupby("policy")["cost"].sum().idxmax()
    cleared = panel[panel["policy"] == policy].assign(n=0, cost=0.0)
    assert quote(result, [policy])["severity_experience_weight"][0] > 0.2
    renewed = quote(result, [policy], history=cleared).iloc[0]
    assert renewed["severity_experience_factor"] == pytest.approx(1)
    assert renewed["experience_factor"] < 1


def test_keys_that_match_no_history_are_told(result, panel):
    with pytest.warns(cr.DataWarning, match=r"no frequency history .* 7 more .* priced as new"):
        result.price(panel[:10].assign(policy=panel["policy"].str[9:]))
    with pytest.warns(cr.DataWarning, match="lists none of the policies"):
        result.price(panel[:500], history=panel[500:])


def test_a_long_history_in_a_new_group_is_not_loaded_twice(panel):
    rows = panel.assign(fleet=np.arange(3000) // 150)
    rows["n"] += rows["fleet"] % 4 == 0
    result = fit(
        rows, frequency="n ~ iid(fleet) + experience(policy)", priors={"sigma": "fixed(0.8)"}
    )
    past = pd.DataFrame({"policy": "x", "fleet": 99, "n": np.ones(300)})
    assert price(result, past[:1], history=past)["expected_claims"][0] == pytest.approx(1, abs=0.03)
