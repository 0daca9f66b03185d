import json
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import credibly as cr
from tests.snippets import run_command as run
from tests.tariffs import fitted, policies, quiet

pytestmark = quiet
SPEC = """
frequency = "claims ~ fuel"
severity = "cost ~ 1"
exposure = "exposure"
cap = 4000
[data]
policies = "../book.csv"
[judgement]
"fuel[diesel]" = 1.3
[sampling]
draws = 20
seed = 3
[tariff]
base.fuel = "diesel"
total = 5e5
[impact]
old = "../new.credibly"
"""


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fitted("smooth").save("new.credibly")
    policies().to_csv("book.csv", index=False)
    Path("study").mkdir()
    Path("study/model.toml").write_text(SPEC)


def test_options_reach_the_tariff_and_only_json_is_printed():
    flags = "--base fuel=diesel --bands age=25,60 --values bonus=0,5,10 --zones 3 --decimals 3"
    code, out, err = run(
        f"tariff new.credibly {flags} --total 1e6 --json --out t.json --cells c.csv"
    )
    wishes = {"base": {"fuel": "diesel"}, "bands": {"age": [25, 60]}, "zones": 3, "decimals": 3}
    expected = fitted("smooth").tariff(values={"bonus": [0, 5, 10]}, total=1e6, **wishes)
    assert code == 0
    assert json.loads(out) == json.loads(Path("t.json").read_text()) == expected.to_dict()
    assert_allclose(pd.read_csv("c.csv")["premium"], expected.cells()["premium"])
    assert "has not converged" in err


def test_the_name_of_the_output_picks_its_form():
    for out in ("tables", "tariff.csv", "tariff.xlsx"):
        assert run(f"tariff new.credibly --zones area=3 --out {out}")[0] == 0
    factors = {"cover", "fuel", "age", "bonus", "area", "area_zones"}
    names = {path.stem for path in Path("tables").iterdir()}
    assert names == factors | {"base_rate", "base_levels", "notes"}
    summary = fitted("smooth").tariff(zones=3).summary()
    assert_allclose(pd.read_csv("tariff.csv")["premium"], summary["premium"])
    assert pd.ExcelFile("tariff.xlsx", engine="calamine").sheet_names[0] == "Price a policy"


def test_a_spec_drives_every_command_and_options_override_it():
    spec = "--spec study/model.toml"
    assert run(f"fit {spec} --seed 4 --cap-quantile 0.9 --out m --report m.html")[0] == 0
    fit = cr.load("m")
    assert (fit.audit.seed, fit.model.cap, fit.model.cap_quantile) == (4, None, 0.9)
    assert "(fuel diesel)" in Path("m.html").read_text(encoding="utf-8")
    tariff = json.loads(run(f"tariff m {spec} --json")[1])
    assert tariff["tables"]["fuel"][1]["premium"] == pytest.approx(1 / 1.3)
    impact = json.loads(run(f"impact --new m {spec} --by cover --json --out changes.csv")[1])
    assert impact["total"]["new"] == pytest.approx(5e5)
    assert_allclose(
        pd.read_csv("changes.csv")["old"], fitted("smooth").price(policies())["premium"]
    )
    assert len(impact["by_segment"]) == 3


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("tariff new.credibly --bands age=25;60", "--bands age=25,35,65"),
        ("tariff new.credibly --base diesel", "--base fuel=diesel"),
        ("tariff new.credibly --base age=20 --base age=30", "twice"),
        ("tariff new.credibly --out tariff.pdf", ".xlsx"),
        ("tariff new.credibly --out book.csv --data book.csv", "would overwrite"),
        ("tariff new.credibly --out a.csv --cells a.csv", "Two outputs"),
        ("tariff new.credibly --out book.csv/", "Cannot make the folder"),
        ("fit --spec study/model.toml --out book.csv", "would overwrite"),
        ("fit --spec study/modle.toml --out m", "Did you mean"),
        ("fit --frequency claims~1 --out m", "Name the table of policies"),
        ("impact book.csv --new new.credibly", "--old"),
    ],
)
def test_bad_input_exits_with_one_message(command, message):
    code, out, err = run(command)
    assert (code, out) == (2, "")
    assert message in err


def test_the_demo_replaces_no_one_elses_files():
    Path("study/policies.csv").write_text("mine")
    code, _, err = run("demo --out study")
    assert code == 2
    assert "may be your own work" in err
    assert Path("study/policies.csv").read_text() == "mine"
    assert Path("study/model.toml").read_text() == SPEC


BUILD = "build book.csv --counts claims --cost cost --exposure exposure --draws 20 --seed 1"


def test_a_build_writes_a_spec_that_repeats_its_fit():
    rules = "--monotone bonus=decreasing --include 'pair(age, fuel)' --include bonus"
    code, out, err = run(f"{BUILD} --factors age,fuel,bonus {rules} --out built.credibly --json")
    assert code == 0, err
    assert all(text in json.loads(out)["frequency"] for text in ("pair(age, fuel", "decreasing"))
    assert run("fit --spec built.toml --out again.credibly")[0] == 0
    first, again = (cr.load(f"{name}.credibly").summary() for name in ("built", "again"))
    pd.testing.assert_frame_equal(first, again)

    assert run("explain built.credibly book.csv --out why.csv")[0] == 0
    expected = cr.load("built.credibly").price("book.csv")["premium"]
    assert_allclose(pd.read_csv("why.csv").iloc[:, :-1].prod(axis=1), expected)


def test_a_build_replaces_its_own_spec_but_not_an_edited_one():
    command = f"{BUILD} --factors fuel --out built.credibly"
    assert run(command)[0] == run(command)[0] == 0
    Path("built.toml").write_text(edited := Path("built.toml").read_text() + "# checked\n")
    code, _, err = run(command)
    assert code == 2 and "--spec-out" in err and Path("built.toml").read_text() == edited
