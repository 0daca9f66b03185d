"""A simulated panel, and a small fit of every kind, for the comparison and simulation tests."""

from functools import cache

import numpy as np
import pandas as pd

import credibly as cr
from tests.pricing import helpers

FREQUENCY, SEVERITY = "claims ~ cover + age", "cost ~ cover"
POLICY, GAMMA = " + experience(policy)", ' + experience(policy, dist="gamma")'
MODELS = {
    "plain": {"frequency": FREQUENCY, "severity": SEVERITY},
    "flat": {"frequency": "claims ~ 1", "severity": "cost ~ 1"},
    "counts": {
        "frequency": FREQUENCY,
        "severity": SEVERITY + " + claim_count(max=3)",
        "family": "negative-binomial",
    },
    "tweedie": {"pure_premium": "cost ~ cover + age"},
    "capped": {"frequency": FREQUENCY, "severity": SEVERITY, "cap_quantile": 0.9},
    "capped tweedie": {"pure_premium": "cost ~ cover + age", "cap_quantile": 0.9},
    "groups": {"frequency": FREQUENCY + " + iid(broker)", "severity": SEVERITY},
    "experience": {
        "frequency": FREQUENCY + POLICY,
        "severity": SEVERITY + " + claim_count(max=3)" + POLICY,
    },
    "gamma": {"frequency": FREQUENCY + GAMMA, "severity": SEVERITY + GAMMA, "cap": 4000},
    "frequency": {"frequency": FREQUENCY},
    "severity": {"severity": SEVERITY + " + claim_count(max=3)", "counts": "claims"},
    "ml": {"frequency": FREQUENCY, "severity": SEVERITY, "method": "ml"},
    "credibility": {
        "frequency": FREQUENCY + " + iid(broker)" + POLICY,
        "severity": SEVERITY,
        "method": "credibility",
    },
    "mcem": {"frequency": FREQUENCY + " + iid(broker)", "method": "mcem"},
    "curves": {
        "frequency": "claims ~ cover + curve(age) + pair(age, cover) + iid(cover:broker)" + POLICY,
        "severity": "cost ~ cover + curve(age, monotone='increasing') + pair(age, cover)",
    },
    "quasi": {"frequency": FREQUENCY, "severity": SEVERITY, "family": "quasi-poisson"},
}
# These have exact Gamma twins. Under a "sized" name they have the data's own law of sizes.
for _name in ("counts", "tweedie", "capped", "experience"):
    MODELS[f"sized {_name}"] = MODELS[_name]
    MODELS[_name] = MODELS[_name] | {"dispersion": "likelihood"}


@cache
def panel(policies=600):
    """Four years of policies with effects of their own. Some brokers are new in the last."""
    rng = np.random.default_rng(7)
    frame = pd.DataFrame({"policy": np.repeat(np.arange(policies), 4)})
    frame["year"] = frame.index % 4 + 2020
    frame["cover"] = np.where(frame["policy"] % 3, "basic", "full")
    frame["age"] = rng.integers(20, 70, policies).repeat(4)
    frame["broker"] = frame["policy"] % 20
    frame["exposure"] = rng.uniform(0.3, 1, len(frame))
    is_full = frame["cover"] == "full"
    effects = rng.normal(0, 0.7, policies).repeat(4) + rng.normal(0, 0.3, 20)[frame["broker"]]
    rates = np.exp(0.2 + 0.7 * is_full - 0.025 * frame["age"] + effects)
    frame["claims"] = claims = rng.poisson(frame["exposure"] * rates)
    sizes = 1000 * np.exp(
        0.5 * is_full - 0.3 * (claims > 1) + rng.normal(0, 0.3, policies).repeat(4)
    )
    frame["cost"] = rng.gamma(1.5 * claims, sizes / 1.5)
    frame.loc[(frame["year"] == 2023) & (frame["broker"] < 4), "broker"] += 100
    return frame


def train():
    return panel()[panel()["year"] < 2023]


def holdout():
    return panel()[panel()["year"] == 2023]


def model(name):
    return cr.PricingModel(exposure="exposure", **MODELS[name])


@cache
def fit(name):
    return helpers.fit(train(), exposure="exposure", draws=200, **MODELS[name])
