import inspect
from dataclasses import fields

import pandas as pd
import pytest

import credibly as cr
from credibly.pricing.spec import SCHEMA
from tests.tariffs import policies, quiet

pytestmark = quiet
STUDY = '''
[data]
policies = 'data\\policies.csv'
claims = "data/claims.csv"
id = "policy"
decimal = ","

[model]
frequency = """claims ~ cover
    + fuel + age"""
severity = "cost ~ cover"
exposure = "exposure"
cap = 6000

[priors]
severity.shape = "gamma(2, 1)"

[judgement]
"frequency.fuel[diesel]" = 1.25
"severity.cover[comprehensive]" = [1.2, 1.3]

[sampling]
draws = 50
chains = 2
seed = 7

[tariff]
base = { cover = "comprehensive" }
bands.age = [30, 50]
total = 1e6

[impact]
old = "true_premium"
by = ["fuel"]
'''


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "model.toml").write_bytes(text.encode(encoding))
        return cr.read_spec(tmp_path / "model.toml")

    return read


def test_a_spec_gives_what_the_same_python_gives(read, tmp_path):
    frame, claims = (
        policies().drop(columns="cost"),
        policies().query("cost > 0")[["policy", "cost"]],
    )
    (tmp_path / "data").mkdir()
    for name, table in (("policies", frame), ("claims", claims)):
        table.to_csv(tmp_path / "data" / f"{name}.csv", sep=";", decimal=",", index=False)
    priors = {
        "severity.shape": "gamma(2, 1)",
        "frequency.fuel[diesel]": "relativity(1.25)",
        "severity.cover[comprehensive]": "relativity_range(1.2, 1.3)",
    }
    formulas = "claims ~ cover + fuel + age", "cost ~ cover"
    model = cr.PricingModel(*formulas, exposure="exposure", cap=6000, priors=priors)
    twin = model.fit(frame, claims=claims, id="policy", draws=50, chains=2, seed=7)
    spec = read(STUDY)
    fit = spec.fit()
    pd.testing.assert_frame_equal(fit.summary(), twin.summary())
    expected = twin.tariff(base={"cover": "comprehensive"}, bands={"age": [30, 50]}, total=1e6)
    pd.testing.assert_frame_equal(spec.tariff(fit).summary(), expected.summary())
    impact = spec.impact(spec.tariff(fit))
    assert impact.total["new"] == pytest.approx(1e6)
    assert list(impact.by_segment["level"]) == ["diesel", "petrol"]

    changed = spec.tariff(fit, values={"age": [20, 40]}, base={"fuel": "diesel", "age": 40})
    assert changed.base_levels == {"cover": "comprehensive", "fuel": "diesel", "age": 40}
    assert spec.fit(seed=8).audit.seed == 8


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_any_usual_encoding_is_read(read, encoding):
    assert read('# notes\r\nfrequency = "n ~ région"\r\n', encoding).model.frequency == "n ~ région"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[model]\nfrequncy = "n ~ 1"', "Did you mean frequency"),
        ("[tarif]\nzones = 3", "Did you mean tariff"),
        ("[judgment]\nbm = 1.1", "Did you mean judgement"),
        ("[model]\nseed = 1", r"belongs under \[sampling\]"),
        ('data = "a.csv"', r"write \[data\]"),
        ('[sampling]\ndraws = "many"\nchains = true', "(?s)draws.*whole number.*chains"),
        ("cap = 1\n[model]\ncap = 2", "given twice"),
        ("[judgement]\nfuel[diesel] = 1.2", "between quotes"),
        ("[judgement]\nbm = 'high'", "must be a relativity"),
        ("[priors]\nbm = 1.2", r"goes under \[judgement\]"),
        ("[priors]\nbm = 'flat'\n[judgement]\nbm = 1.2", "Keep one"),
        ("frequency = n ~ age", "line 1.*Put text between quotes"),
        ("frequency = \u201cn ~ age\u201d", "straight quotes"),
        ('[data]\npolicies = "C:\\data\\a.csv"', "single quotes"),
        ('[data]\npolicies = "files\\new.csv"', "single quotes"),
    ],
)
def test_mistakes_are_explained(read, text, message):
    with pytest.raises(cr.InputError, match=message):
        read(text)


def test_every_argument_has_a_key():
    def arguments(function):
        return set(inspect.signature(function).parameters) - {"self", "options"}

    assert {*SCHEMA["model"], "priors"} == {f.name for f in fields(cr.PricingModel) if f.init}
    assert set(SCHEMA["data"]) > {f.name for f in fields(cr.ReadOptions)}
    assert set(SCHEMA["tariff"]) == arguments(cr.PricingFit.tariff)
    assert {*SCHEMA["impact"], "new"} == arguments(cr.impact)
