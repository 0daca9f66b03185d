"""Small fits that the tests of tariffs, reports and workbooks share."""

from functools import cache

import numpy as np
import pytest

import credibly as cr
from tests.pricing import helpers

quiet = pytest.mark.filterwarnings(
    "ignore::credibly.DataWarning", "ignore::credibly.ConvergenceWarning"
)
HOSTILE = ["<script>alert(1)</script>", "$x$", "=1+1", "a*", "ab", "-5", "$\\frac$", "{0}", "_a"]

MODELS = {
    "smooth": {
        "frequency": "claims ~ cover + fuel + s(age) + bonus + icar(area)",
        "severity": "cost ~ cover + bym2(area)",
        "cap_quantile": 0.95,
    },
    "interactions": {
        "frequency": "claims ~ (cover + bonus)*fuel + bands(age, [30, 50]):fuel + bonus:log(value)",
        "severity": "cost ~ offset(log(value)) + bands(age, [40]) + iid(broker)",
    },
    "mixed readings": {
        "frequency": "claims ~ C(bonus) + poly(age, 2) + car(area)",
        "severity": "cost ~ bonus + bands(age, [33]) + iid(area) + sqrt(value)",
    },
    "curves": {
        "frequency": "claims ~ cover + curve(age) + curve(bonus, monotone='decreasing') "
        "+ pair(age, cover) + pair(age, bonus) + iid(fuel/broker)",
        "severity": "cost ~ curve(value) + curve(bonus) + pair(value, bonus) + iid(cover:broker)",
    },
    "counts": {"frequency": "claims ~ fuel + age", "severity": "cost ~ claim_count(max=3)"},
    "negative binomial": {
        "frequency": "claims ~ fuel + age",
        "severity": "cost ~ claim_count(max=3)",
        "family": "negative-binomial",
    },
    "tweedie": {"pure_premium": "cost ~ cover + log1p(bonus)", "cap": 5000},
    "experience": {
        "frequency": "claims ~ fuel + experience(customer)",
        "severity": "cost ~ cover + experience(customer, dist='gamma')",
    },
    "frequency": {"frequency": "claims ~ cover + s(value)"},
    "severity": {"severity": "cost ~ cover + claim_count(max=2)", "counts": "claims"},
    "constant": {"frequency": "claims ~ 1", "severity": "cost ~ 1"},
    "ml": {"frequency": "claims ~ cover + age", "severity": "cost ~ fuel", "method": "ml"},
    "credibility": {
        "frequency": "claims ~ fuel + iid(area)",
        "severity": "cost ~ iid(area)",
        "method": "credibility",
    },
    "mcem": {"frequency": "claims ~ fuel + iid(area)", "method": "mcem"},
    "hostile": {"frequency": "claims ~ `=<b>$a$` * fuel", "severity": "cost ~ premium"},
}


@cache
def example():
    found = cr.example_portfolio(policies=6000, areas=20)
    frame, rng = found.policies, np.random.default_rng(0)
    frame["value"] = rng.lognormal(9, 0.3, len(frame)).round(2)
    frame["broker"] = rng.choice(list("PQRSTU"), len(frame))
    frame["customer"] = rng.integers(0, 1500, len(frame))
    frame["=<b>$a$"] = rng.choice(HOSTILE, len(frame))
    frame["premium"] = rng.choice(["007", "x"], len(frame))
    return found


def policies():
    return example().policies


def fit_to(frame=None, **settings):
    formulas = " ".join(value for value in settings.values() if isinstance(value, str))
    is_spatial = "car(" in formulas or "bym2(" in formulas
    regions = example().regions if is_spatial else None
    frame = policies() if frame is None else frame
    return helpers.fit(frame, exposure="exposure", regions=regions, draws=200, **settings)


@cache
def fitted(name):
    return fit_to(**MODELS[name])


def plug_in(fit, frame=None):
    """What `price` charges these rows as new policies."""
    frame = policies() if frame is None else frame
    return fit.price(
        frame.drop(columns=["customer", "claims"], errors="ignore"), estimate="plug-in"
    )
