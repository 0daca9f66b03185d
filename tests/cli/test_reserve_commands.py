import json

import pandas as pd
import pytest

import credibly as cr
from tests.snippets import run_command
from tests.triangles import PREMIUM, long, quiet, steady, total, triangle, wide

pytestmark = quiet


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    wide().assign(premium=PREMIUM).to_csv("paid.csv")
    lines = [long(steady(6, 6, seed=n) * n).assign(line=f"L{n}") for n in range(3)]
    pd.concat(lines).to_csv("lines.csv", index=False)
    return run_command


def test_json_holds_the_python_answer_and_warnings_go_elsewhere(run):
    code, out, err = run("reserve paid.csv --seed 1 --json")
    found = json.loads(out)
    assert code == 0
    assert found["total"] == total(cr.reserve(triangle(premium=PREMIUM), seed=1))[1:].to_dict()
    assert [row["origin"] for row in found["origins"]] == triangle().origins
    assert "read as cumulative" in err


def test_options_reach_the_method(run):
    flags = "--method bf --loss-ratio 80% --tail 1.02 --exclude 1990:24,1991 --level 0.8"
    _, out, _ = run(
        f"reserve paid.csv {flags} --discount 0.02,0.03 --confidence 0.7 --seed 1 --json"
    )
    options = {"loss_ratio": 0.8, "tail": 1.02, "exclude": [(1990, 24), 1991], "seed": 1}
    result = cr.reserve(triangle(premium=PREMIUM), method="bf", **options)
    expected = result.to_dict(level=0.8, discount=[0.02, 0.03], confidence=0.7)
    assert json.loads(out)["total"] == expected["total"]

    flags = "--kernel matern32+matern52 --prior psi_origin=2,2 --predict-at 18 --draws 200"
    _, out, _ = run(f"reserve paid.csv --method warped-gp {flags} --valuation 1992 --out r.xlsx")
    assert "Cumulative amounts at other ages" in out
    notes = pd.read_excel("r.xlsx", "Notes", index_col=0, engine="calamine")["value"]
    assert (notes["Kernel"], notes["Valuation"]) == ("matern32+matern52", "1992-12")
    assert "psi_origin ~ gamma(2, 2)" in notes["Priors"]


def test_by_reports_the_bad_triangle_and_writes_the_rest(run):
    code, out, err = run("reserve lines.csv --by line --method mack --workers 1 --out all.csv")
    table = pd.read_csv("all.csv", index_col="line")
    assert code == 0
    assert "(L0): Every amount is zero" in err
    assert f"{table.loc['L2', 'mean']:,.0f}" in out
    assert table["error"].notna().to_dict() == {"L1": False, "L2": False, "L0": True}


def test_backtest(run, tmp_path):
    flags = "--method mack,chain-ladder --holdout 2 --seed 1 --workers 1 --json --report b.html"
    found = json.loads(run(f"backtest lines.csv --by line {flags}")[1])
    assert [row["triangles"] for row in found["methods"]] == [2, 2]
    assert {row["valuation"] for row in found["scores"]} == {"1991-12"}
    assert len(found["failures"]) == 2
    assert "KS" in (tmp_path / "b.html").read_text()


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("reserve absent.csv", "absent.csv"),
        ("reserve paid.csv --out paid.csv", "overwrite"),
        ("reserve paid.csv --report r.pdf", ".html"),
        ("reserve paid.csv --method odp", "Choose from"),
        ("reserve paid.csv --discount three", "--discount takes numbers"),
        ("reserve paid.csv --method mack --level 95", "fraction"),
        ("reserve lines.csv --value paid", "no column 'paid'"),
        ("reserve lines.csv --value value", "--by"),
    ],
)
def test_bad_input_exits_with_2_and_a_plain_message(run, command, message):
    code, out, err = run(command)
    assert (code, out) == (2, "")
    assert message in err.split("Error: ")[1]


def test_a_decimal_comma_is_not_read_as_two_rates(run):
    code, _, err = run("reserve paid.csv --method mack --discount 0,5%")
    assert code == 2 and "Write decimals with a point" in err
    code, _, err = run("reserve paid.csv --method mack --discount 0%,5% --out r.csv")
    assert code == 0 and err.endswith("Wrote r.csv\n")
