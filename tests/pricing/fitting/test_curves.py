"""Curves, pairs, and nested groups, on policies whose true rates are known."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import credibly as cr
from credibly.facade import record_of
from credibly.formula.source import Source
from credibly.inference.model.lookup import matrix
from credibly.io.readers.read import read_table
from tests.pricing.helpers import draws_of, estimates, fit, price
from tests.tariffs import quiet

pytestmark = quiet
SIZES = ["small", "medium", "large", "huge"]


@cache
def book(rows=40_000):
    """`age` is smooth with a step at 50 and a spike at 30. `bonus` dips, which no user wants."""
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(
        {
            "age": rng.integers(18, 70, rows),
            "bonus": rng.integers(0, 12, rows),
            "fuel": rng.choice(["diesel", "gas", "petrol"], rows),
            "size": rng.choice(SIZES, rows),
            "make": rng.choice(list("ABCD"), rows),
            "model": rng.choice(["one", "two", "three"], rows),
        }
    )
    age, bonus = frame["age"], frame["bonus"]
    logs = 0.5 * np.exp((18 - age) / 15) + 0.4 * (age >= 50) + 0.5 * (age == 30)
    logs += 0.05 * bonus - 0.3 * (bonus == 6) + 0.2 * (frame["size"] == "medium")
    logs += 0.08 * (bonus - 5.5) * frame["fuel"].map({"diesel": 1, "gas": 0, "petrol": -1})
    frame["truth"] = np.exp(logs - 0.8)
    frame["claims"] = claims = rng.poisson(frame["truth"])
    frame["cost"] = rng.gamma(2.0 * claims, 500 * np.exp(-0.03 * bonus))
    return frame


def grid(**columns):
    return pd.MultiIndex.from_product(columns.values(), names=columns).to_frame(index=False)


def logs_in_every_draw(result, frame):
    """Of the product of the parts, shaped (rows, draws)."""
    parts, source = record_of(result).parts.values(), Source(read_table(frame))
    return sum(matrix(p.design.encode(source).lookups, p.design.size) @ p.x for p in parts)


def test_a_curve_finds_a_step_and_a_spike_and_is_smooth_elsewhere():
    result = fit(book(), frequency="claims ~ curve(age) + curve(bonus)")
    rates = price(result, grid(age=range(18, 70), bonus=[0]))["expected_claims"]
    steps = pd.Series(np.diff(np.log(rates)), range(19, 70))
    assert steps[50] > 0.25 and steps[30] > 0.3 and steps[31] < -0.3
    raw = np.log(book().groupby("age")["claims"].mean()).diff()
    assert steps.loc[52:].std() < 0.9 * raw.loc[52:].std()


def test_a_straight_line_is_given_no_steps_or_spikes():
    frame = book().assign(claims=np.random.default_rng(2).poisson(np.exp(book()["age"] / 50 - 2)))
    result = fit(frame, frequency="claims ~ curve(age)")
    logs = np.log(price(result, grid(age=range(18, 70)))["expected_claims"])
    assert_allclose(np.diff(logs), 0.02, atol=0.015)
    assert np.abs(np.diff(logs, 2)).max() < 0.002


def test_a_curve_of_spikes_alone_is_a_group_effect():
    """The twin is `iid`, whose 12 effects keep 11/12 of their variance about their average."""
    frame = book()[:3000]
    curve = fit(frame, frequency="claims ~ curve(bonus, smooth=0, steps=0, spikes=0.1)", draws=2000)
    twin = fit(frame, frequency=f"claims ~ iid(bonus, sigma={0.1 / np.sqrt(11 / 12)})", draws=2000)
    found, expected = (logs_in_every_draw(one, grid(bonus=range(12))) for one in (curve, twin))
    error = expected.std(axis=1) * np.sqrt(2 / 2000)  # at half an effective draw for each
    assert (np.abs(found.mean(axis=1) - expected.mean(axis=1)) < 3 * error).all()
    assert_allclose(found.std(axis=1), expected.std(axis=1), rtol=0.07)


def test_a_pair_recovers_the_interaction_and_leaves_the_main_effects_alone():
    mains = "claims ~ curve(age) + curve(bonus) + fuel + size"
    result = fit(book(), frequency=f"{mains} + pair(bonus, fuel) + pair(age, size)")
    found = estimates(result)["mean"]
    table = found.filter(like="pair(bonus, fuel)[").to_numpy().reshape(12, 3)
    assert_allclose(table, np.outer(0.08 * (np.arange(12) - 5.5), [1, 0, -1]), atol=0.07)
    assert_allclose(book()["bonus"].value_counts().sort_index() @ table, 0, atol=0.01)
    assert_allclose(table @ book()["fuel"].value_counts().sort_index(), 0, atol=0.01)
    assert found.filter(like="pair(age, size)[").abs().max() < 0.06


def test_monotone_holds_in_every_draw_of_the_premium_and_in_the_tariff():
    terms = "fuel + curve(age) + pair(bonus, fuel) + pair(age, bonus)"
    result = fit(
        book()[:10_000],
        frequency=f"claims ~ curve(bonus, monotone='increasing') + {terms}",
        severity="cost ~ curve(bonus) + fuel + pair(bonus, fuel)",
        draws=50,
    )
    frame = grid(age=range(10, 80, 3), fuel=["diesel", "gas", "petrol"], bonus=range(-1, 14))
    logs = logs_in_every_draw(result, frame).reshape(-1, 15, 100)
    assert np.diff(logs, axis=1).min() >= 0 and np.ptp(logs, axis=1).max() > 0.5
    tariffs = [{}, {"decimals": 2}, {"simplify": 0.05}, {"bands": {"bonus": [3, 7], "age": [40]}}]
    for one in (result, *(result.tariff(**options) for options in tariffs)):
        premiums = one.price(frame)["premium"].to_numpy().reshape(-1, 15)
        assert (premiums[:, 1:] >= premiums[:, :-1] * (1 - 1e-9)).all()


def test_monotone_draws_are_the_free_ones_projected():
    """The twin solves each draw's quadratic programme with SciPy, by the free draws' precision."""
    term, frame = "curve(bonus, smooth=0.3, steps=0.3, spikes=0.1", grid(bonus=range(12))
    free, held = (
        logs_in_every_draw(fit(book()[:8000], frequency=f"claims ~ {term}{end}", draws=2000), frame)
        for end in (")", ", monotone='increasing')")
    )
    whiten, rises = np.linalg.inv(np.linalg.cholesky(np.cov(free))), np.tri(12)
    bounds = [-np.inf, *[0] * 11], np.inf
    for draw, found in zip(free.T[:20], held.T, strict=False):
        solved = optimize.lsq_linear(whiten @ rises, whiten @ draw, bounds, method="bvls")
        # The twin's precision is itself estimated, to a few percent.
        assert np.linalg.norm(found - rises @ solved.x) < 0.1 * np.linalg.norm(found - draw)


def test_an_ordered_factor_can_be_monotone():
    formula = f"claims ~ curve(size, monotone='increasing', order={SIZES})"
    logs = logs_in_every_draw(fit(book(), frequency=formula), grid(size=SIZES))
    assert np.diff(logs, axis=0).min() >= 0
    # The isotonic regression of the true 0, 0.2, 0, 0 pools the last three.
    assert_allclose(logs.mean(axis=1)[1:] - logs[0].mean(), 0.07, atol=0.04)
    ordered = book().assign(size=pd.Categorical(book()["size"], SIZES, ordered=True))
    unlisted = fit(ordered, frequency="claims ~ curve(size, monotone='increasing')")
    assert_allclose(logs_in_every_draw(unlisted, grid(size=SIZES)), logs, atol=1e-5)


@pytest.mark.parametrize(
    "model",
    [
        {"frequency": "claims ~ {}", "family": "negative-binomial"},
        {"frequency": "claims ~ {}", "family": "quasi-poisson"},
        {"frequency": "claims ~ {} + experience(age)"},
        {"pure_premium": "cost ~ {}"},
    ],
)
def test_every_family_takes_them(model):
    terms = "curve(bonus) + fuel + pair(bonus, fuel)"
    model = {key: text.format(terms) for key, text in model.items()}
    result = fit(book()[:8000], draws=500, chains=4, **model)
    table = estimates(result)["mean"].filter(like="pair(").to_numpy().reshape(12, 3)
    assert result.converged
    assert_allclose(np.polyfit(range(12), table, 1)[0], [0.08, 0, -0.08], atol=0.025)


def test_nested_groups_are_the_make_and_a_column_that_joins_the_two():
    frame = book()[:4000].assign(both=lambda rows: rows["make"] + ":" + rows["model"])
    nested = fit(frame, frequency="claims ~ iid(make/model)")
    twin = estimates(fit(frame, frequency="claims ~ iid(make) + iid(both)"))
    twin.index = twin.index.str.replace("both", "make:model")
    # The two are one model, so a seed gives both the same draws.
    pd.testing.assert_frame_equal(estimates(nested), twin, rtol=1e-6)
    assert "iid(make:model)[A:one]" in draws_of(nested, "frequency")
    new = pd.DataFrame({"make": ["A", "A"], "model": ["one", "four"]})
    widths = price(nested, new).eval("expected_claims_upper / expected_claims_lower")
    assert widths[1] > widths[0]


@pytest.mark.parametrize(
    ("terms", "remedy"),
    [
        ("curve(age, monotone='up')", "increasing"),
        ("curve(age, smooth=0, steps=0, spikes=0)", "Remove the term"),
        ("curve(age, smooth=-1)", "smooth"),
        ("curve(size, order=['small', 'large'])", "List every level"),
        ("curve(age) + age", "two forms"),
        ("curve(age, monotone='increasing') + age:fuel", "monotone"),
        ("curve(age) + pair(age, fuel)", "fuel"),
        ("curve(age) + pair(age, age)", "different"),
        ("curve(age) + fuel + pair(age, fuel) + pair(fuel, age)", "pair"),
        ("iid(make/absent)", "absent"),
    ],
)
def test_mistakes_are_refused(terms, remedy):
    with pytest.raises(cr.InputError, match=remedy):
        fit(book()[:500], frequency=f"claims ~ {terms}")


def test_opposite_directions_in_the_two_parts_are_refused():
    with pytest.raises(cr.InputError, match="monotone"):
        cr.PricingModel(
            "claims ~ curve(age, monotone='increasing')", "cost ~ curve(age, monotone='decreasing')"
        )
