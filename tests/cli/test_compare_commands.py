import json

import pandas as pd
import pytest

import credibly as cr
from tests.pricing.comparison.fits import fit, holdout, panel
from tests.snippets import run_command

pytestmark = pytest.mark.filterwarnings(
    "ignore::credibly.DataWarning", "ignore::credibly.ConvergenceWarning"
)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("flat", "ml"):
        fit(name).save(f"{name}.credibly")
    holdout().assign(charged=700.0).to_csv("test.csv", index=False)
    panel().head(800).to_parquet("all.parquet")


def test_compare_prints_the_python_answer_as_json():
    code, out, err = run_command(
        "compare flat.credibly ml.credibly --premium charged --annual --data test.csv --seed 1 "
        "--draws 100 --by cover --reference flat --json --out all.csv"
    )
    models = {"flat": fit("flat"), "charged": "charged", "ml": fit("ml")}
    expected = cr.compare(models, "test.csv", annual=True, seed=1, draws=100)
    found = json.loads(out)
    assert code == 0, err
    assert [row["level"] for row in found.pop("by")["cover"]] == ["basic", "full"] * 3
    assert found == expected.to_dict()
    assert len(pd.read_csv("all.csv")) == len(expected.summary())


def test_compare_refits_for_folds():
    code, out, _ = run_command(
        "compare ml.credibly --data all.parquet --folds 2 --split-by policy --draws 100 --all"
    )
    assert code == 0
    assert out.startswith("Cross-validation in 2 folds by policy, 800 rows of all.parquet")
    assert "spherical_score" in out


def test_simulate_prints_the_python_answer_as_json():
    code, out, _ = run_command(
        "simulate ml.credibly test.csv --by cover --seed 2 --quantiles 0.9 --json --out groups.csv"
    )
    expected = fit("ml").simulate("test.csv", by="cover", seed=2, quantiles=[0.9])
    assert (code, json.loads(out)) == (0, expected.to_dict())
    assert pd.read_csv("groups.csv")["cover"].tolist() == ["basic", "full", "Total"]
    assert "Uncertain parameters make" in run_command("simulate ml.credibly test.csv")[1]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("compare --data test.csv", "Name each model file"),
        ("compare ml.credibly ml.credibly --data test.csv", "once"),
        ("compare ml.credibly --data test.csv --reference glm", "must be one of ml"),
        ("compare ml.credibly --data test.csv --split-by policy", "--split-by needs --folds"),
        ("compare ml.credibly --data test.csv --folds 2 --held-out", "does not go with"),
        ("compare ml.credibly --data test.csv --out test.csv", "would overwrite"),
        ("compare ml.credibly --data test.csv --by region", "region"),
        ("simulate ml.credibly test.csv --quantiles high", "takes numbers"),
        ("simulate ml.credibly test.csv --report loss.pdf", ".html"),
    ],
)
def test_bad_input_exits_with_one_message(line, message):
    code, out, err = run_command(line)
    assert (code, out) == (2, "")
    assert message in err
